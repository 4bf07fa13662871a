"""The most likely channel between the pilots, given its own delay profile: a Wiener filter, or kriging.

Each frequency is read from the **window** of pilots around it. Windows that are alike share their filter, so on
an even comb there is one to solve for, whatever the number of pilots.
"""

import math
from dataclasses import dataclass

import numpy as np

from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.axis import ambiguity_period, default_delay_range_s, resolution
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.cholesky import RUN, add_run, factorise, solve_lower, solve_run, solve_upper
from gr_mhomp.simd.jit import entry_point, inlined, kernel
from gr_mhomp.simd.lanes import (
    LANES,
    STRIP,
    WIDE_LANES,
    add_power,
    load,
    multiply_add,
    planes,
    round_up,
    store,
    to_planes,
    wide_planes,
    wide_zero,
    zero,
)
from gr_mhomp.simd.products import energy, phasor, power, weighted_sum, write_lanes
from gr_mhomp.support.checks import Array

_WINDOW = 32  # pilots; more follow a channel that fills over 80% of the delay window, and cost in proportion
_ONE_WINDOW = 64  # up to this many pilots are taken together
_PROFILE_PILOTS, _PROFILE_ROWS = 128, 16  # more resolve what no window can use
_DELAYS_PER_CELL = 1.5
_QUIET = 1e-7  # of the profile's peak: single-precision rounding
_SHARPENINGS = 2

_STEP = np.dtype(
    [
        ("first", np.int64),
        ("length", np.int64),
        ("window", np.int64),
        ("is_new", np.bool_),
        ("is_new_window", np.bool_),
    ],
    align=True,
)
"""A run of wanted frequencies, and the first pilot of its window. The flags compare it with the step before."""


