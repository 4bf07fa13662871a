"""Every example compiles with grcc and runs."""

import inspect
import json
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from gnuradio import uhd
from programs import CHECKOUT, execute, grcc
from stand_ins import check_call

import gr_mhomp.blocks
from gr_mhomp import Calibration, Sounding

EXAMPLES = CHECKOUT / "examples"


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder, flowgraphs = tmp_path_factory.mktemp("examples"), list(EXAMPLES.glob("*.grc"))
    grcc(flowgraphs, folder)
    return {flowgraph.stem: folder / f"{flowgraph.stem}.py" for flowgraph in flowgraphs}


def run_gui(program, *limits):
    output = execute(sys.executable, Path(__file__).with_name("run_example.py"), program, *limits, cwd=program.parent)
    return json.loads(next(line for line in output.splitlines() if line.startswith("{")))


def assert_shows_the_scene(result):
    np.testing.assert_allclose(np.degrees(result["aoa_rad"]), [60, 115, 85], atol=2)
    np.testing.assert_allclose(np.degrees(result["aod_rad"]), [110, 55, 80], atol=2)
    np.testing.assert_allclose(np.diff(result["delay_s"]), [2.7e-6, 3.7e-6], atol=2.5e-8)


def test_headless_simulation(compiled):
    output = execute(sys.executable, compiled["simulation_headless"], "--n-frames", 100)
    assert re.search(r"100 frames: NMSE -10\.0 dB before, -3[67]\.\d dB after", output)


def test_graphical_simulation(compiled):
    assert "self.source.set_snr_db(self.snr_db)" in compiled["simulation_gui"].read_text()
    result = run_gui(compiled["simulation_gui"], 3)
    assert result["snr_db"] == pytest.approx(10, abs=0.3)
    assert "true" in result["caption"]
    assert any(re.fullmatch(r"-[34]\d\.\d dB", label) for label in result["labels"])


def test_the_tutorials_flowgraph(compiled):
    result = run_gui(compiled["first_paths"], 3)
    assert (len(result["delay_s"]), round(result["snr_db"])) == (3, 20)
    assert "true" in result["caption"]


def test_tracking_a_drive(compiled):
    assert "coloured by track" in run_gui(compiled["tracking_drive"], 30)["caption"]


def test_a_panel_and_a_moving_user(compiled):
    result = run_gui(compiled["panel_moving_user"], 10)
    assert len(result["delay_s"]) == 5
    assert np.degrees(result["rx_elevation_rad"][0]) == pytest.approx(-11, abs=0.5)  # from 15 m up, 70 m away


def test_wifi_from_the_recording(compiled):
    for recording in EXAMPLES.glob("wifi_rx*.cfile"):
        shutil.copy(recording, compiled["wifi_replay"].parent)
    np.testing.assert_allclose(np.degrees(run_gui(compiled["wifi_replay"], 20)["aoa_rad"]), [60, 115, 85], atol=1.5)


def test_wifi_with_the_recording_standing_in_for_a_usrp(compiled):
    result = run_gui(compiled["wifi_usrp"], 20)
    np.testing.assert_allclose(np.degrees(result["aoa_rad"]), [60, 115, 85], atol=1.5)
    assert {device for device, _ in result["calls"]} == {"usrp_source"}
    assert compiled["wifi_usrp"].with_name("wifi_frames.sigmf-data").stat().st_size >= 20 * 2 * 52 * 8


def test_a_cell_from_the_recording(compiled):
    for recording in EXAMPLES.glob("cell_rx*.cs8"):
        shutil.copy(recording, compiled["cell_replay"].parent)
    result = run_gui(compiled["cell_replay"], 60)
    np.testing.assert_allclose(np.degrees(result["aoa_rad"]), [60, 115, 85], atol=2.5)
    np.testing.assert_allclose(result["delay_s"], [0, 1.1e-6, 2.6e-6], atol=3e-8)
    assert "cell 301" in result["status"]


def test_a_cell_with_the_recording_standing_in_for_an_rtl_sdr(compiled):
    result = run_gui(compiled["cell_soapy"], 60)
    np.testing.assert_allclose(result["delay_s"], [0, 1.1e-6, 2.6e-6], atol=1e-7)
    assert {device for device, _ in result["calls"]} == {"source"}


def test_bearings_of_two_signals_and_an_echo(compiled):
    result = run_gui(compiled["bearings_kraken"], 10)
    np.testing.assert_allclose(np.degrees(result["rx_azimuth_rad"]), [40, -100, 150], atol=1)
    assert "3 bearings" in result["caption"]


def test_a_beam_steered_by_the_estimate_beats_the_sweeps_best(compiled):
    steered_db, swept_db = run_gui(compiled["beam_sweep"], 12)["gains_db"]
    assert 18.1 > steered_db > 16 > 13 > swept_db


