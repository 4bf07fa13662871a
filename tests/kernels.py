"""Call kernels, which have no Python wrapper of their own."""

import functools

from gr_mhomp.simd.jit import entry_point


@functools.cache
def callable_from_python(kernel):
    return entry_point(getattr(kernel, "py_func", kernel))


def call(kernel, *arguments):
    return callable_from_python(kernel)(*arguments)


def from_planes(values):
    return values[:, 0] + 1j * values[:, 1]
