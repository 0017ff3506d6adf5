"""Count the transitions of recorded tracks, in blocks of samples whose scatter gives the sampling errors."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy import ndarray

from ..._kernels import tracks as kernels
from ...runtime import loop, memory
from ...systems.recorded import RecordedMap
from ...systems.tracks.samples import CHUNK
from ..jobs import IndependentUnits
from .transition_counts import Tally

_BLOCKS = 16


@dataclass
class Block:
    """A unit of work: count the transitions that begin at the samples from `next` up to `end`."""

    map: RecordedMap
    M: int
    next: int
    end: int
    tally: Tally = field(default_factory=Tally)  # filled when the block is finished
    missing: int = 0  # samples that are NaN
    outside: int = 0  # samples that lie outside the ranges
    table: ndarray = field(default_factory=lambda: np.zeros((0, 2), np.int64))  # a hash table of keys and counts
    rows_used: int = 0

    @property
    def left(self) -> int:
        return self.end - self.next

    def advance(self, work: int) -> None:
        samples = self.map.tracks
        lag = self.map.rule.lag
        domain = self.map.domain
        upper_edges = (domain.x_range[1], domain.y_range[1])
        periods = (360.0, domain.periods[1]) if samples.is_longitude else domain.periods
        goal = min(self.next + work, self.end)
        while self.next < goal:
            n_sources = min(max(CHUNK, lag), self.left)
            stop = min(self.next + n_sources + lag, samples.size)
            cells = kernels.locate(
                samples.read(self.next, stop), domain.grid(self.M).kernel_layout, upper_edges, periods
            )
            ticks = None if samples.ticks is None else samples.ticks[self.next : stop]
            # On an open map a step may end outside, in a cell that is one past the last, but none may begin there.
            ends = np.where(cells == kernels.OUTSIDE, np.int32(self.M**2), cells) if domain.open else cells
            offset = self.next % samples.length
            keys = kernels.transition_keys(ends, n_sources, ticks, offset, samples.length, lag, self.M**2)
            self._add(keys[cells[:n_sources] >= 0] if domain.open else keys)
            if cells.min() < 0:  # MISSING and OUTSIDE are negative
                self.missing += int(np.count_nonzero(cells[:n_sources] == kernels.MISSING))
                self.outside += int(np.count_nonzero(cells[:n_sources] == kernels.OUTSIDE))
            self.next += n_sources
        if not self.left:
            keys, counts = self._entries()
            order = np.argsort(keys)
            self.tally = Tally(keys[order], counts[order])
            self.table = np.zeros((0, 2), np.int64)

    def _entries(self) -> ndarray:
        """The keys in the hash table and their counts, as two rows of one array."""
        return self.table.take(np.flatnonzero(self.table[:, 1]), axis=0).T.copy()

    def _add(self, keys: ndarray) -> None:
        """Count each of these transitions. The table grows whenever it is a third full."""
        while keys.size:
            if self.rows_used == len(self.table) // 3:
                self._grow_table()
            inserted, new_rows = kernels.insert(self.table, len(self.table) // 3 - self.rows_used, keys, None)
            keys = keys[inserted:]
            self.rows_used += new_rows

    def _grow_table(self) -> None:
        rows = max(4 * len(self.table), 2 ** min(8 * self.M**2, 2**20).bit_length())
        memory.require("M", self.M, lambda M: 32 * rows * (M / self.M) ** 2)
        keys, counts = self._entries()
        self.table = np.zeros((rows, 2), np.int64)
        self.table[:, 0] = -1  # the key of an empty row
        kernels.insert(self.table, rows, keys, counts)


def count_blocks(map: RecordedMap, M: int) -> list[Block]:
    ends = (np.arange(_BLOCKS + 1) * map.tracks.size // _BLOCKS).tolist()
    blocks = [Block(map, M, first, end) for first, end in pairwise(ends)]
    # Each block is finished before the next takes memory. A cluster is no use, since sending costs more than counting.
    return loop.run(IndependentUnits("Counting transitions", blocks, max_active=0, uses_cluster=False), None)
