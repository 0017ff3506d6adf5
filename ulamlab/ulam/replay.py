"""The orbits of a matrix once more, in groups that are counted apart."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import UlamLabError
from ..runtime import loop, memory
from .counting import BYTES_PER_ENTRY, ORBITS
from .matrix import UlamMatrix
from .tally import Bundle, Tally, record_bytes, survey


def replay(S: UlamMatrix, groups: int, reduce: Callable[[Tally], Any]) -> list[Any]:
    """What `reduce` makes of each group's counts. The starts follow from the seed, so any stored matrix will do."""
    return loop.run(_Replay(S, groups, reduce), None)


class _Replay(loop.Job[list[Any]]):
    label = "Replaying the orbits"
    rotation = 0  # a group is finished before the next takes any memory

    def __init__(self, S: UlamMatrix, groups: int, reduce: Callable[[Tally], Any]) -> None:
        self.S, self.reduce, self.found = S, reduce, dict[int, Any]()
        x, y = S.map.chaotic_orbits(max(S.orbit_x.size, ORBITS), S.seed)
        window, spill = survey(S.map, S.grid, x, y)[0], int(np.clip(S.tally.size, 2**20, 2**24))
        each = record_bytes(window, S.grid) + 16 * spill + BYTES_PER_ENTRY * S.tally.size / 2
        memory.require(
            "threads", min(loop.worker_count(), groups), lambda threads: each * (1 if loop.cluster() else threads)
        )
        self.lanes = np.array_split(np.flatnonzero(S.orbit_steps), groups)
        self.units = [Bundle(S.map, S.grid, window, spill, x[own], y[own], S.orbit_steps[own]) for own in self.lanes]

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

    def gather(self) -> tuple[list[Any], int]:
        return [self.found[number] for number in sorted(self.found)], 0
