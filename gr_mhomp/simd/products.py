"""Products of complex exponentials, rows and weights."""

import math
from typing import Any

import numpy as np

from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.lanes import (
    FOUR_SUMS_FIT,
    LANES,
    Lanes,
    add_power,
    conjugate,
    load,
    load_fractions,
    load_samples,
    multiply_add,
    scale_add,
    stack_samples,
    store,
    store_samples,
    total,
    zero,
)
from gr_mhomp.support.checks import Array

_SINE_TERMS = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_COSINE_TERMS = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))


@inlined
def power(value: Any) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def highest(values: Array) -> int:
    """argmax, which in Numba allocates."""
    best, most = 0, values[0] if len(values) else 0
    for index in range(1, len(values)):
        if values[index] > most:
            best, most = index, values[index]
    return best


@inlined
def phasor(cycles: float) -> complex:
    """exp(j2π · cycles), as a polynomial so that loops over it vectorise."""
    half_angle = math.pi * (cycles - np.rint(cycles))
    square, sine, cosine = half_angle * half_angle, 0.0, 0.0
    for term in range(len(_SINE_TERMS)):
        sine = sine * square + _SINE_TERMS[term]
        cosine = cosine * square + _COSINE_TERMS[term]
    sine *= half_angle
    return complex(cosine * cosine - sine * sine, 2 * sine * cosine)


@inlined
def single_phasor(cycles: float) -> tuple[np.float32, np.float32]:
    """Its two parts in single precision, which is twice as fast."""
    half_angle = np.float32(math.pi * (cycles - np.rint(cycles)))
    square, sine, cosine = half_angle * half_angle, np.float32(0), np.float32(0)
    for term in range(1, len(_SINE_TERMS)):
        sine = sine * square + np.float32(_SINE_TERMS[term])
        cosine = cosine * square + np.float32(_COSINE_TERMS[term])
    sine *= half_angle
    return (cosine - sine) * (cosine + sine), (sine + sine) * cosine


@inlined
def phasors(positions: Array, first: int, parameter: float) -> Lanes:
    """The same for `parameter` times sixteen positions."""
    half_angle = scale_add(zero(), load_fractions(positions, first, parameter), math.pi)
    square, sine, cosine = add_power(zero(), half_angle), zero(), zero()
    for term in range(1, len(_SINE_TERMS)):
        sine = scale_add(zero() + _SINE_TERMS[term], sine, square)
        cosine = scale_add(zero() + _COSINE_TERMS[term], cosine, square)
    half = scale_add(scale_add(zero(), 1, cosine), 1j, scale_add(zero(), sine, half_angle))
    return half * half


@kernel
def energy(rows: Array) -> float:
    """In double precision, where no complex64 frame overflows."""
    parts = rows.reshape(-1).view(np.float32)
    result = np.float64(0)
    for index in range(len(parts)):
        result += np.float64(parts[index]) * np.float64(parts[index])
    return float(result)


@inlined
def weighted_strip(
    start: tuple[Lanes, ...], atoms: Array, column: int, picks: Array, weights: Array, count: int
) -> tuple[Lanes, ...]:
    """Four runs of lanes from `column` on: start + sum of weights[i] · atoms[picks[i]]."""
    a, b, c, d = start
    if not FOUR_SUMS_FIT:
        a, b = weighted_pair(a, b, atoms, column, picks, weights, count)
        c, d = weighted_pair(c, d, atoms, column + 2 * LANES, picks, weights, count)
        return a, b, c, d
    for index in range(count):
        row, weight = picks[index], weights[index]
        a = multiply_add(a, load(atoms, row, column), weight)
        b = multiply_add(b, load(atoms, row, column + LANES), weight)
        c = multiply_add(c, load(atoms, row, column + 2 * LANES), weight)
        d = multiply_add(d, load(atoms, row, column + 3 * LANES), weight)
    return a, b, c, d


