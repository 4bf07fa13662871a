"""Drives through the source, the tracker, the log and the display."""

import csv

import numpy as np
import pmt
import pytest
from flowgraphs import messages_of, run
from gnuradio import blocks, gr
from truth import uniform

from gr_mhomp.blocks import channel_estimator, channel_source, path_display, path_log, path_tracker
from gr_mhomp.cli import main
from gr_mhomp.model.quantities import ANGLES, DELAY
from gr_mhomp.sim.channels import DRIVES_FILE

GEOMETRY = uniform(8, 4, 128)


def drive(n_frames, *listeners, recording=None, seed=0):
    top, estimator, tracker = gr.top_block(), channel_estimator(GEOMETRY), path_tracker(GEOMETRY)
    source, store = channel_source(GEOMETRY, "drive", 15, seed, n_frames=n_frames), blocks.message_debug()
    top.connect(source, estimator, blocks.null_sink(8 * 128))
    if recording:
        top.connect(source, blocks.file_sink(8 * 128, str(recording)))
    top.msg_connect(estimator, "paths", tracker, "paths")
    for listener in listeners:
        top.msg_connect(tracker, "paths", listener, "paths")
    top.msg_connect(tracker, "paths", store, "store")
    run(top)
    return messages_of(store)


def column(file, name):
    return [row[name] for row in csv.DictReader(file.read_text().splitlines())]


def test_the_source_plays_a_drive_in_order_with_its_times():
    messages, stored = drive(60, seed=2), np.load(DRIVES_FILE)
    np.testing.assert_allclose([sum(each["rx_time"]) for each in messages], np.arange(len(messages)) * 0.02)
    strongest = stored["cos_aoa"][stored["first_path"][400 : 400 + len(messages)]]
    np.testing.assert_allclose([np.cos(each["true_paths"]["aoa_rad"][0]) for each in messages], strongest, atol=1e-6)
    assert len(messages) > 50


def test_the_block_and_the_command_give_the_same_tracks(tmp_path):
    drive(100, path_log(tmp_path / "log.csv"), recording=tmp_path / "drive.cfile")
    sizes = ["--n-rx", 8, "--n-tx", 4, "--n-pilots", 128, "--pilot-spacing-hz", 1.44e6]
    outputs = ["--paths", tmp_path / "cli.csv", "--plot", tmp_path / "cli.png"]
    assert main(list(map(str, ["estimate", tmp_path / "drive.cfile", *sizes, *outputs, "--track"]))) == 0
    tracks = column(tmp_path / "log.csv", "track")
    assert tracks == column(tmp_path / "cli.csv", "track")
    assert tracks.count("0") == 100
    assert (tmp_path / "cli.png").stat().st_size > 20_000


@pytest.mark.parametrize("n_frames", [1, 2, 3, 5, 8, 13])
def test_the_last_frames_reach_the_log(tmp_path, n_frames):
    drive(n_frames, path_log(tmp_path / "log.csv"))
    assert column(tmp_path / "log.csv", "frame")[-1] == str(n_frames - 1)


def test_a_foreign_message_passes_with_one_complaint(capfd):
    top, tracker, store = gr.top_block(), path_tracker(GEOMETRY), blocks.message_debug()
    top.msg_connect(tracker, "paths", store, "store")
    for port, message in [("paths", pmt.intern("junk"))] * 2 + [
        ("system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    ]:
        tracker.to_basic_block()._post(pmt.intern(port), message)
    run(top)
    assert "junk" in messages_of(store)
    assert "".join(capfd.readouterr()).count("without tracks") == 1


def test_the_display_keeps_a_colour_and_a_trail_for_each_track(application):
    display, messages = path_display(GEOMETRY), drive(12)[:10]
    for message in messages:
        vectors = {
            key: pmt.init_f64vector(len(value), value) for key, value in message.items() if key.endswith(("_rad", "_s"))
        }
        result = pmt.to_pmt({key: message[key] for key in ("frame", "noise_var", "snr_db", "status", "gain", "faults")})
        for key, value in (vectors | {"track": pmt.init_u32vector(len(message["track"]), message["track"])}).items():
            result = pmt.dict_add(result, pmt.intern(key), value)
        display._handle_frame(result)
        display._refresh()
        display._refresh()
    marks, tracks = display.qwidget()._panels[DELAY, ANGLES[0]], messages[-1]["track"].tolist()
    trail_ns = [each["delay_s"][each["track"] == 0][0] * 1e9 for each in messages[::-1]]
    np.testing.assert_allclose(marks.trails[0].getData()[0][:10], trail_ns)
    dot = marks.found.points()[tracks.index(0)]
    assert marks.trails[0].opts["pen"].color().name() == dot.brush().color().name()
    assert display.qwidget()._table.item(0, 0).text() == marks.labels[0].toPlainText() == str(tracks[0])

    another_drive = pmt.init_u32vector(len(tracks), [track + 100 for track in tracks])
    display._handle_frame(pmt.dict_add(result, pmt.intern("track"), another_drive))
    display._refresh()
    assert sum(np.isfinite(trail.xData).sum() for trail in marks.trails) == len(tracks)
