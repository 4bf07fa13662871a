"""The default method. Start at `frames.py`; docs/architecture.md draws the stages and defines our words.

Kernels work on a frame of unit energy, with atoms of unit norm, and measure every parameter in
nodes. None allocates or holds the GIL. A kernel takes what it only reads first, then what it
writes. Each stage's bundle holds its tables and its own working memory.

In shapes, D counts the searched axes, S the outer sides, G the groups, K the paths, L the snapshots,
T the symbols and M the nodes of the line.
Tables with an entry for each axis are padded to the longest.
"""
