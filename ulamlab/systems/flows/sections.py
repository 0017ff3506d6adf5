"""The rule of a Poincaré section."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy import ndarray

from ..._kernels import flows, orbits
from ..._kernels.assembly import STEP, Program, assemble_step
from ..._kernels.flows import ARRIVAL, TIME, TRIAL, X, Y
from ...errors import BadArgumentError, ConvergenceWarning
from ...runtime.observer import stop_if_cancelled, warn
from ..custom import kernel_rule
from ..domain import Domain
from ..rules.source import definition_source
from ..rules.verification import evaluate, parameter_array
from . import accuracy, runge_kutta
from .functions import fastest_rate, with_time
from .rule import MAX_STEPS, FlowRule

_TIMES = 2.0 ** np.arange(-100, 101)  # the candidates for the event's time scale
_COORDINATE_TOLERANCE = 1e-6  # state() must return the point's coordinates within this fraction of the ranges
_POINTS_AT_ONCE = 4096
_UNITS_PER_RETURN = 8  # a typical return takes from this many units of time to twice as many
# The units of time after which an orbit is given up. On a closed map that is an error, so it waits longer.
_TIME_LIMIT_OPEN = 2000
_TIME_LIMIT_CLOSED = 30_000
_TIME_LIMIT_TRIAL = 200
# The relative mismatch that is allowed in the rates at an arrival. It is large, since near the edge of an energy
# surface state() takes the square root of the map's own error.
_RATE_TOLERANCE = 1e-4
_MAX_MISMATCHED = 0.1  # up to this fraction of the orbits may arrive in another state, with only a warning
_ANGLE_ADVICE = "If the event is an angle that can turn right round, return its sine. "


@dataclass(frozen=True, eq=False, repr=False)
class SectionRule(FlowRule):
    direction: int  # which zeros of the event count: 1 for upward, -1 for downward, 0 for both
    coordinates: tuple[int, int]

    @property
    def _settings(self) -> tuple[Any, ...]:
        return self.tolerance, self.direction, self.coordinates

    @cached_property
    def _all_programs(self) -> tuple[Program, ...]:
        """The three `_step_programs`, and last the program of `inside_test`."""
        return runge_kutta.section(*map(self._program, ("flow", "event", "state")), self.direction, self.coordinates)

    @property
    def _step_programs(self) -> tuple[Program, ...]:
        return self._all_programs[:-1]

    def _evaluate(self, role: str, rows: ndarray) -> ndarray:
        return evaluate(self._program(role), rows, self.parameters)

    def _kernel_rule(self, domain: Domain, steps: float, *, is_trial: bool = False) -> Any:
        time_limit = _TIME_LIMIT_TRIAL if is_trial else _TIME_LIMIT_OPEN if domain.open else _TIME_LIMIT_CLOSED
        data = self._kernel_data(self.time_unit / steps, self.time_unit * time_limit)
        return kernel_rule(domain, flows.step_address(is_section=True), data)

    @property
    def inside_test(self) -> Any:
        given = parameter_array(self.parameters)
        given[STEP] = self.time_unit / self.steps
        return kernel_rule(self.domain, assemble_step(self._all_programs[-1]), given)

    def covers(self, x: ndarray, y: ndarray) -> ndarray:
        flags = orbits.lift(self.inside_test, np.array(x, float).ravel(), np.array(y, float).ravel())[0]
        return flags.reshape(np.shape(x)) != 0

    def _crossing_table(self, points: ndarray, time_limit: float) -> ndarray:
        """The kernel's table, with a column for each point, after its orbit has crossed the section."""
        data = self._kernel_data(self.time_unit / self.steps, self.time_unit * time_limit)
        table = flows.crossings(data, *np.array(points, order="C"), self._lanes, flows.WIDE)
        rows = table.reshape(-1, flows.ROWS, self._lanes).transpose(1, 0, 2).reshape(flows.ROWS, -1)
        return rows[:, : points.shape[1]]

    def step_time(self, x: ndarray, y: ndarray) -> ndarray:
        points = np.array([np.ravel(x), np.ravel(y)])
        time_limit = _TIME_LIMIT_OPEN if self.domain.open else _TIME_LIMIT_CLOSED
        times = np.empty(points.shape[1])
        for first in range(0, times.size, _POINTS_AT_ONCE):
            stop_if_cancelled()
            table = self._crossing_table(points[:, first : first + _POINTS_AT_ONCE], time_limit)
            times[first : first + _POINTS_AT_ONCE] = table[TIME] + table[TRIAL]
        return times.reshape(np.shape(x))

    @cached_property
    def cost(self) -> float:
        times = self._crossing_table(self._sample, _TIME_LIMIT_TRIAL)[TIME] / self.time_unit
        times = np.where(times < _TIME_LIMIT_TRIAL, np.nan_to_num(times), _TIME_LIMIT_OPEN)
        return self._step_programs[1].cost * (4 + self.steps * float(times.mean()))  # 4 steps to find the crossing

    def nan_reason(self, x: float, y: float) -> str:
        if not self.covers(np.array(x), np.array(y)):
            return f"An orbit has come to ({x}, {y}), where state() gives no state on the section."
        waited = self.time_unit * _TIME_LIMIT_CLOSED
        return f"The orbit from ({x}, {y}) never returns to the section: it runs away, or is out at t = {waited:.3g}."

    def check_coordinates(self) -> None:
        start = self.domain.orbit_start
        state = self._evaluate("state", np.array(start)[:, None])[:, 0]
        are_indices = all(-state.size <= n < state.size for n in self.coordinates)
        if not are_indices or np.diff(self.coordinates) % state.size == 0:
            raise BadArgumentError(f"coordinates={self.coordinates} must be two of the state's {state.size} indices.")
        if (abs(state[list(self.coordinates)] - start) > _COORDINATE_TOLERANCE * np.array(self.domain.widths)).any():
            raise BadArgumentError(
                f"state{start} gives {state}, which does not have that point at coordinates={self.coordinates}. "
                "Give the indices of x and y in the state."
            )

    def with_chosen_steps(self) -> Self:
        points = replace(self, time_unit=1.0, steps=1.0)._sample
        if not points.size:
            raise BadArgumentError(
                f"With {dict(self.parameters)} the section has no state near orbit_start, or the event falls there. "
                "Check the signs in state() against event.direction, or move orbit_start."
            )
        subsample = points[:, :: points.shape[1] // 32 + 1]
        time_unit = self._event_time_scale(subsample[:, :: subsample.shape[1] // 3 + 1])
        rate = fastest_rate(self._program("flow"), self._evaluate("state", subsample), self.parameters)
        limits = accuracy.StepLimits(1, MAX_STEPS / _UNITS_PER_RETURN, integers_only=False)
        if rate * time_unit < limits.maximum:
            rough = replace(self, time_unit=time_unit, steps=4 * max(rate * time_unit, 1))
            time_unit = rough._unit_from_return_times(subsample)
        rule, accurate_points = replace(self, time_unit=time_unit)._with_steps(rate, limits, _ANGLE_ADVICE)
        rule._check_arrivals(accurate_points)
        return rule

    def _event_time_scale(self, points: ndarray) -> float:
        """The time, a power of two, after which the event's change is no longer proportional to the time.

        It is the median over the points, each of which makes one rough step of every length in _TIMES.
        """

        def slope(rows: ndarray) -> ndarray:
            return with_time(self._evaluate("flow", rows), 1)

        scales = []
        with np.errstate(all="ignore"):
            for start in with_time(self._evaluate("state", points)).T[..., None]:
                first_guess = start + _TIMES * slope(start + _TIMES / 2 * slope(start))
                end = start + _TIMES * slope((start + first_guess) / 2)
                changes = self._evaluate("event", end)[0] - self._evaluate("event", start)[0]
                is_linear = abs(changes[1:] / changes[:-1] - 2) < 0.2
                # Find the first run of at least 8 linear doublings. The time scale is where it ends.
                run_starts = np.flatnonzero(np.convolve(is_linear, np.ones(8), "valid") == 8)
                last_starts = run_starts[(np.diff(run_starts, append=0) != 1) & (run_starts < _TIMES.size - 9)]
                scales += [_TIMES[last_starts[0] + 8]] if last_starts.size else []
        return float(np.sort(scales)[len(scales) // 2]) if scales else 1.0

    def _unit_from_return_times(self, points: ndarray) -> float:
        """The unit of time, made longer if the median return takes many more than _UNITS_PER_RETURN units."""
        table = self._crossing_table(points, _TIME_LIMIT_CLOSED)
        times = table[TIME, ~np.isnan(table[TRIAL])]
        if not times.size:
            raise BadArgumentError(
                f"No orbit returns to the section by t = {self.time_unit * _TIME_LIMIT_CLOSED:.2g}. Check the event. "
                + _ANGLE_ADVICE
            )
        return 2.0 ** math.floor(math.log2(max(float(np.median(times)) / _UNITS_PER_RETURN, self.time_unit)))

    def _check_arrivals(self, points: ndarray) -> None:
        """An orbit must arrive in the state that `state` gives for that point.

        The rates are compared, since an angle or the time may differ by a period and change nothing.
        """
        table = self._crossing_table(points, _TIME_LIMIT_TRIAL)
        low, high = np.transpose(self.domain.ranges)[..., None]
        is_angle = self.domain.wrapped[:, None]
        table = table[:, (is_angle | ((table[[X, Y]] >= low) & (table[[X, Y]] <= high))).all(axis=0)]
        expected = self._evaluate("state", table[[X, Y]])
        # The rates are compared a little later, since at a drive's switch rounding would decide the side.
        delay = 1e-3 * self.time_unit
        arrived = with_time(table[ARRIVAL : ARRIVAL + len(expected)], table[TIME] + table[TRIAL] + delay)
        arrived_rates = self._evaluate("flow", arrived)
        expected_rates = self._evaluate("flow", with_time(expected, delay))
        is_finite = np.isfinite(arrived_rates + expected_rates).all(axis=0)
        typical = (abs(expected) / self.time_unit + abs(expected_rates))[:, is_finite].max(axis=1, initial=1e-300)
        errors = (abs(arrived_rates - expected_rates)[:, is_finite] / typical[:, None]).max(axis=0)
        mismatched = errors > _RATE_TOLERANCE + 100 * self.tolerance
        wrong_way = np.isfinite(expected).all(axis=0) & ~self.covers(table[X], table[Y])
        if fraction := min((mismatched.sum() + wrong_way.sum()) / max(mismatched.size, 1), 1):
            message = (
                f"{fraction:.1%} of the orbits come back in another state than state(x, y) gives for that point, so "
                "the two coordinates do not fix it. Check that state() lies on the event's zero, that it keeps what "
                "the flow conserves, that only one of its roots crosses in the event's direction, and that any drive "
                "in t is at the same phase at every crossing."
            )
            if fraction > _MAX_MISMATCHED:
                raise BadArgumentError(message)
            warn(message, ConvergenceWarning)

    def _source_parts(self) -> tuple[str, str, str]:
        lines = [definition_source(compiled.function) for compiled in self.functions.values()]
        lines += [f"event.direction = {self.direction}"] * (self.direction != 1)
        arguments = f"event=event, state=state, coordinates={self.coordinates}, tolerance={self.tolerance}, "
        return "\n".join(lines), "section_map(flow", arguments
