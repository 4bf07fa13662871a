"""A Numba that we have not met, or a system without user ids, must not break the import."""

import re
import shutil
import sys

import pytest
from programs import CHECKOUT, execute

from gr_mhomp.simd import TESTED_NUMBA

SEARCH = "import gr_mhomp; print('found', round(gr_mhomp.hierarchical_search([1, -1j], [0, 1], (0, 1)).parameter, 2))"


@pytest.mark.parametrize("hook", ["_CacheLocator", "CompileResultCacheImpl"])
def test_a_missing_hook_warns_and_compiles(hook):
    output = execute(sys.executable, "-c", f"import numba.core.caching as c; del c.{hook}; {SEARCH}")
    assert output.count("every start compiles") == 1
    assert hook in output
    assert "found 0.25" in output


def test_a_renamed_setting_does_not_bring_numbas_own_cache_back():
    program = f"""
from numba.core import caching
def ignore_it(cls):
    for name in ("_impl_class", "_locator_classes"):
        if name in vars(cls):
            delattr(cls, name)
caching.FunctionCache.__init_subclass__ = classmethod(ignore_it)
{SEARCH}
"""
    assert re.search(r"passed over.*every start compiles(.|\n)*found 0.25", execute(sys.executable, "-c", program))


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
