"""Receive sounding frames."""

from gr_mhomp.blocks._receiver import ReceiverBlock
from gr_mhomp.radio.receiver import Receiver
from gr_mhomp.radio.sounding import Sounding
from gr_mhomp.support import checks

_FRAMES_A_CALL = 32


class sounding_receiver(ReceiverBlock):
    """`n_rx` IQ inputs. Output 0: least-squares pilot vectors, serial.

    With `payload_symbols`, optional output 1 has vectors over the data carriers:
    `payload_symbols · n_rx` items a frame, rx fastest. A frame's first item has the tags
    `frame_start` (its first input sample), `rx_time` and `freq_offset_hz`, and the radio's `rx_freq` when
    that is new. The message port `status` is for the path display.
    """

    def __init__(self, sounding: Sounding) -> None:
        checks.instance("sounding", sounding, Sounding)
        payload = sounding.payload_symbols * sounding.n_rx, len(sounding.data_carriers)
        super().__init__("sounding_receiver", Receiver(sounding), sounding.frame_samples, _FRAMES_A_CALL, payload)
