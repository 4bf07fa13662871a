"""Compiled kernels. None allocates or holds the GIL.

They work on a frame of unit energy, with atoms of unit norm, and measure every parameter in
nodes of its axis's start level. The last searched axis is "the line": it runs along the SIMD
lanes, and is the delay unless there is only one pilot. The others are the outer axes.
"""
