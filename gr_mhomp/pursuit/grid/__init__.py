"""Correlations of the frame and the paths with the start level's nodes, and with any atom between them."""
