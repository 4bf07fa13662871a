"""A toolkit for compiled kernels: SIMD values, FFTs, small solvers and a cache. It knows nothing of radio."""

import re

TESTED_NUMBA = ("0.56", "0.68")
"""The first and the last release whose internals the toolkit is known to fit; pyproject.toml says the same."""


def release(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall(r"\d+", version)[:2])


def is_tested(version: str) -> bool:
    return release(TESTED_NUMBA[0]) <= release(version) <= release(TESTED_NUMBA[1])
