"""One BLAS thread while our own threads work, since its idle ones spin and starve them."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_LOCK, _LIMIT = threading.Lock(), ExitStack()
_USERS: list[None] = []


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401, since only a library that is loaded is found

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so of blocks that overlap the first sets it and the last lifts it."""
    with _LOCK:
        if not _USERS:
            _LIMIT.enter_context(_controller().limit(limits=1))
        _USERS.append(None)
    try:
        yield
    finally:
        with _LOCK:
            _USERS.pop()
            if not _USERS:
                _LIMIT.close()
