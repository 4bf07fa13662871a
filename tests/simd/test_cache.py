"""A Numba that we have not met, or a system without user ids, must not break the import."""

import re
import shutil
import sys

from programs import CHECKOUT, execute

from gr_mhomp.simd import TESTED_NUMBA

SEARCH = "import gr_mhomp; print('found', round(gr_mhomp.hierarchical_search([1, -1j], [0, 1], (0, 1)).parameter, 2))"


def test_an_untested_numba_compiles_in_its_own_way_and_says_so():
    output = execute(sys.executable, "-c", f"import numba; numba.__version__ = '0.99.0'; {SEARCH}")
    assert output.count("every start compiles") == 1
    assert "found 0.25" in output


def test_a_damaged_cache_is_as_good_as_none(tmp_path):
    execute(sys.executable, "-c", SEARCH, NUMBA_CACHE_DIR=tmp_path)
    for entry in tmp_path.glob("gr-mhomp/*"):
        content = bytearray(entry.read_bytes())
        content[len(content) // 2] ^= 1
        entry.write_bytes(content)
    assert re.search(r"compiling(.|\n)*found 0.25", execute(sys.executable, "-c", SEARCH, NUMBA_CACHE_DIR=tmp_path))


def test_the_cache_works_without_user_ids(tmp_path):
    program = f"import numba, scipy.special, os; del os.getuid; {SEARCH}"
    outputs = [execute(sys.executable, "-c", program, NUMBA_CACHE_DIR=tmp_path) for _ in range(2)]
    assert ["compiling" in output for output in outputs] == [True, False]


def test_disabling_the_compiler_is_explained():
    assert re.search(
        "ImportError: NUMBA_DISABLE_JIT is 1.*unset it",
        execute(sys.executable, "-c", SEARCH, status=1, NUMBA_DISABLE_JIT=1),
    )
    assert "fix: unset NUMBA_DISABLE_JIT" in execute(
        sys.executable, "-m", "gr_mhomp", "doctor", status=1, NUMBA_DISABLE_JIT=1
    )


def test_doctor_names_an_untested_release_and_the_cap_that_pip_keeps(tmp_path):
    (tmp_path / "numba.py").write_text("__version__ = '0.99.0rc1'")
    output = execute(sys.executable, "-m", "gr_mhomp", "doctor", status=1, PYTHONPATH=tmp_path)
    requirement = re.search(r"FAIL  Numba: 0.99.0rc1 is untested.*\n.*pip install '(.*)'", output)[1]
    assert f'"{requirement}"' in (CHECKOUT / "pyproject.toml").read_text()
    assert " to ".join(TESTED_NUMBA) in output


def test_a_kernel_is_compiled_again_when_what_it_imports_changes_and_only_then(tmp_path):
    shutil.copytree(CHECKOUT / "gr_mhomp", tmp_path / "gr_mhomp")

    def compiles_after_a_change_to(name):
        with (tmp_path / "gr_mhomp" / name).open("a") as file:
            file.write("# changed\n")
        return "compiling" in execute(sys.executable, "-c", SEARCH, cwd=tmp_path, NUMBA_CACHE_DIR=tmp_path)

    names = ("published/tree_search.py", "pursuit/rounds.py", "support/checks.py")
    assert list(map(compiles_after_a_change_to, names)) == [True, False, True]
