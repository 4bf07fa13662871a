"""A pair of radios and the air between them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block
from gr_mhomp.model.geometry import RX, TX, group_counts
from gr_mhomp.model.paths import Paths, given_angles
from gr_mhomp.radio.sounding import Sounding, Waveform
from gr_mhomp.sim.air import Air
from gr_mhomp.sim.impairments import Impairments
from gr_mhomp.sim.space import as_reported, pooled_gains
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_CHUNKS_A_CALL = 16
_TRUTH = pmt.intern("truth")


class virtual_radio(Block):
    """`n_tx` IQ inputs, `n_rx` IQ outputs. Like a USRP, it tags `rx_time` at the start and after a gap.

    Args:
        delay_s, aoa_rad, aod_rad, gain: one entry a path. They are published on `truth` at the start.
            An angle is an (azimuth, elevation) pair unless its array is a line along x, and a gain may be
            (rx groups, tx groups).
        snr_db: at each receive antenna, over the whole sample rate, while the pilots are on the air.
        splitter_s: for this long after the start, and after any message on `splitter`, a splitter
            stands in for the paths, as it would for a calibration.
        impairments: the fields of `Impairments`; see docs/virtual_radio.md.
    """

    def __init__(
        self,
        sounding: Sounding,
        delay_s: ArrayLike,
        aoa_rad: ArrayLike,
        aod_rad: ArrayLike,
        gain: ArrayLike,
        *,
        snr_db: float = 15.0,
        seed: int = 0,
        splitter_s: float = 0.0,
        **impairments: Any,
    ) -> None:
        checks.instance("sounding", sounding, Sounding)
        gains = np.atleast_1d(np.asarray(gain))
        if gains.dtype.kind not in "iufc" or not np.isfinite(gains).all():
            raise ValueError("gain must be a list of finite numbers")
        geometry, faults = sounding.geometry, Impairments(**impairments)
        angles = given_angles(geometry, RX, aoa_rad) | given_angles(geometry, TX, aod_rad)
        group_gain, delays_s = None, checks.real_vector("delay_s", delay_s)
        if gains.ndim > 1:
            group_gain, shape = gains.astype(complex), group_counts(geometry)
            if gains.shape[1:] != shape:
                raise ValueError(
                    f"gain must have one entry a path, or be shaped (paths, {shape[0]}, {shape[1]}) for the groups"
                )
            gains = pooled_gains(group_gain)
        if {len(delays_s), *map(len, angles.values())} != {len(gains)}:
            raise ValueError("delay_s, aoa_rad, aod_rad and gain must have one entry a path each")
        paths = Paths(delay_s=delays_s, gain=gains.astype(complex), group_gain=group_gain, **angles)
        rng = np.random.default_rng(checks.whole_number("seed", seed, 0))
        self._air = Air(geometry, sounding.sample_rate_hz, paths, faults, rng)
        shifts_hz = np.array(faults.doppler_hz, float) if len(faults.doppler_hz) else np.zeros(len(paths))
        self._truth = _pmt.true_paths_to_pmt(0, as_reported(geometry, replace(paths, doppler_hz=shifts_hz)), geometry)
        self._sample_rate_hz = sounding.sample_rate_hz
        self._splitter_samples = round(
            checks.finite_number("splitter_s", splitter_s, above=-1e-30) * sounding.sample_rate_hz
        )
        self._air.splitter_until = self._splitter_samples
        self._air.signal_power = sounding.n_tx * Waveform(sounding).power * (float(np.sum(np.abs(gains) ** 2)) or 1.0)
        self.set_snr_db(snr_db)
        self.set_interferer_db(faults.interferer_db)
        super().__init__("virtual_radio", [np.complex64] * sounding.n_tx, [np.complex64] * sounding.n_rx)
        self._work_in_frames(1, 1, _CHUNKS_A_CALL * self._air.chunk)
        self.message_port_register_out(_TRUTH)
        self._receive_messages("splitter", self._handle_splitter)

    def set_snr_db(self, snr_db: float) -> None:
        self._air.noise_power = self._air.signal_power * 10 ** (
            -checks.finite_number("snr_db", snr_db, above=-300) / 10
        )

    def set_interferer_db(self, level_db: float | None) -> None:
        share = 0 if level_db is None else 10 ** (checks.finite_number("interferer_db", level_db, -300, 100) / 10)
        self._air.interferer_power = self._air.signal_power * share

    def _handle_splitter(self, _: Any) -> None:
        self._air.splitter_until = self._air.samples_received + self._splitter_samples

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """What is already in the air is received even after the input has ended."""
        return [0 if self._air.can_receive else 1] * ninputs

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        air, most = self._air, _CHUNKS_A_CALL * self._air.chunk
        if not air.can_receive:
            count = min(most, *(len(items) for items in inputs))
            air.send(np.array([items[:count] for items in inputs]))
            self.consume_each(count)
        first = air.samples_received
        received = air.receive(most)
        kept, resumed = air.surviving(first, received.shape[1])
        if first == 0 and len(kept):
            self.message_port_pub(_TRUTH, self._truth)
            resumed = [0, *resumed] if kept[0] else resumed
        for port, samples in enumerate(received if kept.all() else received[:, kept]):
            outputs[port][: len(samples)] = samples
            for sample in resumed:
                whole, fraction = divmod(sample / self._sample_rate_hz, 1)
                item = self.nitems_written(port) + int(kept[: sample - first].sum())
                self.add_item_tag(port, item, _pmt.RX_TIME, _pmt.time_to_pmt((int(whole), fraction)))
            self.produce(port, len(samples))
