"""Settings that say how work runs, never what it gives."""

import os
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..errors import BadArgumentError
from .limits import usable_cores


@dataclass
class _Options:
    threads: int | None = None
    cache: bool | str | os.PathLike[str] = True
    cache_limit: float = 20e9
    client: Any = None
    progress: bool = True


OPTIONS = _Options()
SINGLE_CORE = ContextVar("single_core", default=False)  # set in a point of a sweep, since other points run beside it
_UNCHANGED: Any = object()


def thread_count() -> int:
    return 1 if SINGLE_CORE.get() else OPTIONS.threads or usable_cores()


class set_options:
    """Set how work runs, from now on, or for the block of a `with`. No option changes a result.

    Parameters
    ----------
    threads : int or None, optional
        The number of threads. The default, None, is every core that this process may use.
    cache : bool or a folder, optional
        Whether and where to cache results. The default, True, is the usual folder.
    cache_limit : float, optional
        The cache's size in bytes, by default 2e10. Beyond it the least recently used entries are deleted.
    client : dask.distributed.Client or None, optional
        The cluster on which to run orbits and sweeps. The default, None, is this machine.
    progress : bool, optional
        Whether long work shows a progress bar. By default it does.

    Examples
    --------
    >>> with ul.set_options(threads=1, progress=False):
    ...     S = ul.ulam_matrix(ul.StandardMap(), M=50)
    """

    def __init__(
        self,
        *,
        threads: int | None = _UNCHANGED,
        cache: bool | str | os.PathLike[str] = _UNCHANGED,
        cache_limit: float = _UNCHANGED,
        client: Any = _UNCHANGED,
        progress: bool = _UNCHANGED,
    ) -> None:
        given = {"threads": threads, "cache": cache, "cache_limit": cache_limit, "client": client, "progress": progress}
        changes = {name: _checked(name, value) for name, value in given.items() if value is not _UNCHANGED}
        self._before = {name: getattr(OPTIONS, name) for name in changes}
        vars(OPTIONS).update(changes)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *error: object) -> None:
        vars(OPTIONS).update(self._before)

    def __repr__(self) -> str:
        return f"set_options({', '.join(f'{name}={getattr(OPTIONS, name)!r}' for name in self._before)})"


def _checked(name: str, value: Any) -> Any:
    if name == "threads":
        return None if value is None else checks.count(name, value, 1, 1024)
    if name == "cache_limit":
        return checks.number(name, value, 0)
    valid, wanted = {
        "cache": (isinstance(value, bool | str | os.PathLike) and value != "", "True, False or a folder"),
        "client": (value is None or hasattr(value, "get_executor"), "a dask.distributed.Client or None"),
        "progress": (isinstance(value, bool), "True or False"),
    }[name]
    if not valid:
        raise BadArgumentError(f"{name}={value!r} cannot be used. Give {wanted}.")
    return value
