"""Kernels that are compiled apart, and by other interpreters, must be those that the source describes."""

import sys

import numba
import numpy as np
import pytest
from programs import execute

from gr_mhomp.simd.jit import entry_point, kernel

CHAIN = "from gr_mhomp.simd.jit import entry_point, kernel\n@kernel\ndef k0(x) -> int: return {first}\n"
CHAIN += "".join(f"@kernel\ndef k{n + 1}(x) -> int: return k{n}(x) + 1\n" for n in range(14))
CHAIN += "@entry_point\ndef count(x): return k14(x)\n"
COUNT_HERE = """
import chain, gr_mhomp.simd.compiling.builder as builder
here, compile_unit = [], builder.compile_unit
builder.compile_unit = lambda call: here.append(call) or compile_unit(call)
builder.count_helpers = lambda: 2
{before}
print("counted", chain.count(100), "and compiled", len(here), "here")
"""


def count(folder, before="", first="x", status=0):
    (folder / "chain.py").write_text(CHAIN.format(first=first))
    program = COUNT_HERE.format(before=before)
    return execute(sys.executable, "-c", program, cwd=folder, status=status, NUMBA_CACHE_DIR=folder)


def test_helpers_compile_the_kernels(tmp_path):
    assert "counted 114 and compiled 0 here" in count(tmp_path)


@pytest.mark.parametrize(
    "before",
    [
        "import sys; sys.executable = '/no/such/python'",
        "import sys; sys.executable = '/bin/false'",
        "open('chain.py', 'w').write('from gr_mhomp.simd.jit import kernel')",
        "text = open('chain.py').read(); open('chain.py', 'w').write(text.replace('+ 1', '+ 2'))",
    ],
    ids=["none starts", "each ends", "the kernels are gone", "the source has changed"],
)
def test_what_helpers_cannot_do_is_done_at_home(tmp_path, before):
    assert "counted 114 and compiled 15 here" in count(tmp_path, before)


def test_a_kernels_fault_is_named_with_its_line(tmp_path):
    assert 'chain.py", line 3' in count(tmp_path, first="x.no_such_thing", status=1)


@pytest.mark.skipif(numba.__version__.startswith("0.56"), reason="it keeps its own indexing, which wraps")
def test_a_bounds_check_finds_a_variable_index_that_is_negative(tmp_path):
    (tmp_path / "read.py").write_text(
        "import numpy; from gr_mhomp.simd.jit import entry_point\n"
        "read = entry_point(lambda values, at: values[-1] + values[at])\n"
        "print('read', read(numpy.arange(3), 1), flush=True); read(numpy.arange(3), -1)"
    )
    output = execute(sys.executable, "read.py", cwd=tmp_path, status=1, NUMBA_BOUNDSCHECK=1, NUMBA_CACHE_DIR=tmp_path)
    assert "read 3" in output
    assert "IndexError: out of bounds at read.py:2" in output


@kernel
def _picked(values, row, factor) -> tuple[complex, complex, complex, complex]:
    values[row, -1, 0] = factor * values[row][1, -2] / 4
    return values[row, -1, 0], values[-1, row][2] * 0.5, 3 * values[0, -1, -1] * 1j, values[row, 1].sum() / factor


@entry_point
def _pick(values, row, factor):
    return _picked(values, row, factor)


@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
@pytest.mark.parametrize("order", ["C", "F"])
def test_indices_and_complex_products_mean_what_they_do_in_python(rng, kind, order):
    values = np.array(rng.normal(size=(3, 4, 5, 2)) @ [1, 1j], kind, order=order)
    copy = values.copy(order)
    np.testing.assert_allclose(_pick(values, 1, 2 - 3j), _pick.py_func(copy, 1, 2 - 3j), rtol=1e-6)
    np.testing.assert_allclose(values, copy, rtol=1e-6)
