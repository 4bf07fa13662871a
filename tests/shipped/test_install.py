"""Each way to install, tried outside the checkout."""

import re
import shutil
import site
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from programs import CHECKOUT, execute, grcc

import gr_mhomp

BASE_PYTHON = Path(sys.base_prefix, "bin/python3")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("source")
    ignored = shutil.ignore_patterns(".git", ".venv", "build", ".*_cache", "__pycache__")
    shutil.copytree(CHECKOUT, folder, ignore=ignored, dirs_exist_ok=True)
    for command in ("init -q", "add -A", "-c user.name=test -c user.email=test@example.invalid commit -qm copy"):
        execute("git", *command.split(), cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    execute(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, source)
    return next(folder.glob("*.whl"))


def venv_with_our_dependencies(folder):
    """They come by a .pth file, which does not bring this venv's editable gr-mhomp along."""
    execute(BASE_PYTHON, "-m", "venv", "--system-site-packages", "--without-pip", folder)
    (next(folder.glob("lib/*/site-packages")) / "dependencies.pth").write_text(site.getsitepackages()[0])
    execute(folder / "bin/python", "-c", "import numba, gr_mhomp", cwd=folder, status=1)
    return folder / "bin/python"


def assert_an_example_runs(python, prefix, folder, **variables):
    grcc(
        prefix / "share/gnuradio/examples/mhomp/simulation_headless.grc",
        folder,
        python,
        prefix / "share/gnuradio/grc/blocks",
        **variables,
    )
    assert re.search(
        r"-3[67]\.\d dB after", execute(python, "simulation_headless.py", "--n-frames", 100, cwd=folder, **variables)
    )


def files_under(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc"}


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_pip(way, source, wheel, tmp_path):
    python = venv_with_our_dependencies(tmp_path / "venv")
    execute(
        python,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--ignore-installed",
        wheel if way == "wheel" else f"git+{source.as_uri()}",
    )
    assert_an_example_runs(python, tmp_path / "venv", tmp_path)
    assert "NMSE after" in execute(python.with_name("gr-mhomp"), "demo", "--frames", 2, cwd=tmp_path)
    assert f"{tmp_path}/venv/share/gnuradio/grc/blocks" in execute(python.with_name("gr-mhomp"), "doctor", cwd=tmp_path)


def test_cmake_installs_what_the_wheel_holds_and_takes_it_away_again(source, wheel, tmp_path):
    python, build, prefix = venv_with_our_dependencies(tmp_path / "venv"), tmp_path / "build", tmp_path / "my prefix"
    configured = execute(
        "cmake", "-S", source, "-B", build, f"-DPYTHON_EXECUTABLE={python}", CC="no-compiler", CXX="no-compiler"
    )
    assert f"gr-mhomp {gr_mhomp.__version__} for" in configured
    assert "the kernels are ready" in execute("cmake", "--build", build)
    assert "100% tests passed" in execute("ctest", cwd=build)
    assert "export PYTHONPATH" in execute("cmake", "--install", build, "--prefix", prefix)
    packages = next(prefix.glob("lib/*/site-packages"))
    assert_an_example_runs(python, prefix, tmp_path, PYTHONPATH=packages)
    assert gr_mhomp.__version__ in execute(prefix / "bin/gr-mhomp", "--version", cwd=tmp_path)

    shutil.unpack_archive(wheel, tmp_path / "wheel", "zip")
    assert files_under(packages / "gr_mhomp") == files_under(tmp_path / "wheel/gr_mhomp")
    assert files_under(prefix / "share") == files_under(next(tmp_path.glob("wheel/*.data/data/share")))
    execute("cmake", "--build", build, "--target", "uninstall")
    assert not [path for path in prefix.rglob("*") if path.is_file() or "mhomp" in path.name]


@pytest.mark.parametrize("prefix", ["/usr/local", "/usr"])
def test_cmake_stages_the_package_where_gnu_radios_python_looks(source, tmp_path, prefix):
    configured = execute("cmake", "-S", source, "-B", tmp_path / "build", f"-DCMAKE_INSTALL_PREFIX={prefix}")
    python = re.search(r"gr-mhomp \S+ for (\S+)", configured)[1]
    has_numba = subprocess.run([python, "-c", "import numba"], capture_output=True, check=False).returncode == 0
    assert ("python3-numba" in configured) != has_numba
    execute("cmake", "--install", tmp_path / "build", DESTDIR=tmp_path / "stage")
    (package,) = tmp_path.glob("stage/**/gr_mhomp")
    assert f"'/{package.parent.relative_to(tmp_path / 'stage')}'" in execute(
        python, "-c", "import site; print(site.getsitepackages())"
    )
    assert (tmp_path / f"stage{prefix}/share/gnuradio/grc/blocks/mhomp_geometry.block.yml").is_file()


def test_without_gnu_radio_under_numpy_2_with_nowhere_to_write(wheel, tmp_path):
    execute(BASE_PYTHON, "-m", "venv", tmp_path / "venv")
    python, program = tmp_path / "venv/bin/python", tmp_path / "venv/bin/gr-mhomp"
    execute(python, "-m", "pip", "install", "-q", "--no-compile", wheel, "numpy>=2")
    # Root can write to a read-only folder, but no one can under a file.
    (tmp_path / "file").touch()
    (tmp_path / "tmp").mkdir()
    locked = {
        "cwd": tmp_path,
        "HOME": tmp_path / "file/home",
        "XDG_CACHE_HOME": None,
        "NUMBA_CACHE_DIR": None,
        "PYTHONDONTWRITEBYTECODE": None,
        "TMPDIR": tmp_path / "tmp",
    }
    before = files_under(tmp_path / "venv")

    execute(program, "sweep", "--samples", 20, "--snr-db", 10, "--n-rx", 4, "--n-pilots", 64, "--workers", 1, **locked)
    nmse_db = np.genfromtxt(tmp_path / "sweep.csv", delimiter=",", names=True)["nmse_db"]
    assert nmse_db[0] < -24
    output = execute(
        program,
        "estimate",
        CHECKOUT / "tests/data/frames_v1.mat",
        "--channel",
        "out.npz",
        "--plot",
        "out.png",
        **locked,
    )
    assert "3.00 paths a frame" in output
    assert "compiling" not in execute(program, "estimate", CHECKOUT / "tests/data/frames_v1.mat", **locked)
    assert "apt-get install gnuradio" in execute(program, "demo", status=1, **locked)
    assert "-m venv --system-site-packages" in execute(program, "doctor", status=1, **locked)
    assert files_under(tmp_path / "venv") == before
