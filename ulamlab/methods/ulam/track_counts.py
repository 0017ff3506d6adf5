"""Count the transitions of recorded tracks, in blocks whose scatter gives the errors."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy import ndarray

from ..._kernels import tracks as kernels
from ...runtime import loop, memory
from ...systems.recorded import RecordedMap
from ...systems.tracks.samples import CHUNK
from .transition_counts import Tally

_BLOCKS = 16


@dataclass
class Block:
    """The steps that begin at the points from `next` to `end`."""

    map: RecordedMap
    M: int
    next: int
    end: int
    tally: Tally = field(default_factory=Tally)
    missing: int = 0
    outside: int = 0
    table: ndarray = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    used: int = 0

    @property
    def left(self) -> int:
        return self.end - self.next

    def advance(self, work: int) -> None:
        samples = self.map.tracks
        lag = self.map.rule.lag
        domain = self.map.domain
        frame = domain.grid(self.M).frame
        far = (domain.x_range[1], domain.y_range[1])
        periods = (360.0, domain.periods[1]) if samples.is_longitude else domain.periods
        goal = min(self.next + work, self.end)
        while self.next < goal:
            first = self.next
            sources = min(max(CHUNK, lag), self.left)
            last = min(first + sources + lag, samples.size)
            cells = kernels.locate(samples.read(first, last), frame, far, periods)
            ticks = None if samples.ticks is None else samples.ticks[first:last]
            self._add(kernels.pair(cells, sources, ticks, first % samples.length, samples.length, lag, self.M**2))
            if cells.min() < 0:
                self.missing += int(np.count_nonzero(cells[:sources] == kernels.MISSING))
                self.outside += int(np.count_nonzero(cells[:sources] == kernels.OUTSIDE))
            self.next += sources
        if not self.left:
            keys, counts = self._entries()
            self.tally, self.table = Tally(keys[order := np.argsort(keys)], counts[order]), self.table[:0].copy()

    def _entries(self) -> ndarray:
        return self.table.take(np.flatnonzero(self.table[:, 1]), axis=0).T.copy()

    def _add(self, keys: ndarray) -> None:
        """The table is kept under a third full."""
        while keys.size:
            if self.used == len(self.table) // 3:
                rows = max(4 * len(self.table), 2 ** min(8 * self.M**2, 2**20).bit_length())
                memory.require("M", self.M, lambda M, rows=rows: 32 * rows * (M / self.M) ** 2)  # type: ignore[misc]
                old = self._entries()
                self.table = np.zeros((rows, 2), np.int64)
                self.table[:, 0] = -1
                kernels.insert(self.table, rows, *old)
            taken, new = kernels.insert(self.table, len(self.table) // 3 - self.used, keys, None)
            keys = keys[taken:]
            self.used = self.used + new


class _Counting(loop.Job[list[Block]]):
    label = "Counting transitions"
    rotation = 0  # each block is finished before the next takes memory
    travels = False

    def __init__(self, blocks: list[Block]) -> None:
        self.units = blocks

    def gather(self) -> tuple[list[Block], int]:
        return list(self.units), 0


def count_blocks(map: RecordedMap, M: int) -> list[Block]:
    ends = (np.arange(_BLOCKS + 1) * map.tracks.size // _BLOCKS).tolist()
    return loop.run(_Counting([Block(map, M, first, end) for first, end in pairwise(ends)]), None)
