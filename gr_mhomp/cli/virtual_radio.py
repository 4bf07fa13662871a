"""`gr-mhomp virtual-radio`"""

import argparse
import math
import signal

from gr_mhomp.blocks import virtual_radio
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
        nargs=4,
        action="append",
        metavar=("DELAY_S", "AOA_DEG", "AOD_DEG", "POWER_DB"),
        help="once for each path; by default three",
    )
    parser.add_argument(
        "--gap", type=int, nargs=2, action="append", default=[], metavar=("FIRST", "LENGTH"), help="lose samples"
    )
    for name, default in (_SOUNDING | _RADIO).items():
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=type(default), default=default, metavar="X", help=f"default {default:g}"
        )


def run(arguments: argparse.Namespace) -> int:
    from gnuradio import blocks, gr, zeromq  # after gr_mhomp.blocks, which explains how to get it

    # The radio needs the arrays, the rate and the level; any frame period will do.
    sounding = Sounding(
        frame_period_s=1e7 / checks.finite_number("--sample-rate-hz", arguments.sample_rate_hz, above=0),
        **{name: getattr(arguments, name) for name in _SOUNDING},
    )
    delays_s, aoas_deg, aods_deg, powers_db = zip(*arguments.path or _SCENE, strict=True)
    radio = virtual_radio(
        sounding,
        delays_s,
        [*map(math.radians, aoas_deg)],
        [*map(math.radians, aods_deg)],
        [10 ** (p / 20) for p in powers_db],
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
