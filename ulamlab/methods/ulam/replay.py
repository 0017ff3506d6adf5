"""Run the orbits of a matrix again in independent groups, whose scatter gives sampling errors.

The counts of a group are too large to keep, so a function `summarize` turns each tally into a row of numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...errors import UlamLabError
from ...runtime import loop, memory
from ...storage.cache import Entry
from ...storage.files import Result, array
from ...systems.map import runnable_rule
from ...systems.orbit_checks import chaotic_orbits
from ..orbits.chaotic_starts import DRAFT_STEP_LIMIT, plan_for, spread_starts
from .counting import BYTES_PER_ENTRY, WINDOW_SAMPLE
from .matrix import UlamMatrix
from .transition_counts import OrbitGroup, Tally, choose_window, counter_bytes

Summarize = Callable[[Tally], ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class _FinishedGroups(Result, kind="replayed groups"):
    """The checkpoint of a replay: the number and the row of each group that is finished."""

    numbers: ndarray = array("group")
    found: ndarray = array("group", "value")  # the summary of the early steps, and then the summary of the late steps


def replay(S: UlamMatrix, groups: int, summarize: Summarize, checkpoints: Entry) -> ndarray:
    """An array over (group, half, value): the summaries of the early and the late half of each group's steps."""
    starts = chaotic_orbits(S.map, max(S.orbit_x.size, WINDOW_SAMPLE), S.seed) if S.starts is None else S.starts
    job = _ReplayJob(S, np.array(starts), S.orbit_steps, groups, summarize, checkpoints.find())
    job.expected_ends = np.array([S.orbit_x, S.orbit_y])
    return loop.run(job, checkpoints).found.reshape(groups, 2, -1)


def uniform_reference(S: UlamMatrix, groups: int, summarize: Summarize) -> ndarray:
    """The summary of each group of short, evenly spread orbits, scaled up to the matrix's number of steps."""
    starts = spread_starts(S.map, S.seed, plan_for(S.map, DRAFT_STEP_LIMIT)).copy()
    steps = runnable_rule(S.map).default_size("reference steps")
    job = _ReplayJob(S, starts, np.full(starts.shape[1], steps), groups, summarize, None)
    rows = loop.run(job, None).found.reshape(groups, 2, -1).sum(axis=1)
    return rows * S.steps / (starts.shape[1] * steps)


@dataclass
class _TwoHalves:
    """A group of orbits whose early steps and late steps are counted apart."""

    group: OrbitGroup
    late_steps: ndarray  # each orbit's late steps, until the early half ends and `group` takes them over
    early: Tally | None = None

    @property
    def left(self) -> int:
        return self.group.left + int(self.late_steps.sum())

    def advance(self, work: int) -> None:
        self.group.advance(work)
        if self.early is None and not self.group.left:
            self.early = self.group.flush()
            self.group.tally = Tally()
            self.group.steps_left, self.late_steps = self.late_steps, self.group.steps_left


class _ReplayJob(loop.Job[_FinishedGroups]):
    label = "Replaying the orbits"
    keeps_result = False
    max_active = 0  # a group is finished before the next takes any memory
    expected_ends: ndarray | None = None  # rows of x and y at which the orbits must end, if that is known

    def __init__(
        self,
        S: UlamMatrix,
        starts: ndarray,
        steps: ndarray,
        groups: int,
        summarize: Summarize,
        earlier: _FinishedGroups | None,
    ) -> None:
        self.summarize = summarize
        self.rows = dict(zip(earlier.numbers.tolist(), earlier.found, strict=True)) if earlier else {}
        x, y = starts
        window = choose_window(S.map, S.grid, x, y)[0]
        spill_size = int(np.clip(S.tally.size, 2**20, 2**24))
        group_bytes = counter_bytes(window, S.grid) + 16 * spill_size + BYTES_PER_ENTRY * S.tally.size * 0.7
        threads = min(loop.worker_count(), groups)
        memory.require("threads", threads, lambda threads: group_bytes * (1 if loop.dask_client() else threads))
        self.orbits = np.array_split(np.flatnonzero(steps), groups)
        self.units: list[_TwoHalves] = []
        for number, orbits in enumerate(self.orbits):
            steps_left = steps[orbits] * (number not in self.rows)
            group = OrbitGroup(S.map, S.grid, window, spill_size, x[orbits], y[orbits], steps_left - steps_left // 2)
            self.units.append(_TwoHalves(group, steps_left // 2))

    def finish(self, number: int, unit: _TwoHalves) -> None:
        ends = [unit.group.x, unit.group.y]
        if self.expected_ends is not None and not np.array_equal(ends, self.expected_ends[:, self.orbits[number]]):
            raise UlamLabError(
                "The orbits cannot be replayed: they end elsewhere than when the matrix was counted, as they do if the "
                "rule's math.sin rounds otherwise on this machine. Count the matrix again, with another seed."
            )
        assert unit.early is not None
        self.rows[number] = np.append(self.summarize(unit.early), self.summarize(unit.group.flush()))
        unit.early = unit.group.tally = Tally()  # frees the counts

    def gather(self) -> tuple[_FinishedGroups, int]:
        numbers = sorted(self.rows)
        rows = np.array([self.rows[number] for number in numbers]) if numbers else np.empty((0, 1))
        return _FinishedGroups(np.array(numbers, np.int64), rows), 0
