"""The survival Monte Carlo method: follow orbits into a hole, and copy the survivors when few are left."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ... import checks
from ...errors import BadArgumentError, SamplingWarning, UlamLabWarning
from ...runtime import loop, memory
from ...runtime.observer import is_draft, warn
from ...runtime.progress import format_duration
from ...systems.holes import Hole, Start
from ...systems.map import Map, check_map, runnable_rule
from ...systems.orbit_checks import refill_lost_bits, warn_of_integration_error
from ..decay import times_to
from .copy_defaults import FastEscape, choose_copies, copies_too_correlated, fast_escape
from .realization import FEW_ORBITS, MEAN_LIFETIME, QUICK_STEPS, SNAPSHOT_TIMES, Realization, Setup, StoredRealizations
from .result import SurvivalDecay
from .start import (
    can_escape,
    check_leak,
    choose_start,
    island_shares,
    regular_share,
    start_cell_size,
    warn_of_no_escape,
)

_BYTES_PER_ORBIT = 20
# Where copies do not separate in time, P ends once all survivors together descend from fewer first orbits than this.
_FEWEST_ANCESTORS = 20
_NEAR_UNDERFLOW = 1e-200  # a P that drops to 0 from below this has underflowed, and has not lost all its orbits
_LONG_RUN_SECONDS = 86400  # a run that will take longer warns before it starts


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
    own choice leaves too few independent orbits, the curve ends early, with a warning. P is set to 0 below 1e-300.

    Parameters
    ----------
    map : Map
        A map, such as ``StandardMap()``.
    y_cut : float, optional
        The hole is the band below this y, in the map's units. The default is the map's own.
    N_i : int, default 1e6
        The number of orbits at the start. For a flow or a slow rule the default is lower, down to 2000.
    N_f : int, optional
        The fewest orbits that are kept: 1000 on a sticky map, and never above `N_i`. 0 turns the copies off.
    t_max : int, default 1e6
        The last time, in steps. For a flow or a slow rule the default is a lower power of ten, down to 100.
    epsilon : float, optional
        A copy is displaced by up to half of this in x and in y, in the map's units. It is 1e-14 on a sticky map.
    start : (float, float) or a region, optional
        A point, for its cell of the M = 1600 grid; by default the map's own. Loose ranges do not enlarge that cell.
        Over a Box, Disc or combination the orbits are spread evenly, and ``attrs["regular_share"]`` says how many
        lie in islands.
    realizations : int, default 1
        The number of independent runs. Their scatter gives the errors.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result on any machine, bit for bit.
    effort : int, optional
        If it is given, the run keeps effort / t orbits at time t, but at least `N_f` and at most `N_i`. Every decade
        of t then costs about 2.3 × effort steps. With a small `N_f`, a late P(t) is far less noisy for its cost.
    hole : Box, Disc or a combination, optional
        A hole of any shape, in place of `y_cut`.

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
    setup, t_max, realizations = _check_arguments(
        map, y_cut, N_i, N_f, t_max, epsilon, start, realizations, seed, effort, hole
    )
    warn_of_integration_error(setup.map, t_max)
    entry = setup.cache_entry()
    job = _SurvivalJob(setup, t_max, realizations, entry.find())
    steps = sum(run.left for run in job.units)
    is_long = steps > runnable_rule(setup.map).default_size("quick survival run")
    if is_long and (seconds := job.expected_seconds(step_seconds(setup))) > _LONG_RUN_SECONDS:
        warn(
            f"This run will take about {format_duration(seconds)}. It can be stopped with Ctrl-C and carried on later. "
            "To shorten it, lower t_max, N_f, effort or realizations.",
            UlamLabWarning,
        )
    if steps:
        loop.run(job, entry)
    decay: SurvivalDecay = job.preview(StoredRealizations.of(dict(enumerate(job.units)), t_max))
    if is_draft():
        regular = 0.0
    elif isinstance(start, Hole):
        regular = regular_share(setup.map, setup.leak, setup.start)
        decay = replace(decay, parameters=decay.parameters | {"regular_share": regular})
    else:
        regular = island_shares(setup.map, setup.leak, setup.start)[0]
    if regular:
        where = f"start={start!r}" if isinstance(start, Hole) else "the start point's cell"
        warn(
            f"About {100 * regular:.2g}% of {where} lies in islands or in the basin of a sink, where orbits "
            "never leave. P(t) levels off there, and the copies are then of those orbits. Start in the chaos alone.",
            SamplingWarning,
        )
    elif decay.t[-1] < t_max:
        remedy = "Raise N_i" if (N_f, epsilon) == (None, None) else "Leave out N_f and epsilon, or raise them"
        warn(
            f"P ends at t={decay.t[-1]}, before t_max={t_max}. Copies escape with their parents before chaos has "
            f"separated them, so N_f={setup.N_f} and epsilon={setup.epsilon:g} leave too few independent orbits. "
            f"{remedy}.",
            SamplingWarning,
        )
    else:
        _warn_of_poor_curves(decay, setup)
    return decay


def _check_arguments(
    map: Map,
    y_cut: Any = None,
    N_i: Any = None,
    N_f: Any = None,
    t_max: Any = None,
    epsilon: Any = None,
    start: Any = None,
    realizations: Any = 1,
    seed: Any = 0,
    effort: Any = None,
    hole: Any = None,
) -> tuple[Setup, int, int]:
    """The setup, t_max and the number of realizations, from the arguments of `survival_mc`."""
    check_map(map)
    map = refill_lost_bits(map)
    effort = None if effort is None else checks.count("effort", effort) or None  # 0 is the paper's method
    leak = check_leak(map, y_cut, hole)
    seed = checks.seed(seed)
    N_f = None if N_f is None else checks.count("N_f", N_f)
    N_i = checks.count("N_i", map.rule.default_size("survival orbits", least=N_f or 1) if N_i is None else N_i, 1)
    if N_f is not None and N_f > N_i:
        raise BadArgumentError(f"N_f={N_f} is above N_i={N_i}, the orbits at the start. Lower N_f or raise N_i.")
    t_max = checks.count("t_max", map.rule.default_time("survival time") if t_max is None else t_max, 1, 10**17)
    realizations = checks.count("realizations", realizations, 1, 10**5)
    cell_size = None if isinstance(start, Hole) else start_cell_size(map)
    setup = Setup(map, None, N_i, 0, 0.0, choose_start(map, leak, start), seed, effort, cell=cell_size)
    setup = choose_copies(setup._replace(**leak.attrs), N_f, epsilon)
    _require_memory(setup, t_max, realizations)
    checks.count("N_i", N_i, 1, 2**31 - 1)
    return setup, t_max, realizations


def _require_memory(setup: Setup, t_max: int, realizations: int) -> None:
    running = realizations
    if t_max >= 1e4 and realizations > loop.MAX_ACTIVE_UNITS:
        running = min(realizations, loop.MAX_ACTIVE_UNITS + loop.worker_count())
    stored = 0  # the number of orbits in the snapshots of one realization
    if max(setup.N_i * MEAN_LIFETIME, setup.final_N_f * t_max) > QUICK_STEPS:
        stored += setup.final_N_f * int(np.sum(t_max >= SNAPSHOT_TIMES))
    if setup.effort and setup.effort > 1e6:
        stored += min(setup.N_i, setup.effort // t_max + 10_000)
    # A snapshot is held once while the run goes on, and twice more while a checkpoint is written.
    memory.require("N_i", setup.N_i, lambda N_i: _BYTES_PER_ORBIT * (4 * running * N_i + 3 * realizations * stored))


class _SurvivalJob(loop.Job[StoredRealizations]):
    """Takes each realization to `t_max`, from where the `earlier` run left it."""

    label = "Following the survivors"

    def __init__(self, setup: Setup, t_max: int, realizations: int, earlier: StoredRealizations | None) -> None:
        self.setup = setup
        self.times = times_to(t_max)
        self.escapes_fast = fast_escape(setup) is not None
        self.too_correlated = copies_too_correlated(setup, self.times)
        self.earlier = earlier.realizations(setup) if earlier else {}
        self.units = [replace(self.earlier.get(n, Realization(setup, n)), t_max=t_max) for n in range(realizations)]

    def partners(self, unit: Realization, waiting: Sequence[Realization]) -> Iterator[int]:
        """The indices of the waiting realizations that may run in the same vectors as `unit`.

        Both must have few orbits, and be either late in their runs or at the same time.
        """
        t, n = unit.position
        for index, other in enumerate(waiting):
            other_t, other_n = other.position
            if (unit.wants_partners and other.wants_partners) or (t == other_t and max(n, other_n) <= FEW_ORBITS):
                yield index

    def expected_seconds(self, seconds_per_step: float) -> float:
        steps = [run.left for run in self.units]
        return seconds_per_step * max(max(steps), sum(steps) / loop.worker_count())

    def gather(self) -> tuple[StoredRealizations, int]:
        for run in self.units:
            run.take_snapshot()
        return StoredRealizations.of(self.earlier | dict(enumerate(self.units))), 0

    def preview(self, gathered: StoredRealizations) -> Any:
        """The curves of the realizations that have begun, up to the last reliable time that all have reached."""
        histories = [run.history for run in self.units if run.history]
        if not histories:
            return None
        reached = [all(t in history for history in histories) for t in self.times.tolist()]
        t = self.times[reached]
        P, ancestors = np.array([[history[time] for time in t.tolist()] for history in histories]).transpose(2, 0, 1)
        # Where the copies are too correlated, only the first orbits are independent, so P ends when few are left.
        independent = np.minimum(ancestors.sum(axis=0), self.setup.N_i * P.sum(axis=0))
        died_out = self.escapes_fast and ((P[:, :-1] > _NEAR_UNDERFLOW) & (P[:, 1:] == 0)).any()
        untrusted = (independent < min(_FEWEST_ANCESTORS, self.setup.N_i)) & (self.too_correlated[reached] | died_out)
        end = untrusted.argmax() if untrusted.any() else t.size
        given = {name: list(value) if isinstance(value, tuple) else value for name, value in self.setup.fields.items()}
        parameters = {"method": "survival Monte Carlo", **given, "t_max": int(t[end - 1]), "realizations": len(P)}
        del parameters["map"]
        ancestors = ancestors[:, :end].astype(np.int64)
        return SurvivalDecay(t[:end], P[:, :end], self.setup.map, parameters, records=gathered, ancestors=ancestors)


def _warn_of_poor_curves(decay: SurvivalDecay, setup: Setup) -> None:
    """Warn of realizations that lose no orbit, lose them all, or stop losing them."""
    P = decay.realizations
    t = decay.t
    # A run may just end before the first orbits reach the hole, and then P = 1 is right.
    if (P[:, -1] == 1).all() and not can_escape(setup.map, setup.leak, setup.start):
        return warn_of_no_escape(setup.map, setup.leak, int(t[-1]))
    if (ended := P[:, -1] == 0).any():
        first_zero = (P[ended] > 0).sum(axis=1).min()
        reason = "all orbits left escaped in one step (try a larger N_f or another start)"
        if P[ended, first_zero - 1].min() < _NEAR_UNDERFLOW:
            reason = "P fell below 1e-300"
        problem = f"In {ended.sum()} of {len(P)} realizations {reason}"
        warn(f"{problem}. P is 0 from there on, first at t={t[first_zero]}.", SamplingWarning)
    earlier = np.searchsorted(t, t[-1] / 3)  # the index of a third of the last time
    orbits = np.maximum(P[:, -1] * setup.N_i, setup.floor(int(t[-1])))
    stalled = (P[:, -1] > 0.9 * P[:, earlier]) & (orbits >= 20) & (t[-1] >= 1000)
    if stalled.any():
        warn(
            f"{stalled.sum()} of {len(P)} realizations almost stopped losing orbits after t={t[earlier]:.3g}, so P is "
            "too high there. The survivors are stuck deep inside an island's border, or have been copied into it: "
            f"try an epsilon below {setup.epsilon:g}, a larger N_f, or a start that can reach the hole.",
            SamplingWarning,
        )


def find_fast_escape(map: Map, **arguments: Any) -> FastEscape | None:
    """How orbits leave with these arguments of `survival_mc`, if that is too soon for the paper's N_f and epsilon."""
    return fast_escape(_check_arguments(map, **{"N_i": 1000, **arguments})[0])


