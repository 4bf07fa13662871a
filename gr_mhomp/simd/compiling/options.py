"""What Numba is told about every kernel."""

from typing import Any

OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},  # not "nnan": bad frames must be seen
    "_nrt": False,  # no reference counts, and a kernel that allocates does not compile
    "no_cfunc_wrapper": True,
}
INNER_OPTIONS = {"no_cpython_wrapper": True, **OPTIONS}
