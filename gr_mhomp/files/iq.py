"""Recordings of IQ samples: a file for each antenna, or one of interleaved channels."""

from collections.abc import Iterator, Sequence

import numpy as np

from gr_mhomp.files.recording import as_complex
from gr_mhomp.files.stored import DiskArray, Stored
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array


class IqRecording:
    """The antennas are the files' channels in turn. `channels` is of each file that does not say."""

    def __init__(self, parts: Sequence[Stored], channels: int | None = None) -> None:
        self._sources: list[tuple[DiskArray, int]] = []
        for part in parts:
            array, name = part.array, part.files[0]
            if "pilot_freqs_hz" in part.known:
                raise ValueError(f"{name} holds pilots, not IQ samples; give it to `gr-mhomp estimate`")
            if not isinstance(array, DiskArray) or len(array.shape) != 1 or array.dtype.kind not in "cV":
                raise ValueError(f"{name} is not one run of complex samples; give raw, File Meta Sink or SigMF files")
            count = checks.whole_number(f"the channels of {name}", part.known.get("channels") or channels or 1, 1, 1024)
            self._sources.append((array, count))
        rates_hz = {
            checks.finite_number("core:sample_rate", p.sample_rate_hz, above=0) for p in parts if p.sample_rate_hz
        }
        if len(rates_hz) > 1:
            raise ValueError(f"the files' sample rates differ: {', '.join(f'{rate:g}' for rate in sorted(rates_hz))}")
        lengths = [array.shape[0] // count for array, count in self._sources]
        self.sample_rate_hz, self.n_samples = next(iter(rates_hz), None), min(lengths)
        self.n_rx = sum(count for _, count in self._sources)
        self.notes = [f"the files differ in length; the first {min(lengths)} samples of each are used"] * (
            len(set(lengths)) > 1
        )

    def chunks(self, size: int) -> Iterator[Array]:
        """Complex64 (n_rx, up to `size`)."""
        for start in range(0, self.n_samples, size):
            stop = min(start + size, self.n_samples)
            parts = (array.take(0, start * count, stop * count).reshape(-1, count).T for array, count in self._sources)
            yield np.concatenate([as_complex(part, has_iq=False) for part in parts])
