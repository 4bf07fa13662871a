"""`gr-mhomp receive SIGNAL INPUT...`"""

import argparse
import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gr_mhomp.calibration.calibration import Calibration
from gr_mhomp.cellular.downlink import Downlink
from gr_mhomp.cellular.receiver import CellReceiver
from gr_mhomp.cli import INTERRUPTED, say
from gr_mhomp.cli.shared import _flags, _recordings
from gr_mhomp.cli.shared._pipeline import Batch, Pipeline, add_method, add_outputs
from gr_mhomp.files.iq.antennas import IqRecording
from gr_mhomp.files.path_csv import LINK_KEYS, Label
from gr_mhomp.model.arrays import uniform_array
from gr_mhomp.radio.receiver import Receiver
from gr_mhomp.radio.sounding import Sounding
from gr_mhomp.radio.stream import Frame, Stream
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.wifi.receiver import WifiReceiver

_CHUNK_SAMPLES = 2**18  # of all antennas together
_MOST_SENDERS = 10  # in the summary
_ARRAYS = [field.name for field in dataclasses.fields(Sounding) if field.default is None]
_SOUNDING = {
    field.name: field
    for field in dataclasses.fields(Sounding)
    if field.name not in ("n_rx", "sample_rate_hz", "rx_spacing_wavelengths") and field.default is not None
}
_OWN_FLAGS = {
    "wifi": ("offset_hz", "bandwidth_hz", "sender"),
    "cell": ("cell_id", "bandwidth_hz", "n_ports", "block_index"),
    "sounding": (*_SOUNDING, "tx_positions", "tx_groups"),
}
_NAMES = {"wifi": "Wi-Fi", "cell": "a cell", "sounding": "a sounding"}
_TO_CHECK = {
    "wifi": "--dtype, --channels, the tuning and the sample rate",
    "cell": "--block-index and the radio's gain",
    "sounding": "--dtype, --channels, --n-tx and the other flags of the sounding",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("signal", choices=tuple(_OWN_FLAGS))
    layout = _recordings.add_recording(parser)
    add_outputs(parser)
    layout.add_argument("--rx-spacing-wavelengths", type=float, default=0.5, metavar="D", help="default 0.5")
    layout.add_argument("--calibration", type=Path, metavar="FILE.npz", help="divide it out before estimating")
    _flags.add_arrays(parser.add_argument_group("arrays"), with_positions=True)
    wifi = parser.add_argument_group("Wi-Fi")
    wifi.add_argument("--offset-hz", type=float, metavar="HZ", help="of the channel's centre above the tuning")
    wifi.add_argument("--bandwidth-hz", type=float, metavar="HZ", help="10e6 for 802.11p; of a cell, how much to use")
    wifi.add_argument("--sender", metavar="ADDRESS", help="keep only its packets")
    cell = parser.add_argument_group("cell", "It needs --carrier-hz, the radio's tuning, unless the file says it.")
    cell.add_argument("--cell-id", type=int, metavar="N", help="by default the strongest")
    cell.add_argument("--n-ports", type=int, metavar="N", help="LTE: how many to use; by default all")
    cell.add_argument("--block-index", type=int, metavar="N", help="NR: keep only that beam")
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
    given, recording = _own_flags(arguments), _recordings.read_recording(arguments)
    given |= {name: value for name, value in _flags.geometry_given(arguments).items() if name in _ARRAYS}
    receiver = {"wifi": _wifi, "cell": _cell, "sounding": _sounding}[arguments.signal](arguments, recording, given)
    calibration = arguments.calibration and Calibration.load(arguments.calibration, receiver.geometry)
    inputs = recording.files + [arguments.calibration] * bool(calibration) + _flags.geometry_files(arguments)
    options = {"estimate_aod": False} if arguments.signal == "cell" else {}
    pipeline, senders = Pipeline(arguments, receiver.geometry, 0, inputs, options), Counter[Label]()
    warnings: dict[str, str] = {}
    batches = _batches(recording, receiver, calibration, senders, warnings)
    is_whole, statuses = pipeline.run(batches, recording.n_samples, "sample", arguments.inputs[0].name)
    _summarise(receiver, senders, warnings)
    if not is_whole:
        say(f"interrupted; the outputs hold the first {statuses.total()} frames")
        return INTERRUPTED
    if not statuses and isinstance(receiver, WifiReceiver) and receiver.other_senders:
        raise ValueError(
            f"none of the {receiver.other_senders} packets names that sender; leave --sender out to list them"
        )
    if not statuses:
        raise ValueError(f"no whole frame was found; check {_TO_CHECK[arguments.signal]}")
    if not calibration and recording.n_rx > 1 and arguments.estimate_aoa is None:
        say("hint: without --calibration, the angles are right only if the chains' phases were equal")
    return 0


def _own_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    for signal, names in _OWN_FLAGS.items():
        for name in names:
            if getattr(arguments, name) is not None and name not in _OWN_FLAGS[arguments.signal]:
                raise ValueError(
                    f"--{name.replace('_', '-')} is for {_NAMES[signal]}, not for {_NAMES[arguments.signal]}"
                )
    return {name: value for name in _OWN_FLAGS[arguments.signal] if (value := getattr(arguments, name)) is not None}


def _wifi(arguments: argparse.Namespace, recording: IqRecording, given: dict[str, Any]) -> Stream:
    given.setdefault("rx_positions", uniform_array("rx", recording.n_rx, arguments.rx_spacing_wavelengths))
    rate_hz = arguments.sample_rate_hz or recording.sample_rate_hz
    receiver = WifiReceiver(recording.n_rx, sample_rate_hz=rate_hz, **given)
    if not rate_hz:
        say(f"hint: the rate is taken for {receiver.sample_rate_hz:g}; delays are wrong if --sample-rate-hz is another")
    return receiver


def _cell(arguments: argparse.Namespace, recording: IqRecording, given: dict[str, Any]) -> Stream:
    cells, wanted = _recordings.cells_of(arguments, recording), given.pop("cell_id", None)
    if not (chosen := [cell for cell in cells if wanted in (None, cell.cell_id)]):
        raise ValueError(f"cell {wanted} was not found, only {', '.join(str(cell.cell_id) for cell in cells)}")
    given.pop("carrier_hz", None)
    given.setdefault("rx_positions", uniform_array("rx", recording.n_rx, arguments.rx_spacing_wavelengths))
    tuning = _recordings.sample_rate_hz(arguments, recording), _recordings.carrier_hz(arguments, recording)
    return CellReceiver(Downlink(chosen[0], *tuning, recording.n_rx, **given))


def _sounding(arguments: argparse.Namespace, recording: IqRecording, given: dict[str, Any]) -> Stream:
    rate_hz, spacing = _recordings.sample_rate_hz(arguments, recording), arguments.rx_spacing_wavelengths
    if "n_tx" not in given:
        raise ValueError("give --n-tx: with too few, a sounding's antennas would pass for one")
    return Receiver(Sounding(n_rx=recording.n_rx, sample_rate_hz=rate_hz, rx_spacing_wavelengths=spacing, **given))


def _batches(
    recording: IqRecording,
    receiver: Stream,
    calibration: Calibration | None,
    senders: Counter[Label],
    warnings: dict[str, str],
) -> Iterator[Batch]:
    """Counts the senders and keeps the first warning of each kind."""
    stamps, start = sorted(recording.stamps(receiver.sample_rate_hz).items(), reverse=True), 0
    for (_, before_hz), (sample, after_hz) in itertools.pairwise(sorted(recording.tunings_hz.items())):
        if after_hz != before_hz:
            receiver.retune(sample, after_hz - before_hz)
    for chunk in itertools.chain(recording.chunks(max(_CHUNK_SAMPLES // recording.n_rx, 1024)), [None]):
        progress = 0 if chunk is None else chunk.shape[1]
        start += progress
        while stamps and stamps[-1][0] < start:
            receiver.stamp(*stamps.pop())
        with single_threaded_blas():
            frames = receiver.flush() if chunk is None else receiver.feed(chunk)
        warnings |= receiver.health.warnings() | warnings
        senders.update(frame.labels["sender"] for frame in frames if "sender" in frame.labels)
        pilots = np.array([frame.pilots for frame in frames], np.complex64).reshape(-1, *receiver.geometry.shape)
        times, columns = [frame.rx_time for frame in frames], list(map(_columns, frames))
        yield Batch(calibration.apply(pilots) if calibration else pilots, times, progress, labels=columns)


def _columns(frame: Frame) -> dict[str, Label]:
    link = {key: frame.labels[key] for key in LINK_KEYS if key in frame.labels}
    return link | {"freq_offset_hz": frame.freq_offset_hz} if link else {}


def _summarise(receiver: Stream, senders: Counter[Label], warnings: dict[str, str]) -> None:
    if drops := ", ".join(f"{count} {cause}" for cause, count in receiver.drops.items() if count):
        print(f"frames dropped: {drops}")
    if senders:
        listed = [f"{count} from {sender or 'no named sender'}" for sender, count in senders.most_common(_MOST_SENDERS)]
        print(f"packets: {', '.join(listed)}{', and others' * (len(senders) > _MOST_SENDERS)}")
    if isinstance(receiver, CellReceiver):
        print(receiver.news)
    for warning in warnings.values():
        say(f"warning: {warning}")
