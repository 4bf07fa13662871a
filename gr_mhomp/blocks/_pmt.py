"""All conversions between PMT and Python. `pmt.to_pmt` is too slow to call for every frame."""

import functools
import math
import re
import struct
from typing import Any

import numpy as np
import pmt

from gr_mhomp.estimation.estimate import Estimate, Estimates
from gr_mhomp.estimation.statistics import STATISTICS
from gr_mhomp.files.path_csv import LINK_KEYS, Label, Result
from gr_mhomp.files.stored import Time
from gr_mhomp.location.matching import Located
from gr_mhomp.method.outcome import STATUSES
from gr_mhomp.method.taps import Taps
from gr_mhomp.model.faults import BITS, Faults
from gr_mhomp.model.geometry import Geometry, has_groups
from gr_mhomp.model.paths import BASIC, DIRECTIONS, DOPPLER, PARAMETERS, RANGES, Paths, parameters_of
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

Pmt = Any

MHOMP, TRUE_PATHS, SKIPPED = pmt.intern("mhomp"), pmt.intern("true_paths"), pmt.intern("frames_skipped")
RX_TIME, FRAME_START, FREQ_OFFSET = pmt.intern("rx_time"), pmt.intern("frame_start"), pmt.intern("freq_offset_hz")
RX_RATE, RX_FREQ, CALIBRATION = pmt.intern("rx_rate"), pmt.intern("rx_freq"), pmt.intern("calibration")
STATUS, LIGHT_TAG = pmt.intern("status"), pmt.intern("mhomp_status")
_STATUSES = tuple(map(pmt.intern, STATUSES))
PATHS, _TRACK = pmt.intern("paths"), pmt.intern("track")

_FRAME, _NOISE_VAR, _SNR_DB, _FAULTS, _GAIN = map(pmt.intern, ("frame", "noise_var", "snr_db", "faults", "gain"))
_VECTORS = {name: pmt.intern(name) for name in (*PARAMETERS, *RANGES)}
_RESPONSE, _COVARIANCE = pmt.intern("response"), pmt.intern("noise_covariance")
_GROUP_GAIN, _N_GROUPS, _TAPS = map(pmt.intern, ("group_gain", "n_groups", "taps"))
_LINK = {name: pmt.intern(name) for name in LINK_KEYS}
_STATISTICS = {name: pmt.intern(name) for name in STATISTICS}
_CONTEXT = {"rx_time", "true_paths", "freq_offset_hz", *LINK_KEYS}
_DOUBLE = struct.Struct(">d").pack
_C32_HEADER = pmt.serialize_str(pmt.init_c32vector(1, [0j]))[:-8]  # two bytes of type, four of length, and padding
_LONG_LIMIT = 2 ** (8 * struct.calcsize("l") - 1)
_SHORT_FRAME_LIMIT = 2**31  # under it a frame number is serialised in four bytes


def count_to_pmt(count: int) -> Pmt:
    """Where a C long has 32 bits, a count of samples outgrows it in minutes."""
    return pmt.from_long(count) if count < _LONG_LIMIT else pmt.from_uint64(count)


def true_paths_to_pmt(frame: int, paths: Paths, geometry: Geometry) -> Pmt:
    """They have no deviations."""
    names = tuple(name for name in parameters_of(geometry) if "_std_" not in name)
    return _with_groups(_paths_to_pmt(frame, paths, names), paths.group_gain)


def _paths_to_pmt(frame: int, paths: Paths, names: tuple[str, ...]) -> Pmt:
    result = pmt.dict_add(pmt.make_dict(), _GAIN, pmt.init_c64vector(len(paths), paths.gain.tolist()))
    for name in reversed(names):
        result = pmt.dict_add(result, _VECTORS[name], pmt.init_f64vector(len(paths), getattr(paths, name).tolist()))
    return pmt.dict_add(result, _FRAME, count_to_pmt(frame))


def _with_groups(result: Pmt, gains: Array | None) -> Pmt:
    if gains is None:
        return result
    result = pmt.dict_add(result, _GROUP_GAIN, pmt.init_c64vector(gains.size, gains.ravel().tolist()))
    return pmt.dict_add(result, _N_GROUPS, pmt.init_s32vector(2, gains.shape[1:]))


