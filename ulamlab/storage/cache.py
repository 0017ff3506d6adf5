"""Results on disk, under a hash of the arguments that gave them.

A file appears by an atomic rename and is never edited, so processes share the folder without locks. At worst, two of
them compute the same result.
"""

import hashlib
import json
import os
import re
import threading
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from ..errors import CacheWarning, DamagedFileError, FileError
from ..runtime.loop import CheckpointStore
from ..runtime.observer import is_draft, warn
from ..runtime.options import OPTIONS
from . import files
from .atomic import UNFINISHED

# Only files with such a name are ever deleted, so whatever a user saves in the folder is safe.
_NAME = re.compile(r"(?P<kind>[a-z]+)-[0-9a-f]{24}-(?P<amount>\d+)(?P<partial>-partial)?\.nc")
_PENDING_CHECKPOINTS: dict[str, threading.Event] = {}  # by key, the event that is set once the checkpoint is written


class CacheEntry(NamedTuple):
    path: Path
    kind: str
    bytes: int
    last_used: datetime


def folder() -> Path:
    chosen = OPTIONS.cache
    if isinstance(chosen, bool):
        chosen = os.environ.get("ULAMLAB_CACHE") or platformdirs.user_cache_dir("ulamlab")
    return Path(chosen).expanduser()


def _entries(directory: Path, pattern: str = "*.nc") -> list[CacheEntry]:
    """The cache's files that match the pattern, the most recently used first."""
    entries = []
    for path in _glob(directory, pattern):
        if name := _NAME.fullmatch(path.name):
            with suppress(OSError):  # another process may have just removed it
                status = path.stat()
                entries.append(CacheEntry(path, name["kind"], status.st_size, datetime.fromtimestamp(status.st_mtime)))
    return sorted(entries, key=lambda entry: entry.last_used, reverse=True)


def _glob(directory: Path, pattern: str) -> list[Path]:
    try:
        return list(directory.glob(pattern))
    except OSError:
        return []


def list_cache() -> list[CacheEntry]:
    """The entries in the cache, the most recently used first.

    Returns
    -------
    list
        Each entry has ``path``, ``kind``, ``bytes`` and ``last_used``.

    Examples
    --------
    >>> megabytes = sum(entry.bytes for entry in ul.list_cache()) / 1e6
    """
    return _entries(folder())


def clear_cache() -> int:
    """Delete every entry of the cache, and nothing else in its folder.

    Returns
    -------
    int
        The bytes freed.

    Examples
    --------
    >>> with ul.set_options(cache="scratch"):
    ...     ul.clear_cache()
    0
    """
    entries = list_cache()
    for entry in entries:
        _remove(entry.path)
    if left := [entry.path.name for entry in entries if os.path.lexists(entry.path)]:
        raise FileError(
            f"The cache cannot be cleared of {len(left)} entries, such as {left[0]}. Close any program that has them "
            "open, and check the folder's permissions."
        )
    return sum(entry.bytes for entry in entries)


class Entry(CheckpointStore):
    """The cache's place for one set of arguments.

    It may hold several files that differ in their *amount*, such as a number of steps, which a later run can raise.
    """

    def __init__(self, kind: str, **arguments: Any) -> None:
        text = json.dumps(arguments, sort_keys=True, default=lambda map: map.describe())
        self._key = f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:24]}"
        self._folder = folder() if OPTIONS.cache and not is_draft() else None  # None while nothing is cached
        self._limit = OPTIONS.cache_limit
        self._checkpoint: Path | None = None  # the checkpoint last read or written, which the next `store` removes

    @property
    def keeps(self) -> bool:
        """Whether `store` writes anything."""
        return self._folder is not None

    def expect_checkpoint(self, written: threading.Event) -> None:
        _PENDING_CHECKPOINTS[self._key] = written

    def _paths(self, at_most: int) -> list[Path]:
        """The files with an amount up to `at_most`, the largest first.

        Of equal amounts the latest comes first: a checkpoint of a run that extends a finished one holds more than it.
        """
        entries = _entries(self._folder, f"{self._key}-*") if self._folder else []
        return sorted((entry.path for entry in entries if _amount(entry.path) <= at_most), key=_amount, reverse=True)

    def amount(self, at_most: int) -> int:
        """The largest stored amount up to `at_most`. No file is read."""
        return max(map(_amount, self._paths(at_most)), default=0)

    def find(self, at_most: int = 0) -> Any:
        """The stored result with the largest amount up to `at_most`, or None."""
        if self._folder is None:
            return None
        if written := _PENDING_CHECKPOINTS.pop(self._key, None):
            written.wait()
        for path in self._paths(at_most):
            if (result := self._read(path)) is not None:
                self._checkpoint = path if path.stem.endswith("-partial") else None
                return result
        return None

    def _read(self, path: Path) -> Any:
        try:
            result = files.load(path)
        except DamagedFileError:
            warn(f"The cache entry {path} is damaged, so it is being computed again.", CacheWarning)
            _remove(path)
        except FileError as error:
            if os.path.lexists(path):  # Stop caching, or a shorter run could replace this file.
                warn(f"{error} It is left alone, and this result is not cached.", CacheWarning)
                self._folder = None
        else:
            with suppress(OSError):
                os.utime(path)
            return result
        return None

    def store(self, result: Any, amount: int = 0, *, finished: bool = True) -> bool:
        """Write a result or a checkpoint, and return whether that worked. A failure only gives a warning."""
        if self._folder is None:
            return False
        path = self._folder / f"{self._key}-{amount}{'' if finished else '-partial'}.nc"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            if path.is_symlink():  # In a shared folder it could lead to any file of this user.
                path.unlink()
            files.write(result, path, compress=False)
        except (OSError, FileError) as error:
            if "cannot be replaced" in str(error) and os.path.isfile(path):  # another process is reading its own copy
                return False
            warn(f"This result is not cached: {error} Choose another folder with set_options(cache=...).", CacheWarning)
            self._folder = None
            return False
        if self._checkpoint and self._checkpoint != path:
            _remove(self._checkpoint)
        self._checkpoint = None if finished else path
        _evict(self._folder, self._limit)
        return True

    def drop(self) -> None:
        for entry in _entries(self._folder, f"{self._key}-*-partial.nc") if self._folder else []:
            _remove(entry.path)


def _amount(path: Path) -> int:
    """The amount in a file's name, which is kind-hash-amount."""
    return int(path.stem.split("-")[2])


def _evict(directory: Path, limit: float) -> None:
    """Remove the least recently used entries beyond the limit, and day-old temporary files of killed processes."""
    total = 0
    for entry in _entries(directory):
        total += entry.bytes if entry.bytes <= limit else 0  # an entry that could never fit pushes out no other
        if max(total, entry.bytes) > limit:
            _remove(entry.path)
    for path in _glob(directory, f".*{UNFINISHED}*"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > 86400:
                path.unlink()


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
