"""Make frames of a stored array: which axis is which, and the geometry."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gr_mhomp.files.sionna import from_sionna
from gr_mhomp.files.stored import FURTHER_KEYS, ROUNDING_VAR, DiskArray, Stored
from gr_mhomp.model.arrays import centred, uniform_array
from gr_mhomp.model.geometry import MAX_PILOTS, Geometry
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

AXES = ("frame", "symbol", "rx", "tx", "pilot")
_SIZE_KEYS = {"rx": ("n_rx", "rx_positions"), "tx": ("n_tx", "tx_positions"), "pilot": ("n_pilots", "pilot_freqs_hz")}


@dataclass(frozen=True)
class Recording:
    geometry: Geometry
    n_frames: int
    notes: list[str]
    _array: Array | DiskArray
    _axes: tuple[str, ...]
    rounding_var: Array | None = None
    """For each frame, the least noise that it can hold, if its samples were integers."""
    _stamps: dict[int, tuple[int, float]] = field(default_factory=dict)
    _pilot_shift: int = 0
    _swap_iq: bool = False

    def corrected(self, fft_order: bool, swap_iq: bool) -> "Recording":
        """With pilots that the file starts at the carrier put in rising order, and with I and Q exchanged."""
        geometry, shift = self.geometry, 0
        if fft_order:
            freqs_hz = geometry.pilot_freqs_hz
            if np.any(np.diff(freqs_hz) < 0):
                raise ValueError("its pilots' frequencies already give their order, so --fft-order does not apply")
            step_hz = np.ptp(freqs_hz) / max(len(freqs_hz) - 1, 1)
            if np.allclose(freqs_hz, centred(len(freqs_hz)) * step_hz):  # from a spacing: one bin is on the carrier
                freqs_hz = (np.arange(len(freqs_hz)) - len(freqs_hz) // 2) * step_hz
            geometry, shift = replace(geometry, pilot_freqs_hz=freqs_hz), int(np.sum(freqs_hz < 0))
        return replace(self, geometry=geometry, _pilot_shift=shift, _swap_iq=swap_iq)

    def rx_time(self, frame: int) -> tuple[int, float] | None:
        return self._stamps.get(frame * math.prod(self.geometry.shape))

    def batches(self, size: int) -> Iterator[Array]:
        """Complex64, up to `size` frames at a time."""
        axis = self._axes.index("frame")
        for start in range(0, self.n_frames, size):
            stop = min(start + size, self.n_frames)
            if isinstance(self._array, DiskArray):
                part = self._array.take(axis, start, stop)
            else:
                part = self._array[(slice(None),) * axis + (slice(start, stop),)]
            part = part.transpose([self._axes.index(name) for name in (*AXES, "iq") if name in self._axes])
            frames = as_complex(part, "iq" in self._axes).reshape(-1, *self.geometry.shape)
            if self._swap_iq:
                frames.real, frames.imag = frames.imag.copy(), frames.real.copy()
            yield np.roll(frames, self._pilot_shift, axis=-1) if self._pilot_shift else frames


def open_recording(stored: Stored, given: dict[str, Any], axes: str | None) -> Recording:
    """`given` holds the user's geometry flags, which win over the file's."""
    if axes and axes.strip().lower() == "sionna":
        stored, given, axes = from_sionna(stored, given)
    errors = []
    for from_file, notes in _readings(stored.known):
        try:
            return _open_as(replace(stored, notes=[*stored.notes, *notes]), _merge(from_file, given), axes)
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _readings(known: dict[str, Any]) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """Three positions in a row may be one point, and a file may give its carrier beside absolute frequencies."""
    triples = [key for key in ("rx_positions", "tx_positions") if np.shape(known.get(key, ())) == (3,)]
    for count in range(len(triples) + 1):
        for points in itertools.combinations(triples, count):
            yield known | {key: np.reshape(known[key], (1, 3)) for key in points}, []
    if "carrier_hz" in known:
        rest = {key: value for key, value in known.items() if key != "carrier_hz"}
        yield from ((each, ["its carrier_hz does not fit its pilots, and is not used"]) for each, _ in _readings(rest))


def _open_as(stored: Stored, known: dict[str, Any], axes: str | None) -> Recording:
    sizes = known_sizes(known)
    array, notes = stored.array, list(stored.notes)
    shape = array.shape[::-1] if stored.reversed_axes else array.shape
    if 0 in shape or not shape:
        raise ValueError("it holds no frames")
    names = _parse_axes(axes or stored.axes)
    if "symbol" not in sizes and ("symbol" in names or (not names and len(shape) == 5 and array.dtype.kind == "c")):
        raise ValueError("its frames have several symbols, whose times are unknown; give --symbol-times-s")
    if len(names) != len(shape) and (_is_flattened(shape, sizes) or _has_a_frame_a_row(stored, sizes)):
        shape = (math.prod(shape),)
        if not names and sizes.get("rx", 1) * sizes.get("tx", 1) > 1:
            notes.append("its frames are flat, read pilots first; for MATLAB's H(:), give --axes frame,pilot,tx,rx")
    shape, has_iq = _split_parts(array.dtype, shape, names, sizes, stored.reversed_axes)
    if has_iq and names and "iq" not in names:
        names += ("iq",)
    samples_shape = shape[:-1] if has_iq and not (names and names[-1] != "iq") else shape
    _require_channel_order(known, names)

    is_stream = (len(samples_shape) == 1 and samples_shape[0] != sizes.get("pilot")) or (
        not names and _is_serial(samples_shape, sizes, stored.reversed_axes)
    )
    if is_stream and not (names and len(names) == len(shape) and "frame" not in names):
        names = names or _axes_of(sizes) + ("iq",) * has_iq
        shape, spare = _cut_stream(math.prod(shape), names, sizes)
        if isinstance(array, DiskArray) and stored.bytes_present is not None:
            spare = spare or stored.bytes_present % array.dtype.itemsize
        notes += [f"the last frame is cut short and left out; the {shape[0]} whole ones are kept"] * bool(spare)
    else:
        names = names or _guess_axes(samples_shape, sizes) + ("iq",) * has_iq
        if len(names) != len(shape):
            raise ValueError(f"--axes names {len(names)} axes, but the array's shape is {shape}")
        _check_sizes(names, shape, sizes)
        if stored.reversed_axes:
            names, shape = names[::-1], shape[::-1]
    if "frame" not in names:
        names, shape = ("frame", *names), (1, *shape)
    array = replace(array, shape=shape) if isinstance(array, DiskArray) else _reshaped(array, shape)

    n_frames = shape[names.index("frame")]
    if stored.bytes_present is not None and stored.bytes_present < math.prod(shape) * array.dtype.itemsize:
        n_frames = stored.bytes_present // (math.prod(shape[1:]) * array.dtype.itemsize) * (names[0] == "frame")
        if n_frames == 0:
            raise ValueError("it is cut short, and no frame in it is whole")
        notes.append(f"the file is cut short; {n_frames} whole frames of {shape[0]} are kept")
    found = dict.fromkeys(AXES, 1) | dict(zip(names, shape, strict=True))
    geometry, rounding_var = make_geometry(known, found["rx"], found["tx"], found["pilot"]), stored.rounding_var
    recording = Recording(geometry, n_frames, notes, array, names, rounding_var, stored.stamps)
    if rounding_var is None and _holds_rounded_samples(next(recording.batches(1))):
        return replace(recording, rounding_var=np.broadcast_to(ROUNDING_VAR, n_frames))
    return recording


def _is_flattened(shape: tuple[int, ...], sizes: dict[str, int]) -> bool:
    """Whether it is a row or a column, as MATLAB keeps any vector, that is not simply one pilot vector."""
    if len(shape) != 2 or min(shape) != 1 or max(shape) == 1 or sizes.get("pilot") == 1:
        return False
    if shape[1] == 1 and "pilot" not in sizes:
        raise ValueError(
            f"it is a column of {shape[0]} values, which may be one pilot vector or several frames; "
            "give --n-pilots, with --n-rx and --n-tx"
        )
    return shape[1] == 1 or sizes.get("pilot", shape[1]) != shape[1]


def _has_a_frame_a_row(stored: Stored, sizes: dict[str, int]) -> bool:
    shape, is_sized = stored.array.shape, {"rx", "tx", "pilot"} <= set(sizes) and not stored.reversed_axes
    return is_sized and len(shape) == 2 and shape[1] == math.prod(sizes.values()) != sizes["pilot"]


def _holds_rounded_samples(frames: Array) -> bool:
    """Whole numbers, and too varied to be a made-up channel such as all ones."""
    return bool(np.all(frames == np.round(frames)) and len(np.unique(frames)) > 8)


def make_geometry(known: dict[str, Any], n_rx: int, n_tx: int, n_pilots: int) -> Geometry:
    """Arrays are half a wavelength apart unless `known` says otherwise."""
    if "pilot_freqs_hz" in known:
        freqs_hz = known["pilot_freqs_hz"]
    elif "pilot_spacing_hz" in known:
        spacing_hz = checks.finite_number("pilot_spacing_hz", np.asarray(known["pilot_spacing_hz"]).item(), above=0)
        freqs_hz = centred(checks.whole_number("n_pilots", n_pilots, 1, MAX_PILOTS)) * spacing_hz
    else:
        raise ValueError("the pilots' frequencies are unknown; give --pilot-spacing-hz or --pilot-freqs-hz")
    n_elements = {
        side: np.shape(known.get(f"{side}_weights", np.empty(count)))[-1]
        for side, count in (("rx", n_rx), ("tx", n_tx))
    }
    rx, tx = (
        known.get(f"{side}_positions", uniform_array(side, count, known.get(f"{side}_spacing_wavelengths", 0.5)))
        for side, count in n_elements.items()
    )
    further = {key: known[key] for key in FURTHER_KEYS if key in known}
    if np.size(further.get("carrier_hz", ())) == 1:
        further["carrier_hz"] = np.asarray(further["carrier_hz"]).item()
    return Geometry(freqs_hz, rx, tx, **further)


def _merge(from_file: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """A spacing flag replaces the file's positions, whose count still holds."""
    known = dict(from_file)
    for spacing, (count, listed) in zip(
        ("rx_spacing_wavelengths", "tx_spacing_wavelengths", "pilot_spacing_hz"), _SIZE_KEYS.values(), strict=True
    ):
        if spacing in given and listed in known:
            length = _length(known.pop(listed))
            known |= {} if f"{count[2:]}_weights" in known | given else {count: length}
    return known | given


