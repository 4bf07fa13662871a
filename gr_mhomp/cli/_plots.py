"""Pictures of paths."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gr_mhomp.model.paths import Paths
from gr_mhomp.support.checks import Array

_RANGE_DB = 50
_ANGLES = {"aoa_rad": "angle of arrival (deg)", "aod_rad": "angle of departure (deg)"}


def power_db(paths: Paths, reference: float) -> Array:
    return 20 * np.log10(np.maximum(np.abs(paths.gain) / reference, 1e-15))


def plot_true_and_found(file: Path, truth: Paths, found: Paths, title: str) -> None:
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    for panel, (angle, label) in zip(figure.subplots(1, 2), _ANGLES.items(), strict=True):
        for paths, margin, style in (
            (truth, 5, {"facecolors": "none", "edgecolors": "C3", "label": "true"}),
            (found, 0, {"color": "C0", "alpha": 0.75, "linewidths": 0, "label": "found"}),
        ):
            diameter = margin + 18 + 15 * power_db(paths, np.abs(truth.gain).max()).clip(-_RANGE_DB) / _RANGE_DB
            panel.scatter(paths.delay_s * 1e9, np.degrees(getattr(paths, angle)), diameter**2, **style)
        panel.set(xlabel="delay (ns)", ylabel=label, ylim=(0, 180), yticks=range(0, 181, 30))
        panel.margins(x=0.08)
        panel.grid(alpha=0.3)
    figure.axes[0].legend(title="size shows power", markerscale=0.6)
    figure.suptitle(title)
    figure.savefig(file, dpi=100)


def plot_over_time(file: Path, frames: Mapping[int, Paths], title: str) -> None:
    """Colour is a path's power against the strongest of its frame."""
    shown = {frame: paths for frame, paths in frames.items() if len(paths)}
    index = np.repeat(list(shown), [len(paths) for paths in shown.values()])
    powers_db = np.concatenate([[], *(power_db(paths, abs(paths.gain[0])) for paths in shown.values())])
    order = np.argsort(powers_db)
    series = {}
    for name, label in ({"delay_s": "delay (ns)"} | _ANGLES).items():
        values = np.concatenate([[], *(getattr(paths, name) for paths in shown.values())])
        if name == "delay_s" or np.isfinite(values).any():
            series[label] = values * 1e9 if name == "delay_s" else np.degrees(values)
    figure = Figure(figsize=(10, 1.5 + 2.5 * len(series)), layout="constrained")
    panels = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
    for panel, (label, values) in zip(panels, series.items(), strict=True):
        dots = panel.scatter(
            index[order], values[order], 9, powers_db[order], cmap="viridis_r", vmin=-30, vmax=0, linewidths=0
        )
        panel.set_ylabel(label)
        panel.grid(alpha=0.3)
    panels[-1].set_xlabel("frame")
    figure.colorbar(dots, ax=list(panels), label="power under the frame's strongest path (dB)")
    figure.suptitle(title if shown else f"{title}: no paths found", parse_math=False)
    figure.savefig(file, dpi=100)
