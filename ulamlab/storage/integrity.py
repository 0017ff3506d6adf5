"""Try a file that may be damaged in another process first, since HDF5 can hang on one for good, or crash.

Also run as a script, so it imports nothing from the package.
"""

import atexit
import faulthandler
import json
import os
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

import psutil

_MOST_SECONDS = 2  # of processor time, which a slow disk does not use. A sound file takes a twentieth of that.
_LOCK = threading.Lock()


class Unreadable(Exception):
    """HDF5 hung or crashed on the file."""


class _Reader:
    """It is kept for the next file, since starting it takes far longer than a trial."""

    current: "_Reader | None" = None

    def __init__(self) -> None:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen([sys.executable, "-P", __file__], **pipes)
        self.owner = os.getpid()
        self.answers: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        atexit.register(self.process.kill)
        if not self.answers.get():
            raise ChildProcessError("the process that tries old files did not start")

    def _listen(self) -> None:
        with suppress(OSError), self.process as process:
            for answer in process.stdout or ():
                self.answers.put(answer)
        self.answers.put(b"")

    def _used(self) -> float:
        with suppress(psutil.Error):
            own = psutil.Process(self.process.pid)  # on Windows a virtual environment's Python only starts another
            return sum(sum(one.cpu_times()[:2]) for one in (own, *own.children()))
        return 0

    def read(self, path: str) -> None:
        assert self.process.stdin
        deadline = self._used() + _MOST_SECONDS
        self.process.stdin.write(json.dumps(path).encode() + b"\n")
        self.process.stdin.flush()
        while self._used() < deadline:
            with suppress(queue.Empty):
                if self.answers.get(timeout=0.1):
                    return
                if self.process.returncode in (-9, -15, -2):
                    raise ChildProcessError("the process that tried it was killed")
                raise Unreadable("HDF5 crashes on it")
        raise Unreadable("HDF5 hangs on it")


def try_structure(path: str) -> None:
    """Returns if HDF5 gets through all of the file but its arrays, with or without an error."""
    with _LOCK:
        reader = _Reader.current
        _Reader.current = None
        if not reader or reader.owner != os.getpid() or reader.process.poll() is not None:
            reader = _Reader()
        try:
            reader.read(os.path.abspath(path))
        except BaseException:
            reader.process.kill()
            raise
        _Reader.current = reader


def _walk(group: Any) -> None:
    dict(group.attrs)
    for variable in group.variables.values():
        _ = variable.dimensions, dict(variable.attrs), variable[tuple(slice(1) for _ in variable.shape)]
    for inner in group.groups.values():
        _walk(inner)


if __name__ == "__main__":
    import h5netcdf
    import h5py  # noqa: F401, which h5netcdf would import during the first trial

    print(flush=True)
    for line in sys.stdin:
        if os.name == "nt":  # where the processor time of another process may not be known
            faulthandler.dump_traceback_later(5 * _MOST_SECONDS, exit=True)
        with suppress(Exception), open(json.loads(line), "rb") as stream, h5netcdf.File(stream, "r") as file:
            _walk(file)
        faulthandler.cancel_dump_traceback_later()
        print(flush=True)
