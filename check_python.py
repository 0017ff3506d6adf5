"""Say why this Python cannot install ulamlab, before pip starts to compile. Any Python 3 can run it."""

import platform
import sys

OLDEST, NEWEST = (3, 11), (3, 14)
CONDA = "use conda: conda env create -f environment.yml"


def objection(version, system, machine):
    if not OLDEST <= tuple(version[:2]) <= NEWEST:
        need = "ulamlab needs Python 3.11 to 3.14" + ", since numba has no wheel for a later one" * (
            version[:2] > NEWEST
        )
        return need + ". Name one, as in `make lab PYTHON=python3.13`, or " + CONDA
    if (system, machine) == ("Darwin", "x86_64"):
        return "numba has no wheel for Intel Macs. On an Apple processor take a Python for arm64; otherwise " + CONDA
    return None


if __name__ == "__main__":
    sys.exit(objection(sys.version_info, platform.system(), platform.machine()))