def _result_to_pmt(
    frame: int, paths: Paths, names: tuple[str, ...], noise_var: float, snr_db: float, status: int, fault_bits: int
) -> Pmt:
    result = pmt.dict_add(_paths_to_pmt(frame, paths, names), _NOISE_VAR, pmt.from_double(noise_var))
    result = pmt.dict_add(result, _SNR_DB, pmt.from_double(snr_db))
    faults = [pmt.intern(name) for name, bit in BITS.items() if fault_bits & bit]
    listed = pmt.make_vector(len(faults), pmt.PMT_NIL)  # an empty tuple would not deserialise
    for index, fault in enumerate(faults):
        pmt.vector_set(listed, index, fault)
    result = pmt.dict_add(result, _FAULTS, listed)
    return pmt.dict_add(result, STATUS, _STATUSES[status])


@functools.lru_cache(4096)
def _wire_template(names: tuple[str, ...], n_paths: int, status: int, fault_bits: int) -> bytes:
    """A serialised result with a %b for each of: snr_db, noise_var, frame, the vectors and gain."""
    marker, marks = _DOUBLE(math.pi), np.full(n_paths, math.pi)
    paths = Paths(gain=marks * (1 + 1j), **dict.fromkeys(names, marks))
    result = _result_to_pmt(int.from_bytes(marker[:4], "big"), paths, names, math.pi, math.pi, status, fault_bits)
    gaps = b"(?:%s)+|%s" % (re.escape(marker), re.escape(marker[:4]))
    return re.sub(gaps, b"%b", pmt.serialize_str(result).replace(b"%", b"%%"))


def estimates_to_pmt(first_frame: int, estimates: Estimates) -> list[Pmt]:
    """One call that deserialises a dict takes a third of the time of the many that build it."""
    outcomes, results, stride = estimates.outcomes.tolist(), [], 8 * estimates.gains.shape[1]
    names, is_grouped = parameters_of(estimates.geometry), has_groups(estimates.geometry)
    vectors = estimates.parameters[:, list(map(PARAMETERS.index, names))].astype(">f8").tobytes()
    gains = estimates.gains.astype(">c16").tobytes()
    for index, (count, status, fault_bits, noise_var, _, snr_db, _) in enumerate(outcomes):
        frame, size, first = first_frame + index, 8 * count, index * len(names) * stride
        if count == 0 or frame >= _SHORT_FRAME_LIMIT:
            result = _result_to_pmt(frame, estimates[index].paths, names, noise_var, snr_db, status, fault_bits)
        else:
            rows = [vectors[start : start + size] for start in range(first, first + len(names) * stride, stride)]
            gain = gains[2 * index * stride : 2 * (index * stride + size)]
            parts = _DOUBLE(snr_db), _DOUBLE(noise_var), frame.to_bytes(4, "big"), *rows, gain
            result = pmt.deserialize_str(_wire_template(names, count, status, fault_bits) % parts)
        for name, values in zip(RANGES, () if estimates.ranges is None else estimates.ranges[index], strict=False):
            result = pmt.dict_add(result, _VECTORS[name], pmt.init_f64vector(count, values[:count].tolist()))
        if is_grouped:
            result = _with_groups(result, estimates.group_gains[index, :count])
        if estimates.taps[index] is not None:
            result = pmt.dict_add(result, _TAPS, _taps_to_pmt(estimates.taps[index]))
        results.append(_with_fault_details(result, estimates.faults(index)) if fault_bits else result)
    return results


def statuses_to_pmt(estimates: Estimates) -> list[Pmt]:
    return [_STATUSES[status] for status in estimates.outcomes["status"].tolist()]


def _taps_to_pmt(taps: Taps) -> Pmt:
    """A tuple of the delays, the bands and the gains, each flat."""
    delay_s, band_hz = (pmt.init_f64vector(values.size, values.ravel().tolist()) for values in taps[:2])
    return pmt.make_tuple(delay_s, band_hz, _samples_to_pmt(taps.gain))


def _samples_to_pmt(samples: Array) -> Pmt:
    """They are many, so they go by the wire format."""
    header = _C32_HEADER[:2] + samples.size.to_bytes(4, "big") + _C32_HEADER[6:]
    return pmt.deserialize_str(header + samples.astype(">c8").tobytes())


def _samples_from_pmt(value: Pmt) -> Array:
    return np.frombuffer(pmt.serialize_str(value), ">c8", offset=len(_C32_HEADER)).astype(np.complex64)


def with_response(result: Pmt, first_pair: Array) -> Pmt:
    return pmt.dict_add(result, _RESPONSE, _samples_to_pmt(first_pair))


