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

_BISECTIONS = 46
_TIME_RESOLUTION = 1e-11  # switches that are closer than this fraction of the time count as one
_INTERVALS = 4096  # a period is cut into this many intervals, and each is searched
_MAX_SWITCHES = 2000


def with_outputs(program: Program, indices: Sequence[int]) -> Program:
    """The same instructions, with these as the results."""
    return program._replace(stores=tuple(enumerate(indices)))


@lru_cache(64)
def _time_only_instructions(flow: Program, names: tuple[str, ...]) -> list[int]:
    """The indices of the instructions with these names that depend on the time, and not on the state."""
    rows_read: list[set[int]] = []  # for each instruction, the input rows on which it depends. Row 0 is the time.
    for name, *operands in flow.instructions:
        inherited = (rows_read[index] for index in operands if name not in INPUTS)
        rows_read.append({operands[0]} if name == "row" else set().union(*inherited))
    return [index for index, op in enumerate(flow.instructions) if op[0] in names and rows_read[index] == {0}]


def jumps_at(tape: Tape, flow: Program, t: Any) -> dict[int, Term]:
    """The values at time t of the comparisons and roundings that depend on t alone, by their instructions' indices."""
    indices = _time_only_instructions(flow, (*COMPARISONS, "floor", "rint"))
    return dict(zip(indices, tape.replay(with_outputs(flow, indices), [t, *[0] * len(flow.stores)]), strict=True))


def _switch_state(tape: Tape, flow: Program, t: Any) -> list[Term]:
    """The values that stay the same between two switches: `jumps_at`, and the sign of the argument of any abs()."""
    kinks = [flow.instructions[index][1] for index in _time_only_instructions(flow, ("fabs",))]
    signs = [value < 0 for value in tape.replay(with_outputs(flow, kinks), [t, *[0] * len(flow.stores)])]
    return [*jumps_at(tape, flow, t).values(), *signs]


def until_switch(tape: Tape, flow: Program, t: Term, longest: Term) -> Term:
    """The time from t to the next switch, by bisection, or `longest` if there is none before that."""
    low = _TIME_RESOLUTION * (t + longest)
    high = longest
    initial = _switch_state(tape, flow, t + low)
    for n in range(_BISECTIONS if initial else 0):
        middle = (low + high) * 0.5 if n else high
        is_before = reduce(and_, (a == b for a, b in zip(initial, _switch_state(tape, flow, t + middle), strict=True)))
        low, high = where(is_before, middle, low), where(is_before, high, middle)
    return high


@lru_cache(64)
def _search_program(flow: Program) -> Program:
    """`until_switch` as a program, whose input rows are t and `longest`."""
    tape = Tape()
    return tape.program({0: until_switch(tape, flow, tape.emit("row", 0), tape.emit("row", 1))})


def _extremum_times(flow: Program, parameters: Mapping[str, float], times: ndarray) -> ndarray:
    """The times at which left - right of a comparison has an extremum. A very short pulse lies round such a time."""
    tape = Tape()
    compared = [index for test in _time_only_instructions(flow, COMPARISONS) for index in flow.instructions[test][1:]]
    sides = tape.replay(with_outputs(flow, compared), [tape.emit("row", 0), *[0] * len(flow.stores)])
    found = [np.empty(0)]
    for left, right in zip(sides[::2], sides[1::2], strict=True):
        difference = tape.program({0: left - right})
        slopes = np.diff(evaluate(difference, times[None], parameters)[0])
        extrema = np.flatnonzero((slopes[:-1] * slopes[1:] <= 0) & (slopes[:-1] != 0))
        best = times[extrema + 1]
        for width in (times[1] - times[0]) / 16.0 ** np.arange(5):
            near = best[:, None] + width * np.linspace(-1, 1, 33)
            values = evaluate(difference, near.reshape(1, -1), parameters).reshape(near.shape)
            best = near[np.arange(extrema.size), (values * np.sign(slopes[extrema, None])).argmax(axis=1)]
        found.append(best)
    return np.concatenate(found)


def switch_times(flow: Program, parameters: Mapping[str, float], period: float) -> ndarray:
    """The sorted times of the switches in a period, beginning with 0 and ending with the period."""
    found = np.empty(0)
    width = period / _INTERVALS
    grid = width * np.arange(-1, _INTERVALS + 2)
    extrema = _extremum_times(flow, parameters, grid)
    # The intervals from `t` to `ends` are searched. They overlap, so that no switch is lost.
    t = np.concatenate([grid[1:-2], extrema - width, extrema]).clip(0)
    ends = np.concatenate([grid[1:-2] + 1.5 * width, extrema, extrema + width])
    while t.size and len(_search_program(flow).instructions) > 1:  # a flow without switches has only one
        (lengths,) = evaluate(_search_program(flow), np.array([t, ends - t]), parameters)
        is_switch = lengths < ends - t - 2 * _TIME_RESOLUTION * period
        t, ends = (t + lengths)[is_switch], ends[is_switch]
        found = np.append(found, t)
        if found.size > 3 * _MAX_SWITCHES:
            raise BadArgumentError(f"The drive switches over {_MAX_SWITCHES} times in a period. Take a shorter one.")
    found = np.sort(found[found < (1 - _TIME_RESOLUTION) * period])
    return np.array([0, *found[np.diff(found, prepend=0) > _TIME_RESOLUTION * period], period])
