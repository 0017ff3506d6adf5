"""The orbits of a matrix once more, in groups that are counted apart."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import UlamLabError
from ..runtime import loop, memory
from ..runtime.cache import Entry
from ..runtime.files import Result, array
from .counting import BYTES_PER_ENTRY, ORBITS
from .matrix import UlamMatrix
from .tally import Bundle, Tally, record_bytes, survey


@dataclass(frozen=True, eq=False, repr=False)
class _Groups(Result, kind="replayed groups"):
    numbers: np.ndarray = array("group")
    found: np.ndarray = array("group", "value")


def replay(S: UlamMatrix, groups: int, reduce: Callable[[Tally], Any], checkpoints: Entry) -> np.ndarray:
    """The row that `reduce` makes of each group's counts. The starts follow from the seed, so any matrix will do."""
    return loop.run(_Replay(S, groups, reduce, checkpoints.find()), checkpoints).found


class _Replay(loop.Job[_Groups]):
    label, keeps_result = "Replaying the orbits", False
    rotation = 0  # a group is finished before the next takes any memory

    def __init__(self, S: UlamMatrix, groups: int, reduce: Callable[[Tally], Any], earlier: _Groups | None) -> None:
        self.S, self.reduce = S, reduce
        self.found = dict(zip(earlier.numbers.tolist(), earlier.found, strict=True)) if earlier else {}
        x, y = S.map.chaotic_orbits(max(S.orbit_x.size, ORBITS), S.seed)
        window, spill = survey(S.map, S.grid, x, y)[0], int(np.clip(S.tally.size, 2**20, 2**24))
        each = record_bytes(window, S.grid) + 16 * spill + BYTES_PER_ENTRY * S.tally.size / 2
        memory.require(
            "threads", min(loop.worker_count(), groups), lambda threads: each * (1 if loop.cluster() else threads)
        )
        self.lanes = np.array_split(np.flatnonzero(S.orbit_steps), groups)
        self.units = [Bundle(S.map, S.grid, window, spill, x[own], y[own], S.orbit_steps[own]) for own in self.lanes]
        for number in self.found:
            self.units[number].to_go[:] = 0

    def finish(self, number: int, unit: Bundle) -> None:
        if not np.array_equal(
            [unit.x, unit.y], [self.S.orbit_x[self.lanes[number]], self.S.orbit_y[self.lanes[number]]]
        ):
            raise UlamLabError(
                "The orbits cannot be replayed: they end elsewhere than when the matrix was counted, as they do if the "
                "rule's math.sin rounds otherwise on this machine. Count the matrix again, with another seed."
            )
        unit.settle()
        self.found[number], unit.tally = self.reduce(unit.tally), Tally()

    def gather(self) -> tuple[_Groups, int]:
        numbers = sorted(self.found)
        rows = np.array([self.found[number] for number in numbers]) if numbers else np.empty((0, 1))
        return _Groups(np.array(numbers, np.int64), rows), 0
