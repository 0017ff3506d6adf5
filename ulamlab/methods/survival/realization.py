"""One realization of the survival Monte Carlo method, and how it is stored."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ..._kernels.internals import aligned
from ..._kernels.survival import LANES, Refill, Team, survive
from ...checks import Point
from ...storage.files import Result, array
from ...systems import Map
from ...systems.holes import Leak, parse
from ...systems.orbit_checks import check_orbits
from ..decay import TIMES
from .start import starts

BYTES_PER_ORBIT = 20
FEW = 256  # orbits. A realization with no more shares its lanes with others.
SNAPSHOT_TIMES = TIMES[np.isin(TIMES, [round(10 ** (n / 4)) for n in range(73)])]
MEAN_LIFE = 300  # steps, roughly; for estimates of time only
QUICK = 2e7  # steps. A realization that takes no more is repeated, and not stored.
_NO_FRAME = (0.0,) * 6
_NO_HISTOGRAM = np.zeros((0, 0), np.int64)


@lru_cache
def _leak(ranges: tuple[Point, Point], y_cut: float | None, hole: str | None, angles: str) -> Leak:
    return Leak.known(ranges, y_cut, parse(hole) if hole else None, angles)


class Setup(NamedTuple):
    """All that a realization depends on, apart from its number."""

    map: Map
    y_cut: float | None
    N_i: int
    N_f: int
    epsilon: float
    start: Point | str  # a region is its repr
    seed: int
    effort: int | None = None
    hole: str | None = None  # its repr
    angles: str | None = None  # round which it wraps
    spread: Point | None = None  # of the copies in x and in y, where that is not epsilon
    cell: Point | None = None  # the size of the start's cell, where that is not the grid's
    edges: str | None = None  # "reflect", if a copy that would cross an edge is mirrored in it
    late_from: int | None = None  # one of TIMES, after which the next two take the place of N_f and the spread
    late_N_f: int | None = None
    late_spread: Point | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        """By name. What was not given stays out, and so out of the cache's keys."""
        return {name: value for name, value in self._asdict().items() if value is not None}

    @property
    def leak(self) -> Leak:
        return _leak((self.map.x_range, self.map.y_range), self.y_cut, self.hole, self.angles or "")

    @property
    def last_N_f(self) -> int:
        return self.N_f if self.late_N_f is None else self.late_N_f

    def is_late(self, t: float) -> bool:
        return self.late_from is not None and t >= self.late_from

    def N_f_at(self, t: float) -> int:
        return self.last_N_f if self.is_late(t) else self.N_f

    def spreads(self, t: int) -> Point:
        """Of the copies in x and in y, in the step from time t."""
        return (self.late_spread if self.is_late(t) else self.spread) or (self.epsilon, self.epsilon)

    def floor(self, t: int) -> int:
        """The fewest orbits that are kept at time t."""
        return min(max(-(-(self.effort or 0) // max(t, 1)), self.N_f_at(t)), self.N_i)

    def floor_steps(self, start: int, stop: int) -> float:
        """The sum of the floor over these times, counting a few orbits as the lanes that they are padded to."""
        if self.late_from and start < self.late_from < stop:
            return self.floor_steps(start, self.late_from) + self.floor_steps(self.late_from, stop)
        effort = self.effort or 0
        least = max(self.N_f_at(start), LANES) if self.N_f or self.effort else 0
        most = max(self.N_i, least)
        full, flat = (min(max(effort / max(n, 1), start), stop) for n in (most, least))
        return most * (full - start) + (effort * math.log(flat / full) if flat > full else 0) + least * (stop - flat)

    def steps_to(self, t: int, n: float) -> float:
        """Roughly those that a realization takes to reach time t, if it then has n orbits."""
        return self.N_i * min(t, MEAN_LIFE) + t * n + (self.floor_steps(0, t) if self.effort else 0)


@dataclass
class State:
    """All the orbits at one time. The first n of each array are alive."""

    t: int
    P: float
    n: int
    random: ndarray
    x: ndarray
    y: ndarray
    ancestor: ndarray

    def copy(self, room: int = 0) -> "State":
        n = self.n
        ancestor = np.pad(self.ancestor[: self.n], (0, room))
        x = aligned(n + room, float)
        y = aligned(n + room, float)
        x[:n] = self.x[:n]
        y[:n] = self.y[:n]
        return replace(self, random=self.random.copy(), x=x, y=y, ancestor=ancestor)


def _run_together(
    setup: Setup,
    states: Sequence[State],
    steps: int,
    frame: tuple[float, ...] = _NO_FRAME,
    histogram: ndarray = _NO_HISTOGRAM,
) -> None:
    """Advance living states by `steps`, or by fewer if one of them dies out. None may pass `late_from`."""
    n, t, P = (np.array([getattr(state, name) for state in states]) for name in ("n", "t", "P"))
    first = np.cumsum(n) - n
    random = np.concatenate([state.random for state in states])
    orbits = states[0].x, states[0].y, states[0].ancestor
    if len(states) > 1:
        orbits = aligned(n.sum() + LANES, float), aligned(n.sum() + LANES, float), aligned(n.sum() + LANES, np.int32)
        for shared, name in zip(orbits, ("x", "y", "ancestor"), strict=True):
            np.concatenate([getattr(state, name)[: state.n] for state in states], out=shared[:-LANES])
    map = setup.map
    team = Team(*orbits, first, n, t, P, random)
    now = states[0].t
    bounds = *map.x_range, *map.y_range
    refill = Refill(setup.N_i, setup.N_f_at(now), setup.effort or 0, *setup.spreads(now), *bounds, bool(setup.edges))
    made = survive(map.compiled, setup.leak.compiled, team, steps, refill, frame, histogram)
    for r, state in enumerate(states):
        state.t = state.t + made
        state.n = int(n[r])
        state.P = float(P[r])
        state.random[0] = random[r]
        if len(states) > 1:
            own = slice(first[r], first[r] + n[r])
            state.x[: state.n], state.y[: state.n], state.ancestor[: state.n] = (shared[own] for shared in orbits)
        # A halted orbit never escapes, so a sample now and all of them at the end will find it.
        check_orbits(map, state.x[: min(state.n, 4096)], state.y[: min(state.n, 4096)])


@dataclass
class Realization:
    """The unit of work of `survival_mc`. It reaches `t_max` from the latest snapshot before that time."""

    setup: Setup
    number: int
    t_max: int = 0
    history: dict[int, tuple[float, int]] = field(default_factory=dict)  # t: P and distinct ancestors
    snapshots: dict[int, State] = field(default_factory=dict)
    live: State | None = None
    keep_from: float = math.inf  # the time from which it takes snapshots even if it is quick to repeat

    def _latest(self, t: int) -> State | None:
        return self.snapshots.get(max((time for time in self.snapshots if time <= t), default=-1))

    @property
    def left(self) -> float:
        if self.t_max in self.history:
            return 0
        t, n = self.position
        spare = max(n - max(self.setup.floor(t), LANES * bool(self.setup.N_f)), 0)
        return 1 + self.setup.floor_steps(t, self.t_max) + spare * min(self.t_max - t, max(t, MEAN_LIFE))

    @property
    def position(self) -> tuple[int, int]:
        """The time from which it goes on, and its orbits then."""
        state = self.live or self._latest(self.t_max)
        return (state.t, state.n) if state else (0, self.setup.N_i)

    @property
    def wants_partners(self) -> bool:
        """Early on it does not: a team that is out of step would stop for a record at nearly every step."""
        t, n = self.position
        return n <= FEW and t > max(10**4, self.setup.late_from or 0)

    def state_before(self, t: int) -> State:
        """A working copy of the latest snapshot at or before t."""
        state = self._latest(t)
        if state is None:
            setup = self.setup
            random = np.random.default_rng(np.random.SeedSequence(setup.seed, spawn_key=(self.number,)))
            word = random.integers(2**64, size=1, dtype=np.uint64)
            x, y = starts(setup.map, setup.leak, setup.start, setup.N_i, random, setup.cell)
            state = State(0, 1.0, setup.N_i, word, x, y, np.arange(setup.N_i, dtype=np.int32))
        return state.copy(LANES)

    def run(
        self, state: State, steps: int, frame: tuple[float, ...] = _NO_FRAME, histogram: ndarray = _NO_HISTOGRAM
    ) -> None:
        if state.n:
            if state.t < (late_from := self.setup.late_from or 0):
                steps = min(steps, late_from - state.t)
            _run_together(self.setup, [state], steps, frame, histogram)
        else:
            state.t += steps

    def advance(self, work: int, *others: "Realization") -> None:
        """Any others share the lanes, which changes none of the numbers."""
        members = self, *others
        states, stops = zip(*(member._next_stop() for member in members), strict=True)
        if all(state.n for state in states):
            steps = min(stop - state.t for state, stop in zip(states, stops, strict=True))
            _run_together(self.setup, states, min(steps, work // (sum(state.n for state in states) + LANES) + 1))
        for member, state, stop in zip(members, states, stops, strict=True):
            if state.t == stop:
                member._record(state)
            while member.live and not state.n:
                state.t = member._next_stop()[1]
                member._record(state)

    def _next_stop(self) -> tuple[State, int]:
        if self.live is None:
            self.live = self.state_before(self.t_max)
            self.history[0] = (1.0, self.setup.N_i)
        return self.live, min(int(TIMES[np.searchsorted(TIMES, self.live.t, "right")]), self.t_max)

    def _record(self, state: State) -> None:
        copied = self.setup.effort or state.n <= self.setup.N_f
        ancestors = np.count_nonzero(np.diff(np.sort(state.ancestor[: state.n]), prepend=-1)) if copied else state.n
        self.history[state.t] = (state.P, int(ancestors))
        if state.t in SNAPSHOT_TIMES and state.n <= max(self.setup.last_N_f, 4096):
            self.keep()
        if state.t == self.t_max:
            check_orbits(self.setup.map, state.x[: state.n], state.y[: state.n])
            self.keep()
            self.live = None

    def keep(self) -> None:
        """Take a snapshot, unless it is as quick to start again. Of those at odd times only the last stays."""
        state = self.live
        if state and (state.t >= self.keep_from or self.setup.steps_to(state.t, state.n) > QUICK):
            small = max(self.setup.last_N_f, 4096)
            self.snapshots = {
                t: kept
                for t, kept in self.snapshots.items()
                if t > state.t or (t in SNAPSHOT_TIMES and kept.n <= small)
            } | {state.t: state.copy()}


@dataclass(frozen=True, eq=False, repr=False)
class Records(Result, kind="survival records"):
    """The histories and snapshots of some realizations, as flat arrays."""

    point: ndarray = array("points", "realization_t_ancestors")
    point_P: ndarray = array("points")
    snapshot: ndarray = array("snapshots", "realization_t_n")
    snapshot_P: ndarray = array("snapshots")
    snapshot_random: ndarray = array("snapshots")
    x: ndarray = array("orbit")
    y: ndarray = array("orbit")
    ancestor: ndarray = array("orbit")

    @classmethod
    def of(cls, realizations: Mapping[int, Realization], up_to: float = np.inf) -> "Records":
        points = [(n, t, *values) for n, run in realizations.items() for t, values in run.history.items() if t <= up_to]
        states = [(n, state) for n, run in realizations.items() for t, state in run.snapshots.items() if t <= up_to]

        def joined(name: str, dtype: type) -> ndarray:
            return np.concatenate([np.empty(0, dtype), *(getattr(state, name) for _, state in states)])

        return cls(
            np.array([(n, t, ancestors) for n, t, _, ancestors in points], np.int64).reshape(-1, 3),
            np.array([P for _, _, P, _ in points], float),
            np.array([(n, state.t, state.n) for n, state in states], np.int64).reshape(-1, 3),
            np.array([state.P for _, state in states], float),
            joined("random", np.uint64),
            joined("x", float),
            joined("y", float),
            joined("ancestor", np.int32),
        )

    def realizations(self, setup: Setup) -> dict[int, Realization]:
        found = {n: Realization(setup, n) for n in np.unique(self.point[:, 0]).tolist()}
        for (n, t, ancestors), P in zip(self.point.tolist(), self.point_P.tolist(), strict=True):
            found[n].history[t] = (P, ancestors)
        end = 0
        for row, (n, t, alive) in enumerate(self.snapshot.tolist()):
            own = slice(end, end + alive)
            end = end + alive
            random = self.snapshot_random[row : row + 1]
            P = float(self.snapshot_P[row])
            found[n].snapshots[t] = State(t, P, alive, random, self.x[own], self.y[own], self.ancestor[own])
        return found
