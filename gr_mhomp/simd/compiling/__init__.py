"""Kernels are built as C files are: each on its own, on all cores, and kept for the next run.

Numba alone compiles a callee in the middle of typing its caller, on one core, and optimises it again inside every
function above it. Here a caller needs only the callee's annotated result, so each kernel becomes a **unit** of machine
code that names the units it calls. An entry point is ready when all that it reaches are loaded.
"""
