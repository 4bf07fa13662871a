"""Pictures of paths."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from gr_mhomp.files.path_csv import Result
from gr_mhomp.location.locator import Fix
from gr_mhomp.location.stations import Station
from gr_mhomp.model.paths import Paths
from gr_mhomp.model.quantities import ANGLES, DELAY, ELEVATIONS, known_quantities, power_db
from gr_mhomp.support.checks import Array
from gr_mhomp.support.colours import TRACK_COLOURS

_RANGE_DB = 50
_LOUD_SHARE = 0.003  # of the delay profile's peak; the axis covers what reaches it
_STRAY_SHARE = 0.01  # of the paths, at either end of an axis, may be left off it
_STRONG_DB = -10  # unless they are this strong
_WRAP_SHARE = 0.7  # of a panel's height: a longer step went round the window's edge


def plot_true_and_found(file: Path, truth: Paths, found: Paths, title: str) -> None:
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    for panel, angle in zip(figure.subplots(1, 2), ANGLES, strict=True):
        for paths, margin, style in (
            (truth, 5, {"facecolors": "none", "edgecolors": "C3", "label": "true"}),
            (found, 0, {"color": "C0", "alpha": 0.75, "linewidths": 0, "label": "found"}),
        ):
            diameter = margin + 18 + 15 * power_db(paths, np.abs(truth.gain).max()).clip(-_RANGE_DB) / _RANGE_DB
            panel.scatter(DELAY.of(paths), angle.of(paths), diameter**2, **style)
        panel.set(xlabel=DELAY.label, ylabel=angle.label, ylim=(0, 180), yticks=range(0, 181, 30))
        panel.margins(x=0.08)
        panel.grid(alpha=0.3)
    figure.axes[0].legend(title="size shows power", markerscale=0.6)
    figure.suptitle(title)
    figure.savefig(file, dpi=100)


def plot_over_time(
    file: Path,
    results: Sequence[Result],
    title: str,
    has_delays: bool = True,
    profile: tuple[Array, Array] | None = None,
) -> None:
    """Colour is a path's track if it has one, and else its power against the strongest of its frame."""
    shown = [result for result in results if len(result.paths)]
    frames = np.repeat([result.frame for result in shown], [len(result.paths) for result in shown])
    powers_db = np.concatenate([[], *(power_db(result.paths) for result in shown)])
    tracks = np.concatenate([[], *(result.track for result in shown if result.track is not None)]).astype(int)
    series = {
        quantity.label: np.concatenate([[], *(quantity.of(result.paths) for result in shown)])
        for quantity in [DELAY] * (has_delays or not shown) + known_quantities(*(result.paths for result in shown))
    }
    for label in (each.label for each in ELEVATIONS if not np.any(series.get(each.label, 1))):
        del series[label]  # of an array that looks only within its plane
    figure = Figure(figsize=(12 if profile else 10, 1.5 + 2.5 * len(series)), layout="constrained")
    grid = figure.subplots(
        len(series), 2, squeeze=False, sharex="col", gridspec_kw={"width_ratios": (1, 0.25 if profile else 1e-6)}
    )
    panels, order = grid[:, 0], np.argsort(powers_db)
    for unused in grid[bool(profile) :, 1]:
        unused.remove()
    loud = DELAY.scale * profile[0][profile[1] >= _LOUD_SHARE * profile[1].max()] if profile else ()
    for panel, (label, values) in zip(panels, series.items(), strict=True):
        if len(tracks):
            _draw_tracks(panel, frames, values, tracks, powers_db)
        else:
            panel.scatter(
                frames[order], values[order], 9, powers_db[order], cmap="viridis_r", vmin=-30, vmax=0, linewidths=0
            )
        panel.set_ylabel(label + _leave_out_strays(panel, values, powers_db, loud if label == DELAY.label else ()))
        panel.grid(alpha=0.3)
    panels[-1].set_xlabel("frame")
    if profile:
        grid[0, 1].plot(
            10 * np.log10(np.maximum(profile[1] / profile[1].max(), 1e-9)), profile[0] * DELAY.scale, "k", lw=1
        )
        grid[0, 1].set(xlim=(-_RANGE_DB, 2), ylim=panels[0].get_ylim(), xlabel="mean delay profile (dB)")
        grid[0, 1].tick_params(labelbottom=True, labelleft=False)
        grid[0, 1].grid(alpha=0.3)
    if len(tracks):
        title += ": coloured by track, with larger dots for stronger paths"
    else:
        figure.colorbar(panels[0].collections[0], ax=figure.axes, label="power under the frame's strongest path (dB)")
    figure.suptitle(title if shown else f"{title}: no paths found", parse_math=False)
    figure.savefig(file, dpi=100)


def plot_positions(file: Path, stations: Sequence[Station], fixes: Sequence[Fix]) -> None:
    """From above."""
    figure = Figure(figsize=(8, 6), layout="constrained")
    panel = figure.subplots()
    for status, colour in (("ok", "C0"), ("ambiguous", "C1")):
        if places_m := [fix.position_m[:2] for fix in fixes if fix.status == status]:
            panel.scatter(*np.transpose(places_m), 8, colour, label=status)
    origins_m = np.array([station.position_m for station in stations])[:, :2]
    panel.scatter(*origins_m.T, 80, "k", marker="^", label="station")
    for index, origin_m in enumerate(origins_m):
        panel.annotate(str(index), origin_m, (6, 6), textcoords="offset points")
    panel.set(xlabel="x (m)", ylabel="y (m)")
    panel.set_aspect("equal", "datalim")
    panel.grid(alpha=0.3)
    panel.legend()
    figure.savefig(file, dpi=100)


def _leave_out_strays(panel: Axes, values: Array, powers_db: Array, covered: ArrayLike = ()) -> str:
    """Keep a few weak outliers from setting the axis; returns a note of how many are off it."""
    if not np.isfinite(values).any():
        return ""
    n_strays, ranked = math.ceil(_STRAY_SHARE * len(values)), np.sort(values[np.isfinite(values)])
    kept = np.r_[ranked[n_strays:-n_strays], values[powers_db > _STRONG_DB], covered]
    low, high = np.nanmin(kept), np.nanmax(kept)
    margin = max(0.15 * (high - low), 1e-3 * np.ptp(ranked))
    n_outside = int(np.sum((values < low - margin) | (values > high + margin)))
    if n_outside or np.size(covered):
        panel.set_ylim(low - margin, high + margin)
    return f"\n{n_outside} weak off the axis" * bool(n_outside)


def _draw_tracks(panel: Axes, frames: Array, values: Array, tracks: Array, powers_db: Array) -> None:
    order = np.argsort(tracks, kind="stable")
    points, colours = np.c_[frames, values][order], np.array(TRACK_COLOURS)[tracks[order] % len(TRACK_COLOURS)]
    has_wrapped = np.abs(np.diff(points[:, 1])) > _WRAP_SHARE * np.ptp(values)
    joined = np.flatnonzero((np.diff(tracks[order]) == 0) & ~has_wrapped)
    panel.add_collection(
        LineCollection(list(np.stack([points[joined], points[joined + 1]], 1)), colors=colours[joined], linewidths=0.8)
    )
    panel.scatter(*points.T, 2 + 12 * (1 + powers_db[order].clip(-30) / 30), colours, linewidths=0)
