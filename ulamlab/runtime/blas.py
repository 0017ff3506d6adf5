"""One BLAS thread while our own threads work, since its idle ones spin and starve them."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_KEEPERS: list["_Keeper"] = []  # the one keeper, once for each block that is under way


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401, since only a library that is loaded is found

    return ThreadpoolController()


class _Keeper(threading.Thread):
    """Holds the limit. threadpoolctl lets only the thread that set one lift it, and ours may end in any order."""

    def __init__(self, controller: ThreadpoolController) -> None:
        super().__init__(daemon=True)
        self.controller, self.holding, self.released = controller, threading.Event(), threading.Event()
        self.start()
        self.holding.wait()

    def run(self) -> None:
        with self.controller.limit(limits=1):
            self.holding.set()
            self.released.wait()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """OpenBLAS's limit is the whole process's, so of blocks that overlap the first sets it and the last lifts it."""
    with _LOCK:
        _KEEPERS.append(keeper := _KEEPERS[0] if _KEEPERS else _Keeper(_controller()))
    try:
        with keeper.controller.limit(limits=1):  # MKL's and OpenMP's are each thread's own
            yield
    finally:
        with _LOCK:
            _KEEPERS.pop()
            if not _KEEPERS:
                keeper.released.set()
                keeper.join()