def response_from_pmt(dictionary: Pmt) -> Array | None:
    value = pmt.dict_ref(dictionary, _RESPONSE, pmt.PMT_NIL)
    return None if pmt.is_null(value) else _samples_from_pmt(value)


def with_statistics(result: Pmt, estimate: Estimate) -> Pmt:
    for name in STATISTICS:
        result = pmt.dict_add(result, pmt.intern(name), pmt.from_double(getattr(estimate, name)))
    for name, values in zip(("profile_delay_s", "profile_power"), estimate.power_delay_profile(), strict=True):
        result = pmt.dict_add(result, pmt.intern(name), pmt.init_f64vector(len(values), values.tolist()))
    return result


def result_to_pmt(result: Result) -> Pmt:
    """As the estimator's messages have it."""
    levels, bits = (result.noise_var, result.snr_db), sum(BITS[name] for name in result.faults)
    message = _result_to_pmt(
        result.frame, result.paths, result.parameters, *levels, STATUSES.index(result.status), bits
    )
    message = _with_fault_details(message, result.faults)
    return pmt.dict_add(message, RX_TIME, time_to_pmt(result.rx_time)) if result.rx_time else message


def located_to_pmt(located: Located) -> Pmt:
    frame, time, sender, fix, bearings_rad, n_stations = located
    message = pmt.to_pmt(
        {"frame": frame, "sender": sender, "status": fix.status, "reason": fix.reason, "n_stations": n_stations}
    )
    for name, values in {
        "position_m": fix.position_m,
        "covariance_m2": fix.covariance_m2,
        "bearings_rad": bearings_rad,
    }.items():
        message = pmt.dict_add(message, pmt.intern(name), pmt.init_f64vector(values.size, values.ravel().tolist()))
    return pmt.dict_add(message, RX_TIME, time_to_pmt(time)) if time else message


def taps_from_pmt(dictionary: Pmt, n_vectors: int) -> Taps | None:
    value = pmt.dict_ref(dictionary, _TAPS, pmt.PMT_NIL)
    if pmt.is_null(value):
        return None
    delay_s, band_hz = (np.array(pmt.f64vector_elements(pmt.tuple_ref(value, part))) for part in range(2))
    gain = _samples_from_pmt(pmt.tuple_ref(value, 2))
    return Taps(delay_s, band_hz.reshape(len(delay_s), 2), gain.reshape(len(delay_s), n_vectors))


def _with_fault_details(result: Pmt, faults: Faults) -> Pmt:
    for name, values in vars(faults).items():
        make = {"c": pmt.init_c32vector, "f": pmt.init_f32vector}.get(values.dtype.kind, pmt.init_s32vector)
        result = pmt.dict_add(result, pmt.intern(name), make(len(values), values.tolist()))
    return result


def entry(dictionary: Pmt, key: str) -> Pmt | None:
    symbol = pmt.intern(key)
    return pmt.dict_ref(dictionary, symbol, pmt.PMT_NIL) if pmt.dict_has_key(dictionary, symbol) else None


def _vectors_in(dictionary: Pmt) -> dict[str, Array]:
    """An array's further angles, and the Doppler shift, come together or not at all."""
    names = [
        name
        for kind in (BASIC, *DIRECTIONS, DOPPLER, RANGES)
        if pmt.dict_has_key(dictionary, _VECTORS[kind[0]])
        for name in kind
    ]
    found = {name: pmt.dict_ref(dictionary, _VECTORS[name], pmt.PMT_NIL) for name in names}
    return {name: np.array(pmt.f64vector_elements(value)) for name, value in found.items() if not pmt.is_null(value)}


def paths_from_pmt(dictionary: Pmt, vectors: dict[str, Array] | None = None) -> Paths:
    gain, group_gain = np.array(pmt.c64vector_elements(pmt.dict_ref(dictionary, _GAIN, pmt.PMT_NIL)), complex), None
    if pmt.dict_has_key(dictionary, _GROUP_GAIN):
        values, shape = (pmt.dict_ref(dictionary, key, pmt.PMT_NIL) for key in (_GROUP_GAIN, _N_GROUPS))
        group_gain = np.array(pmt.c64vector_elements(values), complex).reshape(
            len(gain), *pmt.s32vector_elements(shape)
        )
    return Paths(gain=gain, group_gain=group_gain, **(vectors or _vectors_in(dictionary)))