def test_a_walk_through_a_hall(compiled):
    caption = run_gui(compiled["position_hall"], 30)["caption"]
    frame, *found_m = map(float, re.search(r"frame (\d+) .*\((.*), (.*?)\) ±", caption).groups())
    turn = 2 * np.pi * frame / 300
    np.testing.assert_allclose(found_m, [15 + 10 * np.cos(turn), 10 + 5 * np.sin(2 * turn)], atol=0.5)


def test_pilots_from_ones_own_ofdm(compiled):
    result = run_gui(compiled["own_ofdm"], 30)
    np.testing.assert_allclose(np.degrees(result["aoa_rad"][:2]), [60, 120], atol=1.5)
    np.testing.assert_allclose(np.diff(result["delay_s"][:2]), 3 / 100e3, rtol=0.02)


def test_replay_writes_what_estimate_writes(compiled, tmp_path):
    execute(sys.executable, compiled["replay"], "--csv", tmp_path / "log.csv", cwd=EXAMPLES)
    flags = ["--n-rx", 4, "--n-tx", 4, "--n-pilots", 64, "--pilot-spacing-hz", 1.44e6, "--paths", tmp_path / "cli.csv"]
    execute(sys.executable, "-m", "gr_mhomp", "estimate", EXAMPLES / "recording_4x4x64.cfile", *flags)
    assert (tmp_path / "log.csv").read_text() == (tmp_path / "cli.csv").read_text()
    assert (tmp_path / "log.csv").read_text().count("\n") > 20


def test_virtual_radio_loop(compiled):
    result = run_gui(compiled["radio_loop_virtual"], 230)
    assert_shows_the_scene(result)
    assert re.search(r"offset \+(89|90)\d\d Hz .* found.*calibration: measured", result["status"])


def test_the_link_makes_no_error_in_a_hundred_thousand_symbols(compiled):
    assert "0.0e+00 over the last 100,000" in run_gui(compiled["radio_link"], 220)["labels"]


@pytest.mark.parametrize(
    ("kind", "right", "wrong"),
    [
        ("usrp", "time.sleep(0.2)", "self.radio_rx.set_start_time(edge + uhd.time_spec(1.5))"),
        ("soapy", "balance(0, 1)", "balance(0, 0)"),
    ],
)
def test_the_stand_ins_hear_nothing_where_the_devices_would_not(compiled, kind, right, wrong):
    program = compiled[f"radio_loop_{kind}"]
    program.with_name("wrong.py").write_text(program.read_text().replace(right, wrong))
    assert run_gui(program.with_name("wrong.py"), 1, 1)["caption"] == "waiting for frames"


def test_soapy_loop_with_the_virtual_radio_standing_in(compiled):
    result = run_gui(compiled["radio_loop_soapy"], 130)
    assert_shows_the_scene(result)
    assert result["calls"].count(["source", "set_frequency"]) == 2


def test_usrp_loop_with_the_virtual_radio_standing_in(compiled):
    result = run_gui(compiled["radio_loop_usrp"], 130)
    assert_shows_the_scene(result)
    timed = ["set_command_time", "set_center_freq", "set_center_freq", "clear_command_time"]
    assert result["calls"][-8:] == [[device, name] for device in ("usrp_sink", "usrp_source") for name in timed]


@pytest.mark.parametrize(
    ("name", "arguments"), [("set_start_time", (1.0,)), ("set_samp_rate", ()), ("set_antenna", (0, "RX2"))]
)
def test_the_stand_ins_refuse_a_wrong_call(name, arguments):
    with pytest.raises(AssertionError, match="fits none"):
        check_call(uhd.uhd_python.usrp_source, name, arguments)


@pytest.mark.parametrize("name", ["usrp", "soapy", "zeromq"])
def test_other_loops_differ_from_the_virtual_one_only_in_the_radio(name):
    def without_radio(kind):
        graph = yaml.safe_load((EXAMPLES / f"radio_loop_{kind}.grc").read_text())
        kept = [block for block in graph["blocks"] if not block["name"].startswith(("radio", "about"))]
        return kept, [wire for wire in graph["connections"] if not any(end.startswith("radio") for end in wire)]

    assert without_radio(name) == without_radio("virtual")


def test_zeromq_loop_with_the_radio_in_its_own_process(compiled):
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        tx_port, rx_port = (str(each.getsockname()[1]) for each in (first, second))
    program = compiled["radio_loop_zeromq"]
    program.write_text(program.read_text().replace(":5555", f":{tx_port}").replace(":5556", f":{rx_port}"))
    with subprocess.Popen(
        [sys.executable, "-m", "gr_mhomp", "virtual-radio", "--tx-port", tx_port, "--rx-port", rx_port]
    ) as radio:
        try:
            assert_shows_the_scene(run_gui(program, 260))
            radio.terminate()
            assert radio.wait(30) == 0
        finally:
            radio.kill()


