"""A sweep's curves."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gr_mhomp.sweep.summary import Row

STYLES: dict[str, dict[str, Any]] = {
    "mhomp": {"color": "C0", "marker": "o", "label": "MHOMP, our default", "zorder": 3},
    "mhomp_plain": {"color": "C4", "marker": "s", "label": "MHOMP as published"},
    "momp": {"color": "C2", "marker": "^", "label": "MOMP"},
    "omp": {"color": "C1", "marker": "v", "label": "OMP"},
    "ls": {"color": "C7", "marker": "x", "label": "least squares"},
    "truncation": {"color": "C5", "marker": "+", "label": "delay truncation"},
    "lmmse": {"color": "C3", "marker": "d", "label": "LMMSE"},
    "wiener": {"color": "C9", "marker": "P", "label": "self-tuning Wiener"},
    "known_paths": {"color": "k", "linestyle": "--", "label": "known paths"},
    "cramer_rao": {"color": "k", "linestyle": ":", "label": "Cramér-Rao bound"},
}
_PANELS = {
    "nmse_db": "mean NMSE (dB)",
    "median_error_delay_s": "median delay error (s)",
    "median_error_cos_aoa": "median error in cos(arrival)",
    "median_error_cos_aod": "median error in cos(departure)",
    "mean_missed_paths": "missed paths a frame",
    "mean_false_paths": "false paths a frame",
}


def plot_sweep(path: Path, rows: Sequence[Row], title: str) -> None:
    """Against the steps if they vary, else against the SNR."""
    all_steps = list(dict.fromkeys(str(row["steps"]) for row in rows if row["steps"] != ""))
    columns = [column for column in _PANELS if any(math.isfinite(row[column]) for row in rows)]
    n_rows, n_columns = (2, len(columns) // 2) if len(columns) in (4, 6) else (1, len(columns))
    figure = Figure(figsize=(5 * n_columns, 4.2 * n_rows), layout="constrained")
    for panel, column in zip(figure.subplots(n_rows, n_columns, squeeze=False).flat, columns, strict=True):
        for method, style in STYLES.items():
            curve = [row for row in rows if row["method"] == method and math.isfinite(row[column])]
            values = [row[column] for row in curve]
            if curve and len(all_steps) < 2:
                alone = {"marker": "_", "markersize": 20} if len(curve) == 1 else {}
                panel.plot([row["snr_db"] for row in curve], values, **(alone | style))
            elif curve and curve[0]["steps"] == "":
                panel.axhline(values[0], **(style | {"marker": None}))
            elif curve:
                panel.plot([all_steps.index(str(row["steps"])) for row in curve], values, **style)
        if len(all_steps) > 1:
            panel.set_xticks(range(len(all_steps)), all_steps)
        panel.set(xlabel="search steps" if len(all_steps) > 1 else "SNR (dB)", ylabel=_PANELS[column])
        panel.set_yscale("log" if "error" in column else "linear")
        panel.grid(alpha=0.3)
    figure.axes[0].legend(fontsize="small", ncol=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    figure.suptitle(title)
    figure.savefig(path, dpi=100)
