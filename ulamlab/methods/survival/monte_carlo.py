"""`survival_mc`, and its result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError, SamplingWarning, UlamLabError, UlamLabWarning
from ...runtime import loop, memory
from ...runtime.observer import drafting, warn
from ...runtime.progress import Progress, duration
from ...storage.cache import Entry
from ...storage.files import array
from ...systems.holes import Hole, Start, parse
from ...systems.map import Map, check_map, rule_of
from ...systems.orbit_checks import refill_lost_bits, warn_of_drift
from ..decay import Decay, times_to
from .copies import choose_copies, fast_escape, too_few_families
from .realization import BYTES_PER_ORBIT, FEW, QUICK, SNAPSHOT_TIMES, Realization, Records, Setup
from .start import can_escape, check_leak, choose_start, own_cell, regular_share, warn_of_no_escape
from .traps import shares

if TYPE_CHECKING:
    import xarray as xr

_FEWEST_ANCESTORS = 20  # of all realizations together, on which P may rest where the copies do not part in time
_NEAR_UNDERFLOW = 1e-200  # a P that is next 0 has fallen below 1e-300, and has not lost all its orbits
_A_LONG_TIME = 86400  # seconds


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalDecay(Decay, kind="survival decay"):
    """A `Decay` that also knows where the survivors are, and how many of the first orbits they stem from.

    Attributes
    ----------
    ancestors : array
        For each realization and time, how many of the first orbits still have descendants.
    start : (float, float) or a region
        Where the orbits began.
    """

    ancestors: ndarray = array("realization", "t", kw_only=True)
    records: Records | None = None

    @property
    def start(self) -> Point | Hole:
        """The point whose cell the orbits started in, or the region."""
        given = self.parameters["start"]
        return parse(given) if isinstance(given, str) else checks.pair("start", given)

    @property
    def setup(self) -> Setup:
        assert self.map is not None
        given: dict[str, Any] = (
            {"y_cut": None}
            | self.parameters
            | {"start": repr(start) if isinstance(start := self.start, Hole) else start}
        )
        given |= {name: tuple(given[name]) for name in ("spread", "cell", "late_spread") if name in given}
        return Setup(self.map, **{name: value for name, value in given.items() if name in Setup._fields})

    @property
    def single_ancestor_time(self) -> ndarray:
        """For each realization, the first time in `t` at which one ancestor is left, or NaN."""
        single = self.ancestors == 1
        return np.where(single.any(axis=1), self.t[single.argmax(axis=1)], np.nan)

    def traps(self, *, window: float = 1, tolerance: float = 1) -> xr.Dataset:
        """Which resonance holds the survivors, at each time from 1000 on at which the run kept a snapshot.

        Up to 256 survivors of each realization are run on for n = min(t / 5, 20000) steps. One whose rotation
        number is within 0.2 / (q n) of p/q, for q up to 60, belongs to that chain or to the islands round its islands.
        One that keeps to another rotation number hugs an "invariant curve", and the rest are "wandering".
        A run that is too quick to have kept any snapshot is repeated.

        Parameters
        ----------
        window, tolerance : float, default 1
            Factors on those steps and that distance, with which to see that the shares hold.

        Returns
        -------
        xarray.Dataset
            Over ("trap", "t"): ``share``, of P(t), which sums to 1 at each t; its standard ``error`` from resampling
            whole realizations; and how many ``realizations`` found that trap.
        """
        factors = checks.number("window", window, 0.01, 100), checks.number("tolerance", tolerance, 0.01, 100)
        return shares(self, self.setup, self.records, *factors)

    def latest(self) -> SurvivalDecay:
        """With the orbits at the last time alone, which make a small file from which the run can go on.

        Returns
        -------
        SurvivalDecay
        """
        runs = self.records.realizations(self.setup) if self.records else {}
        for run in runs.values():
            run.snapshots = {t: state for t, state in run.snapshots.items() if t == self.t[-1]}
        return replace(self, records=Records.of(runs))

    def restore(self) -> None:
        """Put this run into the cache, unless that has got further, so that `survival_mc` carries on from it."""
        entry = Entry("survival", **self.setup.arguments)
        cached = entry.find()
        if self.records and (cached is None or len(cached.point) < len(self.records.point)):
            entry.store(self.records)

    def density(self, t: int, realization: int = 0, *, points: int = 10**7, M: int = 800) -> xr.DataArray:
        """Where one realization's survivors are at time t, scaled to sum 1 (the paper's Figs. 9 and 13).

        The run is carried on from t until it has given `points` positions, on a grid of M columns.
        It is replayed from a snapshot, of which there are four a decade, so other times take longer.

        Parameters
        ----------
        t : int
            The time, in steps.
        realization : int, default 0
            Which one, from 0.
        points : int, default 1e7
            Positions to gather.
        M : int, default 800
            Columns of cells, from 8 to 8192. A folded map has M / 2 rows, and any other M.

        Returns
        -------
        xarray.DataArray
            Over ("y", "x").
        """
        t = checks.count("t", t, 0, int(self.t[-1]))
        number = checks.count("realization", realization, 0, len(self.realizations) - 1)
        points = checks.count("points", points, 1)
        setup = self.setup
        grid = setup.map.grid(checks.count("M", M, 8, 8192))
        run = (self.records.realizations(setup) if self.records else {}).get(number, Realization(setup, number))
        state = run.state_before(t)
        histogram = np.zeros((grid.rows, grid.columns), np.int64)
        wanted = points
        with Progress("Finding the survivors", t + points / max(state.n, 1), state.t) as progress:
            for work in loop.budgets():
                progress.update(state.t)
                if not state.n or wanted <= 0:
                    break
                if state.t < t:
                    run.run(state, min(t - state.t, work // state.n + 1))
                else:
                    run.run(state, max(min(wanted, work) // state.n, 1), grid.frame, histogram)
                    wanted = points - int(histogram.sum())
        if wanted == points:
            raise BadArgumentError(f"Realization {number} has no survivors at t={t}. Choose an earlier t.")
        attrs = self.attrs | {"t": t, "realization": number, "points": points - wanted, "M": grid.columns}
        return grid.field(np.arange(grid.cells), histogram.ravel() / histogram.sum(), "density", attrs)


def survival_mc(
    map: Map,
    *,
    y_cut: float | None = None,
    N_i: int | None = None,
    N_f: int | None = None,
    t_max: int | None = None,
    epsilon: float | None = None,
    start: Start = None,
    realizations: int = 1,
    seed: int = 0,
    effort: int | None = None,
    hole: Hole | None = None,
) -> SurvivalDecay:
    """The chance P(t) that an orbit from the start has not yet been in the hole, or left an open map.

    Whenever fewer than `N_f` orbits are left, a random survivor is copied, so P can fall far below 1 / N_i (Frahm
    and Shepelyansky 2013, section 3). The run is cached. A larger `t_max` or more `realizations` carry on from it.

    The defaults of `N_f` and `epsilon` are the paper's wherever orbits stay long enough for the copies to part, as on
    a sticky map. Where they leave sooner, trial orbits choose larger ones, and ``attrs`` holds what was used. If your
    own choice leaves too few independent families of copies, the curve ends early, with a warning.

    Parameters
    ----------
    map : Map
        A map, such as ``StandardMap()``.
    y_cut : float, optional
        The hole is all below this y, in the map's units. By default it is the map's own.
    N_i : int, default 1e6
        Orbits at the start. A slow rule's default is lower, down to 2000.
    N_f : int, optional
        The fewest orbits that are kept: 1000 on a sticky map, and never above `N_i`. 0 turns the copies off.
    t_max : int, default 1e6
        The last time, in steps. A slow rule's default is a lower power of ten, down to 100.
    epsilon : float, optional
        A copy is displaced by up to half of this in x and in y, in the map's units. It is 1e-14 on a sticky map.
    start : (float, float) or a region, optional
        A point, for its cell of the M = 1600 grid; by default the map's own. Loose ranges do not enlarge that cell.
        Over a Box, Disc or combination the orbits are spread evenly, and ``attrs["regular_share"]`` says how many
        lie in islands.
    realizations : int, default 1
        Independent runs. Their scatter gives the errors.
    seed : int, default 0
        Of the random numbers. The same seed gives the same bits on any machine.
    effort : int, optional
        With it the floor at time t is effort / t, held between `N_f` and `N_i`. Every decade of t then costs about 2.3
        * effort steps, and a small `N_f` gives a late P(t) that is several times less noisy for its cost.
    hole : Box, Disc or a combination, optional
        In place of `y_cut`.

    Returns
    -------
    SurvivalDecay
        A `Decay` with ``density`` and ``traps``.

    Examples
    --------
    >>> run = ul.survival_mc(ul.StandardMap(), N_i=1e4, N_f=100, t_max=1000, realizations=4)
    >>> run.realizations.shape[0]
    4
    """
    setup, t_max, realizations = _check(
        map,
        y_cut=y_cut,
        N_i=N_i,
        N_f=N_f,
        t_max=t_max,
        epsilon=epsilon,
        start=start,
        realizations=realizations,
        seed=seed,
        effort=effort,
        hole=hole,
    )
    map = setup.map
    warn_of_drift(map, t_max)
    entry = Entry("survival", **setup.arguments)
    job = _Survival(setup, t_max, realizations, entry.find())
    if (
        sum(unit.left for unit in job.units) > rule_of(map).default_size("quick survival run")
        and (seconds := job.expected_seconds(step_seconds(setup))) > _A_LONG_TIME
    ):
        warn(
            f"This run will take about {duration(seconds)}. It can be stopped with Ctrl-C and carried on later. "
            "To shorten it, lower t_max, N_f, effort or realizations.",
            UlamLabWarning,
        )
    if any(unit.left for unit in job.units):
        loop.run(job, entry)
    decay: SurvivalDecay = job.present(Records.of(dict(enumerate(job.units)), t_max))
    regular = regular_share(map, setup.leak, setup.start) if isinstance(start, Hole) and not drafting() else None
    if regular is not None:
        decay = replace(decay, parameters=decay.parameters | {"regular_share": regular})
    if regular:
        warn(
            f"About {100 * regular:.2g}% of start={start!r} lies in islands or in the basin of a sink, on regular "
            "orbits that never leave. P(t) levels off there, and the copies are then of those orbits. Start in the "
            "chaos alone.",
            SamplingWarning,
        )
    elif decay.t[-1] < t_max:
        cure = "Raise N_i" if (N_f, epsilon) == (None, None) else "Leave out N_f and epsilon, or raise them"
        warn(
            f"P ends at t={decay.t[-1]}, before t_max={t_max}. Orbits escape sooner than copies that are "
            f"epsilon={setup.epsilon:g} apart can part, so N_f={setup.N_f} leaves too few independent families. "
            f"{cure}.",
            SamplingWarning,
        )
    else:
        _judge(decay, setup)
    return decay


def _check(
    map: Map,
    *,
    y_cut: Any,
    N_i: Any,
    N_f: Any,
    t_max: Any,
    epsilon: Any,
    start: Any,
    realizations: Any,
    seed: Any,
    effort: Any,
    hole: Any,
) -> tuple[Setup, int, int]:
    check_map(map)
    map = refill_lost_bits(map)
    effort = None if effort is None else checks.count("effort", effort) or None  # 0 is the paper's rule
    leak = check_leak(map, y_cut, hole)
    seed = checks.seed(seed)
    N_f = None if N_f is None else checks.count("N_f", N_f)
    N_i = checks.count("N_i", map.rule.default_size("survival orbits", least=N_f or 1) if N_i is None else N_i, 1)
    if N_f is not None and N_f > N_i:
        raise BadArgumentError(
            f"N_f={N_f} is above N_i={N_i}, the number of orbits at the start. Lower N_f or raise N_i."
        )
    t_max = checks.count("t_max", map.rule.default_time("survival time") if t_max is None else t_max, 1, 10**17)
    realizations = checks.count("realizations", realizations, 1, 10**5)
    setup = Setup(map, None, N_i, 0, 0.0, choose_start(map, leak, start), seed, effort)._replace(**leak.attrs)
    setup = setup._replace(cell=None if isinstance(start, Hole) else own_cell(map))
    setup = choose_copies(setup, N_f, epsilon)
    N_f = setup.last_N_f
    # A snapshot is held while the run goes on, and twice more while a checkpoint is written.
    alive = realizations if t_max < 1e4 else min(realizations, loop.ROTATION + loop.worker_count())
    snapshots = realizations * N_f * int(np.sum(t_max >= SNAPSHOT_TIMES)) if max(N_i * 300, N_f * t_max) > QUICK else 0
    snapshots += realizations * min(N_i, effort // t_max + 10_000) if effort and effort > 1e6 else 0
    memory.require("N_i", N_i, lambda n: BYTES_PER_ORBIT * (4 * alive * n + 3 * snapshots))
    checks.count("N_i", N_i, 1, 2**31 - 1)
    return setup, t_max, realizations


class _Survival(loop.Job[Records]):
    label = "Following the survivors"

    def __init__(self, setup: Setup, t_max: int, realizations: int, earlier: Records | None) -> None:
        self.setup = setup
        self.t_max = t_max
        self.escapes_fast = fast_escape(setup) is not None
        self.weak_times = times_to(t_max)[too_few_families(setup, times_to(t_max))]
        self.known = earlier.realizations(setup) if earlier else {}
        self.units = [replace(self.known.get(n, Realization(setup, n)), t_max=t_max) for n in range(realizations)]

    def partners(self, unit: Realization, waiting: Sequence[Realization]) -> Iterator[int]:
        t, n = unit.position
        for place, other in enumerate(waiting):
            other_t, other_n = other.position
            if (unit.wants_partners and other.wants_partners) or (t == other_t and max(n, other_n) <= FEW):
                yield place

    def expected_seconds(self, per_step: float) -> float:
        work = [unit.left for unit in self.units]
        return per_step * max(max(work), sum(work) / loop.worker_count())

    def gather(self) -> tuple[Records, int]:
        for unit in self.units:
            unit.keep()
        return Records.of(self.known | dict(enumerate(self.units))), 0

    def present(self, gathered: Records) -> Any:
        """The curves of the realizations that have begun, as far as all of those have got and can be trusted."""
        begun = [unit.history for unit in self.units if unit.history]
        if not begun:
            return None
        t = [t for t in times_to(self.t_max).tolist() if all(t in history for history in begun)]
        P, ancestors = np.array([[history[time] for time in t] for history in begun]).transpose(2, 0, 1)
        few = np.minimum(ancestors.sum(axis=0), self.setup.N_i * P.sum(axis=0)) < min(_FEWEST_ANCESTORS, self.setup.N_i)
        died_out = self.escapes_fast and ((P[:, :-1] > _NEAR_UNDERFLOW) & (P[:, 1:] == 0)).any()
        if (untrusted := few & (np.isin(t, self.weak_times) | died_out)).any():
            end = int(untrusted.argmax())
            t, P, ancestors = t[:end], P[:, :end], ancestors[:, :end]
        parameters = {"method": "survival Monte Carlo", **self.setup.arguments, "t_max": t[-1], "realizations": len(P)}
        parameters |= {name: list(value) for name, value in parameters.items() if isinstance(value, tuple)}
        del parameters["map"]
        return SurvivalDecay(
            np.array(t), P, self.setup.map, parameters, records=gathered, ancestors=ancestors.astype(np.int64)
        )


def _judge(decay: SurvivalDecay, setup: Setup) -> None:
    P = decay.realizations
    t = decay.t
    of = f"of {len(decay.realizations)} realizations"
    # A run may just end before the first orbits arrive, and its P = 1 is then no news.
    if (P[:, -1] == 1).all() and not can_escape(setup.map, setup.leak, setup.start):
        return warn_of_no_escape(setup.map, setup.leak, int(t[-1]))
    if (ended := P[:, -1] == 0).any():
        last = (P[ended] > 0).sum(axis=1).min()
        why = (
            "P fell below 1e-300"
            if P[ended, last - 1].min() < _NEAR_UNDERFLOW
            else "all orbits left escaped in one step (try a larger N_f or another start)"
        )
        warn(f"In {ended.sum()} {of} {why}. P is 0 from there on, first at t={t[last]}.", SamplingWarning)
    earlier = np.searchsorted(t, t[-1] / 3)
    orbits = np.maximum(P[:, -1] * setup.N_i, setup.floor(int(t[-1])))
    stalled = (P[:, -1] > 0.9 * P[:, earlier]) & (orbits >= 20) & (t[-1] >= 1000)
    if stalled.any():
        warn(
            f"{stalled.sum()} {of} all but stopped losing orbits after t={t[earlier]:.3g}, so P is too high there. "
            f"The survivors are stuck deep inside an island's border, or have been copied into it: "
            f"try an epsilon below {setup.epsilon:g}, a larger N_f, or a start that can reach the hole.",
            SamplingWarning,
        )


def _with_defaults(map: Map, arguments: dict[str, Any]) -> tuple[Setup, int, int]:
    defaults = survival_mc.__kwdefaults__ or {}
    if unknown := arguments.keys() - defaults.keys():
        raise UlamLabError(f"survival_mc has no argument {unknown.pop()}. Choose from {list(defaults)}.")
    return _check(map, **defaults | arguments)


def escapes_fast(map: Map, **arguments: Any) -> bool:
    """Whether orbits leave too soon for the paper's N_f and epsilon, given these other arguments of `survival_mc`."""
    return fast_escape(_with_defaults(map, arguments)[0]) is not None


