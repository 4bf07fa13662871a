"""Imports point one way, and folders stay small."""

import ast
import graphlib
from collections import defaultdict

import pytest
from programs import CHECKOUT

PACKAGE = CHECKOUT / "gr_mhomp"
LAYERS = [
    {"support"},
    {"simd", "model"},
    {"method", "decoding", "waves"},
    {"published", "pursuit", "interpolation", "ports"},
    {"estimation", "tracking"},
    {"files"},
    {"calibration", "radio", "sim"},
    {"cellular", "wifi", "location"},
    {"blocks", "sweep"},
    {"cli"},
]
RANK = {package: rank for rank, layer in enumerate(LAYERS) for package in layer}
MODULES = {
    ".".join(path.relative_to(CHECKOUT).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE
}


def imports_of(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_package_imports_only_from_layers_below_it():
    for module in MODULES:
        own = module.split(".")[1]
        for top, package, *_ in (f"{name}.".split(".") for name in imports_of(module)):
            if top == "gr_mhomp" and package not in (own, "__version__"):
                assert RANK[package] < RANK[own], f"{module} imports {package}"
            assert top not in ("gnuradio", "pmt") or own in ("blocks", "cli"), f"{module} imports {top}"
            assert top not in ("numba", "llvmlite") or own == "simd", f"{module} imports {top}"


def test_the_stages_of_the_pursuit_form_no_cycle():
    uses = defaultdict(set)
    for module in (name for name in MODULES if name.startswith("gr_mhomp.pursuit.")):
        stage = module.split(".")[2]
        uses[stage] |= {name.split(".")[2] for name in imports_of(module) if name.startswith("gr_mhomp.pursuit.")} - {
            stage
        }
    order = list(graphlib.TopologicalSorter(uses).static_order())
    assert order.index("grid") < order.index("selection") < order.index("frames")


@pytest.mark.parametrize(
    "folder", sorted({path.parent for path in MODULES.values()} - {PACKAGE / "blocks"}), ids=lambda f: f.name
)
def test_a_folder_holds_at_most_fourteen_modules(folder):
    assert len([path for path in folder.glob("*.py") if path.stem != "__init__"]) <= 14
