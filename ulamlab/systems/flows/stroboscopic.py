"""The rule of a driven flow, which is sampled once a period."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels.assembly import Program
from ..._kernels.flows import step_address
from ...errors import UlamLabWarning
from ...runtime.observer import warn
from ..custom import kernel_rule
from ..domain import Domain
from ..rules.arguments import UserFunction
from ..rules.source import definition_source
from ..rules.verification import evaluate
from . import accuracy, runge_kutta
from .functions import fastest_rate, with_time
from .rule import MAX_STEPS, FlowRule
from .switches import switch_times

_PERIOD_TOLERANCE = 1e-6  # the relative change of the rates after a period that still counts as periodic


def period_of(period: Any, parameters: Mapping[str, float]) -> float:
    """The period as a number, from the user's number or function."""
    value = period.call((), parameters, float) if isinstance(period, UserFunction) else period
    return checks.number("period", value, 1e-300)


@dataclass(frozen=True, eq=False, repr=False)
class StroboscopicRule(FlowRule):
    """The rule of a stroboscopic map. Its unit of time is the period."""

    period: Any  # a number, or a function of the parameters

    @property
    def _settings(self) -> tuple[Any, ...]:
        return self.tolerance, self.time_unit

    @cached_property
    def _step_programs(self) -> tuple[Program, ...]:
        return (runge_kutta.stroboscopic(self._program("flow")),) * 3

    @cached_property
    def _switches(self) -> ndarray:
        return switch_times(self._program("flow"), self.parameters, self.time_unit)

    def _times(self, steps: float) -> ndarray:
        """The times at which the steps of a period begin and end, which include every switch of the drive.

        Each interval between switches has a minimum weight. So even a short pulse gets more steps when `steps` is
        doubled, and its error shows.
        """
        weights = np.maximum(np.diff(self._switches) / self.time_unit, 0.5 / (self._switches.size - 1))
        counts = np.ceil(steps * weights - 1e-9).astype(int)
        pieces = zip(pairwise(self._switches), counts, strict=True)
        return np.concatenate([*(np.linspace(*ends, n, endpoint=False) for ends, n in pieces), [self.time_unit]])

    def _kernel_rule(self, domain: Domain, steps: float, *, is_trial: bool = False) -> Any:
        return kernel_rule(domain, step_address(is_section=False), self._kernel_data(0, times=self._times(steps)))

    @cached_property
    def cost(self) -> float:
        return self._step_programs[1].cost * (self._times(self.steps).size - 1)

    def step_time(self, x: ndarray, y: ndarray) -> ndarray:
        return np.full(np.shape(x), self.time_unit)

    def nan_reason(self, x: float, y: float) -> str:
        return f"The flow from ({x}, {y}) runs away or meets a singularity within a period."

    def with_chosen_steps(self) -> Self:
        rule = replace(self, time_unit=period_of(self.period, self.parameters))
        subsample = rule._sample[:, :: rule._sample.shape[1] // 32 + 1]
        rate = fastest_rate(self._program("flow"), subsample, self.parameters)
        limits = accuracy.StepLimits(max(2 * (rule._switches.size - 2), 1), MAX_STEPS, integers_only=True)
        rule, _ = rule._with_steps(rate, limits)
        rule._check_period(subsample)
        return rule

    def _check_period(self, states: ndarray) -> None:
        """Warn if the flow does not repeat. It is compared within steps, since at a switch rounding would decide."""
        times = self._times(max(self.steps, states.shape[1]))
        times = times[:-1] + 0.382 * np.diff(times)
        states = states[:, np.arange(times.size) % states.shape[1]]
        flow = self._program("flow")
        rates = [evaluate(flow, with_time(states, t), self.parameters) for t in (times, times + self.time_unit)]
        now, later = np.nan_to_num(rates, posinf=0, neginf=0)
        if (abs(later - now).max(axis=1) > _PERIOD_TOLERANCE * abs(now).max(axis=1)).any():
            values = f" with {dict(self.parameters)}" if self.parameters else ""
            warn(
                f"The flow does not repeat after period={self.time_unit:.6g}{values}, so two steps of the map are not "
                "two periods of the flow. Give its period, as in period=lambda omega: 2 * pi / omega. If the drive is "
                "written for one period alone, write it in t % period.",
                UlamLabWarning,
            )

    def _source_parts(self) -> tuple[str, str, str]:
        is_function = isinstance(self.period, UserFunction)
        definitions = map(definition_source, [self.functions["flow"].function, *[self.period] * is_function])
        arguments = f"period={'period' if is_function else self.time_unit}, tolerance={self.tolerance}, "
        return "\n".join(definitions), "stroboscopic_map(flow", arguments