def expected_seconds(map: Map, **arguments: Any) -> float:
    """About how long `survival_mc` will take here with these arguments, given what is in the cache."""
    setup, t_max, realizations = _with_defaults(map, arguments)
    job = _Survival(setup, t_max, realizations, Entry("survival", **setup.arguments).find())
    return job.expected_seconds(step_seconds(setup))


def affordable_effort(map: Map, seconds: float, **arguments: Any) -> int | None:
    """The largest round effort with which `survival_mc` takes about this long here, or None if none is that quick."""
    setup, t_max, realizations = _with_defaults(map, arguments)
    per_step = step_seconds(setup._replace(effort=1))
    most = 5 * setup.N_i * t_max
    for effort in (digit * 10**power for power in range(17, 3, -1) for digit in (5, 2, 1)):
        job = _Survival(setup._replace(effort=effort), t_max, realizations, None)
        if effort < most and job.expected_seconds(per_step) <= seconds:
            return effort
    return None


def step_seconds(setup: Setup) -> float:
    """What one step of one orbit takes here, from a short trial without a hole."""
    lanes = 1000 if setup.effort else int(np.clip(setup.N_f, 64, 1000))
    trial = Realization(setup._replace(y_cut=setup.map.y_range[0], hole=None, N_i=lanes, N_f=lanes, late_from=None), 0)
    state = trial.state_before(0)

    def advance(steps: int) -> int:
        nonlocal state
        state = state if state.n else trial.state_before(0)  # on an open map they may all have left
        before = state.t
        trial.run(state, steps // lanes + 1)
        return (state.t - before) * lanes

    return loop.pace(advance, rule_of(setup.map).default_size("timed steps"))
