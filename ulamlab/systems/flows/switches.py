"""The times at which a drive is switched. A step must end there, or the jump would spoil its accuracy."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from operator import and_
from typing import Any

import numpy as np
from numpy import ndarray

from ..._kernels.assembly import COMPARISONS, INPUTS, Program
from ...errors import BadArgumentError
from ..rules.terms import Tape, Term, where
from ..rules.verification import evaluate

_HALVINGS = 46
_HAIR = 1e-11  # of the time: switches that are closer than this are one
_INTERVALS = 4096  # of a period, each of which is searched
_MOST_SWITCHES = 2000


def storing(program: Program, places: Sequence[int]) -> Program:
    """The same instructions, with these as the results."""
    return program._replace(stores=tuple(enumerate(places)))


@lru_cache(64)
def _on_time_alone(flow: Program, names: tuple[str, ...]) -> list[int]:
    """The places of such instructions that depend on the time, and not on the state."""
    reads: list[set[int]] = []
    for name, *operands in flow.instructions:
        inherited = (reads[place] for place in operands if name not in INPUTS)
        reads.append({operands[0]} if name == "row" else set().union(*inherited))
    return [place for place, one in enumerate(flow.instructions) if one[0] in names and reads[place] == {0}]


def jumps_at(tape: Tape, flow: Program, t: Any) -> dict[int, Term]:
    """The flow's conditions and roundings of the time, by their places."""
    places = _on_time_alone(flow, (*COMPARISONS, "floor", "rint"))
    return dict(zip(places, tape.replay(storing(flow, places), [t, *[0] * len(flow.stores)]), strict=True))


def _sides(tape: Tape, flow: Program, t: Any) -> list[Term]:
    """What stays the same between two switches: the jumps, and the signs under any abs()."""
    kinks = [flow.instructions[place][1] for place in _on_time_alone(flow, ("fabs",))]
    signs = [one < 0 for one in tape.replay(storing(flow, kinks), [t, *[0] * len(flow.stores)])]
    return [*jumps_at(tape, flow, t).values(), *signs]


def until_switch(tape: Tape, flow: Program, t: Term, longest: Term) -> Term:
    """The time from t to the next switch, by bisection, or `longest` if there is none before that."""
    low = _HAIR * (t + longest)
    high = longest
    first = _sides(tape, flow, t + low)
    for halving in range(_HALVINGS if first else 0):
        middle = (low + high) * 0.5 if halving else high
        is_before = reduce(and_, (a == b for a, b in zip(first, _sides(tape, flow, t + middle), strict=True)))
        low, high = where(is_before, middle, low), where(is_before, high, middle)
    return high


@lru_cache(64)
def _search(flow: Program) -> Program:
    tape = Tape()
    return tape.program({0: until_switch(tape, flow, tape.record("row", 0), tape.record("row", 1))})


def _turning_times(flow: Program, parameters: Mapping[str, float], times: ndarray) -> ndarray:
    """Where the two sides of a condition come nearest or part again. A very short pulse lies round such a time."""
    tape = Tape()
    compared = [place for one in _on_time_alone(flow, COMPARISONS) for place in flow.instructions[one][1:]]
    sides = tape.replay(storing(flow, compared), [tape.record("row", 0), *[0] * len(flow.stores)])
    found = [np.empty(0)]
    for left, right in zip(sides[::2], sides[1::2], strict=True):
        margin = tape.program({0: left - right})
        slopes = np.diff(evaluate(margin, times[None], parameters)[0])
        turns = np.flatnonzero((slopes[:-1] * slopes[1:] <= 0) & (slopes[:-1] != 0))
        best = times[turns + 1]
        for width in (times[1] - times[0]) / 16.0 ** np.arange(5):
            near = best[:, None] + width * np.linspace(-1, 1, 33)
            values = evaluate(margin, near.reshape(1, -1), parameters).reshape(near.shape)
            best = near[np.arange(turns.size), (values * np.sign(slopes[turns, None])).argmax(axis=1)]
        found.append(best)
    return np.concatenate(found)


def switch_times(flow: Program, parameters: Mapping[str, float], period: float) -> ndarray:
    """In order, from 0 to the period, with both of those."""
    found = np.empty(0)
    width = period / _INTERVALS
    grid = width * np.arange(-1, _INTERVALS + 2)
    turns = _turning_times(flow, parameters, grid)
    t = np.concatenate([grid[1:-2], turns - width, turns]).clip(0)
    ends = np.concatenate([grid[1:-2] + 1.5 * width, turns, turns + width])  # they overlap, so that no switch is lost
    while t.size and len(_search(flow).instructions) > 1:
        (lengths,) = evaluate(_search(flow), np.array([t, ends - t]), parameters)
        is_switch = lengths < ends - t - 2 * _HAIR * period
        t, ends = (t + lengths)[is_switch], ends[is_switch]
        found = np.append(found, t)
        if found.size > 3 * _MOST_SWITCHES:
            raise BadArgumentError(f"The drive switches over {_MOST_SWITCHES} times in a period. Take a shorter one.")
    found = np.sort(found[found < (1 - _HAIR) * period])
    return np.array([0, *found[np.diff(found, prepend=0) > _HAIR * period], period])
