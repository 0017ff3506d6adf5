"""One realization of the survival Monte Carlo method: its arguments, its orbits, and how it is stored."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ..._kernels.survival import LANES, RealizationBatch, Refill, survive
from ...checks import Point
from ...storage.cache import Entry
from ...storage.files import Result, array
from ...systems import Map
from ...systems.holes import Leak, parse
from ...systems.orbit_checks import check_orbits
from ..decay import TIMES
from .start import padded, starts

FEW_ORBITS = 256  # a realization with no more orbits than this may run in the same vectors as others
SNAPSHOT_TIMES = TIMES[np.isin(TIMES, [round(10 ** (n / 4)) for n in range(73)])]  # four a decade
MEAN_LIFETIME = 300  # a rough number of steps before an orbit escapes. It is used only to estimate costs.
QUICK_STEPS = 2e7  # a realization of no more steps than this takes no snapshots, since it is as quick to repeat

Histogram = tuple[tuple[float, ...], ndarray]  # a grid's `kernel_layout`, and the count of positions in each cell
_NO_HISTOGRAM: Histogram = (0.0,) * 6, np.zeros((0, 0), np.int64)


@lru_cache
def _leak(ranges: tuple[Point, Point], y_cut: float | None, hole: str | None, angles: str) -> Leak:
    return Leak(ranges, y_cut, parse(hole) if hole else None, angles)


class Setup(NamedTuple):
    """All that a realization depends on, apart from its number. The fields are the key of the cache."""

    map: Map
    y_cut: float | None
    N_i: int
    N_f: int
    epsilon: float
    start: Point | str  # a point, or the repr of a region
    seed: int
    effort: int | None = None
    hole: str | None = None  # the repr of the hole
    angles: str | None = None  # the coordinates in which the hole is periodic
    spread: Point | None = None  # the widths in x and y over which copies are displaced, if they are not epsilon
    cell: Point | None = None  # the width and height of the start's cell, if it is not a cell of the M = 1600 grid
    edges: str | None = None  # "reflect", if a copy that would cross an edge is mirrored in it
    late_from: int | None = None  # one of TIMES. From then on, `late_N_f` and `late_spread` replace N_f and spread.
    late_N_f: int | None = None
    late_spread: Point | None = None

    @property
    def fields(self) -> dict[str, Any]:
        """The fields that are not None, by name."""
        return {name: value for name, value in self._asdict().items() if value is not None}

    def cache_entry(self) -> Entry:
        return Entry("survival", **self.fields)

    @property
    def leak(self) -> Leak:
        return _leak((self.map.x_range, self.map.y_range), self.y_cut, self.hole, self.angles or "")

    @property
    def final_N_f(self) -> int:
        return self.N_f if self.late_N_f is None else self.late_N_f

    def is_late(self, t: float) -> bool:
        return self.late_from is not None and t >= self.late_from

    def N_f_at(self, t: float) -> int:
        return self.final_N_f if self.is_late(t) else self.N_f

    def spread_at(self, t: int) -> Point:
        """The widths in x and y over which copies are displaced in the step from time t."""
        return (self.late_spread if self.is_late(t) else self.spread) or (self.epsilon, self.epsilon)

    def floor(self, t: int) -> int:
        """The number of orbits below which copies are made at time t: effort / t, rounded up, between N_f and N_i."""
        return min(max(-(-(self.effort or 0) // max(t, 1)), self.N_f_at(t)), self.N_i)

    def steps_at_floor(self, start: int, stop: int) -> float:
        """The integral of `floor` over these times, in steps. Fewer orbits than LANES cost as much as LANES."""
        if self.late_from and start < self.late_from < stop:
            return self.steps_at_floor(start, self.late_from) + self.steps_at_floor(self.late_from, stop)
        effort = self.effort or 0
        lowest = max(self.N_f_at(start), LANES) if self.N_f or self.effort else 0
        highest = max(self.N_i, lowest)
        # The floor is `highest` until t1, falls as effort / t until t2, and is `lowest` from then on.
        t1, t2 = (min(max(effort / max(n, 1), start), stop) for n in (highest, lowest))
        return highest * (t1 - start) + (effort * math.log(t2 / t1) if t2 > t1 else 0) + lowest * (stop - t2)

    def steps_to(self, t: int, n: float) -> float:
        """Roughly the steps that a realization takes to reach time t, if it then has n orbits."""
        return self.N_i * min(t, MEAN_LIFETIME) + t * n + (self.steps_at_floor(0, t) if self.effort else 0)


@dataclass
class State:
    """The orbits of a realization at time t. The first n of each array are alive."""

    t: int
    P: float
    n: int
    random: ndarray  # the state of the kernel's random generator, which is one word
    x: ndarray
    y: ndarray
    ancestor: ndarray  # for each orbit, the number of the orbit at t = 0 from which it descends

    def copy(self, padding: int = 0) -> "State":
        x, y, ancestor = (padded([values[: self.n]], padding) for values in (self.x, self.y, self.ancestor))
        return replace(self, random=self.random.copy(), x=x, y=y, ancestor=ancestor)


def _run_together(setup: Setup, states: Sequence[State], steps: int, histogram: Histogram = _NO_HISTOGRAM) -> None:
    """Advance states that still have orbits by `steps`, or by fewer if one dies out. None may pass `late_from`."""
    n, t, P = (np.array([getattr(state, name) for state in states]) for name in ("n", "t", "P"))
    first = np.cumsum(n) - n  # the index of each state's first orbit in the joined arrays
    random = np.concatenate([state.random for state in states])
    x, y, ancestor = states[0].x, states[0].y, states[0].ancestor
    if len(states) > 1:
        x = padded([state.x[: state.n] for state in states], LANES)
        y = padded([state.y[: state.n] for state in states], LANES)
        ancestor = padded([state.ancestor[: state.n] for state in states], LANES)
    map = setup.map
    now = states[0].t
    bounds = *map.x_range, *map.y_range
    refill = Refill(setup.N_i, setup.N_f_at(now), setup.effort or 0, *setup.spread_at(now), *bounds, bool(setup.edges))
    batch = RealizationBatch(x, y, ancestor, first, n, t, P, random)
    steps_made = survive(map.compiled, setup.leak.compiled, batch, steps, refill, *histogram)
    for i, state in enumerate(states):
        state.t += steps_made
        state.n = int(n[i])
        state.P = float(P[i])
        state.random[0] = random[i]
        if len(states) > 1:
            for own, shared in (state.x, x), (state.y, y), (state.ancestor, ancestor):
                own[: state.n] = shared[first[i] : first[i] + n[i]]
        # An orbit that halted on a bad step never escapes. So it is enough to check a sample now, and all at the end.
        check_orbits(map, state.x[: min(state.n, 4096)], state.y[: min(state.n, 4096)])


@dataclass
class Realization:
    """One independent run: a unit of work of `survival_mc`. It goes to `t_max` from its last snapshot before that."""

    setup: Setup
    number: int
    t_max: int = 0
    history: dict[int, tuple[float, int]] = field(default_factory=dict)  # at each t, P and the number of ancestors
    snapshots: dict[int, State] = field(default_factory=dict)
    current: State | None = None  # while it is running
    snapshots_from: float = math.inf  # the time from which it takes snapshots even if it is quick to repeat

    def snapshot_before(self, t: int) -> State | None:
        return self.snapshots.get(max((time for time in self.snapshots if time <= t), default=-1))

    @property
    def left(self) -> float:
        """An estimate of the steps still to make: by the orbits up to the floor, and by the surplus above it."""
        if self.t_max in self.history:
            return 0
        t, n = self.position
        above_floor = max(n - max(self.setup.floor(t), LANES if self.setup.N_f else 0), 0)
        return 1 + self.setup.steps_at_floor(t, self.t_max) + above_floor * min(self.t_max - t, max(t, MEAN_LIFETIME))

    @property
    def position(self) -> tuple[int, int]:
        """The time from which it goes on, and the number of its orbits then."""
        state = self.current or self.snapshot_before(self.t_max)
        return (state.t, state.n) if state else (0, self.setup.N_i)

    @property
    def wants_partners(self) -> bool:
        """Whether to run in the same vectors as realizations that are at other times.

        Early in a run P is recorded at nearly every step, so each would keep stopping the others.
        """
        t, n = self.position
        return n <= FEW_ORBITS and t > max(10**4, self.setup.late_from or 0)

    def state_before(self, t: int) -> State:
        """A working copy of the latest snapshot at or before t, or else the orbits at the start."""
        state = self.snapshot_before(t)
        if state is None:
            setup = self.setup
            random = np.random.default_rng(np.random.SeedSequence(setup.seed, spawn_key=(self.number,)))
            kernel_seed = random.integers(2**64, size=1, dtype=np.uint64)
            x, y = starts(setup.map, setup.leak, setup.start, setup.N_i, random, setup.cell)
            state = State(0, 1.0, setup.N_i, kernel_seed, x, y, np.arange(setup.N_i, dtype=np.int32))
        return state.copy(LANES)

    def run(self, state: State, steps: int, histogram: Histogram = _NO_HISTOGRAM) -> None:
        """Advance a state from `state_before` by up to this many steps. It must have orbits. No history is kept."""
        if self.setup.late_from and state.t < self.setup.late_from:
            steps = min(steps, self.setup.late_from - state.t)
        _run_together(self.setup, [state], steps, histogram)

    def advance(self, work: int, *others: "Realization") -> None:
        """Make about `work` steps. `others` advance in the same vectors, which changes none of the numbers."""
        members = self, *others
        states = [member._current_state() for member in members]
        stops = [member._next_time(state) for member, state in zip(members, states, strict=True)]
        if all(state.n for state in states):
            steps = min(stop - state.t for state, stop in zip(states, stops, strict=True))
            _run_together(self.setup, states, min(steps, work // (sum(state.n for state in states) + LANES) + 1))
        for member, state, stop in zip(members, states, stops, strict=True):
            if state.t == stop:
                member._add_to_history(state)
            while member.current and not state.n:  # it has died out, so P is 0 at all later times
                state.t = member._next_time(state)
                member._add_to_history(state)

    def _current_state(self) -> State:
        if self.current is None:
            self.current = self.state_before(self.t_max)
            self.history[0] = (1.0, self.setup.N_i)
        return self.current

    def _next_time(self, state: State) -> int:
        """The next time at which P goes into the history."""
        return min(int(TIMES[np.searchsorted(TIMES, state.t, "right")]), self.t_max)

    def _add_to_history(self, state: State) -> None:
        ancestors = state.n
        if self.setup.effort or state.n <= self.setup.N_f:  # some orbits may be copies
            ancestors = int(np.count_nonzero(np.diff(np.sort(state.ancestor[: state.n]), prepend=-1)))
        self.history[state.t] = (state.P, ancestors)
        if state.t == self.t_max:
            check_orbits(self.setup.map, state.x[: state.n], state.y[: state.n])
            self.take_snapshot()
            self.current = None
        elif self._is_permanent(state):
            self.take_snapshot()

    def _is_permanent(self, state: State) -> bool:
        """Whether a snapshot of this state is kept when later snapshots are taken."""
        return state.t in SNAPSHOT_TIMES and state.n <= max(self.setup.final_N_f, 4096)

    def take_snapshot(self) -> None:
        """Store the current state, unless starting again is as quick. It replaces earlier temporary snapshots."""
        state = self.current
        if state and (state.t >= self.snapshots_from or self.setup.steps_to(state.t, state.n) > QUICK_STEPS):
            kept = {t: other for t, other in self.snapshots.items() if t > state.t or self._is_permanent(other)}
            self.snapshots = kept | {state.t: state.copy()}


@dataclass(frozen=True, eq=False, repr=False)
class StoredRealizations(Result, kind="survival records"):
    """The histories and snapshots of some realizations, as flat arrays for a file."""

    point: ndarray = array("points", "realization_t_ancestors")  # a row for each entry of a history
    point_P: ndarray = array("points")
    snapshot: ndarray = array("snapshots", "realization_t_n")
    snapshot_P: ndarray = array("snapshots")
    snapshot_random: ndarray = array("snapshots")
    x: ndarray = array("orbit")  # the orbits of all snapshots, end to end
    y: ndarray = array("orbit")
    ancestor: ndarray = array("orbit")

    @classmethod
    def of(cls, realizations: Mapping[int, Realization], up_to: float = np.inf) -> "StoredRealizations":
        runs = realizations.items()
        points = [(number, t, *values) for number, run in runs for t, values in run.history.items() if t <= up_to]
        states = [(number, state) for number, run in runs for t, state in run.snapshots.items() if t <= up_to]

        def joined(name: str, dtype: type) -> ndarray:
            return np.concatenate([np.empty(0, dtype), *(getattr(state, name) for _, state in states)])

        return cls(
            np.array([(number, t, ancestors) for number, t, _, ancestors in points], np.int64).reshape(-1, 3),
            np.array([P for _, _, P, _ in points], float),
            np.array([(number, state.t, state.n) for number, state in states], np.int64).reshape(-1, 3),
            np.array([state.P for _, state in states], float),
            joined("random", np.uint64),
            joined("x", float),
            joined("y", float),
            joined("ancestor", np.int32),
        )

    def realizations(self, setup: Setup) -> dict[int, Realization]:
        runs = {number: Realization(setup, number) for number in np.unique(self.point[:, 0]).tolist()}
        for (number, t, ancestors), P in zip(self.point.tolist(), self.point_P.tolist(), strict=True):
            runs[number].history[t] = (P, ancestors)
        ends = np.cumsum(self.snapshot[:, 2]).tolist()
        for i, (number, t, n) in enumerate(self.snapshot.tolist()):
            orbits = (values[ends[i] - n : ends[i]] for values in (self.x, self.y, self.ancestor))
            runs[number].snapshots[t] = State(t, float(self.snapshot_P[i]), n, self.snapshot_random[i : i + 1], *orbits)
        return runs
