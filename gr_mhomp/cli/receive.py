"""`gr-mhomp receive SIGNAL INPUT...`"""

import argparse
import dataclasses
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gr_mhomp.calibration.calibration import Calibration
from gr_mhomp.cli import INTERRUPTED, _flags, say
from gr_mhomp.cli._pipeline import Batch, Pipeline, add_method, add_outputs
from gr_mhomp.files.formats import read_stored
from gr_mhomp.files.iq import IqRecording
from gr_mhomp.files.stored import Stored
from gr_mhomp.model.arrays import uniform_array
from gr_mhomp.radio import wifi
from gr_mhomp.radio.receiver import Receiver
from gr_mhomp.radio.sounding import Sounding
from gr_mhomp.radio.stream import Stream
from gr_mhomp.support.blas import single_threaded_blas

_CHUNK_SAMPLES = 2**18  # of all antennas together
_ARRAYS = [field.name for field in dataclasses.fields(Sounding) if field.default is None]
_SOUNDING = {
    field.name: field
    for field in dataclasses.fields(Sounding)
    if field.name not in ("n_rx", "sample_rate_hz", "rx_spacing_wavelengths") and field.default is not None
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("signal", choices=("wifi", "sounding"))
    parser.add_argument(
        "inputs", type=Path, nargs="+", metavar="INPUT", help="raw, File Meta Sink or SigMF; antennas in order"
    )
    add_outputs(parser)
    layout = parser.add_argument_group("input")
    layout.add_argument("--format", choices=("raw", "meta", "sigmf"), help="by default from the content and the ending")
    _flags.add_containers(layout)
    layout.add_argument("--channels", type=int, metavar="N", help="antennas interleaved in each raw file; default 1")
    layout.add_argument("--sample-rate-hz", type=float, metavar="HZ", help="by default SigMF's; Wi-Fi needs 20e6")
    layout.add_argument("--rx-spacing-wavelengths", type=float, default=0.5, metavar="D", help="default 0.5")
    layout.add_argument("--calibration", type=Path, metavar="FILE.npz", help="divide it out before estimating")
    _flags.add_arrays(parser.add_argument_group("arrays"), with_positions=True)
    sounding = parser.add_argument_group("sounding", "As the transmitter had them.")
    for name, field in _SOUNDING.items():
        flag, default = f"--{name.replace('_', '-')}", 1 if field.default is dataclasses.MISSING else field.default
        if isinstance(default, bool):
            sounding.add_argument(flag, action=argparse.BooleanOptionalAction)
        else:
            sounding.add_argument(
                flag, type=type(default), metavar="X", help="needed" if name == "n_tx" else f"default {default:g}"
            )
    add_method(parser)


def run(arguments: argparse.Namespace) -> int:
    parts = [_read(path, arguments) for path in arguments.inputs]
    recording = IqRecording(parts, arguments.channels)
    receiver = _make_receiver(arguments, recording)
    calibration = arguments.calibration and Calibration.load(arguments.calibration, receiver.geometry)
    inputs = (
        [path for part in parts for path in part.files]
        + [arguments.calibration] * bool(calibration)
        + _flags.geometry_files(arguments)
    )
    pipeline = Pipeline(arguments, receiver.geometry, 0, inputs, {})
    for note in recording.notes:
        say(f"warning: {note}")
    batches = _batches(recording, receiver, calibration)
    is_whole, statuses = pipeline.run(batches, recording.n_samples, "sample", arguments.inputs[0].name)
    drops = ", ".join(f"{count} {cause}" for cause, count in receiver.drops.items() if count)
    if drops:
        print(f"frames dropped: {drops}")
    if not is_whole:
        say(f"interrupted; the outputs hold the first {statuses.total()} frames")
        return INTERRUPTED
    if not statuses:
        settings = (
            "the tuning and the sample rate"
            if arguments.signal == "wifi"
            else "--n-tx and the other flags of the sounding"
        )
        raise ValueError(f"no whole frame was found; check --dtype, --channels, {settings}")
    if not calibration and recording.n_rx > 1 and arguments.estimate_aoa is None:
        say("hint: without --calibration, the angles are right only if the chains' phases were equal")
    return 0


def _read(path: Path, arguments: argparse.Namespace) -> Stored:
    with _flags.reading(path):
        return read_stored(path, arguments.format, arguments.recording, arguments.dtype, arguments.byte_order)


def _make_receiver(arguments: argparse.Namespace, recording: IqRecording) -> Stream:
    rate_hz, spacing = arguments.sample_rate_hz or recording.sample_rate_hz, arguments.rx_spacing_wavelengths
    given = {name: getattr(arguments, name) for name in _SOUNDING if getattr(arguments, name) is not None}
    arrays = {name: value for name, value in _flags.geometry_given(arguments).items() if name in _ARRAYS}
    if arguments.signal == "wifi":
        given |= {name: value for name, value in arrays.items() if name.startswith("tx")}
        if given:
            raise ValueError(f"--{next(iter(given)).replace('_', '-')} is for a sounding, not for Wi-Fi")
        if rate_hz and abs(rate_hz / wifi.SAMPLE_RATE_HZ - 1) > 1e-4:
            raise ValueError(f"Wi-Fi needs 20e6 samples a second, but these are {rate_hz:g}; resample them first")
        return wifi.WifiReceiver(
            recording.n_rx, **{"rx_positions": uniform_array("rx", recording.n_rx, spacing)} | arrays
        )
    if not rate_hz:
        raise ValueError("the sample rate is unknown; give --sample-rate-hz")
    if "n_tx" not in given:
        raise ValueError("give --n-tx: with too few, a sounding's antennas would pass for one")
    return Receiver(
        Sounding(n_rx=recording.n_rx, sample_rate_hz=rate_hz, rx_spacing_wavelengths=spacing, **given, **arrays)
    )


def _batches(recording: IqRecording, receiver: Stream, calibration: Calibration | None) -> Iterator[Batch]:
    silence = np.zeros((recording.n_rx, wifi.PREAMBLE_SAMPLES), np.complex64)  # lets the search reach the very end
    for chunk in itertools.chain(recording.chunks(max(_CHUNK_SAMPLES // recording.n_rx, 1024)), [silence]):
        with single_threaded_blas():
            frames = receiver.feed(chunk)
        pilots = np.array([frame.pilots for frame in frames], np.complex64).reshape(-1, *receiver.geometry.shape)
        progress = 0 if chunk is silence else chunk.shape[1]
        yield Batch(calibration.apply(pilots) if calibration else pilots, [frame.rx_time for frame in frames], progress)
