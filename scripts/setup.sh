# Sourced by the other scripts. Installs what is missing, and leaves the shell in the root.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
export QT_QPA_PLATFORM=offscreen

need_packages() {
    local package missing=() as_root=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *"ok installed" ]] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    echo "Installing ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# need_venv FOLDER REQUIREMENTS [venv options]
need_venv() {
    cmp -s "$2" "$1/requirements.txt" && return 0
    # Only the system's Python can import qgis.
    "${VENV_PYTHON:-/usr/bin/python3}" -m venv "${@:3}" "$1"
    # Debian 12's pip cannot read build settings from such a file.
    ! grep -q config-settings "$2" || "$1/bin/python" -m pip install --quiet --upgrade pip >&2
    "$1/bin/python" -m pip install --quiet -r "$2" >&2
    cp "$2" "$1/requirements.txt"
}

# python_of VERSION: that Python from pyenv or the PATH, or else the system's.
python_of() {
    local python
    for python in "${PYENV_ROOT:-$HOME/.pyenv}/versions/$1".*/bin/python "python$1"; do
        "$python" -c "import ensurepip" 2>/dev/null && echo "$python" && return
    done
    echo "There is no Python $1 here, so the system's stands in for it." >&2
    echo /usr/bin/python3
}

# need_conda FOLDER [micromamba's options and packages]
need_conda() {
    [ ! -e "$1/conda-meta/ready" ] || return 0
    if ! command -v micromamba >/dev/null; then
        echo "This needs micromamba on the PATH: see https://mamba.readthedocs.io." >&2
        exit 1
    fi
    rm -rf "$1"
    micromamba create --yes --quiet --prefix "$1" --override-channels --channel conda-forge "${@:2}" >&2
    touch "$1/conda-meta/ready"
}

# Debian's QGIS, and .venv beside it.
need_qgis() {
    need_packages qgis python3-qgis python3-scipy python3-matplotlib python3-jinja2 python3-venv \
        libopenblas0-pthread fonts-dejavu-core
    need_venv .venv scripts/requirements.txt --system-site-packages
}
