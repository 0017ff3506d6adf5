"""Programs for `_kernels/flows.py`: the eighth-order step of Dormand and Prince, and the crossing of a section."""

import math
from functools import lru_cache
from typing import Any

from ..._kernels import flows
from ..._kernels.assembly import LATEST, STEP, Program
from ..._kernels.flows import ARRIVAL, CROSSED, EVENT, FLAG, LENGTH, LOST, LOW, RATE, SHEET, SIGN, STATE, TIME, TRIAL
from ..rules.terms import Tape, Term, where
from .switches import jumps_at, until_switch, with_outputs

_DIFFERENCE_STEP = 1e-6  # the event's rate is a finite difference over this fraction of a step
_ON_A_ZERO = 1e-6  # an angle within this many half turns of a zero of its sine counts as on that zero
# Newton's method stops within this fraction of a step. The rest is extrapolated, with an error of its square.
_NEWTON_TOLERANCE = 1e-8


def _runge_kutta(tape: Tape, flow: Program, t: Term, state: list[Term], h: Term) -> list[Term]:
    """Write one step of length h from time t onto the tape, and return the new state."""
    from scipy.integrate import DOP853  # for its coefficients

    def stage_state(weights: Any) -> list[Term]:
        weighted = [(weight, slope) for weight, slope in zip(weights.tolist(), slopes, strict=False) if weight]
        if not weighted:
            return state
        return [value + h * sum(weight * slope[n] for weight, slope in weighted) for n, value in enumerate(state)]

    # Steps end on a drive's switches. Its conditions are taken at the step's middle, so all stages see the same side.
    jumps = jumps_at(tape, flow, t + h * 0.5)
    slopes: list[list[Term]] = []
    for weights, node in zip(DOP853.A, DOP853.C.tolist(), strict=True):
        slopes.append(tape.replay(flow, [t + h * node, *stage_state(weights)], jumps))
    return stage_state(DOP853.B)


@lru_cache(64)
def stroboscopic(flow: Program) -> Program:
    """The program of one step. All orbits are at the same time, so what depends on t alone is computed once."""
    tape = Tape()
    state = [tape.emit("row", row) for row in (0, 1)]
    new = _runge_kutta(tape, flow, tape.emit("given", LATEST), state, tape.emit("given", STEP))
    return tape.program(dict(enumerate(new)))


