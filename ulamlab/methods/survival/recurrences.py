"""The direct statistics of Poincaré recurrences, from long orbits and without copies."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels.recurrences import cross
from ..._kernels.rules import changed
from ...errors import BadArgumentError, SamplingWarning, UlamLabWarning
from ...runtime import loop
from ...runtime.observer import warn
from ...storage.cache import Entry
from ...storage.files import Result, array
from ...systems import orbit_checks
from ...systems.angles import y_is_the_angle
from ...systems.holes import Hole, Leak
from ...systems.map import Map, cached_per_map, check_map
from ..decay import TIMES, Decay
from ..orbits.chaotic_starts import plan_for, spread_starts

_GROUPS = 8
_GROUP_SIZE = 64  # the number of orbits in a group
_EXTRA_STEPS = 20_000  # the most steps that each unused start makes, to improve the mean time


def recurrences(map: Map, steps: int, *, seed: int = 0, y_cut: float | None = None, hole: Hole | None = None) -> Decay:
    """The fraction P(t) of the times between crossings of y = 0 that are longer than t.

    With a `y_cut` or a `hole`, they are the times from one visit of that hole to the next. By Kac's lemma their mean is
    the area of the chaotic component divided by the area of its part in the hole.

    512 orbits start spread over the chaotic component, and share the steps, rounded up to a whole number each. They
    form 8 groups, which are the result's realizations. `attrs["mean_time"]` is the mean time between crossings, and
    `attrs["mean_time_error"]` its standard error.

    An excursion that is still under way at the end counts for as long as it was seen (the estimator
    of Kaplan and Meier). To drop it would cut off the tail, since the longest are the likeliest to be cut.

    Parameters
    ----------
    map : Map
        A map, such as ``StandardMap()``.
    steps : int
        The number of steps, of all orbits together.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result on any machine, bit for bit.
    y_cut : float, optional
        Time the returns to the band below this y, in the map's units, in place of crossings of y = 0.
    hole : Box, Disc or a combination, optional
        A hole of any shape, in place of `y_cut`.

    Returns
    -------
    Decay

    Examples
    --------
    >>> decay = ul.recurrences(ul.StandardMap(), steps=1e7)
    """
    check_map(map)
    seed = checks.seed(seed)
    orbit_steps = -(-checks.count("steps", steps, 1) // (_GROUPS * _GROUP_SIZE))
    orbit_checks.check_closed(map, "recurrences", "survival_mc")
    map = orbit_checks.refill_lost_bits(map)
    leak = None if y_cut is None and hole is None else Leak.of(map, y_cut, hole)
    if leak and leak.is_empty:
        raise BadArgumentError(
            f"{leak} leaves no hole to return to. Choose a larger y_cut, or leave it out to time crossings of y = 0."
        )
    plan = plan_for(map, orbit_steps * _GROUPS * _GROUP_SIZE)
    starts = spread_starts(map, seed, plan)
    entry = Entry("recurrences", map=map, seed=seed, starts=plan, **(leak.attrs if leak else _crossing_options(map)))
    counts = entry.find(orbit_steps)
    if counts is None or counts.length.min() < orbit_steps:
        counts = loop.run(_RecurrenceJob(map, leak, starts, orbit_steps, counts), entry)
    orbit_checks.check_no_sink(map, counts.x.ravel(), counts.y.ravel())
    if not counts.returns.any():
        raise BadArgumentError(
            f"In steps={steps:.3g} no orbit visited {leak.description} twice. "
            "Ask for more steps, or a larger hole in the chaotic component."
            if leak
            else f"In steps={steps:.3g} no orbit crossed y = 0 twice. Ask for more steps, and check that the map's "
            "chaotic component reaches across y = 0. If it does not, give a hole to return to."
        )
    orbit_checks.warn_of_integration_error(map, orbit_steps)
    if not leak:
        warn_of_turns_in_y(map, "these are the times of its turns. Give hole=Box(x=...) to return to.")
    if message := orbit_checks.barrier_warning(map, np.append(starts[1], counts.y)):
        warn(message, SamplingWarning)
    parameters = {"method": "direct recurrences", "steps": int(counts.length.sum()) * _GROUP_SIZE, "starts": "spread"}
    parameters |= {"seed": seed, **(leak.attrs if leak else {}), **_mean_time(map, leak, starts, counts)}
    return Decay(*_kaplan_meier(counts), map, parameters)


def wraps_y_itself(map: Map) -> bool:
    """Whether the rule wraps y, so that the change of y in a step must be taken the short way round."""
    return not map.domain.fold and map.domain.is_angle("y") and map.domain.own_wraps["y"] is not False


def warn_of_turns_in_y(map: Map, consequence: str) -> None:
    """Warn if y is the angle of the map and not its action, or if the turns of y cannot be counted."""
    if y_is_the_angle(map):
        warn(f"y is the angle of {map!r}, so {consequence}", UlamLabWarning)
    elif wraps_y_itself(map) and _kicks_half_a_turn(map):
        warn(
            f"{map!r} wraps y itself and kicks it by half its range or more, so a wrap cannot be told from a kick, "
            "and its turns are miscounted. Take the wrapping out of the rule, and give wrap='xy' or wrap='y'.",
            UlamLabWarning,
        )


@cached_per_map
def _kicks_half_a_turn(map: Map) -> bool:
    """Whether some step of a chaotic orbit changes y by about half its period."""
    x, y = orbit_checks.chaotic_orbits(map, 4096, 0)
    return bool((abs((map.step(x, y)[1] - y) / map.domain.widths[1] % 1 - 0.5) < 0.03).any())


def _crossing_options(map: Map) -> dict[str, float]:
    """The options with which the kernel detects a step through y = 0. On a folded map the fold shows such a step.

    "turn" is the period of y, or 0 if y is no angle. "hides_turns" is 1 if the rule wraps y itself.
    """
    if map.domain.fold:
        return {}
    return {"turn": map.domain.widths[1] * map.domain.is_angle("y"), "hides_turns": float(wraps_y_itself(map))}


@dataclass(frozen=True, eq=False, repr=False)
class _ReturnCounts(Result, kind="crossings"):
    """The state of all groups of orbits, as the cache keeps it. `_Group` explains the fields."""

    x: ndarray = array("group", "orbit")
    y: ndarray = array("group", "orbit")
    age: ndarray = array("group", "orbit")
    returns: ndarray = array("group", "t")
    length: ndarray = array("group")


@dataclass
class _Group:
    """A unit of work: some orbits, each of which is to make `goal` steps."""

    map: Map
    leak: Leak | None
    goal: int
    x: ndarray
    y: ndarray
    age: ndarray  # each orbit's steps since its last return, which is negative before its first
    returns: ndarray  # the histogram of the return times, with TIMES as the upper edges of its bins
    length: int  # the steps that each orbit has made

    @classmethod
    def starting_at(cls, map: Map, leak: Leak | None, goal: int, x: ndarray, y: ndarray) -> "_Group":
        return cls(map, leak, goal, x.copy(), y.copy(), np.full(x.size, -(2**62)), np.zeros(TIMES.size, np.int64), 0)

    @property
    def left(self) -> int:
        return (self.goal - int(self.length)) * self.x.size

    def advance(self, work: int) -> None:
        steps = min(self.left, work + self.x.size) // self.x.size
        options = {} if self.leak else _crossing_options(self.map)
        rule = changed(self.map.compiled, **options) if options else self.map.compiled
        cross(rule, self.leak.compiled if self.leak else None, self.x, self.y, self.age, steps, TIMES, self.returns)
        orbit_checks.check_orbits(self.map, self.x, self.y)
        self.length += steps


_STORED = ("x", "y", "age", "returns", "length")


class _RecurrenceJob(loop.Job[_ReturnCounts]):
    label = "Timing recurrences"

    def __init__(self, map: Map, leak: Leak | None, starts: ndarray, goal: int, earlier: _ReturnCounts | None) -> None:
        if earlier is None:
            x, y = starts.reshape(2, _GROUPS, _GROUP_SIZE, -1)[..., 0]
            self.units = [_Group.starting_at(map, leak, goal, x[n], y[n]) for n in range(_GROUPS)]
        else:
            states = ([getattr(earlier, name)[n].copy() for name in _STORED] for n in range(_GROUPS))
            self.units = [_Group(map, leak, goal, *state) for state in states]

    def gather(self) -> tuple[_ReturnCounts, int]:
        counts = _ReturnCounts(*(np.array([getattr(group, name) for group in self.units]) for name in _STORED))
        return counts, int(counts.length.max())


def _mean_time(map: Map, leak: Leak | None, starts: ndarray, counts: _ReturnCounts) -> dict[str, float]:
    """The mean return time and its error, from the rate of returns, which is steady since the orbits start spread.

    In a short run the error comes from how many orbits start in traps, so the unused starts run for a while too. The
    two rates are weighted by their inverse variances: the number of orbits times about the root of their length.
    """
    length = int(counts.length[0])
    # An orbit's first crossing is in no return time, and shows only in an age of 0 or more.
    rates = (counts.returns.sum(axis=1) + (counts.age >= 0).sum(axis=1)) / (_GROUP_SIZE * length)
    x, y = starts.reshape(2, _GROUPS, _GROUP_SIZE, -1)[..., 1:].reshape(2, _GROUPS, -1)
    if unused := x.shape[1]:
        steps = min(length, _EXTRA_STEPS)
        groups = [_Group.starting_at(map, leak, steps, x[n], y[n]) for n in range(_GROUPS)]
        for group in groups:
            for chunk in orbit_checks.step_chunks(map, unused, steps):
                group.advance((chunk - 1) * unused)
        extra_rates = np.array([group.returns.sum() + np.sum(group.age >= 0) for group in groups]) / (unused * steps)
        rates = np.average([rates, extra_rates], axis=0, weights=[_GROUP_SIZE * length**0.5, unused * steps**0.5])
    mean_time = float(1 / rates.mean())
    return {"mean_time": mean_time, "mean_time_error": mean_time**2 * float(rates.std(ddof=1)) / _GROUPS**0.5}


def _kaplan_meier(counts: _ReturnCounts) -> tuple[ndarray, ndarray]:
    """The times t, and for each group the fraction of the return times that are longer than t."""
    finished_later = counts.returns.sum(axis=1, keepdims=True) - counts.returns.cumsum(axis=1)
    longer = finished_later + (counts.age[..., None] >= TIMES).sum(axis=1)  # with the unfinished excursions
    observed = longer.any(axis=0)
    t = TIMES[observed]
    # Between two times, an unfinished excursion is at risk for the part of the interval in which it was observed.
    censored = np.clip((counts.age.reshape(-1, 1) - t[:-1].astype(float)) / np.diff(t), 0, 1).sum(axis=0)
    at_risk = finished_later.sum(axis=0)[: t.size - 1] + censored
    P = np.cumprod([1, *(1 - counts.returns.sum(axis=0)[1 : t.size] / at_risk)])
    # One group alone sees too few long excursions to be corrected, so the P of all groups together is
    # scaled by how each group's uncorrected curve compares with the mean of those curves.
    uncorrected = longer[:, observed] / np.maximum(longer[:, :1], 1)
    return t, P * uncorrected / uncorrected.mean(axis=0)
