"""Tell CMake what pyproject.toml says: `version`, `missing`, or `files PREFIX BUILD_FOLDER`."""

import ast
import configparser
import importlib.metadata
import re
import runpy
import site
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

SOURCE = Path(__file__).resolve().parents[1]
LAUNCHER = """#!{python}
import sys

sys.path.append({site!r})
from gr_mhomp.cli import main

if __name__ == "__main__":
    sys.exit(main())
"""


def section(name: str) -> dict[str, Any]:
    """Python 3.10 has no TOML reader; the sections that we need read as INI with Python values."""
    parser = configparser.ConfigParser(interpolation=None)
    parser.read_string((SOURCE / "pyproject.toml").read_text().replace("\n]", "]"))
    return {key: ast.literal_eval(value) for key, value in parser[name].items()}


def numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]


def missing() -> str:
    absent, too_old = [], []
    for requirement in section("project")["dependencies"]:
        name, _, lowest = requirement.partition(",")[0].partition(">=")  # `doctor` speaks of one that is too new
        try:
            if numbers(importlib.metadata.version(name)) < numbers(lowest):
                too_old.append(requirement)
        except importlib.metadata.PackageNotFoundError:
            absent.append(requirement)
    if not absent + too_old:
        return ""
    apt = " ".join(f"python3-{requirement.partition('>=')[0]}" for requirement in absent)
    pip = " ".join(f"'{requirement}'" for requirement in absent + too_old)
    return (
        f"{sys.executable} lacks {', '.join(absent + too_old)}. To get them:\n"
        + ("" if too_old else f"  sudo apt-get install {apt}\nor, keeping the NumPy that GNU Radio needs:\n")
        + f"  {sys.executable} -m pip install numpy=={importlib.metadata.version('numpy')} {pip}\n"
    )


def package_folder(prefix: Path) -> Path:
    """One under the prefix that the interpreter searches, the nearest if there are several."""
    searched = [Path(folder) for folder in (*site.getsitepackages(), site.getusersitepackages())]
    if under := [
        folder
        for folder in searched
        if folder.is_relative_to(prefix / "lib") or folder.is_relative_to(prefix / "lib64")
    ]:
        return under[0]
    folder = prefix / f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"
    print(
        f"{sys.executable} does not search under {prefix}. Start Companion with {prefix}/bin/gr-mhomp companion, or\n"
        f"  export PYTHONPATH={folder} GRC_BLOCKS_PATH={prefix}/share/gnuradio/grc/blocks",
        file=sys.stderr,
    )
    return folder


def files(prefix: Path, build: Path) -> Iterator[tuple[str, Path, Path]]:
    """(CMake's file type, source, destination folder)."""
    packages = package_folder(prefix)
    folders = {name: packages / name for name in section("tool.hatch.build.targets.wheel")["packages"]}
    folders |= {name: prefix / place for name, place in section("tool.hatch.build.targets.wheel.shared-data").items()}
    for name, destination in folders.items():
        for path in sorted((SOURCE / name).rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                yield "FILE", path, destination / path.parent.relative_to(SOURCE / name)
    (build / "gr-mhomp").unlink(missing_ok=True)  # an install by root may have left it
    (build / "gr-mhomp").write_text(LAUNCHER.format(python=sys.executable, site=str(packages)))
    yield "PROGRAM", build / "gr-mhomp", prefix / "bin"


if __name__ == "__main__":
    if sys.argv[1] == "version":
        print(runpy.run_path(str(SOURCE / section("tool.hatch.version")["path"]))["__version__"], end="")
    elif sys.argv[1] == "missing":
        print(message := missing(), end="")
        sys.exit(bool(message))
    else:
        print(";".join(str(item) for entry in files(Path(sys.argv[2]), Path(sys.argv[3])) for item in entry), end="")