def known_sizes(known: dict[str, Any]) -> dict[str, int]:
    sizes = {}
    for axis, (count, listed) in _SIZE_KEYS.items():
        listed = f"{axis}_weights" if f"{axis}_weights" in known else listed
        if count in known:
            value = np.asarray(known[count]).item()  # MATLAB stores counts as doubles
            sizes[axis] = checks.whole_number(
                count, int(value) if isinstance(value, float) and value.is_integer() else value, 1
            )
        if listed in known and sizes.setdefault(axis, _length(known[listed])) != _length(known[listed]):
            raise ValueError(f"{count} is {sizes[axis]}, but {listed} has {_length(known[listed])} entries")
    return sizes | ({"symbol": _length(known["symbol_times_s"])} if "symbol_times_s" in known else {})


def _length(values: Any) -> int:
    return len(np.atleast_1d(values))


def _axes_of(sizes: dict[str, int]) -> tuple[str, ...]:
    return tuple(name for name in AXES if name != "symbol" or name in sizes)


def _parse_axes(text: str | None) -> tuple[str, ...]:
    names = tuple(name.strip().lower().removesuffix("s") for name in text.split(",")) if text else ()
    if len(set(names)) != len(names) or not set(names) <= {*AXES, "iq"}:
        raise ValueError(f"--axes takes each of {', '.join(AXES)} and iq at most once, got {text!r}")
    return names


