"""Faults that show in the raw powers, before any path is known: zeros, junk and empty guard bands."""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.method.outcome import BAD, GOOD, VOID
from gr_mhomp.pursuit.faults.sensors import LINE, Sensors, sum_by_sensor
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.jit import inlined, kernel
from gr_mhomp.simd.statistics import count_above, largest, select
from gr_mhomp.simd.team import Part, Team, share
from gr_mhomp.support.checks import Array

FEWEST_PILOTS = 8
"""With fewer, no pilot can be judged by the others."""
_LOUD = 12.0  # over the upper quartile; lower takes the peaks of fading for junk, and they cost a second pass
_OVERWHELMING = 1e10  # junk this loud would overflow the sums in which it has no weight
_CLIFF = 6.0  # from a guard band to the signal; lower takes fades for guards, higher misses guards at low SNR
_SHORTEST_SIGNAL = 12  # loud pilots in a row, which are the signal if they are also smooth
_EMPTY = 30.0  # under the mean; nearer to it, fades would often be taken for gaps
_SHORTEST_GAP = 8
_SMOOTH = 0.7  # the correlation of neighbouring pilots in such a signal


@dataclass(frozen=True, eq=False)
class Screen(Bundle):
    team: Team
    energy: Array  # (1,) of the raw frame
    columns: Array  # (parts, 2 size) the energy of each sensor's real and imaginary samples; the first has their sum
    rows: Array  # (rows,) energies
    sums: Array  # (rows,) those of one side's sensors
    shares: Array  # (size,) each sensor's of the frame's energy
    ranked: Array  # (size,)

    @classmethod
    def of(cls, n_rows: int, size: int, team: Team) -> "Screen":
        return cls(
            team,
            np.zeros(1),
            np.zeros((team.n_parts, 2 * size)),
            np.zeros(n_rows),
            np.zeros(n_rows),
            np.zeros(size, np.float32),
            np.zeros(size, np.float32),
        )


@kernel
def measure_energy(frame: Array, screen: Screen) -> float:
    """In double precision, where no complex64 frame overflows."""
    energy, columns = share(screen.team, len(frame), _measure_rows, (frame, screen)), screen.columns
    for part in range(1, len(columns)):
        for index in range(columns.shape[1]):
            columns[0, index] += columns[part, index]
    screen.energy[0] = energy
    return energy


@kernel
def _measure_rows(part: Part, frame: Array, screen: Screen) -> float:
    parts, columns, energy = frame.view(np.float32), screen.columns[part.number], 0.0
    columns.fill(0)
    for row in range(part.first, part.end):
        summed = np.float64(0)
        for index in range(len(columns)):
            square = np.float64(parts[row, index]) * np.float64(parts[row, index])
            columns[index] += square
            summed += square
        screen.rows[row] = summed
        energy += float(summed)
    return energy


