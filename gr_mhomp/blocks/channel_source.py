"""Simulated frames of pilots."""

import time
from collections.abc import Iterable, Sequence

import numpy as np
from gnuradio import gr

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block, batch_frames, vectors
from gr_mhomp.files.archive import FilePath
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.sim.channels import Links, Sample, channel_model, draw_sample
from gr_mhomp.sim.faults import Radio, checked_faults
from gr_mhomp.sim.roundabout import Roundabout
from gr_mhomp.support import checks
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array

_LONGEST_SLEEP_S = 0.05


class channel_source(Block):
    """Output 0: noisy pilot vectors, serial. Output 1, optional: the true channel. Tag: `true_paths`.

    Args:
        model: "etoile" (ray-traced links), "random" (`n_paths` of the paper's), "rich" or a links file.
            "drive" plays ray-traced drives in order, from the one that `seed` picks, and tags `rx_time`.
            So does "roundabout", a car in front of a mast, with true elevations and Doppler shifts.
        n_frames: end the stream after this many; by default never.
        frame_rate_hz: pace the frames, for a display. A throttle downstream would leave a buffer full of
            old frames between an SNR slider and the eye.
        faults: of one radio, which `seed` draws and which lasts; see docs/faults.md.
    """

    def __init__(
        self,
        geometry: Geometry,
        model: FilePath = "etoile",
        snr_db: float = 10.0,
        seed: int = 0,
        *,
        n_paths: int = 3,
        n_frames: int | None = None,
        frame_rate_hz: float | None = None,
        faults: str | Iterable[str] = (),
    ) -> None:
        checks.instance("geometry", geometry, Geometry)
        self._geometry, self._model = geometry, channel_model(model, n_paths)
        self._seed = checks.whole_number("seed", seed, 0)
        self._n_frames = None if n_frames is None else checks.whole_number("n_frames", n_frames, 1)
        self._period_s = (
            0.0 if frame_rate_hz is None else 1 / checks.finite_number("frame_rate_hz", frame_rate_hz, above=0)
        )
        chosen = checked_faults(faults)
        self._radio = Radio.draw(chosen, geometry, np.random.default_rng([self._seed, 0, 2])) if chosen else None
        self._frame, self._due_s = 0, 0.0
        self.set_snr_db(snr_db)
        super().__init__("channel_source", outputs=[vectors(geometry.n_pilots)] * 2, optional_outputs=1)
        self.set_output_multiple(geometry.n_vectors)
        self._frames_a_call = batch_frames(geometry.n_vectors * geometry.n_pilots)

    def set_snr_db(self, snr_db: float) -> None:
        """The channel's mean power over the noise's, in every frame from now on."""
        self._snr_db = checks.finite_number("snr_db", snr_db, above=-300)

    def general_work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        return int(gr.WORK_DONE) if self._frame == self._n_frames else super().general_work(input_items, output_items)

    def _frames_due(self) -> int:
        """Sleeps only briefly, so that the flowgraph can stop at any time."""
        time.sleep(min(max(self._due_s - time.monotonic(), 0), _LONGEST_SLEEP_S))
        if (now_s := time.monotonic()) < self._due_s:
            return 0
        self._due_s = max(self._due_s + self._period_s, now_s - _LONGEST_SLEEP_S)
        return 1

    def _draw(self, frame: int) -> tuple[Sample, list[tuple[_pmt.Pmt, _pmt.Pmt]]]:
        model, tags = self._model, []
        if isinstance(model, Links | Roundabout) and model.frame_period_s:
            whole, fraction = divmod(frame * model.frame_period_s, 1)
            model, tags = model.moment(self._seed, frame), [(_pmt.RX_TIME, _pmt.time_to_pmt((int(whole), fraction)))]
        sample = draw_sample(model, self._geometry, self._seed, frame, self._radio)
        return sample, [(_pmt.TRUE_PATHS, _pmt.true_paths_to_pmt(frame, sample.paths, self._geometry)), *tags]

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        n_vectors = self._geometry.n_vectors
        count = min(len(outputs[0]) // n_vectors, self._frames_a_call)
        count = min(count, self._n_frames - self._frame) if self._n_frames else count
        if self._period_s:
            count = self._frames_due()
        with single_threaded_blas():
            for index in range(count):
                sample, tags = self._draw(self._frame + index)
                for port, frame in enumerate((sample.noisy(self._snr_db), sample.channel)[: len(outputs)]):
                    outputs[port][index * n_vectors : (index + 1) * n_vectors] = frame.reshape(n_vectors, -1)
                    for key, value in tags:
                        self.add_item_tag(port, self.nitems_written(port) + index * n_vectors, key, value)
        self._frame += count
        for port in range(len(outputs)):
            self.produce(port, count * n_vectors)