def expected_seconds(map: Map, **arguments: Any) -> float:
    """About how long `survival_mc` will take on this machine with these arguments, given what is in the cache."""
    setup, t_max, realizations = _check_arguments(map, **arguments)
    return _SurvivalJob(setup, t_max, realizations, setup.cache_entry().find()).expected_seconds(step_seconds(setup))


def affordable_effort(map: Map, seconds: float, **arguments: Any) -> int | None:
    """The largest effort, as 1, 2 or 5 times a power of ten, with which `survival_mc` takes at most this long.

    None if no effort is that quick.
    """
    setup, t_max, realizations = _check_arguments(map, **arguments)
    seconds_per_step = step_seconds(setup._replace(effort=1))
    for effort in (digit * 10**power for power in range(17, 3, -1) for digit in (5, 2, 1)):
        job = _SurvivalJob(setup._replace(effort=effort), t_max, realizations, None)
        if effort < 5 * setup.N_i * t_max and job.expected_seconds(seconds_per_step) <= seconds:
            return effort
    return None


def step_seconds(setup: Setup) -> float:
    """The seconds that one step of one orbit takes on this machine, from a short trial without a hole."""
    orbits = 1000 if setup.effort else int(np.clip(setup.N_f, 64, 1000))
    without_hole = setup._replace(y_cut=setup.map.y_range[0], hole=None, N_i=orbits, N_f=orbits, late_from=None)
    trial = Realization(without_hole, 0)
    state = trial.state_before(0)

    def advance(steps: int) -> int:
        nonlocal state
        state = state if state.n else trial.state_before(0)  # on an open map they may all have left
        before = state.t
        trial.run(state, steps // orbits + 1)
        return (state.t - before) * orbits

    return loop.seconds_per_step(advance, runnable_rule(setup.map).default_size("timed steps"))
