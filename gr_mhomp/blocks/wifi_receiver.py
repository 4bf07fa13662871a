"""Receive the preambles of Wi-Fi packets."""

import math

import numpy as np
import pmt
from numpy.typing import ArrayLike

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._receiver import ReceiverBlock
from gr_mhomp.radio.stream import Frame
from gr_mhomp.radio.wifi import PREAMBLE_SAMPLES, WifiReceiver

_FRAMES_A_CALL = 512  # a call must have room for packets back to back
_POWER_DB = pmt.intern("power_db")


class wifi_receiver(ReceiverBlock):
    """`n_rx` IQ inputs at 20 MS/s. Output: a frame of 52 pilots for each 802.11a/g/n/ac packet, serial.

    A frame's first item has the tags `frame_start`, `rx_time`, `freq_offset_hz` and `power_db`.
    Give `geometry` to the estimator.

    Args:
        rx_positions: in wavelengths; by default half a wavelength apart.
    """

    def __init__(self, n_rx: int = 1, rx_positions: ArrayLike | None = None) -> None:
        super().__init__("wifi_receiver", WifiReceiver(n_rx, rx_positions), PREAMBLE_SAMPLES, _FRAMES_A_CALL)

    def _more_tags(self, frame: Frame) -> list[tuple[_pmt.Pmt, _pmt.Pmt]]:
        power = np.vdot(frame.pilots, frame.pilots).real / frame.pilots.size
        return [(_POWER_DB, pmt.from_double(10 * math.log10(power)))]
