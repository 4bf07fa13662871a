"""All conversions between PMT and Python. `pmt.to_pmt` is too slow to call for every frame."""

import functools
import math
import re
import struct
from typing import Any

import numpy as np
import pmt

from gr_mhomp.estimation.estimate import Estimates
from gr_mhomp.method.outcome import STATUSES
from gr_mhomp.model.paths import Paths
from gr_mhomp.radio.receiver import Time
from gr_mhomp.support import checks

Pmt = Any

MHOMP, TRUE_PATHS, SKIPPED = pmt.intern("mhomp"), pmt.intern("true_paths"), pmt.intern("frames_skipped")
RX_TIME, FRAME_START, FREQ_OFFSET = pmt.intern("rx_time"), pmt.intern("frame_start"), pmt.intern("freq_offset_hz")
PATHS = pmt.intern("paths")

_FRAME, _NOISE_VAR, _SNR_DB, _STATUS = (pmt.intern(key) for key in ("frame", "noise_var", "snr_db", "status"))
_PATH_KEYS = _AOA, _AOD, _DELAY, _GAIN = tuple(pmt.intern(key) for key in ("aoa_rad", "aod_rad", "delay_s", "gain"))
_DOUBLE = struct.Struct(">d").pack
_LONG_LIMIT = 2 ** (8 * struct.calcsize("l") - 1)
_SHORT_FRAME_LIMIT = 2**31  # under it a frame number is serialised in four bytes


def count_to_pmt(count: int) -> Pmt:
    """Where a C long has 32 bits, a count of samples outgrows it in minutes."""
    return pmt.from_long(count) if count < _LONG_LIMIT else pmt.from_uint64(count)


def paths_to_pmt(frame: int, paths: Paths) -> Pmt:
    result = pmt.dict_add(pmt.make_dict(), _GAIN, pmt.init_c64vector(len(paths), paths.gain.tolist()))
    for key, values in ((_AOD, paths.aod_rad), (_AOA, paths.aoa_rad), (_DELAY, paths.delay_s)):
        result = pmt.dict_add(result, key, pmt.init_f64vector(len(paths), values.tolist()))
    return pmt.dict_add(result, _FRAME, count_to_pmt(frame))


def _result_to_pmt(frame: int, paths: Paths, noise_var: float, snr_db: float, status: int) -> Pmt:
    result = pmt.dict_add(paths_to_pmt(frame, paths), _NOISE_VAR, pmt.from_double(noise_var))
    result = pmt.dict_add(result, _SNR_DB, pmt.from_double(snr_db))
    return pmt.dict_add(result, _STATUS, pmt.intern(STATUSES[status]))


@functools.cache
def _wire_template(n_paths: int, status: int) -> list[bytes]:
    """A serialised result with a gap for each of: snr_db, noise_var, frame, delay_s, aoa_rad, aod_rad, gain."""
    marker = struct.pack(">d", math.pi)
    marks = np.full(n_paths, math.pi)
    paths = Paths(marks, marks, marks, marks * (1 + 1j))
    result = _result_to_pmt(int.from_bytes(marker[:4], "big"), paths, math.pi, math.pi, status)
    return re.split(b"(?:%s)+|%s" % (re.escape(marker), re.escape(marker[:4])), pmt.serialize_str(result))


def estimates_to_pmt(first_frame: int, estimates: Estimates) -> list[Pmt]:
    """One call that deserialises a dict takes a third of the time of the sixteen that build it."""
    outcomes, results = estimates.outcomes.tolist(), []
    most = max(outcome[0] for outcome in outcomes)
    parameters, gains = (
        estimates.parameters[..., :most].astype(">f8").tobytes(),
        estimates.gains[:, :most].astype(">c16").tobytes(),
    )
    for index, (count, status, noise_var, _, snr_db, _) in enumerate(outcomes):
        if count == 0 or first_frame + index >= _SHORT_FRAME_LIMIT:
            results.append(_result_to_pmt(first_frame + index, estimates[index].paths, noise_var, snr_db, status))
            continue
        text, size, gain = _wire_template(count, status), 8 * count, 16 * most * index
        aoa, aod, delay = range(24 * most * index, 24 * most * (index + 1), 8 * most)
        head = (
            text[0],
            _DOUBLE(snr_db),
            text[1],
            _DOUBLE(noise_var),
            text[2],
            (first_frame + index).to_bytes(4, "big"),
        )
        pieces = (
            text[3],
            parameters[delay : delay + size],
            text[4],
            parameters[aoa : aoa + size],
            text[5],
            parameters[aod : aod + size],
            text[6],
            gains[gain : gain + 2 * size],
            text[7],
        )
        results.append(pmt.deserialize_str(b"".join(head + pieces)))
    return results


def entry(dictionary: Pmt, key: str) -> Pmt | None:
    symbol = pmt.intern(key)
    return pmt.dict_ref(dictionary, symbol, pmt.PMT_NIL) if pmt.dict_has_key(dictionary, symbol) else None


def paths_from_pmt(dictionary: Pmt) -> Paths:
    aoa, aod, delay, gain = (pmt.dict_ref(dictionary, key, pmt.PMT_NIL) for key in _PATH_KEYS)
    delay_s, aoa_rad, aod_rad = (np.array(pmt.f64vector_elements(vector)) for vector in (delay, aoa, aod))
    return Paths(delay_s, aoa_rad, aod_rad, np.array(pmt.c64vector_elements(gain), complex))


def summary_from_pmt(dictionary: Pmt) -> tuple[int, float, float, str]:
    """frame, noise_var, snr_db and status."""
    frame, noise_var, snr_db, status = (
        pmt.dict_ref(dictionary, key, pmt.PMT_NIL) for key in (_FRAME, _NOISE_VAR, _SNR_DB, _STATUS)
    )
    return int(pmt.to_python(frame)), pmt.to_double(noise_var), pmt.to_double(snr_db), pmt.symbol_to_string(status)


def time_to_pmt(time: Time) -> Pmt:
    whole, fraction = time if time[0] >= 0 else (0, 0.0)
    return pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction))


def time_from_pmt(value: Pmt) -> Time:
    whole, fraction = pmt.to_python(value)
    return int(whole), checks.finite_number("the fraction", fraction)


def whole_number(value: Pmt) -> int | None:
    return pmt.to_long(value) if pmt.is_integer(value) else pmt.to_uint64(value) if pmt.is_uint64(value) else None


def same_tag(first: Any, second: Any) -> bool:
    return bool(pmt.eq(first.key, second.key) and pmt.equal(first.value, second.value))


def with_context(result: Pmt, tags: list[Any]) -> Pmt:
    """The result with its frame's time and true paths, where upstream tags give them."""
    for tag in reversed(tags):
        if pmt.eq(tag.key, RX_TIME) or pmt.eq(tag.key, TRUE_PATHS):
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
