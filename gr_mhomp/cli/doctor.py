"""`gr-mhomp doctor`. It imports nothing that it checks, since any of it may be broken."""

import argparse
import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

from gr_mhomp.cli.shared._installed import MARKER, data_folders
from gr_mhomp.simd import TESTED_NUMBA, is_tested, release

_SYSTEM_PYTHON = "/usr/bin/python3"


class _Failure(Exception):
    """Its arguments are what is wrong and the fix."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 1 if any check fails."


def run(arguments: argparse.Namespace) -> int:
    failures = 0
    checks = {
        "interpreter": _interpreter,
        "NumPy": _numpy,
        "block path": _block_path,
        "BLAS": _blas,
        "Numba": _numba,
        "kernel cache": _kernels,
    }
    for name, check in checks.items():
        try:
            print(f"ok    {name}: {check()}", flush=True)
        except _Failure as failure:
            print(f"FAIL  {name}: {failure.args[0]}\n      fix: {failure.args[1]}", flush=True)
            failures += 1
    return min(failures, 1)


def _python(code: str, *command: str) -> tuple[bool, str]:
    """Whether it ran, and the last line that it printed."""
    try:
        result = subprocess.run(
            [*(command or [sys.executable]), "-c", code], capture_output=True, text=True, check=False
        )
    except OSError as error:
        return False, str(error)
    lines = (result.stderr if result.returncode else result.stdout).strip().splitlines()
    return result.returncode == 0, lines[-1] if lines else f"exit status {result.returncode}"


def _gnu_radios_python() -> str:
    """The interpreter that GNU Radio's own programs name."""
    if program := shutil.which("grcc"):
        words = Path(program).read_bytes().partition(b"\n")[0].decode(errors="replace").removeprefix("#!").split()
        if len(words) == 1:
            return words[0]
    return _SYSTEM_PYTHON


@functools.cache
def _finds_gnu_radio() -> bool:
    return _python("import importlib.util as u; assert u.find_spec('gnuradio')")[0]


def _interpreter() -> str:
    if _finds_gnu_radio():
        return f"{sys.executable} finds GNU Radio"
    theirs = _gnu_radios_python()
    if _python("import gnuradio.gr", theirs, "-I")[0]:
        fix = f"{theirs} -m venv --system-site-packages VENV, and install gr-mhomp there"
        raise _Failure(f"GNU Radio is installed for {theirs}, but {sys.executable} cannot see it", fix)
    raise _Failure("GNU Radio is not installed; only the blocks need it", "sudo apt-get install gnuradio")


def _numpy() -> str:
    version = "import numpy; print(numpy.__version__)"
    present, ours = _python(version)
    has_gnu_radio = _finds_gnu_radio()
    works, error = _python("import gnuradio.gr, scipy.special" if has_gnu_radio else "import scipy.special")
    if present and works:
        return ours + (", with which GNU Radio imports" if has_gnu_radio else "")
    known, theirs = _python(version, _gnu_radios_python(), "-I")
    fix = f"{sys.executable} -m pip install " + (f"numpy=={theirs}" if known and has_gnu_radio else "numpy") + " scipy"
    raise _Failure(f"with NumPy {ours}: {error}" if present else ours, fix)


def _block_path() -> str:
    try:
        blocks = data_folders()[0]
    except FileNotFoundError as error:
        raise _Failure(str(error), "pip install --force-reinstall --no-deps, with the checkout or the wheel") from error
    code = (
        "from gnuradio import gr; from gnuradio.grc.core.Config import Config;"
        "print(':'.join(Config(version=gr.version(), prefs=gr.prefs()).block_paths))"
    )
    asked, paths = _python(code)
    if asked and any(Path(folder, MARKER).is_file() for folder in paths.split(":")):
        return "Companion finds our blocks however it is started"
    if not asked:
        raise _Failure(f"Companion cannot be asked where it looks: {paths}", "mend the checks above first")
    missing = [
        folder
        for folder in os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep)
        if folder and not Path(folder).is_dir()
    ]
    if missing:
        raise _Failure(f"GRC_BLOCKS_PATH names {missing[0]}, which does not exist", f"export GRC_BLOCKS_PATH={blocks}")
    return f"`gr-mhomp companion` finds our blocks; for plain Companion or grcc, export GRC_BLOCKS_PATH={blocks}"


def _blas() -> str:
    ran, found = _python(
        "import numpy, threadpoolctl;"
        "found = [each for each in threadpoolctl.threadpool_info() if each['user_api'] == 'blas'];"
        "print(', '.join(f\"{each['internal_api']} {each['version']}\" for each in found) or '-')"
    )
    if not ran:
        raise _Failure(found, f"{sys.executable} -m pip install threadpoolctl")
    if found == "-":
        raise _Failure(
            "NumPy uses the reference BLAS, which slows the baselines and channel_at",
            "sudo apt-get install libopenblas0",
        )
    return found


def _numba() -> str:
    last = release(TESTED_NUMBA[1])
    tested = f"{TESTED_NUMBA[0]} to {TESTED_NUMBA[1]}"
    fix = f"{sys.executable} -m pip install 'numba>={TESTED_NUMBA[0]},<{last[0]}.{last[1] + 1}'"
    ran, version = _python("import numba; print(numba.__version__)")
    if not ran:
        raise _Failure(version, fix)
    if not is_tested(version):
        raise _Failure(f"{version} is untested: the kernels lean on its internals, and are known to fit {tested}", fix)
    ran, answer = _python("import gr_mhomp.simd.jit")
    if not ran:
        raise _Failure(answer, "unset NUMBA_DISABLE_JIT" if "NUMBA_DISABLE_JIT" in answer else fix)
    return f"{version}, one of the tested releases {tested}"


def _kernels() -> str:
    ran, folder = _python("from gr_mhomp.simd.compiling.cache import cache_folder; print(cache_folder())")
    if not ran:
        raise _Failure(folder, "mend the checks above first")
    if folder == "None":
        raise _Failure("no folder can be written, so every start compiles", "export NUMBA_CACHE_DIR=a/folder/of/yours")
    print("      running the kernels; the first time, they compile for about half a minute", flush=True)
    ran, error = _python(
        "import numpy, gr_mhomp; geometry = gr_mhomp.Geometry.uniform(2, 2, 16, 1e6);"
        "gr_mhomp.Estimator(geometry, method='mhomp_plain');"
        "assert abs(gr_mhomp.Estimator(geometry).estimate(numpy.ones(geometry.shape)).channel - 1).max() < 1e-3"
    )
    if not ran:
        raise _Failure(f"the kernels do not run: {error}", f"mend the checks above first; else rm -r {folder}")
    return f"compiled and working, in {folder}"
