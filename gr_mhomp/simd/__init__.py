"""A toolkit for compiled kernels: SIMD values, FFTs, small solvers and a cache. It knows nothing of radio."""

TESTED_NUMBA = ("0.56", "0.68")
"""The first and the last release whose internals the toolkit is known to fit; pyproject.toml says the same."""
