"""The demo, the doctor, the Companion launcher and the benchmarks that are quick."""

import csv
import os
import re
import sys

import numpy as np
import pytest
from programs import CHECKOUT, execute

from gr_mhomp.cli import main


def mhomp(*words, **keywords):
    return execute(sys.executable, "-m", "gr_mhomp", *words, **keywords)


def test_demo(tmp_path):
    output = mhomp("demo", "--frames", 12, cwd=tmp_path)
    before_db, after_db = map(float, re.findall(r"NMSE \w+ +(\S+) dB", output))
    assert (before_db, after_db < -49) == (-10, True)
    assert "frames per second" in output
    strongest = next(line for line in output.splitlines() if re.match(r"[ \d.-]+\|", line))
    true, found = (np.array(half.split(), float) for half in strongest.split("|"))
    np.testing.assert_allclose(found, true, atol=0.1)
    assert (tmp_path / "mhomp_demo.png").stat().st_size > 10_000


def test_the_demo_runs_with_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()  # root can write to a read-only folder, but no one can under a file
    assert "NMSE after" in mhomp("demo", "--frames", 1, cwd=tmp_path, HOME=tmp_path / "file/home")


@pytest.mark.parametrize("variable", ["XDG_CONFIG_HOME", "GR_PREFS_PATH"])
def test_a_settings_folder_that_cannot_be_made_is_stood_in_for_and_then_restored(tmp_path, variable):
    """This GNU Radio may not read the variable, so its first flowgraph is watched instead."""
    (tmp_path / "file").touch()
    program = f"""
import os
from gnuradio import gr
from gr_mhomp.blocks._home import prepare_buffers
gr.top_block.run = lambda _: print(os.access(os.environ["{variable}"], os.W_OK))
prepare_buffers()
print(os.environ["{variable}"])
"""
    for folder, printed in ((tmp_path / "file/config", ["True"]), (tmp_path, [])):
        output = execute(sys.executable, "-c", program, HOME=tmp_path, **{variable: folder})
        assert output.split() == [*printed, str(folder)]


def test_doctor_passes_here():
    assert mhomp("doctor").count("ok    ") == 6


def test_doctor_runs_with_a_broken_numpy_and_names_the_one_to_install(tmp_path):
    (tmp_path / "numpy.py").write_text("raise ImportError('built for another NumPy')")
    output = mhomp("doctor", status=1, PYTHONPATH=tmp_path)
    assert re.search(rf"FAIL  NumPy.*another NumPy\n +fix: .* pip install numpy=={np.__version__}", output)


def test_companion_starts_on_a_copy_under_our_interpreter_with_our_blocks(monkeypatch, capsys, tmp_path):
    started = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "execve", lambda *call: started.append(call) or sys.exit())
    with pytest.raises(SystemExit):
        main(["companion", "simulation_gui"])
    ((_, (python, program, flowgraph), environment),) = started
    assert (python, flowgraph) == (sys.executable, str(tmp_path / "examples/simulation_gui.grc"))
    assert program.endswith("gnuradio-companion")
    assert environment["GRC_BLOCKS_PATH"].startswith(str(CHECKOUT / "grc"))
    assert main(["companion", "nothing"]) == 1
    assert "radio_loop_virtual" in capsys.readouterr().err


def test_the_examples_are_copied_but_never_over_ones_own(tmp_path):
    (tmp_path / "replay.grc").write_text("mine")
    assert main(["examples", str(tmp_path)]) == 0
    assert (tmp_path / "replay.grc").read_text() == "mine"
    for name in ("first_paths.grc", "recording_4x4x64.cfile", "cell_rx0.cs8", "link_error_rate.py"):
        assert (tmp_path / name).read_bytes() == (CHECKOUT / "examples" / name).read_bytes()


def test_compile_names_what_stops_it():
    assert "NUMBA_DISABLE_JIT is 1" in mhomp("compile", status=1, NUMBA_DISABLE_JIT=1)


def test_the_papers_experiments(tmp_path):
    output = execute(sys.executable, CHECKOUT / "benchmarks/paper.py", "--quick", "--out", tmp_path)
    counts = re.findall(r"\| ([\d,]{5,}) \| ([\d,]{5,}) \|$", output, re.MULTILINE)
    assert [formula == counted for formula, counted in counts] == [True] * 6
    assert len(list(tmp_path.glob("*.png"))) == 4
    for name in ("one_path", "three_paths", "etoile"):
        rows = list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))
        assert min(rows, key=lambda row: float(row["nmse_db"]))["method"] == "mhomp"


def test_a_long_run_with_faulty_frames_loses_none_and_leaves_memory_flat():
    output = execute(sys.executable, CHECKOUT / "benchmarks/soak.py", "--frames", 20_000)
    assert "20000 frames out, 0 lost, all equal" in output
    assert "without tracks" not in output


def test_whole_3gpp_slots_are_well_ahead_of_a_learnt_lmmse(tmp_path):
    output = execute(sys.executable, CHECKOUT / "benchmarks/leaderboard.py", "--plot", tmp_path / "plot.png")
    ours_db, lmmse_db = np.array(re.findall(r"\| (-\d+\.\d) \| (-\d+\.\d) \|", output), float).T
    np.testing.assert_allclose(lmmse_db, [-14.8, -21.7, -29.1], atol=2)  # the leaderboard's own
    assert np.all(lmmse_db - ours_db > [5.5, 6.5, 6.5])
    assert (tmp_path / "plot.png").stat().st_size > 10_000


def test_the_tracker_follows_the_drives_in_flat_memory():
    output = execute(sys.executable, CHECKOUT / "benchmarks/tracking.py", "--frames", 10_000)
    assert [int(share) >= 90 for share in re.findall(r"16x4x256.* 50 \| (\d+)%", output)] == [True] * 3
