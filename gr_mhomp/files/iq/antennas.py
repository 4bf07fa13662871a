"""A recording's antennas: a file for each, or one of interleaved channels."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gr_mhomp.files import sigmf
from gr_mhomp.files.formats import read_stored
from gr_mhomp.files.iq import wav
from gr_mhomp.files.recording import as_complex
from gr_mhomp.files.stored import DiskArray, Stored, Time
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

IQ_FORMATS = ("raw", "meta", "sigmf", "wav")


def read_antennas(path: Path, kind: str | None, chosen: str | None, raw_type: str | None, order: str) -> list[Stored]:
    """A SigMF collection or archive holds a recording for each, unless one is `chosen`."""
    if kind == "wav" or (kind is None and path.is_file() and wav.is_wav(path)):
        return [wav.read_wav(path)]
    is_sigmf = kind == "sigmf" or (kind is None and path.name.lower().endswith(sigmf.ENDINGS))
    names: Sequence[str | None] = sigmf.recordings_in(path) if is_sigmf and chosen is None else []
    return [read_stored(path, kind, name, raw_type, order) for name in names or [chosen]]


class IqRecording:
    """The antennas are the files' channels in turn. `channels` is of each file that does not say."""

    def __init__(self, parts: Sequence[Stored], channels: int | None = None) -> None:
        self._parts, self._sources = parts, [_source(part, channels) for part in parts]
        self.files = list(dict.fromkeys(path for part in parts for path in part.files))
        rates_hz = {
            checks.finite_number("core:sample_rate", p.sample_rate_hz, above=0) for p in parts if p.sample_rate_hz
        }
        if len(rates_hz) > 1:
            raise ValueError(f"the files' sample rates differ: {', '.join(f'{rate:g}' for rate in sorted(rates_hz))}")
        lengths = [array.shape[0] // count for array, count in self._sources]
        self.sample_rate_hz, self.n_samples = next(iter(rates_hz), None), min(lengths)
        self.n_rx = sum(count for _, count in self._sources)
        self.tunings_hz = {place // self._sources[0][1]: hz for place, hz in parts[0].tunings_hz.items() if hz}
        """At the samples where the first file says."""
        self.notes = []
        if len(set(lengths)) > 1:
            self.notes.append(f"the files differ in length; the first {min(lengths)} samples of each are used")
        if len({next(iter(part.tunings_hz.values())) for part in parts if part.tunings_hz}) > 1:
            self.notes.append("the files were tuned to different frequencies, so they are no array")
        if any(self._stamps(index, 1.0) != self._stamps(0, 1.0) for index in range(len(parts))):
            self.notes.append("the files differ in their times or gaps, so the antennas may be out of step")

    def stamps(self, rate_hz: float) -> dict[int, Time]:
        """The times of the samples at which the first file gives one."""
        return self._stamps(0, rate_hz)

    def take(self, start: int, stop: int) -> Array:
        """Complex64 (n_rx, stop - start)."""
        parts = (array.take(0, start * count, stop * count).reshape(-1, count).T for array, count in self._sources)
        return np.concatenate([as_complex(part, has_iq=False) for part in parts])

    def chunks(self, size: int) -> Iterator[Array]:
        return (self.take(start, min(start + size, self.n_samples)) for start in range(0, self.n_samples, size))

    def _stamps(self, index: int, rate_hz: float) -> dict[int, Time]:
        part, count = self._parts[index], self._sources[index][1]
        counted = {place: divmod(passed / rate_hz, 1) for place, passed in part.stream_indices.items()}
        return {place // count: (int(whole), fraction) for place, (whole, fraction) in (counted | part.stamps).items()}


def _source(part: Stored, channels: int | None) -> tuple[DiskArray, int]:
    array, name = part.array, part.files[0]
    if "pilot_freqs_hz" in part.known:
        raise ValueError(f"{name} holds pilots, not IQ samples; give it to `gr-mhomp estimate`")
    if not isinstance(array, DiskArray) or len(array.shape) != 1 or array.dtype.kind not in "cV":
        raise ValueError(f"{name} is not one run of complex samples; give raw, WAV, File Meta Sink or SigMF files")
    count = part.known.get("channels") or (part.item_samples if part.item_samples > 1 else channels) or 1
    return array, checks.whole_number(f"the channels of {name}", count, 1, 1024)
