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
_TIME_RESOLUTION = 1e-11  # of the time: switches that are closer than this are one
_INTERVALS = 4096  # of a period, each of which is searched
_MAX_SWITCHES = 2000


def with_outputs(program: Program, indices: Sequence[int]) -> Program:
    """The same instructions, with these as the results."""
    return program._replace(stores=tuple(enumerate(indices)))


@lru_cache(64)
def _time_only_instructions(flow: Program, names: tuple[str, ...]) -> list[int]:
    """The indices of the instructions with these names that depend on the time, and not on the state."""
    reads: list[set[int]] = []
    for name, *operands in flow.instructions:
        inherited = (reads[index] for index in operands if name not in INPUTS)
        reads.append({operands[0]} if name == "row" else set().union(*inherited))
    return [index for index, op in enumerate(flow.instructions) if op[0] in names and reads[index] == {0}]


def jumps_at(tape: Tape, flow: Program, t: Any) -> dict[int, Term]:
    """The flow's conditions and roundings of the time, at time t, by their indices."""
    indices = _time_only_instructions(flow, (*COMPARISONS, "floor", "rint"))
    return dict(zip(indices, tape.replay(with_outputs(flow, indices), [t, *[0] * len(flow.stores)]), strict=True))


def _switch_state(tape: Tape, flow: Program, t: Any) -> list[Term]:
    """What stays the same between two switches: the jumps, and the signs under any abs()."""
    kinks = [flow.instructions[index][1] for index in _time_only_instructions(flow, ("fabs",))]
    signs = [value < 0 for value in tape.replay(with_outputs(flow, kinks), [t, *[0] * len(flow.stores)])]
    return [*jumps_at(tape, flow, t).values(), *signs]


def until_switch(tape: Tape, flow: Program, t: Term, longest: Term) -> Term:
    """The time from t to the next switch, by bisection, or `longest` if there is none before that."""
    low = _TIME_RESOLUTION * (t + longest)
    high = longest
    first = _switch_state(tape, flow, t + low)
    for halving in range(_HALVINGS if first else 0):
        middle = (low + high) * 0.5 if halving else high
        is_before = reduce(and_, (a == b for a, b in zip(first, _switch_state(tape, flow, t + middle), strict=True)))
        low, high = where(is_before, middle, low), where(is_before, high, middle)
    return high


@lru_cache(64)
def _search_program(flow: Program) -> Program:
    tape = Tape()
    return tape.program({0: until_switch(tape, flow, tape.emit("row", 0), tape.emit("row", 1))})


def _turning_times(flow: Program, parameters: Mapping[str, float], times: ndarray) -> ndarray:
    """Where the two sides of a condition come nearest or part again. A very short pulse lies round such a time."""
    tape = Tape()
    compared = [index for test in _time_only_instructions(flow, COMPARISONS) for index in flow.instructions[test][1:]]
    sides = tape.replay(with_outputs(flow, compared), [tape.emit("row", 0), *[0] * len(flow.stores)])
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
    while t.size and len(_search_program(flow).instructions) > 1:
        (lengths,) = evaluate(_search_program(flow), np.array([t, ends - t]), parameters)
        is_switch = lengths < ends - t - 2 * _TIME_RESOLUTION * period
        t, ends = (t + lengths)[is_switch], ends[is_switch]
        found = np.append(found, t)
        if found.size > 3 * _MAX_SWITCHES:
            raise BadArgumentError(f"The drive switches over {_MAX_SWITCHES} times in a period. Take a shorter one.")
    found = np.sort(found[found < (1 - _TIME_RESOLUTION) * period])
    return np.array([0, *found[np.diff(found, prepend=0) > _TIME_RESOLUTION * period], period])
