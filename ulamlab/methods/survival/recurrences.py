"""The direct statistics of Poincaré recurrences."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels.recurrences import cross
from ...errors import BadArgumentError, SamplingWarning, UlamLabWarning
from ...runtime import loop
from ...runtime.observer import warn
from ...storage.cache import Entry
from ...storage.files import Result, array
from ...systems.holes import Hole, Leak
from ...systems.map import Map, check_map
from ...systems.orbit_checks import (
    check_endless,
    check_no_sink,
    check_orbits,
    refill_lost_bits,
    stretches,
    unreached,
    warn_of_drift,
)
from ..decay import TIMES, Decay
from ..orbits.chaotic_starts import Plan, plan_for, spread_orbits
from .crossings import crossing

_GROUPS = 8
_LANES = 64
_SPARE_STEPS = 20_000


def recurrences(map: Map, steps: int, *, seed: int = 0, y_cut: float | None = None, hole: Hole | None = None) -> Decay:
    """The share P(t) of the times between crossings of y = 0 that are longer than t.

    With a `y_cut` or a `hole`, they are the times from one visit of that hole to the next. By Kac's lemma their mean is
    the area of the chaotic component over that of its part in the hole.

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
        Steps of all orbits together.
    seed : int, default 0
        Of the random numbers. The same seed gives the same bits on any machine.
    y_cut : float, optional
        The place to return to is all below this y, in the map's units, and not the line y = 0.
    hole : Box, Disc or a combination, optional
        In place of `y_cut`.

    Returns
    -------
    Decay

    Examples
    --------
    >>> decay = ul.recurrences(ul.StandardMap(), steps=1e7)
    """
    check_map(map)
    seed = checks.seed(seed)
    length = -(-checks.count("steps", steps, 1) // (_GROUPS * _LANES))
    check_endless(map, "recurrences", "survival_mc")
    map = refill_lost_bits(map)
    leak = None if y_cut is None and hole is None else Leak.of(map, y_cut, hole)
    if leak and leak.is_empty:
        raise BadArgumentError(
            f"{leak} leaves no hole to return to. Choose a larger y_cut, or leave it out to time crossings of y = 0."
        )
    key, doubt = (leak.attrs, "") if leak else (crossing(map).key, crossing(map).doubt)
    plan = plan_for(map, length * _GROUPS * _LANES)
    entry = Entry("recurrences", map=map, seed=seed, starts=plan, **key)
    found = entry.find(length)
    if found is None or found.length.min() < length:
        found = loop.run(_Recurrences(map, leak, seed, plan, length, found), entry)
    check_no_sink(map, found.x.ravel(), found.y.ravel())
    if not found.returns.any():
        raise BadArgumentError(
            f"In steps={steps:.3g} no orbit visited {leak.place} twice. "
            "Ask for more steps, or a larger hole in the chaotic component."
            if leak
            else f"In steps={steps:.3g} no orbit crossed y = 0 twice. Ask for more steps, and check that the map's "
            "chaotic component reaches across y = 0. If it does not, give a hole to return to."
        )
    warn_of_drift(map, length)
    if doubt:
        warn(doubt, UlamLabWarning)
    starts = spread_orbits(map, seed, plan)
    if missing := unreached(map, np.append(starts[1], found.y)):
        warn(missing, SamplingWarning)
    given = {"starts": "spread", "seed": seed, **(leak.attrs if leak else {})}
    return _estimate(found, map, given | _mean_time(map, leak, starts, found))


def _mean_time(map: Map, leak: Leak | None, starts: ndarray, found: "_Crossings") -> dict[str, float]:
    """The orbits are spread from the first step on, so they cross at a steady rate, and every crossing counts.

    In a short run its noise is that of how many orbits start in traps, so the other starts run for a while too. A
    rate's variance falls with the number of orbits, and about as the root of their length.
    """
    length = int(found.length[0])
    rates = (found.returns.sum(axis=1) + (found.age >= 0).sum(axis=1)) / (_LANES * length)
    x, y = starts.reshape(2, _GROUPS, _LANES, -1)[..., 1:].reshape(2, _GROUPS, -1)
    if spare := x.shape[1]:
        steps = min(length, _SPARE_STEPS)
        others = [_Group.fresh(map, leak, steps, *one) for one in zip(x, y, strict=True)]
        for group in others:
            for part in stretches(map, spare, steps):
                group.advance((part - 1) * spare)
        theirs = np.array([group.returns.sum() + np.sum(group.age >= 0) for group in others]) / (spare * steps)
        rates = np.average([rates, theirs], axis=0, weights=[_LANES * length**0.5, spare * steps**0.5])
    mean_time = float(1 / rates.mean())
    return {"mean_time": mean_time, "mean_time_error": mean_time**2 * float(rates.std(ddof=1)) / _GROUPS**0.5}


@dataclass(frozen=True, eq=False, repr=False)
class _Crossings(Result, kind="crossings"):
    x: ndarray = array("group", "orbit")
    y: ndarray = array("group", "orbit")
    age: ndarray = array("group", "orbit")
    returns: ndarray = array("group", "t")
    length: ndarray = array("group")
    returned_time: ndarray | None = array("group", default=None)  # only in files up to format 3


@dataclass
class _Group:
    map: Map
    leak: Leak | None
    goal: int
    x: ndarray
    y: ndarray
    age: ndarray
    returns: ndarray
    length: int

    @classmethod
    def fresh(cls, map: Map, leak: Leak | None, goal: int, x: ndarray, y: ndarray) -> "_Group":
        return cls(map, leak, goal, x.copy(), y.copy(), np.full(x.size, -(2**62)), np.zeros(TIMES.size, np.int64), 0)

    @property
    def left(self) -> int:
        return (self.goal - int(self.length)) * self.x.size

    def advance(self, work: int) -> None:
        steps = min(self.left, work + self.x.size) // self.x.size
        rule, hole = (self.map.compiled, self.leak.compiled) if self.leak else (crossing(self.map).rule, None)
        cross(rule, hole, self.x, self.y, self.age, steps, TIMES, self.returns)
        check_orbits(self.map, self.x, self.y)
        self.length += steps


_STATE = ("x", "y", "age", "returns", "length")


class _Recurrences(loop.Job[_Crossings]):
    label = "Timing recurrences"

    def __init__(
        self, map: Map, leak: Leak | None, seed: int, plan: Plan, length: int, earlier: _Crossings | None
    ) -> None:
        if earlier is None:
            x, y = spread_orbits(map, seed, plan).reshape(2, _GROUPS, _LANES, -1)[..., 0]
            self.units = [_Group.fresh(map, leak, length, *one) for one in zip(x, y, strict=True)]
        else:
            states = ([getattr(earlier, name)[n].copy() for name in _STATE] for n in range(_GROUPS))
            self.units = [_Group(map, leak, length, *state) for state in states]

    def gather(self) -> tuple[_Crossings, int]:
        arrays = {name: np.array([getattr(unit, name) for unit in self.units]) for name in _STATE}
        return _Crossings(**arrays), int(arrays["length"].max())  # type: ignore[arg-type]


def _estimate(found: _Crossings, map: Map, given: dict[str, Any]) -> Decay:
    ended = found.returns.sum(axis=1, keepdims=True)
    longer = ended - found.returns.cumsum(axis=1) + (found.age[..., None] >= TIMES).sum(axis=1)
    known = longer.any(axis=0)
    t = TIMES[known]
    longer = longer[:, known]
    # Between two times, an unfinished excursion is at risk for the part that it was watched.
    watched = np.clip((found.age.reshape(-1, 1) - t[:-1].astype(float)) / np.diff(t), 0, 1).sum(axis=0)
    at_risk = (ended - found.returns.cumsum(axis=1)).sum(axis=0)[: t.size - 1] + watched
    P = np.cumprod([1, *(1 - found.returns.sum(axis=0)[1 : t.size] / at_risk)])
    # One group alone sees too few long excursions to be corrected, so each gets its share of the whole.
    shares = longer / np.maximum(longer[:, :1], 1)
    parameters = {"method": "direct recurrences", "steps": int(found.length.sum()) * _LANES, **given}
    return Decay(t, P * shares / shares.mean(axis=0), map, parameters)