def _split_parts(
    dtype: np.dtype, shape: tuple[int, ...], names: tuple[str, ...], sizes: dict[str, int], fortran: bool
) -> tuple[tuple[int, ...], bool]:
    """The shape, and whether one of its axes holds real and imaginary parts."""
    if dtype.kind == "c" or dtype.names == ("real", "imag"):
        return shape, False
    if dtype.kind not in "iuf":
        raise ValueError(f"it holds {dtype}, not numbers")
    if "iq" in names or (dtype.kind == "i" and len(shape) > 1 and shape[-1] == 2):
        return shape, True
    pairs = shape[-1] == 2 * sizes.get("pilot", 0) or (len(shape) == 1 and shape[0] % 2 == 0)
    if dtype.kind == "i" and dtype.itemsize <= 2 and pairs and not fortran:
        return (*shape[:-1], shape[-1] // 2, 2), True
    raise ValueError(
        f"it is real-valued ({dtype}), but pilots are complex; if an axis holds I and Q, name it iq in --axes"
    )


def _require_channel_order(known: dict[str, Any], names: tuple[str, ...]) -> None:
    if known.get("channels", 1) > 1 and not names:
        raise ValueError(
            f"it interleaves {known['channels']} channels, and which antennas they are is ambiguous; "
            "say so with --axes, for instance frame,tx,pilot,rx"
        )


def _is_serial(shape: tuple[int, ...], sizes: dict[str, int], fortran: bool) -> bool:
    """Whether rows are the pilot vectors of frame after frame, as a vector sink gives them."""
    pairs = sizes.get("rx", 0) * sizes.get("tx", 0) * sizes.get("symbol", 1)
    return not fortran and len(shape) == 2 and pairs > 1 and sizes.setdefault("pilot", shape[1]) == shape[1]


def _cut_stream(n_values: int, names: tuple[str, ...], sizes: dict[str, int]) -> tuple[tuple[int, ...], int]:
    """The shape of the whole frames, and the values left over."""
    if names[0] != "frame":
        raise ValueError("a flat file's --axes must start with frame")
    if missing := [f"--{_SIZE_KEYS[name][0].replace('_', '-')}" for name in names[1:] if name not in (*sizes, "iq")]:
        raise ValueError(f"a flat file does not tell a frame's size; give {', '.join(missing)}")
    frame = tuple(sizes.get(name, 2) for name in names[1:])
    _check_sizes(names[1:], frame, sizes)
    n_frames, spare = divmod(n_values, math.prod(frame))
    if n_frames == 0:
        raise ValueError(f"it holds {n_values} values, less than one frame of {checks.shape_label(frame)}")
    return (n_frames, *frame), spare


def _guess_axes(shape: tuple[int, ...], sizes: dict[str, int]) -> tuple[str, ...]:
    """The one way to read `shape` as `AXES` with some axes of one element left out."""
    readings = {}
    for names in itertools.combinations(_axes_of(sizes), len(shape)):
        full = dict.fromkeys(AXES, 1) | dict(zip(names, shape, strict=True))
        if all(full[name] == size for name, size in sizes.items()) and ("pilot" in names or "pilot" in sizes):
            readings[tuple(full.values())] = names
    if len(readings) > 1:
        options = " or ".join(",".join(names) for names in readings.values())
        raise ValueError(f"its shape {shape} is ambiguous: {options}; give --axes, or --n-rx and --n-tx")
    if not readings:
        wanted = ", ".join(str(sizes.get(name, f"n_{name}")) for name in _axes_of(sizes)[1:])
        raise ValueError(f"its shape is {shape}, but (n_frames, {wanted}) was expected; for another order give --axes")
    return next(iter(readings.values()))


def _check_sizes(names: tuple[str, ...], shape: tuple[int, ...], sizes: dict[str, int]) -> None:
    found = dict(zip(names, shape, strict=True))
    for name, size in (sizes | {"iq": 2} if "iq" in names else sizes).items():
        if found.get(name, 1) != size:
            raise ValueError(
                f"read as {','.join(names)}, shape {shape} has {found.get(name, 1)} along {name}, not {size}"
            )


def _reshaped(array: Array, shape: tuple[int, ...]) -> Array:
    return (
        array.reshape(shape) if array.size == math.prod(shape) else array.reshape(-1)[: math.prod(shape)].reshape(shape)
    )


def as_complex(values: Array, has_iq: bool) -> Array:
    result = np.empty(values.shape[: -1 if has_iq else None], np.complex64)
    with np.errstate(all="ignore"):  # what overflows is reported by the frame's status
        if values.dtype.kind == "c":
            result[...] = values
            return result
        real, imag = (values[..., 0], values[..., 1]) if has_iq else (values["real"], values["imag"])
        result.real, result.imag = real, imag
    return result - 2 ** (8 * real.itemsize - 1) * (1 + 1j) if real.dtype.kind == "u" else result
