"""Call kernels, which have no Python wrapper of their own."""

import functools

import numba

from gr_mhomp.simd.linking import compiler_options


@functools.cache
def callable_from_python(kernel):
    return numba.njit(kernel.py_func, **compiler_options(is_entry_point=True))


def call(kernel, *arguments):
    return callable_from_python(kernel)(*arguments)


def from_planes(values):
    return values[:, 0] + 1j * values[:, 1]