def test_calibration_is_measured_and_saved(compiled):
    compiled["calibration"].with_name("array_calibration.npz").unlink(missing_ok=True)
    result = run_gui(compiled["calibration"], 130)
    np.testing.assert_allclose([result["aoa_rad"], result["aod_rad"]], np.pi / 2, atol=0.02)
    geometry = Sounding(n_rx=2, n_tx=2, sample_rate_hz=2e6).geometry
    assert (
        abs(
            Calibration.load(compiled["calibration"].with_name("array_calibration.npz"), geometry).rx_response[1] - 1
        ).min()
        > 0.1
    )


def test_stock_ofdm_receiver(compiled):
    delays_s = np.array(run_gui(compiled["stock_ofdm_receiver"], 30)["delay_s"])
    np.testing.assert_allclose((delays_s - delays_s[0]) * 200e3, [0, 3, 7], atol=0.1)


def test_the_link_makes_fewer_errors_with_our_estimate(tmp_path):
    output = execute(sys.executable, EXAMPLES / "link_error_rate.py", "--snr-db", 15, "--scenes", 4, cwd=tmp_path)
    _, least_squares, ours = map(float, output.splitlines()[-1].split())
    assert 0 < ours < least_squares / 2 < 0.02


@pytest.mark.parametrize(
    ("example", "block", "parameter", "value"),
    [
        ("simulation_headless", "geometry", "n_pilots", "0"),
        ("simulation_headless", "estimator", "false_alarm", "2"),
        ("simulation_headless", "estimator", "geometry", "64"),
        ("radio_loop_virtual", "sounding", "frame_period_s", "1e-6"),
    ],
)
def test_companion_flags_a_wrong_parameter(tmp_path, example, block, parameter, value):
    graph = yaml.safe_load((EXAMPLES / f"{example}.grc").read_text())
    next(each for each in graph["blocks"] if each["name"] == block)["parameters"][parameter] = value
    (tmp_path / "wrong.grc").write_text(yaml.safe_dump(graph))
    assert re.search(f"Assertion .*{parameter}", grcc(tmp_path / "wrong.grc", tmp_path, status=1))


def test_port_layouts_payload_and_interpolator_from_companion(tmp_path):
    """What no example uses."""
    wiring = {
        "sounding": ("mhomp_sounding", {"sample_rate_hz": "1e6", "payload_symbols": "2", "frame_period_s": "3e-3"}),
        "symbols": ("blocks_vector_source_x", {"vector": "[1] * 208 * 40", "vlen": "208", "repeat": "False"}),
        "tx": ("mhomp_sounding_transmitter", {}),
        "rx": ("mhomp_sounding_receiver", {}),
        "pairs": ("blocks_deinterleave", {"num_streams": "4", "vlen": "52"}),
        "estimator": (
            "mhomp_channel_estimator",
            {"geometry": "sounding.geometry", "ports": "per_pair", "n_paths": "1", "steps": "(3, 3, 9)"},
        ),
        "dense": ("mhomp_channel_interpolator", {"geometry": "sounding.geometry"}),
        "channel": ("blocks_file_sink", {"file": "channel.bin", "vlen": "208"}),
        "payload": ("blocks_file_sink", {"file": "payload.bin", "vlen": "208"}),
    }
    wires = "symbols 0 tx 0, tx 0 rx 0, tx 1 rx 1, rx 0 pairs 0, rx 1 payload 0, estimator 0 dense 0, dense 0 channel 0"
    graph = yaml.safe_load((EXAMPLES / "replay.grc").read_text())
    states = graph["blocks"][0]["states"]
    graph["blocks"] = [
        {"name": name, "id": kind, "parameters": values, "states": states} for name, (kind, values) in wiring.items()
    ]
    graph["connections"] = [wire.split() for wire in wires.split(",")] + [
        ["pairs", str(k), "estimator", str(k)] for k in range(4)
    ]
    (tmp_path / "link.grc").write_text(yaml.safe_dump(graph))
    grcc(tmp_path / "link.grc", tmp_path)
    execute(sys.executable, "replay.py", cwd=tmp_path)
    channel = np.fromfile(tmp_path / "channel.bin", np.complex64).reshape(10, 2, 2, 208)
    np.testing.assert_allclose(channel, np.broadcast_to(np.eye(2)[:, :, None], channel.shape), atol=0.02)
    assert (tmp_path / "payload.bin").stat().st_size == 8 * 208 * 40


@pytest.mark.parametrize("name", gr_mhomp.blocks.__all__)
def test_each_block_has_a_documented_definition_and_a_place_in_the_manual(name):
    definition = yaml.safe_load((CHECKOUT / "grc" / f"mhomp_{name}.block.yml").read_text())
    assert re.search("^(Input|Output):", definition["documentation"], re.MULTILINE)
    manual = (CHECKOUT / "docs/blocks.md").read_text()
    for parameter in (name, *inspect.signature(getattr(gr_mhomp.blocks, name)).parameters):
        assert parameter in manual
