#!/usr/bin/env bash
# Installs what is missing, then runs ruff, mypy and pytest. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/setup.sh"
set_up "[test]" cmake make git
cd "$checkout"
"$venv/bin/python" -m ruff check .
"$venv/bin/python" -m ruff format --check .
"$venv/bin/python" -m mypy &  # beside the compiler, which leaves a core idle at times
"$venv/bin/python" -m compileall -q gr_mhomp  # the tests start a hundred interpreters
"$venv/bin/python" -m gr_mhomp compile
"$venv/bin/python" -m gr_mhomp doctor
wait $!
export OPENBLAS_NUM_THREADS=1  # the workers fill the cores
exec "$venv/bin/python" -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder "$@"
