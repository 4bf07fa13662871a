"""Take pilot vectors from GNU Radio's stock OFDM receiver."""

from collections.abc import Sequence

import numpy as np
import pmt

from gr_mhomp.blocks._base import Block, vectors
from gr_mhomp.model.geometry import MAX_PILOTS
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

_CHANNEL_TAPS = pmt.intern("ofdm_sync_chan_taps")


class pilots_from_tags(Block):
    """Input: the output of `digital.ofdm_chanest_vcvc`. Output: a pilot vector for each of its estimates.

    Args:
        carriers: the subcarriers to take, counted from the carrier, in the geometry's order.
    """

    def __init__(self, fft_size: int, carriers: Sequence[int]) -> None:
        half = checks.whole_number("fft_size", fft_size, 2, MAX_PILOTS) // 2
        self._bins = half + np.array([checks.whole_number("carriers", c, -half, fft_size - half - 1) for c in carriers])
        if not len(self._bins):
            raise ValueError("carriers must name at least one subcarrier")
        super().__init__("pilots_from_tags", [vectors(fft_size)], [vectors(len(self._bins))])

    def _process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        count, written = min(len(inputs[0]), len(outputs[0])), 0
        tags = self._tags(0, count)
        for item, estimate in dict(self._tags(0, count, _CHANNEL_TAPS)).items():
            try:
                outputs[0][written] = np.array(pmt.c32vector_elements(estimate.value))[self._bins]
            except Exception as error:
                self._report_once("skipping a channel estimate that is not fft_size complex numbers", error)
                continue
            for tag in (tag for at, tag in tags if at == item and not pmt.eq(tag.key, _CHANNEL_TAPS)):
                self.add_item_tag(0, self.nitems_written(0) + written, tag.key, tag.value, tag.srcid)
            written += 1
        self.consume(0, count)
        self.produce(0, written)
