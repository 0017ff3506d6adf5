"""A Krylov basis in the cache, in pieces, so that a checkpoint writes only what is new and takes little memory."""

import time
import uuid
from dataclasses import dataclass
from typing import Any

from numpy import ndarray

from ...errors import CacheWarning
from ...runtime.observer import warn
from ...runtime.options import OPTIONS
from ...storage.cache import Entry
from ...storage.files import Result, array
from .basis import Basis

EVERY = 60.0  # seconds, at the least
_SHARE = 0.06  # of the time, at the most
_PIECE_BYTES = 5e7


@dataclass(frozen=True, eq=False, repr=False)
class _Piece(Result, kind="basis piece"):
    V: ndarray = array("row", "cell")
    Q: ndarray = array("row", "sketch")
    SQ: ndarray = array("row", "sketch")
    H: ndarray = array("coordinate", "column")


@dataclass(frozen=True, eq=False, repr=False)
class _Contents(Result, kind="basis contents"):
    course: dict[str, Any]  # the search's own counters
    random: dict[str, Any]
    m: int
    pieces: tuple[tuple[str, int], ...]  # the name and first row of each. A later one overwrites an earlier.


class Checkpoint:
    def __init__(self, **arguments: Any) -> None:
        self._entry = Entry("basis", **arguments)
        self._stored: _Contents | None = None
        self._rows = 0  # that are stored, and have not changed since
        self._saved, self._seconds_per_byte, self._fits = time.monotonic(), 5e-9, self._entry.keeps

    def course(self) -> dict[str, Any] | None:
        """That of a search that was stopped, if there is one."""
        self._stored = self._entry.find()
        return self._stored.course if self._stored else None

    def restore(self, basis: Basis) -> bool:
        """Fill in the basis, unless the cache has let go of a piece."""
        assert self._stored
        for name, first in self._stored.pieces:
            if (piece := Entry("basis", piece=name).find()) is None:
                return False
            rows = slice(first, first + len(piece.V))
            basis.V[rows] = piece.V
            basis.Q[rows] = piece.Q
            basis.SQ[rows] = piece.SQ
            basis.H[:, rows] = piece.H
            basis.space.tick()
        basis.m = self._rows = self._stored.m
        basis.space.random.bit_generator.state = self._stored.random
        return True

    def outdate(self) -> None:
        """The basis has been restarted."""
        self._rows = 0

    def save_if_due(self, basis: Basis, course: dict[str, Any]) -> None:
        row_bytes = basis.V[0].nbytes + 2 * basis.Q[0].nbytes + basis.H[:, 0].nbytes
        end = basis.m + basis.b
        began = time.monotonic()
        new_bytes = row_bytes * (end - self._rows)
        if not self._fits or began - self._saved < max(EVERY, EVERY and new_bytes * self._seconds_per_byte / _SHARE):
            return
        if 1.2 * row_bytes * end > OPTIONS.cache_limit:
            self._fits = False
            return warn("This spectrum has outgrown cache_limit, so it could not resume from here on.", CacheWarning)
        if not self._rows and 2.4 * row_bytes * len(basis.V) > OPTIONS.cache_limit:  # no room for the old one too
            self.remove()
        old = self._pieces()
        pieces = list(self._pieces() if self._rows else ())
        try:
            for first in range(self._rows, end, stride := max(int(_PIECE_BYTES // row_bytes), 1)):
                rows = slice(first, min(first + stride, end))
                pieces.append((uuid.uuid4().hex, first))
                piece = _Piece(basis.V[rows], basis.Q[rows], basis.SQ[rows], basis.H[:, rows])
                if not Entry("basis", piece=pieces[-1][0]).store(piece, finished=False):
                    self._fits = False
                    return
                basis.space.tick()
            contents = _Contents(course, dict(basis.space.random.bit_generator.state), basis.m, tuple(pieces))
            if self._entry.store(contents, finished=False):
                self._stored = contents
                self._rows = basis.m
        finally:
            for name, _ in {*old, *pieces} - {*self._pieces()}:
                Entry("basis", piece=name).drop()
        self._saved = time.monotonic()
        self._seconds_per_byte = (self._saved - began) / new_bytes

    def _pieces(self) -> list[tuple[str, int]]:
        return [(name, first) for name, first in self._stored.pieces] if self._stored else []

    def remove(self) -> None:
        self._entry.drop()
        for name, _ in self._pieces():
            Entry("basis", piece=name).drop()
        self._stored = None
        self._rows = 0
