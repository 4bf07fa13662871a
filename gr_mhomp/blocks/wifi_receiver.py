"""Receive the preambles of Wi-Fi packets."""

from numpy.typing import ArrayLike

from gr_mhomp.blocks._receiver import ReceiverBlock
from gr_mhomp.wifi.preamble import PREAMBLE_SAMPLES
from gr_mhomp.wifi.receiver import WifiReceiver

_FRAMES_A_CALL = 1024  # a call must have room for packets back to back


class wifi_receiver(ReceiverBlock):
    """`n_rx` IQ inputs. Output: a frame of 52 pilots for each 802.11a/g/n/p/ac packet, serial.

    A frame's first item has the tags `frame_start`, `rx_time`, `freq_offset_hz`, `power_db` and `sender`.
    Give `geometry` to the estimator.

    Args:
        rx_positions: in wavelengths; by default half a wavelength apart.
        sample_rate_hz: by default the channel's bandwidth.
        offset_hz: of the channel's centre above the radio's tuning.
        bandwidth_hz: 20e6, 10e6 or 5e6; by default the widest that the rate holds.
        sender: an address; packets that do not name it are left out.
    """

    _spare_frames = 400  # may start while the longest packet is awaited

    def __init__(
        self,
        n_rx: int = 1,
        rx_positions: ArrayLike | None = None,
        *,
        sample_rate_hz: float | None = None,
        offset_hz: float = 0.0,
        bandwidth_hz: float | None = None,
        sender: str | None = None,
    ) -> None:
        receiver = WifiReceiver(
            n_rx,
            rx_positions,
            sample_rate_hz=sample_rate_hz,
            offset_hz=offset_hz,
            bandwidth_hz=bandwidth_hz,
            sender=sender,
        )
        super().__init__("wifi_receiver", receiver, PREAMBLE_SAMPLES, _FRAMES_A_CALL)
