"""Limit BLAS to one thread while the package's own threads work, since idle BLAS threads spin and slow them down."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_HOLDERS: list["_LimitHolder"] = []  # the same holder, once for each active `one_blas_thread` block


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401, since only a library that is loaded is found

    return ThreadpoolController()


class _LimitHolder(threading.Thread):
    """A thread that holds BLAS to one thread until `released` is set.

    threadpoolctl lets only the thread that set a limit lift it, and the blocks may end in any order.
    """

    def __init__(self, controller: ThreadpoolController) -> None:
        super().__init__(daemon=True)
        self.controller = controller
        self.holding = threading.Event()
        self.released = threading.Event()
        self.start()
        self.holding.wait()

    def run(self) -> None:
        with self.controller.limit(limits=1):
            self.holding.set()
            self.released.wait()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within the block.

    OpenBLAS has one limit for the process, so the first of overlapping blocks sets it and the last lifts it.
    """
    with _LOCK:
        holder = _HOLDERS[0] if _HOLDERS else _LimitHolder(_controller())
        _HOLDERS.append(holder)
    try:
        with holder.controller.limit(limits=1):  # MKL and OpenMP have a limit for each thread
            yield
    finally:
        with _LOCK:
            _HOLDERS.pop()
            if not _HOLDERS:
                holder.released.set()
                holder.join()
