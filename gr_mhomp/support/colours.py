"""One palette, so that a track has the same colour on the display and in a plot."""

TRACK_COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#8c564b", "#e377c2", "#17becf", "#bcbd22", "#4d4d4d")
"""No red, which marks true paths."""
