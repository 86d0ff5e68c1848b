#!/usr/bin/env bash
# Bring .venv in line with envs/. The stamp is written last, so an interrupted build is simply redone.
set -euo pipefail
cd "$(dirname "$0")/.."

PIP=pip==26.3.1
PYQG=pyqg==0.7.2
DEDALUS=dedalus==3.0.5
# The pins need 3.11, and PyQG's kernel needs Cython 0.29, which is patched only as far as 3.13.
VERSIONS="3.11 3.12 3.13"

stamp=.venv/.complete
wanted=$({ pwd -P; cat envs/*.txt envs/*.h envs/setup.sh; sed -n '/^\[project.scripts\]/,/^$/p' pyproject.toml; } | cksum)
version_of() { "$1" -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null; }
is_current() {
    [ -x .venv/bin/python ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] &&
        { [ -z "${PYTHON:-}" ] || [ "$(version_of "$PYTHON")" = "$(version_of .venv/bin/python)" ]; }
}
is_current && exit 0

if command -v flock >/dev/null; then
    exec 9>.venv.lock
    flock 9
    is_current && exit 0
fi

say() { echo "set-up: $*" >&2; }

install_system_packages() {
    if [ -n "${CONDA_PREFIX:-}" ] && [ -x "$CONDA_PREFIX/bin/mpicc" ]; then
        export MPI_PATH=$CONDA_PREFIX FFTW_PATH=$CONDA_PREFIX
        return
    fi
    if ! command -v dpkg-query >/dev/null; then
        command -v mpicc >/dev/null && return
        say "Dedalus needs MPI and FFTW. Install them, or run: conda env create -f envs/environment.yaml"
        exit 1
    fi
    local packages missing=()
    packages=$(cat envs/debian-packages.txt)
    "$python" -c 'import ensurepip' 2>/dev/null || packages+=" python3-venv"
    [ -f "$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] || packages+=" python3-dev"
    for package in $packages; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -eq 0 ] && return
    local root=(env DEBIAN_FRONTEND=noninteractive)
    [ "$(id -u)" -eq 0 ] || root=(sudo -n "${root[@]}")
    say "installing ${missing[*]}"
    "${root[@]}" dpkg --configure -a 2>/dev/null || true # finishes an interrupted installation
    "${root[@]}" apt-get update -qq 2>/dev/null || true
    "${root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null && return
    say "cannot install system packages. Run this, then try again:"
    echo "  sudo apt-get update && sudo apt-get install -y ${missing[*]}" >&2
    exit 1
}

python=
if [ -n "${PYTHON:-}" ]; then candidates=("$PYTHON"); else candidates=(python3 python3.11 python3.12 python3.13); fi
for candidate in "${candidates[@]}"; do
    if version=$(version_of "$candidate") && [[ " $VERSIONS " == *" $version "* ]]; then
        # The base interpreter, in case the one on PATH lives in the .venv that is about to be cleared.
        python=$("$candidate" -c 'import sys; print(sys._base_executable)')
        break
    fi
done
if [ -z "$python" ]; then
    found=$(version_of "${candidates[0]}") || found="not to be found"
    say "the workflow needs Python 3.11, 3.12 or 3.13; ${candidates[0]} is $found. Install one, or point PYTHON at it."
    exit 1
fi

install_system_packages
say "creating .venv and installing pinned packages"
"$python" -m venv --clear .venv
install=(.venv/bin/python -m pip install --quiet --disable-pip-version-check --no-deps)
"${install[@]}" "$PIP"
"${install[@]}" -r envs/requirements.txt
say "building PyQG"
# Its profiling hooks use frame internals that Python 3.12 removed. CFLAGS cannot hold a path with spaces.
CPATH=$PWD/envs${CPATH:+:$CPATH} CFLAGS="-O3 -DCYTHON_CCOMPLEX=0 -DCYTHON_PROFILE=0 -include cython-0.29-on-python-3.13.h" \
    "${install[@]}" --build-constraint envs/build-pyqg.txt "$PYQG"
say "building Dedalus (about two minutes)"
CC=mpicc "${install[@]}" --build-constraint envs/build-dedalus.txt "$DEDALUS"
"${install[@]}" --editable .
OMP_NUM_THREADS=1 .venv/bin/python -c 'import dedalus.public, pyqg, snakemake, atmosindy'
echo "$wanted" >"$stamp"
say "done"
