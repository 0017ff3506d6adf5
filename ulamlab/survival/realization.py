"""One realization of the survival Monte Carlo method, and how it is stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._kernels.instructions import aligned
from .._kernels.survival import LANES, survive
from ..checks import Point
from ..decay import TIMES
from ..maps import Map
from ..runtime.files import Result, array
from .start import points_in_cell

BYTES_PER_ORBIT = 20
SNAPSHOT_TIMES = TIMES[np.isin(TIMES, [round(10 ** (n / 4)) for n in range(73)])]
MEAN_LIFE = 300  # steps, roughly; for estimates of time only
_NO_HISTOGRAM = np.zeros((0, 0), np.int64)


class Setup(NamedTuple):
    """All that a realization depends on, apart from its number."""

    map: Map
    y_cut: float
    N_i: int
    N_f: int
    epsilon: float
    start: Point
    seed: int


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
        n, ancestor = self.n, np.pad(self.ancestor[: self.n], (0, room))
        x, y = aligned(n + room, float), aligned(n + room, float)
        x[:n], y[:n] = self.x[:n], self.y[:n]
        return replace(self, random=self.random.copy(), x=x, y=y, ancestor=ancestor)


@dataclass
class Realization:
    """The unit of work of `survival_mc`. It reaches `t_max` from the latest snapshot before that time."""

    setup: Setup
    number: int
    t_max: int = 0
    history: dict[int, tuple[float, int]] = field(default_factory=dict)  # t: P and distinct ancestors
    snapshots: dict[int, State] = field(default_factory=dict)
    live: State | None = None

    def _latest(self, t: int) -> State | None:
        return self.snapshots.get(max((time for time in self.snapshots if time <= t), default=-1))

    @property
    def left(self) -> float:
        if self.t_max in self.history:
            return 0
        state = self.live or self._latest(self.t_max)
        t, n = (state.t, state.n) if state else (0, self.setup.N_i)
        to_go = self.t_max - t
        kept = self.setup.N_f and max(self.setup.N_f, LANES)  # fewer orbits are padded to that many
        return 1 + to_go * kept + max(n - kept, 0) * min(to_go, max(t, MEAN_LIFE))

    def state_before(self, t: int) -> State:
        """A working copy of the latest snapshot at or before t."""
        state = self._latest(t)
        if state is None:
            setup = self.setup
            random = np.random.default_rng(np.random.SeedSequence(setup.seed, spawn_key=(self.number,)))
            word = random.integers(2**64, size=1, dtype=np.uint64)
            x, y = points_in_cell(setup.map, setup.start, setup.N_i, random)
            state = State(0, 1.0, setup.N_i, word, x, y, np.arange(setup.N_i, dtype=np.int32))
        return state.copy(LANES)

    def run(
        self, state: State, steps: int, frame: tuple[float, ...] = (0.0,) * 6, histogram: ndarray = _NO_HISTOGRAM
    ) -> None:
        map, y_cut, _, N_f, epsilon, _, _ = self.setup
        if state.n:
            state.n, state.P = survive(
                map.compiled, (*map.x_range, y_cut, map.y_range[1]), state.x, state.y, state.ancestor,
                state.n, state.P, state.random, steps, N_f, epsilon, frame, histogram,
            )  # fmt: skip
            # A halted orbit never escapes, so a sample now and all of them at the end will find it.
            map.check_orbits(state.x[: min(state.n, 4096)], state.y[: min(state.n, 4096)])
        state.t += steps

    def advance(self, work: int) -> None:
        if self.live is None:
            self.live = self.state_before(self.t_max)
            self.history[0] = (1.0, self.setup.N_i)
        state = self.live
        stop = min(int(TIMES[np.searchsorted(TIMES, state.t, "right")]), self.t_max)
        self.run(state, min(stop - state.t, work // (state.n + LANES) + 1) if state.n else stop - state.t)
        if state.t < stop:
            return
        copied = state.n <= self.setup.N_f
        self.history[stop] = (state.P, np.unique(state.ancestor[: state.n]).size if copied else state.n)
        if stop in SNAPSHOT_TIMES and state.n <= max(self.setup.N_f, 4096):
            self.keep()
        if stop == self.t_max:
            self.setup.map.check_orbits(state.x[: state.n], state.y[: state.n])
            self.keep()
            self.live = None

    def keep(self) -> None:
        """Take a snapshot, unless it is as quick to start again. Of those at odd times only the last stays."""
        state = self.live
        if state and self.setup.N_i * min(state.t, MEAN_LIFE) + state.t * state.n > 2e7:
            small = max(self.setup.N_f, 4096)
            self.snapshots = {
                t: kept for t, kept in self.snapshots.items()
                if t > state.t or (t in SNAPSHOT_TIMES and kept.n <= small)
            } | {state.t: state.copy()}  # fmt: skip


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
            joined("random", np.uint64), joined("x", float), joined("y", float), joined("ancestor", np.int32),
        )  # fmt: skip

    def realizations(self, setup: Setup) -> dict[int, Realization]:
        found = {n: Realization(setup, n) for n in np.unique(self.point[:, 0]).tolist()}
        for (n, t, ancestors), P in zip(self.point.tolist(), self.point_P.tolist(), strict=True):
            found[n].history[t] = (P, ancestors)
        end = 0
        for row, (n, t, alive) in enumerate(self.snapshot.tolist()):
            own, end = slice(end, end + alive), end + alive
            random, P = self.snapshot_random[row : row + 1], float(self.snapshot_P[row])
            found[n].snapshots[t] = State(t, P, alive, random, self.x[own], self.y[own], self.ancestor[own])
        return found