def result_from_pmt(dictionary: Pmt) -> Result:
    frame, noise_var, snr_db, status, names, time, track = (
        pmt.dict_ref(dictionary, key, pmt.PMT_NIL)
        for key in (_FRAME, _NOISE_VAR, _SNR_DB, STATUS, _FAULTS, RX_TIME, _TRACK)
    )
    details, vectors = {}, _vectors_in(dictionary)
    keys = [pmt.vector_ref(names, index) for index in range(pmt.length(names))]
    for name in keys + [_COVARIANCE] * (bool(keys) and pmt.dict_has_key(dictionary, _COVARIANCE)):
        values = pmt.dict_ref(dictionary, name, pmt.PMT_NIL)
        if pmt.is_c32vector(values):
            details[str(name)] = np.array(pmt.c32vector_elements(values), np.complex64)
        elif pmt.is_f32vector(values):
            details[str(name)] = np.array(pmt.f32vector_elements(values), np.float32)
        else:
            details[str(name)] = pmt.s32vector_elements(values)
    return Result(
        int(pmt.to_python(frame)),
        paths_from_pmt(dictionary, vectors),
        pmt.to_double(noise_var),
        pmt.to_double(snr_db),
        pmt.symbol_to_string(status),
        Faults.of(details),
        time_if_any(time),
        np.array(pmt.u32vector_elements(track), np.int64) if pmt.is_u32vector(track) else None,
        tuple(vectors),
        _labels_in(dictionary),
    )


def _labels_in(dictionary: Pmt) -> dict[str, Label]:
    """The offset is kept only beside a transmitter's name, which it helps to check."""
    keys = {name: key for name, key in _LINK.items() if pmt.dict_has_key(dictionary, key)}
    if keys and pmt.dict_has_key(dictionary, FREQ_OFFSET):
        keys["freq_offset_hz"] = FREQ_OFFSET
    if pmt.dict_has_key(dictionary, _STATISTICS[STATISTICS[0]]):
        keys |= _STATISTICS
    return {name: pmt.to_python(pmt.dict_ref(dictionary, key, pmt.PMT_NIL)) for name, key in keys.items()}


def with_tracks(result: Pmt, ids: Array) -> Pmt:
    """In 32 bits, the widest that `pmt.to_python` converts."""
    return pmt.dict_add(result, _TRACK, pmt.init_u32vector(len(ids), (ids % 2**32).tolist()))


def time_if_any(value: Pmt) -> Time | None:
    """An upstream tag of another form costs the frame only its time."""
    try:
        return None if pmt.is_null(value) else time_from_pmt(value)
    except (TypeError, ValueError):
        return None


def time_to_pmt(time: Time) -> Pmt:
    whole, fraction = time if time[0] >= 0 else (0, 0.0)
    return pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction))


def time_from_pmt(value: Pmt) -> Time:
    whole, fraction = pmt.to_python(value)
    return int(whole), checks.finite_number("the fraction", fraction)


def whole_number(value: Pmt) -> int | None:
    return pmt.to_long(value) if pmt.is_integer(value) else pmt.to_uint64(value) if pmt.is_uint64(value) else None


def real_number(value: Pmt) -> float | None:
    return pmt.to_double(value) if pmt.is_real(value) else whole_number(value)


def responses_to_pmt(rx: Array, tx: Array) -> Pmt:
    return pmt.make_tuple(*(pmt.init_c32vector(each.size, each.ravel().tolist()) for each in (rx, tx)))


def responses_from_pmt(value: Pmt, n_pilots: int) -> list[Array]:
    return [np.reshape(pmt.c32vector_elements(pmt.tuple_ref(value, side)), (-1, n_pilots)) for side in range(2)]


def same_tag(first: Any, second: Any) -> bool:
    return bool(pmt.eq(first.key, second.key) and pmt.equal(first.value, second.value))


def with_context(result: Pmt, tags: list[Any]) -> Pmt:
    """The result with its frame's time, offset, transmitter and true paths, where upstream tags give them."""
    for tag in reversed(tags):
        if str(tag.key) in _CONTEXT:
            result = pmt.dict_add(result, tag.key, tag.value)
    return result


def options_from_pmt(message: Pmt) -> dict[str, Any]:
    """A dict, or the (key . value) pair that GNU Radio's widgets send."""
    if pmt.is_pair(message) and pmt.is_symbol(pmt.car(message)):
        return {pmt.symbol_to_string(pmt.car(message)): pmt.to_python(pmt.cdr(message))}
    options = pmt.to_python(message) if pmt.is_dict(message) else None
    if not isinstance(options, dict):
        raise ValueError(f"expected a dict of options, got {pmt.write_string(message)[:80]}")
    return options
