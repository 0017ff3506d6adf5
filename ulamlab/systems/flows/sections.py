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
from ...runtime.observer import warn
from ..custom import called
from ..domain import Domain
from ..rules.source import written_out
from ..rules.verification import evaluate, given_numbers
from . import accuracy, runge_kutta
from .functions import fastest_rate, with_time
from .rule import MOST_STEPS, FlowRule

_TIMES = 2.0 ** np.arange(-100, 101)
_CLOSE = 1e-6  # a share, beyond which a difference is no rounding and no error of the integration
_UNITS_A_RETURN = 8  # at the least, and under twice as many
# In the unit of time: when an orbit is given up. On a closed map that is an error, so it waits longer.
_PATIENCE_IF_OPEN = 2000
_PATIENCE_IF_CLOSED = 30_000
_PATIENCE_OF_A_TRIAL = 200
_STRAY = 1e-4  # of the rates. Near the rim of an energy surface, state() takes the root of the map's own error.
_MOST_STRAYS = 0.1  # the share of the orbits that may arrive in another state, and be warned of but not refused
_ANGLE = "If the event is an angle that can turn right round, return its sine. "


@dataclass(frozen=True, eq=False, repr=False)
class SectionRule(FlowRule):
    direction: int  # of the event's zeros: 1, -1, or 0 for both
    coordinates: tuple[int, int]

    @property
    def _settings(self) -> tuple[Any, ...]:
        return self.tolerance, self.direction, self.coordinates

    @cached_property
    def _all_programs(self) -> tuple[Program, ...]:
        return runge_kutta.section(*map(self._program, ("flow", "event", "state")), self.direction, self.coordinates)

    @property
    def _step_programs(self) -> tuple[Program, ...]:
        return self._all_programs[:3]

    def _evaluate(self, role: str, rows: ndarray) -> ndarray:
        return evaluate(self._program(role), rows, self.parameters)

    def _kernel_rule(self, domain: Domain, steps: float, *, is_trial: bool = False) -> Any:
        patience = _PATIENCE_OF_A_TRIAL if is_trial else _PATIENCE_IF_OPEN if domain.open else _PATIENCE_IF_CLOSED
        return called(domain, flows.step_address(is_section=True), self._data(self.unit / steps, self.unit * patience))

    @property
    def inside_test(self) -> Any:
        given = given_numbers(self.parameters)
        given[STEP] = self.unit / self.steps
        return called(self.domain, assemble_step(self._all_programs[3]), given)

    def covers(self, x: ndarray, y: ndarray) -> ndarray:
        flags = orbits.lift(self.inside_test, np.array(x, float).ravel(), np.array(y, float).ravel())[0]
        return flags.reshape(np.shape(x)) != 0

    def _crossed(self, points: ndarray, patience: float) -> ndarray:
        """The rows of the section, after these orbits have crossed."""
        data = self._data(self.unit / self.steps, self.unit * patience)
        table = flows.crossings(data, *np.array(points, order="C"), self._lanes, flows.WIDE)
        return (
            table.reshape(-1, flows.ROWS, self._lanes).transpose(1, 0, 2).reshape(flows.ROWS, -1)[:, : points.shape[1]]
        )

    @cached_property
    def cost(self) -> float:
        times = self._crossed(self._sample, _PATIENCE_OF_A_TRIAL)[TIME] / self.unit
        times = np.where(times < _PATIENCE_OF_A_TRIAL, np.nan_to_num(times), _PATIENCE_IF_OPEN)
        return self._step_programs[1].cost * (4 + self.steps * float(times.mean()))

    def why_no_image(self, x: float, y: float) -> str:
        if not self.covers(np.array(x), np.array(y)):
            return f"An orbit has come to ({x}, {y}), where state() gives no state on the section."
        waited = self.unit * _PATIENCE_IF_CLOSED
        return f"The orbit from ({x}, {y}) never returns to the section: it runs away, or is out at t = {waited:.3g}."

    def check_coordinates(self) -> None:
        start = self.domain.orbit_start
        state = self._evaluate("state", np.array(start)[:, None])[:, 0]
        if (
            not all(-state.size <= n < state.size for n in self.coordinates)
            or np.diff(self.coordinates) % state.size == 0
        ):
            raise BadArgumentError(f"coordinates={self.coordinates} must be two of the state's {state.size} indices.")
        if (abs(state[list(self.coordinates)] - start) > _CLOSE * np.array(self.domain.widths)).any():
            raise BadArgumentError(
                f"state{start} gives {state}, which does not have that point at coordinates={self.coordinates}. "
                "Give the indices of x and y in the state."
            )

    def settled(self) -> Self:
        points = replace(self, unit=1.0, steps=1.0)._sample
        if not points.size:
            raise BadArgumentError(
                f"With {dict(self.parameters)} the section has no state near orbit_start, or the event falls there. "
                "Check the signs in state() against event.direction, or move orbit_start."
            )
        few = points[:, :: points.shape[1] // 32 + 1]
        unit = self._first_bend(few[:, :: few.shape[1] // 3 + 1])
        rate = fastest_rate(self._program("flow"), self._evaluate("state", few), self.parameters)
        ladder = accuracy.Ladder(1, MOST_STEPS / _UNITS_A_RETURN, whole=False)
        if rate * unit < ladder.most:
            unit = replace(self, unit=unit, steps=4 * max(rate * unit, 1))._share_of_a_return(few)
        rule, followed = replace(self, unit=unit)._with_steps(rate, ladder, _ANGLE)
        rule._check_arrivals(followed)
        return rule

    def _first_bend(self, points: ndarray) -> float:
        """The power of two after which the event no longer grows in proportion to the time, by one rough step."""

        def slope(rows: ndarray) -> ndarray:
            return with_time(self._evaluate("flow", rows), 1)

        found = []
        with np.errstate(all="ignore"):
            for start in with_time(self._evaluate("state", points)).T[..., None]:
                ahead = start + _TIMES * slope(start + _TIMES / 2 * slope(start))
                further = start + _TIMES * slope((start + ahead) / 2)
                rises = self._evaluate("event", further)[0] - self._evaluate("event", start)[0]
                is_straight = abs(rises[1:] / rises[:-1] - 2) < 0.2
                runs = np.flatnonzero(np.convolve(is_straight, np.ones(8), "valid") == 8)
                bends = runs[(np.diff(runs, append=0) != 1) & (runs < _TIMES.size - 9)]
                found += [_TIMES[bends[0] + 8]] if bends.size else []
        return float(np.sort(found)[len(found) // 2]) if found else 1.0

    def _share_of_a_return(self, points: ndarray) -> float:
        """The unit of time, made longer if orbits only graze the section and then stay away."""
        table = self._crossed(points, _PATIENCE_IF_CLOSED)
        times = table[TIME, ~np.isnan(table[TRIAL])]
        if not times.size:
            raise BadArgumentError(
                f"No orbit returns to the section by t = {self.unit * _PATIENCE_IF_CLOSED:.2g}. Check the event. "
                + _ANGLE
            )
        return 2.0 ** math.floor(math.log2(max(float(np.median(times)) / _UNITS_A_RETURN, self.unit)))

    def _check_arrivals(self, points: ndarray) -> None:
        """An orbit must arrive in the state that `state` gives for that point.

        The rates are compared, since an angle or the time may differ by a period and change nothing.
        """
        table = self._crossed(points, _PATIENCE_OF_A_TRIAL)
        low, high = np.transpose(self.domain.ranges)[..., None]
        is_angle = np.array([[name in (self.domain.wrap or "")] for name in "xy"])
        table = table[:, (is_angle | ((table[[X, Y]] >= low) & (table[[X, Y]] <= high))).all(axis=0)]
        meant = self._evaluate("state", table[[X, Y]])
        soon = 1e-3 * self.unit  # after any switch of a drive, where rounding would decide the side
        theirs = self._evaluate(
            "flow", with_time(table[ARRIVAL : ARRIVAL + len(meant)], table[TIME] + table[TRIAL] + soon)
        )
        ours = self._evaluate("flow", with_time(meant, soon))
        known = np.isfinite(theirs + ours).all(axis=0)
        size = (abs(meant) / self.unit + abs(ours))[:, known].max(axis=1, keepdims=True, initial=1e-300)
        strays = (abs(theirs - ours)[:, known] / size).max(axis=0) > _STRAY + 100 * self.tolerance
        wrong_way = np.isfinite(meant).all(axis=0) & ~self.covers(table[X], table[Y])
        if share := min((strays.sum() + wrong_way.sum()) / max(strays.size, 1), 1):
            said = (
                f"{share:.1%} of the orbits come back in another state than state(x, y) gives for that point, so the "
                "two coordinates do not fix it. Check that state() lies on the event's zero, that it keeps what the "
                "flow conserves, that only one of its roots crosses in the event's direction, and that any drive in t "
                "is at the same phase at every crossing."
            )
            if share > _MOST_STRAYS:
                raise BadArgumentError(said)
            warn(said, ConvergenceWarning)

    def _source_parts(self) -> tuple[str, str, str]:
        lines = [written_out(one.function) for one in self.functions.values()]
        lines += [f"event.direction = {self.direction}"] * (self.direction != 1)
        arguments = f"event=event, state=state, coordinates={self.coordinates}, tolerance={self.tolerance}, "
        return "\n".join(lines), "section_map(flow", arguments
