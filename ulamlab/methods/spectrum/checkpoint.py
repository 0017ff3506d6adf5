"""Checkpoints of a Krylov basis. It is stored in pieces, so that each checkpoint writes only the new rows."""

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

SHORTEST_INTERVAL = 60.0  # seconds between checkpoints
MAX_TIME_FRACTION = 0.06  # the largest fraction of the running time that is spent on writing checkpoints
_PIECE_BYTES = 5e7


@dataclass(frozen=True, eq=False, repr=False)
class _Piece(Result, kind="basis piece"):
    """Some consecutive rows of a `Basis`, with the matching columns of H."""

    V: ndarray = array("row", "cell")
    Q: ndarray = array("row", "sketch")
    SQ: ndarray = array("row", "sketch")
    H: ndarray = array("coordinate", "column")


@dataclass(frozen=True, eq=False, repr=False)
class _Contents(Result, kind="basis contents"):
    """All of a checkpoint but its pieces."""

    course: dict[str, Any]  # the fields of `krylov._State`
    random: dict[str, Any]  # the state of the random generator
    m: int  # `Basis.m`
    pieces: tuple[tuple[str, int], ...]  # the name and first row of each piece. Later pieces overwrite earlier ones.


class Checkpoint:
    """The stored state of the eigenvalue search that has these arguments."""

    def __init__(self, **arguments: Any) -> None:
        self._entry = Entry("basis", **arguments)
        self._stored: _Contents | None = None
        self._enabled = self._entry.keeps
        self._saved_at = time.monotonic()
        self._seconds_per_byte = 5e-9
        self.valid_rows = 0  # how many leading rows of the basis are stored and have not changed since

    def load_state(self) -> dict[str, Any] | None:
        """The fields of the `krylov._State` of a search that was stopped, or None if there is none."""
        self._stored = self._entry.find()
        return self._stored.course if self._stored else None

    def restore(self, basis: Basis) -> bool:
        """Fill `basis` from the checkpoint that `load_state` found. False if the cache has dropped a piece."""
        assert self._stored
        for name, first in self._stored.pieces:
            if (piece := Entry("basis", piece=name).find()) is None:
                return False
            rows = slice(first, first + len(piece.V))
            basis.V[rows] = piece.V
            basis.Q[rows] = piece.Q
            basis.SQ[rows] = piece.SQ
            basis.H[:, rows] = piece.H
            basis.operator.poll()
        basis.m = self.valid_rows = self._stored.m
        basis.operator.random.bit_generator.state = self._stored.random
        return True

    def save_if_due(self, basis: Basis, state: dict[str, Any]) -> None:
        """Store the rows that are new since the last checkpoint, if enough time has passed."""
        row_bytes = basis.V[0].nbytes + 2 * basis.Q[0].nbytes + basis.H[:, 0].nbytes
        end = basis.m + basis.b
        new_bytes = row_bytes * (end - self.valid_rows)
        interval = max(SHORTEST_INTERVAL, new_bytes * self._seconds_per_byte / MAX_TIME_FRACTION)
        began = time.monotonic()
        if not self._enabled or began - self._saved_at < interval:
            return
        if 1.2 * row_bytes * end > OPTIONS.cache_limit:
            self._enabled = False
            return warn("This spectrum has outgrown cache_limit, so it could not resume from here on.", CacheWarning)
        # If all rows are new, the old checkpoint stays until they are written, unless the cache cannot hold both.
        if not self.valid_rows and 2.4 * row_bytes * len(basis.V) > OPTIONS.cache_limit:
            self.remove()
        old_pieces = self._pieces()
        pieces = self._pieces() if self.valid_rows else []
        piece_rows = max(int(_PIECE_BYTES // row_bytes), 1)
        try:
            for first in range(self.valid_rows, end, piece_rows):
                rows = slice(first, min(first + piece_rows, end))
                pieces.append((uuid.uuid4().hex, first))
                piece = _Piece(basis.V[rows], basis.Q[rows], basis.SQ[rows], basis.H[:, rows])
                if not Entry("basis", piece=pieces[-1][0]).store(piece, finished=False):
                    self._enabled = False
                    return
                basis.operator.poll()
            contents = _Contents(state, dict(basis.operator.random.bit_generator.state), basis.m, tuple(pieces))
            if self._entry.store(contents, finished=False):
                self._stored = contents
                self.valid_rows = basis.m
        finally:  # drop the pieces that the stored contents do not list
            for name, _ in {*old_pieces, *pieces} - {*self._pieces()}:
                Entry("basis", piece=name).drop()
        self._saved_at = time.monotonic()
        self._seconds_per_byte = (self._saved_at - began) / new_bytes

    def _pieces(self) -> list[tuple[str, int]]:
        return [(name, first) for name, first in self._stored.pieces] if self._stored else []

    def remove(self) -> None:
        self._entry.drop()
        for name, _ in self._pieces():
            Entry("basis", piece=name).drop()
        self._stored = None
        self.valid_rows = 0
