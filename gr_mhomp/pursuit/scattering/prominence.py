"""Which paths stand out from the scattering around them, as in a radar's greatest-of CFAR test."""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.options import Options
from gr_mhomp.method.stopping import local_threshold
from gr_mhomp.pursuit.grid.axes import Axes, cells_apart
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.grid.footprints import Footprints
from gr_mhomp.pursuit.grid.probe import Probe, place
from gr_mhomp.pursuit.grid.responses import response
from gr_mhomp.pursuit.grid.scan import Scan
from gr_mhomp.pursuit.grid.transform import Spectra
from gr_mhomp.pursuit.path_set import PathSet, fit_slope, path_energy, probe_residual, squared_overlap
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.products import power
from gr_mhomp.support.checks import Array

_LOOKS = 12  # wanted on each side of a path: more steady the level, but must come from further away
_REACH_CELLS = 1.5, 5.0  # the least and the most that this may take
_CANDIDATE_SHARE = 0.4  # of the threshold, for what a node loses of a path between nodes
_BESIDE_CELLS = 1.3  # in scattering, a peak this near a stronger one on every axis is part of it
_OVER_LEAKAGE = 8.0  # sidelobes may add in phase; more loses weak echoes where pilots are missing
_MAIN_LOBE_CELLS = 2.0
_LEAD_CELLS = 0.45  # an earlier look avoids more scattering, and more of the path
_LEAD_STEPS = 6


@dataclass(frozen=True, eq=False)
class Prominence(Bundle):
    reach: int  # nodes to either side
    threshold: float  # a path's energy over the level
    candidate_level: float  # the same for a peak that is still part of that level
    untried: Array  # (M,) nodes of the line
    candidates: Array  # (M,)
    levels: Array  # (K,) of noise and scattering, at each path
    shown: Array  # (K,)

    @classmethod
    def of(cls, grid: Grid, options: Options, capacity: int) -> "Prominence":
        layout, line, looks = grid.layout, grid.line, grid.profile_looks
        cells = float(np.clip(_LOOKS / looks, *_REACH_CELLS))
        threshold = local_threshold(layout, options, looks * (cells + 0.5))
        return cls(
            reach=min(round(cells * line.axis.cell / line.spacing), line.n_nodes // 2),
            threshold=threshold,
            candidate_level=_CANDIDATE_SHARE * threshold / (1 + threshold / (looks * cells)),
            untried=np.zeros(line.n_nodes, bool),
            candidates=np.zeros(line.n_nodes, bool),
            levels=np.zeros(capacity),
            shown=np.zeros(capacity, bool),
        )


@inlined
def node_of(line: np.record, position: float) -> int:
    return round(position - line.first_node) % line.n_nodes


@kernel
def local_level(prominence: Prominence, scan: Scan, node: int) -> float:
    """The residual's power in one beam: the higher of its means before and after the node."""
    profile, before, after = scan.profile[0, 0], 0.0, 0.0
    for offset in range(prominence.reach + 1):
        before += profile[node - offset]  # a negative index wraps
        after += profile[node + offset - len(profile) * (node + offset >= len(profile))]
    return max(before, after) / (prominence.reach + 1)


@kernel
def mark_candidates(scan: Scan, least: float, prominence: Prominence) -> None:
    for node in range(len(prominence.untried)):
        height = scan.peak[0, 0, node]
        prominence.candidates[node] = (
            prominence.untried[node]
            and height > least
            and height > prominence.candidate_level * local_level(prominence, scan, node)
        )


@kernel
def stands_out(
    axes: Axes, scan: Scan, footprints: Footprints, prominence: Prominence, paths: PathSet, path: int, count: int
) -> bool:
    """After a scan without the first `count` paths. The strongest always does: it is the best direction there is."""
    energy, is_strongest = path_energy(paths, path), True
    for other in range(count):
        if path_energy(paths, other) > energy:
            is_strongest, apart = False, 0.0
            for axis in range(len(axes.info)):
                apart = max(
                    apart, cells_apart(axes.info[axis], paths.position[path, axis], paths.position[other, axis])
                )
            if apart < _BESIDE_CELLS and squared_overlap(paths, path, other) + (len(axes.info) == 1) > 0.01:
                return False
    level = local_level(prominence, scan, node_of(axes.info[-1], paths.position[path, -1]))
    return is_strongest or energy > max(
        prominence.threshold * level, _OVER_LEAKAGE * _leakage(axes.info[-1], scan, footprints, paths, path)
    )


@inlined
def _leakage(line: np.record, scan: Scan, footprints: Footprints, paths: PathSet, path: int) -> float:
    """What the sidelobes of scattering at other delays put there. A mean over the beams would miss it."""
    middle, reach, summed = node_of(line, paths.position[path, -1]), round(_MAIN_LOBE_CELLS * line.cell), np.float32(0)
    for node in range(line.n_nodes):
        is_far = (abs(node - middle) > reach) & (abs(node - middle) < line.n_nodes - reach)
        lobe = footprints.line[path, 0, node] ** 2 + footprints.line[path, 1, node] ** 2
        summed += scan.peak[0, 0, node] * lobe if is_far else np.float32(0)
    return float(summed / line.cell)


@inlined
def pass_over(line: np.record, position: float, prominence: Prominence) -> None:
    """Try no other peak within a cell."""
    node, reach = node_of(line, position), math.ceil(line.cell)
    for offset in range(-reach, reach + 1):
        prominence.untried[(node + offset) % line.n_nodes] = False


@kernel
def aim_at_leading_edge(
    axes: Axes, spectra: Spectra, scan: Scan, probe: Probe, paths: PathSet, path: int, count: int
) -> None:
    """Read a path's angles a little before its delay, where it stands highest over the residual.

    Reverberation trails the path that starts it, so the leading edge of the pulse is the cleanest.
    """
    last, profile = len(axes.info) - 1, scan.profile[0, 0]
    line, delay = axes.info[last], paths.position[path, last]
    lead, best = 0.0, 0.0
    for step in range(_LEAD_STEPS + 1):
        offset = _LEAD_CELLS * line.cell * step / _LEAD_STEPS
        below = math.floor(delay - offset)
        part = delay - offset - below
        level = (1 - part) * profile[node_of(line, float(below))] + part * profile[node_of(line, below + 1.0)]
        ratio = power(response(axes.response, last, offset)[0]) / (level + 1e-30)
        if ratio > best and (line.wraps or delay - offset >= line.low):
            lead, best = offset, ratio
    paths.position[path, last] = delay - lead
    for _ in range(4):
        _refit_alone(axes, spectra, probe, paths, path, count)
        energy = path_energy(paths, path) + 1e-30
        for axis in range(last):
            slope, reach = fit_slope(paths, path, count, axis), axes.info[axis].cell / 4
            paths.position[path, axis] += min(max(slope / (energy * axes.info[axis].curvature), -reach), reach)
    paths.position[path, last] = delay
    _refit_alone(axes, spectra, probe, paths, path, count)


@inlined
def _refit_alone(axes: Axes, spectra: Spectra, probe: Probe, paths: PathSet, path: int, count: int) -> None:
    place(axes, spectra, probe, paths, path, count)
    for snapshot in range(paths.gain.shape[1]):
        paths.gain[path, snapshot] += probe_residual(paths, path, count, 0, snapshot)
