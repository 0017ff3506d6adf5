"""Results kept on disk, under a hash of the arguments that gave them.

An entry appears by an atomic rename and is never changed, so processes share the folder without
locks. At worst two of them compute the same thing.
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
from ..runtime.observer import drafting, warn
from ..runtime.options import OPTIONS
from . import files
from .atomic import UNFINISHED

# Only files with such a name are ever deleted, so whatever a user saves in the folder is safe.
_NAME = re.compile(r"(?P<kind>[a-z]+)-[0-9a-f]{24}-(?P<amount>\d+)(?P<partial>-partial)?\.nc")
_CHECKPOINTS_UNDER_WAY: dict[str, threading.Event] = {}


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


def _entries(where: Path, pattern: str = "*.nc") -> list[CacheEntry]:
    found = []
    for path in _listing(where, pattern):
        if name := _NAME.fullmatch(path.name):
            with suppress(OSError):  # another process may have just removed it
                status = path.stat()
                found.append(CacheEntry(path, name["kind"], status.st_size, datetime.fromtimestamp(status.st_mtime)))
    return sorted(found, key=lambda entry: entry.last_used, reverse=True)


def _listing(where: Path, pattern: str) -> list[Path]:
    try:
        return list(where.glob(pattern))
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


def _stem(kind: str | None, arguments: dict[str, Any]) -> str:
    text = json.dumps(arguments, sort_keys=True, default=lambda map: map.describe())
    return f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:24]}"


class Entry:
    """The place in the cache for one set of arguments, apart from an amount that may be raised later."""

    def __init__(self, kind: str | None, **arguments: Any) -> None:
        """Without a kind it keeps nothing."""
        # The sorted key forgets the order of a map's parameters, which is part of the rule. Earlier releases had
        # that key alone, so its entries are read too, if they show the same order.
        self._order = list(arguments["map"].parameters) if "map" in arguments else []
        self._sorted_stem = _stem(kind, arguments)
        is_sorted = self._order == sorted(self._order)
        self._stem = self._sorted_stem if is_sorted else _stem(kind, arguments | {"order": self._order})
        self._folder = folder() if kind and OPTIONS.cache and not drafting() else None
        self._limit = OPTIONS.cache_limit
        self._superseded: Path | None = None

    def announce(self, written: threading.Event) -> None:
        """Make the next search for this entry wait for a checkpoint that is being written."""
        _CHECKPOINTS_UNDER_WAY[self._stem] = written

    def amount(self, at_most: int) -> int:
        """The largest stored amount that is not too large, by the files' names alone."""
        stored = _entries(self._folder, f"{self._stem}-*") if self._folder else []
        amounts = (int(one.path.stem.split("-")[2]) for one in stored)
        return max((amount for amount in amounts if amount <= at_most), default=0)

    def find(self, at_most: int = 0) -> Any:
        """The stored result with the largest amount that is not too large, or None."""
        if self._folder is None:
            return None
        if written := _CHECKPOINTS_UNDER_WAY.pop(self._stem, None):
            written.wait()
        folder_ = self._folder  # which a failed reading takes away
        # Of equal amounts the latest comes first: the checkpoint of an extension holds more than the run it extends.
        stored = (one for stem in {self._stem, self._sorted_stem} for one in _entries(folder_, f"{stem}-*"))
        names = filter(None, (_NAME.fullmatch(one.path.name) for one in stored))
        for name in sorted(names, key=lambda name: -int(name["amount"])):
            path = folder_ / name[0]
            if int(name["amount"]) <= at_most and (result := self._read(path)) is not None and self._owns(path, result):
                self._superseded = path if name["partial"] else None
                return result
        return None

    def _owns(self, path: Path, result: Any) -> bool:
        if self._order and getattr(result, "map", None):
            return list(result.map.parameters) == self._order
        return path.name.startswith(self._stem)

    def _read(self, path: Path) -> Any:
        try:
            result = files.load(path)
        except DamagedFileError:
            warn(f"The cache entry {path} is damaged, so it is being computed again.", CacheWarning)
            _remove(path)
        except FileError as error:
            if os.path.lexists(path):  # and nothing is stored, since a shorter run could take this one's place
                warn(f"{error} It is left alone, and this result is not cached.", CacheWarning)
                self._folder = None
        else:
            with suppress(OSError):
                os.utime(path)
            return result
        return None

    def store(self, result: Any, amount: int = 0, *, finished: bool = True) -> bool:
        """Keep a result or a checkpoint, and say whether that worked. If it fails, warn and carry on."""
        if self._folder is None:
            return False
        path = self._folder / f"{self._stem}-{amount}{'' if finished else '-partial'}.nc"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            files.write(result, path, compress=False)
        except (OSError, FileError) as error:
            if "cannot be replaced" in str(error) and os.path.isfile(path):  # another process has written and reads it
                return False
            warn(f"This result is not cached: {error} Choose another folder with set_options(cache=...).", CacheWarning)
            self._folder = None
            return False
        if self._superseded and self._superseded != path:
            _remove(self._superseded)
        self._superseded = None if finished else path
        self._trim(self._folder)
        return True

    def drop(self) -> None:
        """Remove checkpoints that have served their purpose."""
        for stored in _entries(self._folder, f"{self._stem}-*-partial.nc") if self._folder else []:
            _remove(stored.path)

    @property
    def keeps(self) -> bool:
        return self._folder is not None

    def _trim(self, where: Path) -> None:
        total = 0
        for entry in _entries(where):
            # An entry that could never fit goes alone, without pushing out the others.
            total += entry.bytes if entry.bytes <= self._limit else 0
            if max(total, entry.bytes) > self._limit:
                _remove(entry.path)
        for path in _listing(where, f".*{UNFINISHED}*"):  # left by a process that was killed
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > 86400:
                    path.unlink()


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