@dataclass(frozen=True, eq=False)
class BandFilter(Bundle):
    """For a window of n pilots and Q delays, with one thread's room to work in."""

    is_even: bool
    first_profiled: int
    pilots_hz: Array  # rising
    order: Array  # their places in a row
    freqs_hz: Array  # rising, padded
    steps: Array  # _STEP
    delays_s: Array  # (Q,)
    analysis: Array  # planes (pilots, Q): tapered conjugate atoms
    picks: Array
    samples: Array
    spectrum: Array  # planes (2, Q): one row's, and the power summed over the rows
    profile: Array  # (2, Q) in use, and next
    used: Array  # (Q,) delays above the rounding
    window_atoms: Array  # wide planes (Q, n), times the root of the profile
    run_atoms: Array  # wide planes (Q, RUN), the same
    gram: Array  # (n, n)
    vector: Array  # (n,)
    solved: Array  # wide planes (n, RUN)
    weights: Array  # planes (n, RUN)
    tail: Array

    @classmethod
    def of(cls, pilots_hz: Array, rising_hz: Array, delay_range_s: tuple[float, float] | None) -> "BandFilter":
        low_s, high_s = delay_range_s or default_delay_range_s(pilots_hz)
        span_s, order = max(ambiguity_period(pilots_hz), high_s - low_s), np.argsort(pilots_hz)
        pilots_hz = pilots_hz[order]
        profiled = pilots_hz[(first := max(len(order) - _PROFILE_PILOTS, 0) // 2) :][:_PROFILE_PILOTS]
        is_dense = np.median(np.diff(pilots_hz)) * span_s < 1.01
        size = _WINDOW if is_dense and len(order) > _ONE_WINDOW else len(profiled)
        count = math.ceil(_DELAYS_PER_CELL * span_s / resolution(profiled))
        delays_s = (low_s + high_s) / 2 + span_s * (np.arange(count) / count - 0.5)
        taper = np.sin(np.pi * (0.02 + 0.96 * (profiled - profiled[0]) / np.ptp(profiled))) ** 2
        analysis = to_planes(atoms(profiled[0] - profiled, delays_s) * taper[:, None], STRIP)
        return cls(
            is_even=is_dense and np.ptp(np.diff(pilots_hz)) * span_s < 1e-3,
            first_profiled=first,
            pilots_hz=pilots_hz,
            order=order,
            freqs_hz=np.pad(rising_hz, (0, RUN)),
            steps=_plan_steps(pilots_hz, rising_hz, size, 1e-7 / span_s),
            delays_s=delays_s,
            analysis=analysis,
            picks=np.arange(len(profiled)),
            samples=np.zeros(len(profiled), np.complex64),
            spectrum=planes(2, analysis.shape[2]),
            profile=np.zeros((2, count)),
            used=np.zeros(count, np.int64),
            window_atoms=wide_planes(count, round_up(size, RUN)),
            run_atoms=wide_planes(count, RUN),
            gram=np.zeros((size, size), complex),
            vector=np.zeros(size, complex),
            solved=wide_planes(size, round_up(size, RUN)),
            weights=planes(size, RUN),
            tail=np.zeros(LANES, np.complex64),
        )


def _plan_steps(pilots_hz: Array, freqs_hz: Array, size: int, tolerance_hz: float) -> Array:
    """In an order that puts like steps together."""
    nearest, steps, first = np.searchsorted(pilots_hz, freqs_hz), [], 0
    while first < len(freqs_hz):
        count = int(np.sum(nearest[first : first + RUN] - nearest[first] <= size // 2))
        window = min(max((nearest[first] + nearest[first + count - 1] - size) // 2, 0), len(pilots_hz) - size)
        own, wanted = (
            tuple(np.rint((each - pilots_hz[window]) / tolerance_hz))
            for each in (pilots_hz[window : window + size], freqs_hz[first : first + count])
        )
        steps.append((own, wanted, first, count, window))
        first += count
    steps.sort()
    return np.array(
        [
            (*step[2:], step[:2] != before[:2], step[:1] != before[:1])
            for before, step in zip([(), *steps], steps, strict=False)
        ],
        _STEP,
    )


@entry_point
def filter_band(band: BandFilter, rows: Array, result: Array) -> None:
    """From (rows, pilots) to (rows, rising frequencies)."""
    size, n_used = len(band.vector), 0
    if not _measure_profile(band, rows):
        result.fill(0)
        return
    for _ in range(0 if band.is_even else _SHARPENINGS):
        _sharpen_profile(band, rows)
    for step in band.steps:
        if step.is_new_window:
            n_used = _factorise_window(band, step.window)
        if step.is_new:
            _solve_run(band, n_used, step)
        for row in range(0, len(rows), 2):  # four sums at a time hide the latency of each
            beside, a, b, c, d = min(row + 1, len(rows) - 1), zero(), zero(), zero(), zero()
            for index in range(size):
                pilot, low, high = (
                    np.uint64(band.order[step.window + index]),
                    load(band.weights, index, 0),
                    load(band.weights, index, LANES),
                )
                a, b = multiply_add(a, low, rows[row, pilot]), multiply_add(b, high, rows[row, pilot])
                c, d = multiply_add(c, low, rows[beside, pilot]), multiply_add(d, high, rows[beside, pilot])
            for at, low, high in ((row, a, b), (beside, c, d)):
                wanted = result[at, step.first : step.first + step.length]
                write_lanes(wanted, 0, low, band.tail)
                write_lanes(wanted, LANES, high, band.tail)


@inlined
def _sampled_rows(count: int) -> range:
    """With an odd stride, which does not keep to one antenna."""
    return range(0, count, count // _PROFILE_ROWS | 1)


@kernel
def _measure_profile(band: BandFilter, rows: Array) -> bool:
    """Returns whether there is any channel."""
    root_energy = math.sqrt(energy(rows))
    if not 1e-37 < root_energy < 1e37:
        return False
    band.spectrum.fill(0)
    for row in _sampled_rows(len(rows)):
        for index in range(len(band.samples)):
            band.samples[index] = rows[row, band.order[band.first_profiled + index]] * np.float32(1 / root_energy)
        weighted_sum(band.analysis, band.picks, band.samples, len(band.samples), len(band.delays_s), band.spectrum, 0)
        for column in range(0, band.spectrum.shape[2], LANES):
            store(band.spectrum, 1, column, add_power(load(band.spectrum, 1, column), load(band.spectrum, 0, column)))
    for delay in range(len(band.delays_s)):
        band.profile[1, delay] = band.spectrum[1, 0, delay]
    _adopt_profile(band.profile)
    return True


@kernel
def _adopt_profile(profile: Array) -> None:
    """Smooth the next one into use, with a peak of one."""
    last, peak = profile.shape[1] - 1, 0.0
    for delay in range(last + 1):
        profile[0, delay] = (
            profile[1, max(delay - 1, 0)] + 2 * profile[1, delay] + profile[1, min(delay + 1, last)] + 1e-300
        )
        peak = max(peak, profile[0, delay])
    for delay in range(last + 1):
        profile[0, delay] /= peak


@kernel
def _sharpen_profile(band: BandFilter, rows: Array) -> None:
    """Shed what gaps between the pilots leaked into it: take the power that the filter gives each delay."""
    size = len(band.vector)
    window = (len(band.order) - size) // 2
    n_used = _factorise_window(band, window)
    band.profile[1].fill(0)
    for row in _sampled_rows(len(rows)):
        for index in range(size):
            band.vector[index] = rows[row, band.order[window + index]].conjugate()
        solve_lower(band.gram, size, band.vector)
        solve_upper(band.gram, size, band.vector)
        for atom in range(n_used):
            gain = 0j
            for index in range(size):
                gain += (
                    complex(band.window_atoms[atom, 0, index], band.window_atoms[atom, 1, index]) * band.vector[index]
                )
            band.profile[1, band.used[atom]] += band.profile[0, band.used[atom]] * power(gain)
    _adopt_profile(band.profile)


@kernel
def _write_atoms(band: BandFilter, n_used: int, freqs_hz: Array, origin_hz: float, target: Array) -> None:
    for atom in range(n_used):
        delay_s, amplitude = band.delays_s[band.used[atom]], math.sqrt(band.profile[0, band.used[atom]])
        for index in range(len(freqs_hz)):
            value = phasor((origin_hz - freqs_hz[index]) * delay_s)
            target[atom, 0, index], target[atom, 1, index] = value.real * amplitude, value.imag * amplitude


@inlined
def _write_covariances(band: BandFilter, n_used: int, others: Array, width: int) -> None:
    """Into band.solved: of each pilot of the window with the frequencies whose atoms are `others`, conjugated."""
    for index in range(len(band.vector)):
        for column in range(0, width, RUN):
            sums = wide_zero(), wide_zero(), wide_zero(), wide_zero()
            for atom in range(n_used):
                value = complex(band.window_atoms[atom, 0, index], -band.window_atoms[atom, 1, index])
                sums = add_run(sums, others, atom, column, value)
            for part in range(4):
                store(band.solved, index, column + part * WIDE_LANES, sums[part])


@kernel
def _factorise_window(band: BandFilter, window: int) -> int:
    """The conjugate of its pilots' covariance, into band.gram. Returns the delays in use."""
    size, n_used = len(band.vector), 0
    for delay in range(len(band.delays_s)):
        band.used[n_used] = delay
        n_used += band.profile[0, delay] > _QUIET
    _write_atoms(band, n_used, band.pilots_hz[window : window + size], band.pilots_hz[window], band.window_atoms)
    _write_covariances(band, n_used, band.window_atoms, size)
    for row in range(size):
        for column in range(row + 1):
            band.gram[row, column] = complex(band.solved[row, 0, column], band.solved[row, 1, column])
        band.gram[row, row] += _QUIET * size
    factorise(band.gram, size)
    return n_used


@kernel
def _solve_run(band: BandFilter, n_used: int, step: np.record) -> None:
    size = len(band.vector)
    _write_atoms(
        band, n_used, band.freqs_hz[step.first : step.first + RUN], band.pilots_hz[step.window], band.run_atoms
    )
    _write_covariances(band, n_used, band.run_atoms, RUN)
    solve_run(band.gram, size, band.solved)
    for index in range(size):
        for part in range(2):
            for column in range(RUN):
                band.weights[index, part, column] = band.solved[index, part, column]
