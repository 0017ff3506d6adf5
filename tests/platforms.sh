#!/usr/bin/env bash
# The tests on Windows' Python under Wine, and the digests on ARM's under QEMU: make platforms
# It needs Debian, root and micromamba, and keeps both Pythons in $PLATFORMS. "setup" runs no test.
set -euo pipefail
cd "$(dirname "$0")/.."
home=${PLATFORMS:-${XDG_CACHE_HOME:-$HOME/.cache}/ulamlab-platforms}
export WINEDEBUG=-all WINEPREFIX=$home/prefix WINEDLLOVERRIDES=ucrtbase=n,b
export WINEPATH="Z:$home/win-64;Z:$home/win-64/Library/bin"

# Python 3.11, since later ones make a call that Wine 8 lacks.
fill() {
    CONDA_OVERRIDE_GLIBC=2.36 micromamba create -qy -c conda-forge -p "$home/$1" --platform "$1" python=3.11
    "$home/uv/bin/uv" pip install -q --only-binary :all: --python-version 3.11 --python-platform "$2" \
        --target "$home/$1/$3" -c constraints.txt -r pyproject.toml cftime distributed mypy nbclient playwright pytest pytest-xdist
}

if [ ! -e "$home/ready" ]; then
    mkdir -p "$home"
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qqy --no-install-recommends \
        wine wine64 qemu-user-static {libc6,libstdc++6,libgomp1}-arm64-cross >/dev/null
    python3 -m venv "$home/uv" && "$home/uv/bin/pip" install -q uv
    fill win-64 x86_64-pc-windows-msvc Lib/site-packages
    fill linux-aarch64 aarch64-manylinux_2_34 lib/python3.11/site-packages
    WINEDLLOVERRIDES= wine winecfg -v win10 >/dev/null 2>&1
    touch "$home/ready"
fi

# Windows' clocks tick 64 times a second. Wine's never stand still, and Dask would wait for that for ever.
cat >"$home/win-64/Lib/site-packages/sitecustomize.py" <<'END'
import functools, time
for name in ("time", "monotonic"):
    setattr(time, name, functools.partial(lambda fine: int(64 * fine()) / 64, getattr(time, name)))
END

arm() { PYTHONPATH=$PWD qemu-aarch64-static -cpu cortex-a72 -L /usr/aarch64-linux-gnu "$home/linux-aarch64/bin/python3.11" "$@"; }
# Wine writes only to a pipe.
windows() { PYTHONPATH="Z:$PWD" wine "$home/win-64/python.exe" "$@" </dev/null 2>&1 | cat; }

case ${1:-all} in
setup) ;;
arm | windows) "$@" ;;
all)
    arm -m pytest -p no:cacheprovider tests/runtime/test_digests.py
    # Jupyter's libraries do not load under Wine, and there a run does not notice that its Dask scheduler was killed.
    windows -m pytest -p no:cacheprovider -n 2 -m "not browser and not notebooks and not long and not install" \
        --ignore=tests/{explorers/test_{browser,page},project/test_{manage,notebooks}}.py -k "not a_lost_scheduler"
    ;;
esac
