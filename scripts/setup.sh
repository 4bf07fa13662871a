# Sourced by demo.sh and test.sh: `set_up EXTRAS [APT_PACKAGE...]` leaves a working .venv in the checkout.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$checkout/.venv

# GNU Radio is built for one interpreter, which may not be the first python3 on the PATH.
gnu_radio_python() {
    local candidate
    for candidate in /usr/bin/python3 $(type -ap python3); do
        if [[ $candidate != "$venv"/* ]] && "$candidate" -c 'import gnuradio.gr' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    return 1
}

install_system_packages() {
    local package missing=() as_root=()
    command -v dpkg-query >/dev/null || return 0
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *"ok installed" ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing from the system's packages, with apt-get: ${missing[*]}"
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

stamp_for() {
    echo "$venv/installed-$(cat "$checkout/pyproject.toml" "$venv/constraints.txt" <(echo "$checkout$1") | cksum | cut -d ' ' -f 1)"
}

set_up() {
    local extras=$1 python
    shift
    # Without OpenBLAS NumPy falls back on a slow BLAS, and without GTK's bindings Companion does not open.
    local packages=(python3-venv python3-scipy python3-matplotlib libopenblas0-pthread gir1.2-gtk-3.0 "$@")
    gnu_radio_python >/dev/null || packages+=(gnuradio)
    install_system_packages "${packages[@]}"
    if ! python=$(gnu_radio_python); then
        echo "No python3 here imports GNU Radio. Install GNU Radio 3.10 with your system's tools, then run this again." >&2
        return 1
    fi

    if ! "$venv/bin/python" -c 'import gnuradio.gr, pip' 2>/dev/null; then
        echo "Making $venv from $python"
        "$python" -m venv --clear --system-site-packages "$venv"
    fi
    # Any other NumPy breaks GNU Radio, so the venv holds this one for later `pip install`s too.
    "$python" -c 'import numpy; print(f"numpy=={numpy.__version__}")' >"$venv/constraints.txt"
    printf '[install]\nconstraint = %s\n' "$("$python" -c 'import pathlib, sys; print(pathlib.Path(sys.argv[1]).as_uri())' "$venv/constraints.txt")" >"$venv/pip.conf"

    if [[ ! -e $(stamp_for "$extras") ]]; then
        echo "Installing gr-mhomp and its Python dependencies into $venv"
        (cd "$venv" && bin/python -m pip install -q --constraint constraints.txt --editable "..$extras")
        touch "$(stamp_for "$extras")" "$(stamp_for "")"
    fi
}