@inlined
def weighted_pair(
    a: Lanes, b: Lanes, atoms: Array, column: int, picks: Array, weights: Array, count: int
) -> tuple[Lanes, Lanes]:
    """Half of a `weighted_strip`."""
    for index in range(count):
        row, weight = picks[index], weights[index]
        a = multiply_add(a, load(atoms, row, column), weight)
        b = multiply_add(b, load(atoms, row, column + LANES), weight)
    return a, b


@inlined
def load_strip(source: Array, row: int, column: int) -> tuple[Lanes, ...]:
    return (
        load(source, row, column),
        load(source, row, column + LANES),
        load(source, row, column + 2 * LANES),
        load(source, row, column + 3 * LANES),
    )


@inlined
def weighted_sum(atoms: Array, picks: Array, weights: Array, count: int, width: int, target: Array, row: int) -> None:
    """target[row] = sum of weights[i] · atoms[picks[i]], over the strips that hold `width` columns."""
    for column in range(0, width, 4 * LANES):
        sums = weighted_strip((zero(), zero(), zero(), zero()), atoms, column, picks, weights, count)
        for part in range(4):
            store(target, row, column + part * LANES, sums[part])


@inlined
def from_samples(samples: Array, target: Array) -> None:
    for index in range(len(samples)):
        target[0, 0, index] = samples[index].real
        target[0, 1, index] = samples[index].imag


@inlined
def read_lanes(samples: Array, column: int) -> Lanes:
    """From a complex64 vector, with zeros past its end."""
    if column + LANES <= len(samples):
        return load_samples(samples, column)
    tail = stack_samples()
    store_samples(tail, 0, zero())
    for index in range(len(samples) - column):
        tail[index] = samples[column + index]
    return load_samples(tail, 0)


@inlined
def write_lanes(samples: Array, column: int, value: Lanes) -> None:
    """As many of them as fit."""
    if column + LANES <= len(samples):
        store_samples(samples, column, value)
        return
    tail = stack_samples()
    store_samples(tail, 0, value)
    for index in range(len(samples) - column):
        samples[column + index] = tail[index]


@inlined
def correlation(atoms: Array, row: int, signal: Array, size: int) -> complex:
    """The inner product of one atom with the first row of `signal`, which is zero past `size`."""
    even, odd = zero(), zero()
    for pair in range((size + 2 * LANES - 1) // (2 * LANES)):
        column = pair * 2 * LANES
        even = multiply_add(even, conjugate(load(atoms, row, column)), load(signal, 0, column))
        odd = multiply_add(odd, conjugate(load(atoms, row, column + LANES)), load(signal, 0, column + LANES))
    return total(even + odd)


@inlined
def entry(source: Array, row: int, column: int) -> complex:
    """Of planes."""
    return complex(source[row, 0, column], source[row, 1, column])


@inlined
def mix_rows(
    matrix: Array,
    n_out: int,
    n_in: int,
    source: Array,
    first: int,
    column: int,
    target: Array,
    first_out: int,
    column_out: int,
    stride: int,
    stride_out: int,
) -> None:
    """The planes matrix[:n_out, :n_in] times the rows of lanes that lie `stride` apart; `n_out` is even."""
    in_fours = (n_out & ~3) * FOUR_SUMS_FIT
    for out in range(0, in_fours, 4):  # four sums at a time hide the latency of each
        a, b, c, d = zero(), zero(), zero(), zero()
        for index in range(n_in):
            value = load(source, first + index * stride, column)
            a = multiply_add(a, value, entry(matrix, out, index))
            b = multiply_add(b, value, entry(matrix, out + 1, index))
            c = multiply_add(c, value, entry(matrix, out + 2, index))
            d = multiply_add(d, value, entry(matrix, out + 3, index))
        for part, summed in enumerate((a, b, c, d)):
            store(target, first_out + (out + part) * stride_out, column_out, summed)
    for out in range(in_fours, n_out, 2):
        upper, lower = zero(), zero()
        for index in range(n_in):
            value = load(source, first + index * stride, column)
            upper = multiply_add(upper, value, entry(matrix, out, index))
            lower = multiply_add(lower, value, entry(matrix, out + 1, index))
        store(target, first_out + out * stride_out, column_out, upper)
        store(target, first_out + (out + 1) * stride_out, column_out, lower)
