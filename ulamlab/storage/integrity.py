"""Protect the process from damaged files, on which HDF5 can crash or hang for good.

A file ends with a checksum of its bytes. One without a valid checksum is first opened in another process, which runs
this module as a script. So the module imports nothing from the package.
"""

import os
import signal
import subprocess
import sys
import zlib
from contextlib import suppress
from typing import Any, BinaryIO

_MAX_CPU_SECONDS = 2  # waiting for a slow disk does not count, and an intact file needs a twentieth of this
_MAX_SECONDS = 20 if sys.platform == "win32" else None  # Windows has no timer of processor time
_KILLED = (-2, -9, -15)  # the exit codes for SIGINT, SIGKILL and SIGTERM


def trailer(checksum: int) -> bytes:
    """The last bytes of a file, which lie past all that HDF5 reads."""
    return b"ulamlab crc32 %08x" % checksum


def has_valid_trailer(stream: BinaryIO) -> bool:
    remaining = os.fstat(stream.fileno()).st_size - len(trailer(0))
    checksum = 0
    while remaining > 0 and (block := stream.read(min(remaining, 2**20))):
        remaining -= len(block)
        checksum = zlib.crc32(block, checksum)
    return stream.read() == trailer(checksum)


def check_in_subprocess(path: os.PathLike[str]) -> None:
    """Raise ValueError if HDF5 crashes or hangs on the file's structure. An ordinary error there passes."""
    try:
        child = subprocess.run([sys.executable, "-P", __file__, path], capture_output=True, timeout=_MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise ValueError("HDF5 hangs on it") from None
    if not child.stdout or child.returncode in _KILLED:
        raise ChildProcessError("the process that checks the file did not start, or was killed")
    if child.returncode:
        raise ValueError("HDF5 crashes or hangs on it")


def _read_structure(group: Any) -> None:
    dict(group.attrs)
    for variable in group.variables.values():
        _ = variable.dimensions, dict(variable.attrs), variable[tuple(slice(1) for _ in variable.shape)]
    for subgroup in group.groups.values():
        _read_structure(subgroup)


if __name__ == "__main__":
    import h5netcdf
    import h5py  # noqa: F401, which h5netcdf would otherwise import within the time limit

    print("started", flush=True)
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, _MAX_CPU_SECONDS)  # its signal ends the process
    with suppress(Exception), open(sys.argv[1], "rb") as stream, h5netcdf.File(stream, "r") as file:
        _read_structure(file)
