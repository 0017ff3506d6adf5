"""The orbits of a matrix once more, in groups that are counted apart."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import UlamLabError
from ...runtime import loop, memory
from ...storage.cache import Entry
from ...storage.files import Result, array
from ...systems.map import rule_of
from ...systems.orbit_checks import chaotic_orbits
from ..orbits.chaotic_starts import LONGEST_DRAFT, plan_for, spread_orbits
from .counting import BYTES_PER_ENTRY, SAMPLE
from .matrix import UlamMatrix
from .transition_counts import Bundle, Tally, record_bytes, survey


@dataclass(frozen=True, eq=False, repr=False)
class _Groups(Result, kind="replayed groups"):
    numbers: np.ndarray = array("group")
    found: np.ndarray = array("group", "value")


def replay(S: UlamMatrix, groups: int, reduce: Callable[[Tally], Any], checkpoints: Entry) -> np.ndarray:
    """The row that `reduce` makes of the counts of each group, in the first and in the second half of its steps."""
    starts = chaotic_orbits(S.map, max(S.orbit_x.size, SAMPLE), S.seed) if S.starts is None else S.starts
    job = _Replay(S, np.array(starts), S.orbit_steps, groups, reduce, checkpoints.find())
    job.ends = np.array([S.orbit_x, S.orbit_y])
    return loop.run(job, checkpoints).found.reshape(groups, 2, -1)


def witness(S: UlamMatrix, groups: int, reduce: Callable[[Tally], Any]) -> np.ndarray:
    """The rows of orbits that are spread evenly, in place of the matrix's own, as if they had made as many steps."""
    starts = spread_orbits(S.map, S.seed, plan_for(S.map, LONGEST_DRAFT)).copy()
    steps = rule_of(S.map).default_size("witness steps")
    job = _Replay(S, starts, np.full(starts.shape[1], steps), groups, reduce, None)
    rows = loop.run(job, None).found.reshape(groups, 2, -1).sum(axis=1)
    return rows * S.steps / (starts.shape[1] * steps)


class _Halves:
    """A group of orbits, whose early steps are set aside when they are made."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self.late_steps = bundle.to_go // 2
        bundle.to_go = bundle.to_go - self.late_steps
        self.early: Tally | None = None

    @property
    def left(self) -> int:
        return self.bundle.left + int(self.late_steps.sum())

    def advance(self, work: int) -> None:
        self.bundle.advance(work)
        if self.early is None and not self.bundle.left:
            self.early = self.bundle.take_tally()
            self.bundle.to_go, self.late_steps = self.late_steps, self.bundle.to_go


class _Replay(loop.Job[_Groups]):
    label = "Replaying the orbits"
    keeps_result = False
    rotation = 0  # a group is finished before the next takes any memory
    ends: np.ndarray | None = None  # where the orbits must arrive

    def __init__(
        self,
        S: UlamMatrix,
        starts: np.ndarray,
        steps: np.ndarray,
        groups: int,
        reduce: Callable[[Tally], Any],
        earlier: _Groups | None,
    ) -> None:
        self.reduce = reduce
        self.found = dict(zip(earlier.numbers.tolist(), earlier.found, strict=True)) if earlier else {}
        x, y = starts
        window = survey(S.map, S.grid, x, y)[0]
        spill = int(np.clip(S.tally.size, 2**20, 2**24))
        each = record_bytes(window, S.grid) + 16 * spill + BYTES_PER_ENTRY * S.tally.size * 0.7
        memory.require(
            "threads", min(loop.worker_count(), groups), lambda threads: each * (1 if loop.cluster() else threads)
        )
        self.lanes = np.array_split(np.flatnonzero(steps), groups)
        self.units = [
            _Halves(Bundle(S.map, S.grid, window, spill, x[own], y[own], steps[own] * (n not in self.found)))
            for n, own in enumerate(self.lanes)
        ]

    def finish(self, number: int, unit: _Halves) -> None:
        arrived = [unit.bundle.x, unit.bundle.y]
        if self.ends is not None and not np.array_equal(arrived, self.ends[:, self.lanes[number]]):
            raise UlamLabError(
                "The orbits cannot be replayed: they end elsewhere than when the matrix was counted, as they do if the "
                "rule's math.sin rounds otherwise on this machine. Count the matrix again, with another seed."
            )
        assert unit.early is not None
        self.found[number] = np.append(self.reduce(unit.early), self.reduce(unit.bundle.take_tally()))
        unit.early = None

    def gather(self) -> tuple[_Groups, int]:
        numbers = sorted(self.found)
        rows = np.array([self.found[number] for number in numbers]) if numbers else np.empty((0, 1))
        return _Groups(np.array(numbers, np.int64), rows), 0
