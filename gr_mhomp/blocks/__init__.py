"""GNU Radio blocks: thin adapters around the library."""

try:
    from gnuradio import gr  # noqa: F401
except ImportError as error:
    raise ImportError(
        "gr_mhomp.blocks needs GNU Radio, which pip cannot install. On Debian or Ubuntu run `sudo apt-get install "
        "gnuradio`, then use /usr/bin/python3 or a venv made from it with --system-site-packages. "
        f"`gr-mhomp doctor` says more. The cause: {error}"
    ) from error

from gr_mhomp.blocks.array_calibration import array_calibration
from gr_mhomp.blocks.bearing_display import bearing_display
from gr_mhomp.blocks.cell_receiver import cell_receiver
from gr_mhomp.blocks.channel_estimator import channel_estimator
from gr_mhomp.blocks.channel_interpolator import channel_interpolator
from gr_mhomp.blocks.channel_source import channel_source
from gr_mhomp.blocks.direction_finder import direction_finder
from gr_mhomp.blocks.frame_aligner import frame_aligner
from gr_mhomp.blocks.frame_sink import frame_sink
from gr_mhomp.blocks.locator import locator
from gr_mhomp.blocks.mimo_equaliser import mimo_equaliser
from gr_mhomp.blocks.nmse_meter import nmse_meter
from gr_mhomp.blocks.path_display import path_display
from gr_mhomp.blocks.path_log import path_log
from gr_mhomp.blocks.path_tracker import path_tracker
from gr_mhomp.blocks.pilot_extractor import pilot_extractor
from gr_mhomp.blocks.pilots_from_tags import pilots_from_tags
from gr_mhomp.blocks.position_map import position_map
from gr_mhomp.blocks.sounding_receiver import sounding_receiver
from gr_mhomp.blocks.sounding_transmitter import sounding_transmitter
from gr_mhomp.blocks.virtual_radio import virtual_radio
from gr_mhomp.blocks.wifi_receiver import wifi_receiver

__all__ = [
    "array_calibration",
    "bearing_display",
    "cell_receiver",
    "channel_estimator",
    "channel_interpolator",
    "channel_source",
    "direction_finder",
    "frame_aligner",
    "frame_sink",
    "locator",
    "mimo_equaliser",
    "nmse_meter",
    "path_display",
    "path_log",
    "path_tracker",
    "pilot_extractor",
    "pilots_from_tags",
    "position_map",
    "sounding_receiver",
    "sounding_transmitter",
    "virtual_radio",
    "wifi_receiver",
]