@lru_cache(64)
def section(
    flow: Program, event: Program, state: Program, direction: int, coordinates: tuple[int, int]
) -> tuple[Program, ...]:
    """The programs that begin an orbit, march it to the step in which it crosses, and find the crossing.

    A fourth program is a step whose new x says whether a point is inside the map. `_kernels/flows.py` names the rows
    that they read and write. `sign` is chosen so that the event times `sign` rises through the wanted zero.
    """
    tape = Tape()
    point = [tape.emit("row", row) for row in (flows.X, flows.Y)]
    t, value, rate, length, low, trial = (tape.emit("row", row) for row in (TIME, EVENT, RATE, LENGTH, LOW, TRIAL))
    current = [tape.emit("row", STATE + n) for n in range(len(state.stores))]
    h = tape.emit("given", STEP)
    sign = direction or tape.emit("row", SIGN)

    def event_and_rates(t: Any, state: list[Any], sign: Any = sign) -> tuple[Any, Any, list[Term]]:
        """The event's value, its rate of change, and the rates of the state."""
        slope = tape.replay(flow, [t, *state])
        nearby = [value + _DIFFERENCE_STEP * h * change for value, change in zip(state, slope, strict=True)]
        (value,) = tape.replay(event, [t, *state])
        (later,) = tape.replay(event, [t + _DIFFERENCE_STEP * h, *nearby])
        return sign * value, (later - value) * (sign / (_DIFFERENCE_STEP * h)), slope

    def nearest_zero(t: Any, state: list[Any]) -> tuple[Any, Any]:
        """For an event with one sine: its angle's distance from the nearest zero, and the cosine at that zero.

        The distance is in half turns. The cosine, ±1, tells the section at angle 0 from the plane at angle π, where the
        sine also rises if the angle falls. Any other event gives the distance 1 and the cosine 0.
        """
        sines = [instruction[1:] for instruction in event.instructions if instruction[0] == "flip"]
        if len(sines) != 1:
            return tape.term(1), 0
        remainder, half_turns = tape.replay(with_outputs(event, sines[0]), [t, *state])
        return abs(remainder), tape.emit("flip", 1, half_turns)

    def begin() -> dict[int, Any]:
        """The rows of an orbit at t = 0, from its point on the section."""
        start = tape.replay(state, point)
        _, rate, _ = event_and_rates(0, start, direction or 1)
        is_inside = ((rate >= 0) if direction else True) & (abs(tape.term(sum(start))) < math.inf)
        distance, cosine = nearest_zero(0, start)
        rows = {TIME: where(is_inside, 0, math.nan), SHEET: where(distance < _ON_A_ZERO, cosine, 0), FLAG: is_inside}
        rows |= {EVENT: 0, RATE: rate, LENGTH: until_switch(tape, flow, tape.term(0), h)}
        if not direction:  # the next zero is in the other direction, and may come within the first step
            rows |= {SIGN: where(rate < 0, 1, -1), EVENT: -1e-300, RATE: -abs(rate)}
        return rows | dict(enumerate(start, STATE))

    def march() -> dict[int, Any]:
        """The rows after one step. A step that crosses the section is not taken, but left to `refine`."""
        new = _runge_kutta(tape, flow, t, current, length)
        new_value, new_rate, _ = event_and_rates(t + length, new)
        is_valid = (abs(sum(new) + new_value) < math.inf) & (t < tape.emit("given", LATEST))
        crossed = (value < 0) & (new_value >= 0) & (tape.emit("row", SHEET) * nearest_zero(t + length, new)[1] >= 0)
        # The event may have an extremum within the step, and cross twice unseen. Then the step is cut there.
        extremum = rate / (rate - new_rate)  # its place, as a fraction of the step
        nears_zero = (value * new_value > 0) & (value * rate < 0) & (abs(value) < length * abs(rate))
        grazes = nears_zero & (abs(extremum - 0.5) < 0.49)
        old_and_new = {TIME: (t, t + length), EVENT: (value, new_value), RATE: (rate, new_rate)}
        old_and_new |= dict(enumerate(zip(current, new, strict=True), STATE))
        return {row: where(crossed | grazes, *pair) for row, pair in old_and_new.items()} | {
            LENGTH: where(crossed, length, where(grazes, extremum * length, until_switch(tape, flow, t + length, h))),
            TRIAL: where(t > 0, length * value / (value - new_value), length),
            FLAG: where(is_valid, crossed * CROSSED, LOST),
        }

    def refine() -> dict[int, Any]:
        """Newton's method on the length of the last step, kept between `low` and `length`."""
        new = _runge_kutta(tape, flow, t, current, trial)
        value, rate, slope = event_and_rates(t + trial, new)
        lower = where(value < 0, trial, low)
        upper = where(value < 0, length, trial)
        next_trial = trial - value / rate
        next_trial = where((next_trial >= lower) & (next_trial <= upper), next_trial, (lower + upper) / 2)
        continues = abs(next_trial - trial) > _NEWTON_TOLERANCE * h  # a converged orbit waits for the others
        arrival = [value + change * (next_trial - trial) for value, change in zip(new, slope, strict=True)]
        new_and_old = {TRIAL: (next_trial, trial), LOW: (lower, low), LENGTH: (upper, length)}
        rows = {flows.X: arrival[coordinates[0]], flows.Y: arrival[coordinates[1]], FLAG: continues}
        rows |= dict(enumerate(arrival, ARRIVAL))
        return rows | {row: where(continues, *pair) for row, pair in new_and_old.items()}

    inside = tape.program(dict.fromkeys((flows.X, flows.Y), begin()[FLAG]))
    return *(tape.program(part()) for part in (begin, march, refine)), inside
