#!/usr/bin/env bash
# Installs what is missing, then runs `gr-mhomp demo` with the given arguments.
set -euo pipefail
source "$(dirname "$0")/setup.sh"
set_up ""
"$venv/bin/python" -m gr_mhomp compile
exec "$venv/bin/python" -m gr_mhomp demo "$@"
