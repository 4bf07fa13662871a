"""`gr-mhomp virtual-radio`"""

import argparse
import math
import signal

import numpy as np

from gr_mhomp.blocks import virtual_radio
from gr_mhomp.cli.shared import _flags
from gr_mhomp.model.aperture import apertures_of
from gr_mhomp.radio.sounding import Sounding
from gr_mhomp.support import checks

_SOUNDING = {
    "n_rx": 2,
    "n_tx": 2,
    "sample_rate_hz": 2e6,
    "rx_spacing_wavelengths": 0.5,
    "tx_spacing_wavelengths": 0.5,
    "amplitude": 0.5,
}
_RADIO = {
    "snr_db": 15.0,
    "seed": 0,
    "splitter_s": 2.0,
    "freq_offset_hz": 3000.0,
    "clock_offset_ppm": 20.0,
    "chain_phase_rad": math.pi,
    "chain_gain_db": 1.0,
    "chain_delay_s": 2e-7,
    "start_delay_s": 0.0,
}
_SCENE = [[0.7e-6, 60, 110, 0], [3.4e-6, 115, 55, -4], [7.1e-6, 85, 80, -8]]
_QUEUED_MESSAGES = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--tx-port", type=int, default=5555, help="pulls vectors of n_tx samples here; default 5555")
    parser.add_argument(
        "--rx-port", type=int, default=5556, help="pushes vectors of n_rx samples, with tags; default 5556"
    )
    parser.add_argument(
        "--path",
        type=float,
        nargs="+",
        action="append",
        metavar="X",
        help="DELAY_S AOA_DEG AOD_DEG POWER_DB [RX_ELEVATION_DEG TX_ELEVATION_DEG [DOPPLER_HZ]], once for each path; "
        "by default three. The first two angles are azimuths unless the array is a line along x",
    )
    parser.add_argument(
        "--gap", type=int, nargs=2, action="append", default=[], metavar=("FIRST", "LENGTH"), help="lose samples"
    )
    _flags.add_arrays(parser.add_argument_group("arrays"), with_positions=True)
    for name, default in (_SOUNDING | _RADIO).items():
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=type(default), default=default, metavar="X", help=f"default {default:g}"
        )


def run(arguments: argparse.Namespace) -> int:
    from gnuradio import blocks, gr, zeromq  # after gr_mhomp.blocks, which explains how to get it

    # The radio needs the arrays, the rate and the level; any frame period will do.
    settings = {name: getattr(arguments, name) for name in _SOUNDING} | _flags.geometry_given(arguments)
    settings |= {f"n_{side}": len(settings[key]) for side in ("rx", "tx") if (key := f"{side}_positions") in settings}
    rate_hz = checks.finite_number("--sample-rate-hz", arguments.sample_rate_hz, above=0)
    sounding = Sounding(frame_period_s=1e7 / rate_hz, **settings)
    if any(len(path) not in (4, 6, 7) for path in arguments.path or ()):
        raise ValueError("--path takes 4 numbers, or 6 with the elevations, or 7 with the Doppler shift")
    delays_s, *angles_deg, powers_db, rx_up_deg, tx_up_deg, dopplers_hz = np.transpose(
        [[*path, 0, 0, 0][:7] for path in arguments.path or _SCENE]
    )
    aoa_rad, aod_rad = (
        np.radians(np.c_[around, up] if aperture.has_azimuth else around)
        for around, up, aperture in zip(
            angles_deg, (rx_up_deg, tx_up_deg), apertures_of(sounding.geometry), strict=True
        )
    )
    radio = virtual_radio(
        sounding,
        delays_s,
        aoa_rad,
        aod_rad,
        10 ** (powers_db / 20),
        doppler_hz=dopplers_hz.tolist(),
        gaps=arguments.gap,
        **{name: getattr(arguments, name) for name in _RADIO},
    )
    tx_address, rx_address = (
        f"tcp://127.0.0.1:{checks.whole_number('a port', port, 1, 65535)}"
        for port in (arguments.tx_port, arguments.rx_port)
    )
    size, top = gr.sizeof_gr_complex, gr.top_block()
    try:
        sink = zeromq.push_sink(size, sounding.n_rx, rx_address, 100, True, _QUEUED_MESSAGES)
    except RuntimeError as error:
        raise OSError(f"cannot listen on {rx_address}: {error}") from error
    split, join = blocks.vector_to_streams(size, sounding.n_tx), blocks.streams_to_vector(size, sounding.n_rx)
    source = zeromq.pull_source(size, sounding.n_tx, tx_address, 100, False, _QUEUED_MESSAGES)
    top.connect(source, blocks.throttle(size * sounding.n_tx, sounding.sample_rate_hz), split)
    for port in range(sounding.n_tx):
        top.connect((split, port), (radio, port))
    for port in range(sounding.n_rx):
        top.connect((radio, port), (join, port))
    top.connect(join, sink)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(
        f"Pulling {sounding.n_tx} channels from {tx_address}, pushing {sounding.n_rx} on {rx_address}; Ctrl-C stops.",
        flush=True,
    )
    top.run()
    return 0