@kernel
def screen_sensors(frame: Array, screen: Screen, sensors: Sensors) -> bool:
    """After `measure_energy`. Returns whether any state has changed."""
    shares, size, n_zero = screen.shares, len(screen.shares), 0
    for sensor in range(size):
        both = screen.columns[0, 2 * sensor] + screen.columns[0, 2 * sensor + 1]
        shares[sensor] = both / screen.energy[0]
        n_zero += both == 0
    changed = _void_silent_elements(screen, sensors)
    if n_zero > size - sensors.sides[LINE].n_good:
        changed = True
        for sensor in range(size):
            if screen.columns[0, 2 * sensor] + screen.columns[0, 2 * sensor + 1] == 0:
                sensors.state[LINE, sensor] = max(sensors.state[LINE, sensor], VOID)
    if not sensors.has_band or size - n_zero < FEWEST_PILOTS:
        return changed
    mean = 1 / (size - n_zero)
    if 4 * count_above(shares, largest(shares) / _LOUD) <= size - n_zero:
        mean, changed = _mark_loud_pilots(frame, screen, sensors), True
    if count_above(shares, mean / _EMPTY) < size - n_zero - max(_SHORTEST_GAP, size // 16):
        changed |= _mark_empty_runs(frame, shares, mean / _EMPTY, sensors)
    return (
        _mark_guard_band(frame, shares, mean, 1, sensors) | _mark_guard_band(frame, shares, mean, -1, sensors) | changed
    )


@inlined
def _void_silent_elements(screen: Screen, sensors: Sensors) -> bool:
    changed, quietest = False, np.inf
    for row in range(len(screen.rows)):
        quietest = min(quietest, screen.rows[row])
    for side in range(0 if quietest else LINE):
        sum_by_sensor(sensors, side, screen.rows, screen.sums)
        for sensor in range(sensors.sides[side].size * sensors.sides[side].is_judged):
            if sensors.state[side, sensor] == GOOD and screen.sums[sensor] == 0:
                sensors.state[side, sensor], changed = VOID, True
    return changed


@kernel
def _mark_loud_pilots(frame: Array, screen: Screen, sensors: Sensors) -> float:
    """Returns the mean share of the pilots that are left."""
    shares, state, order = screen.shares, sensors.state[LINE], sensors.ascending
    level = _upper_quartile(state, screen)
    first, end = _span_of_loud_signal(frame, state, shares, _LOUD * level, order)
    if first < end:  # a narrow signal in a wide capture
        for rank in range(len(order)):
            if not first <= rank < end:
                state[order[rank]] = max(state[order[rank]], VOID)
        level = _upper_quartile(state, screen)
    summed, counted = 0.0, 0
    for sensor in range(len(shares)):
        if state[sensor] == GOOD and shares[sensor] > _LOUD * level:
            state[sensor] = VOID if shares[sensor] > _OVERWHELMING * level else BAD
        elif state[sensor] == GOOD:
            summed, counted = summed + shares[sensor], counted + 1
    return summed / counted


@kernel
def _upper_quartile(state: Array, screen: Screen) -> float:
    count = 0
    for sensor in range(len(screen.shares)):
        if state[sensor] == GOOD:
            screen.ranked[count] = screen.shares[sensor]
            count += 1
    return select(screen.ranked, count, (3 * count - 1) // 4)


@inlined
def _span_of_loud_signal(frame: Array, state: Array, shares: Array, loud: float, order: Array) -> tuple[int, int]:
    """From the first to the last smooth run of loud pilots inside the band; junk is rough, or at an edge."""
    first, end, start = len(order), 0, 0
    for rank in range(len(order)):
        if shares[order[rank]] > loud:
            continue
        if start and rank - start >= _SHORTEST_SIGNAL and _is_smooth(frame, state, order[start:rank]):
            first, end = min(first, start), rank
        start = rank + 1
    return first, end


@kernel
def _mark_empty_runs(frame: Array, shares: Array, level: float, sensors: Sensors) -> bool:
    """Long runs of very weak pilots that are not smooth hold only noise, wherever they lie."""
    state, order, start, changed = sensors.state[LINE], sensors.ascending, 0, False
    for rank in range(len(order) + 1):
        if rank < len(order) and shares[order[rank]] <= level:
            continue
        if rank - start >= _SHORTEST_GAP and not _is_smooth(frame, state, order[start:rank]):
            for sensor in order[start:rank]:
                state[sensor], changed = max(state[sensor], BAD), True
        start = rank + 1
    return changed


@inlined
def _mark_guard_band(frame: Array, shares: Array, mean: float, direction: int, sensors: Sensors) -> bool:
    """A level run of weak pilots from one edge of the band that ends at a cliff holds only noise."""
    state, order = sensors.state[LINE], sensors.ascending
    edge = 0 if direction > 0 else len(order) - 1
    summed, counted, outer, last, length = 0.0, 0, 0.0, 0.0, 0
    for step in range(len(order) - FEWEST_PILOTS):
        sensor = order[edge + direction * step]
        if state[sensor] != GOOD:
            continue
        level = summed / max(counted, 1)
        if (
            counted >= (2 if len(frame) > 2 else 4)
            and shares[sensor] > _CLIFF * level
            and last < 4 * level
            and outer > level / 4
        ):
            beyond = min(shares[order[edge + direction * (step + 1)]], shares[order[edge + direction * (step + 2)]])
            length = step if beyond > _CLIFF / 2 * level else length
        if shares[sensor] > mean / 3:
            break
        last, summed, counted = shares[sensor], summed + shares[sensor], counted + 1
        outer = summed / counted if counted <= 3 else outer
    start = 0 if direction > 0 else len(order) - length
    if length and _is_smooth(frame, state, order[start : start + length]):  # a fade
        return False
    for step in range(length):
        state[order[edge + direction * step]] = max(state[order[edge + direction * step]], BAD)
    return length > 0


@kernel
def _is_smooth(frame: Array, state: Array, pilots: Array) -> bool:
    alike, energy = 0j, 0.0
    for at in range(1, len(pilots)):
        for row in range(len(frame) if max(state[pilots[at - 1]], state[pilots[at]]) == GOOD else 0):
            before, here = np.complex128(frame[row, pilots[at - 1]]), np.complex128(frame[row, pilots[at]])
            alike, energy = alike + complex(before.conjugate() * here), energy + float(abs(before) * abs(here))
    return abs(alike) > _SMOOTH * energy
