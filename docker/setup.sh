#!/bin/sh
# Prints the path of a Python that can run the project, after setting one up if need be.
# It takes an active DOLFINx 0.11 if there is one, and else builds .venv from pinned wheels.
# PYTHON names the interpreter to try first.
set -eu
cd "$(dirname "$0")/.."

GMSH_LIBRARIES="libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2 \
libfontconfig1 libxinerama1 libx11-6 libgomp1"

say() { echo "setup: $*" >&2; }
fail() { say "$*"; exit 1; }
runs() { "$1" -c "$2" >/dev/null 2>&1; }

has_dolfinx() {
    runs "$1" "from mpi4py import MPI; import dolfinx, petsc4py, sys
assert dolfinx.__version__.startswith('0.11') and sys.version_info >= (3, 12)"
}

# Only root gets system packages installed; anyone else is told the command.
install_system() {
    what=$1
    shift
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        say "installing $what"
        apt-get update -qq >&2 || true
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >&2 &&
            return
    fi
    fail "missing: $what. On Debian or Ubuntu run: sudo apt-get install $*"
}

find_python() {
    for python in ${PYTHON:-} python3.12 python3.13 python3 python3.14 \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.1[2-9]*/bin/python; do
        if runs "$python" "import sys, ensurepip; assert sys.version_info >= (3, 12)"; then
            command -v "$python"
            return
        fi
    done
    fail "missing: Python 3.12 or later, with its venv module and headers." \
        "Install it (Debian 13, Ubuntu 24.04: python3-venv python3-dev), or name it with PYTHON=."
}

build_venv() {
    [ "$(uname -sm)" = "Linux x86_64" ] ||
        fail "missing: DOLFINx 0.11, whose wheels are for Linux x86-64 only." \
            "Create and activate the conda environment in environment.yml."
    if ! runs .venv/bin/python "import sys, pip; assert sys.version_info >= (3, 12)"; then
        base=$(find_python)
        say "building .venv with $base"
        "$base" -m venv .venv
    fi
    .venv/bin/python -m pip install -q -c docker/requirements.txt -e ".[dolfinx,test]" >&2 ||
        fail "pip could not install the pinned wheels; its message is above."
    cp docker/requirements.txt .venv/requirements.txt
}

python=""
for active in ${PYTHON:-} python3 python; do
    if has_dolfinx "$active"; then
        python=$("$active" -c "import sys; print(sys.executable)")
        break
    fi
done
if [ -z "$python" ]; then
    cmp -s docker/requirements.txt .venv/requirements.txt && has_dolfinx .venv/bin/python ||
        build_venv
    python=$PWD/.venv/bin/python
elif ! runs "$python" "from importlib.util import find_spec as found
assert all(map(found, '''gmsh h5py matplotlib meshio python_calamine scipy threadpoolctl tqdm
    charset_normalizer pandas pint plotly vtkmodules openpyxl pytest xdist pyvista'''.split()))"; then
    say "adding the packages that the project needs to $python"
    "$python" -m pip install -q -e ".[test]" >&2 ||
        fail "missing: the packages of pip install \".[test]\", which pip could not add."
fi

command -v "${CC:-cc}" >/dev/null || install_system "a C compiler, for the forms" gcc libc6-dev
runs "$python" "import os, sysconfig
assert os.path.exists(sysconfig.get_path('include') + '/Python.h')" ||
    install_system "Python's headers, for the forms" \
        "$("$python" -c "import sys; print('python%d.%d-dev' % sys.version_info[:2])")"
# shellcheck disable=SC2086
runs "$python" "import gmsh" || install_system "the libraries that Gmsh loads" $GMSH_LIBRARIES
if [ -n "${BROWSER_TEST:-}" ]; then
    "$python" -m pip install -q -c docker/requirements.txt playwright >&2
    command -v chromium >/dev/null || install_system "a browser, for the report's test" chromium
fi
echo "$python"
