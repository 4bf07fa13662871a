"""The memory that one thread of the default method works in."""

import math

import numpy as np

from gr_mhomp.core.kernels.lanes import LANES, STRIP, planes, round_up
from gr_mhomp.core.kernels.structures import NEIGHBOURS, Diffuse, PathSet, Plan, Scratch, Solver, Spectra, Workspace

_CANDIDATES = 12
_MAX_DIFFUSE_ATOMS = 512
_DIFFUSE_ATOMS_PER_CELL = 1.34  # denser than the resolution, or the band's edges would not fit


def make_workspace(plan: Plan) -> Workspace:
    info, settings = plan.axes.info, plan.settings[0]
    n_axes, n_paths, n_snapshots = len(info), int(settings["capacity"]), int(settings["n_snapshots"])
    size, n_nodes = int(info[-1]["size"]), int(info[-1]["n_nodes"])
    n_rows = n_snapshots * len(plan.tables.row_sensors)
    outer_extents = np.maximum(info["size"], info["n_nodes"])[:-1]
    widest = int(outer_extents.max(initial=1))
    n_points = math.ceil(_DIFFUSE_ATOMS_PER_CELL * n_nodes / info[-1]["cell"])
    n_diffuse = min(n_points, _MAX_DIFFUSE_ATOMS)
    n_atoms, unknowns = max(n_paths, n_diffuse), n_paths * n_axes

    by_row = planes(n_rows, n_nodes + LANES)
    spectra = Spectra(
        by_row=by_row,
        by_beam=planes(n_snapshots * len(plan.tables.beam_nodes), n_nodes + LANES) if n_axes > 1 else by_row,
        peak=planes(1, n_nodes),
        profile=planes(1, n_nodes),
    )
    scratch = Scratch(
        samples=np.zeros(size, np.complex64),
        row=planes(1, max(n_nodes, round_up(size, STRIP))),
        fft=planes(len(plan.transform.twiddles), LANES),
        tiles=planes(2 * n_snapshots * int(outer_extents.prod()), LANES),
        steering=np.zeros((2, widest), np.complex64),
        weights=np.zeros(n_atoms, np.complex64),
        picks=np.zeros(n_atoms, np.int64),
        atoms=planes(n_atoms, round_up(size, STRIP)),
        factors=np.zeros((n_paths, n_axes, widest), np.complex64),
        response=np.zeros((n_axes, 3), complex),
        direction=np.zeros(n_axes),
        across=np.zeros((n_paths, n_snapshots), np.complex64),
        neighbours=np.zeros((NEIGHBOURS, n_snapshots), complex),
        candidates=np.zeros(_CANDIDATES, np.int64),
        tally=np.zeros(1),
    )
    paths = PathSet(
        position=np.zeros((n_paths, n_axes)),
        gain=np.zeros((n_paths, n_snapshots), complex),
        probe=np.zeros((n_paths, 1 + n_axes, n_snapshots), complex),
        overlap=np.zeros((n_paths, n_paths, 1 + n_axes), complex),
        worth=np.zeros(n_paths),
        line_footprint=planes(n_paths, n_nodes + LANES),
        outer_footprint=np.zeros((n_paths, n_axes, widest), np.complex64),
    )
    solver = Solver(
        cluster_of=np.zeros(n_paths, np.int64),
        members=np.zeros(n_paths + 1, np.int64),
        gram=np.zeros((n_paths, n_paths), complex),
        vector=np.zeros(n_paths, complex),
        coupling=np.zeros((unknowns, n_paths), complex),
        hessian=np.zeros((unknowns, unknowns)),
        factor=np.zeros((unknowns, unknowns)),
        gradient=np.zeros(unknowns),
        step=np.zeros(unknowns),
        saved_position=np.zeros((n_paths, n_axes)),
    )
    diffuse = Diffuse(
        residual=np.zeros((n_rows, size), np.complex64),
        remainder=np.zeros((n_rows, size), np.complex64),
        power=np.zeros(n_points),
        support=np.zeros(n_diffuse, np.int64),
        gram=np.zeros((n_diffuse, n_diffuse), complex),
        vector=np.zeros(n_diffuse, complex),
    )
    return Workspace(spectra, scratch, paths, solver, diffuse)
