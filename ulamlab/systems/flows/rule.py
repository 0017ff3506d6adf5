"""The base of the rules of all flows: their data for the kernels, and the choice of their step."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy import ndarray

from ..._kernels import flows
from ..._kernels.assembly import LATEST, STEP, VECTOR, Program, assemble_block
from ...errors import BadArgumentError, ConvergenceWarning
from ...runtime.observer import warn
from ..custom import UserRule
from ..domain import Domain
from ..length_scales import lifted
from ..rules.verification import parameter_array
from . import accuracy

MAX_STEPS = 4096  # the most steps of the integrator in one step of the map
_LONG_PROGRAM = 4000  # a program with more instructions steps only one vector of orbits at a time
_MAX_MISSED = 0.1  # the fraction of the points that may miss the tolerance, if orbit_start is among them


@dataclass(frozen=True, eq=False, repr=False)
class FlowRule(UserRule):
    domain: Domain  # the rectangle over which the rule meets the tolerance
    tolerance: float
    time_unit: float = field(default=1.0, kw_only=True)
    steps: float = field(default=1.0, kw_only=True)  # the integrator's steps in one unit of time

    start_error = 0.0  # An error is accepted if moving the start by this fraction of the ranges changes as much.

    @property
    @abstractmethod
    def _step_programs(self) -> tuple[Program, ...]:
        """The three programs that the kernel runs: to begin an orbit, to make a step, and to refine a crossing."""

    @abstractmethod
    def _kernel_rule(self, domain: Domain, steps: float, *, is_trial: bool = False) -> Any:
        """The rule for the kernels, at this many steps in a unit of time. A trial gives an orbit up sooner."""

    @abstractmethod
    def with_chosen_steps(self) -> Self:
        """The rule with the number of steps that its tolerance needs at these parameters."""

    def _program(self, role: str) -> Program:
        return self.functions[role].program

    def with_parameters(self, parameters: Mapping[str, float]) -> Self:
        return super().with_parameters(parameters).with_chosen_steps()

    def compiled(self, domain: Domain, *, probe: bool = False) -> Any:
        return self._kernel_rule(domain, self.steps)

    @cached_property
    def _lanes(self) -> int:
        """The number of orbits that are stepped together.

        Several vectors at once hide the latency of a sine, but with many variables they overflow the registers.
        """
        instructions = self._step_programs[1].instructions
        if len(instructions) > _LONG_PROGRAM:
            return VECTOR
        has_sine = any(instruction[0] == "flip" for instruction in instructions)  # only a sine emits "flip"
        return VECTOR * (4 if len(self._program("flow").stores) == 2 else 2 if has_sine else 1)

    def _kernel_data(self, step_size: float, time_limit: float = 0, times: Any = ()) -> ndarray:
        """The array that the kernel reads, in the layout of `_kernels/flows.py`.

        A section gives its `step_size` and the `time_limit` of an orbit. A stroboscopic map gives the `times` at which
        its steps end.
        """
        addresses = [assemble_block(program, lanes) for lanes in (self._lanes, 1) for program in self._step_programs]
        given = parameter_array(self.parameters)
        given[[STEP, LATEST]] = step_size, time_limit
        times_offset = flows.GIVEN + given.size
        header = times_offset + len(times), times_offset, len(self._program("flow").stores), self._lanes
        return np.concatenate([header, addresses, given, times])

    def _images(self, steps: float, points: ndarray) -> ndarray:
        return lifted(self._kernel_rule(self.domain, steps, is_trial=True), points)

    @cached_property
    def _sample(self) -> ndarray:
        points = accuracy.sample(self.domain, lambda points: self.covers(*points))
        return points[:, self.covers(*points)]

    @cached_property
    def area_error(self) -> float:
        return accuracy.area_error(self._images, self.steps, self._sample, self.domain)

    def _with_steps(self, rate: float, limits: accuracy.StepLimits, advice: str = "") -> tuple[Self, ndarray]:
        """The rule with enough steps for its unit of time, and the sample points that then meet the tolerance.

        `rate` is the flow's `fastest_rate`. `advice` is added to the message if the tolerance is missed.
        """
        # The orbits would blow up at any step that is tried, and seem to escape.
        if rate * self.time_unit > 2 * limits.maximum:
            raise BadArgumentError(
                f"The flow is stiff: it changes within a time of {1 / rate:.1g}, and a step of the map would need over "
                f"{MAX_STEPS} of those. Eliminate the fast motion, or take a shorter period."
            )
        limits = limits._replace(minimum=2.0 ** math.ceil(math.log2(max(rate * self.time_unit / 2, limits.minimum))))
        tolerances = self.tolerance, self.start_error
        steps, missed = accuracy.choose_steps(self._images, self._sample, self.domain, *tolerances, limits)
        if self._program("flow").calls_numba:
            advice += "This flow cannot be traced, so no step ends on a switch in t. Write any such switch with `if`. "
        if self.start_error:
            advice += "A shorter t_span may help, above all backwards under friction. "
        if missed.any():
            x, y = self._sample[:, missed.argmax()]
            message = (
                f"The flow cannot be followed to tolerance={self.tolerance:g} from at least {missed.mean():.1%} of the "
                f"points, such as ({x:.4g}, {y:.4g}), even in steps of {self.time_unit / steps:.2g}. It is stiff, "
                f"singular, not smooth or very unstable there, or no orbit stays within the ranges. {advice}Smooth any "
                "jump in the state, change the ranges, or raise the tolerance: a kink takes about 1e-5, and a jump "
                "1e-3."
            )
            if missed.mean() > (_MAX_MISSED if missed[0] else 0.5):  # the first point is orbit_start
                raise BadArgumentError(message)
            warn(message, ConvergenceWarning)
        return replace(self, steps=steps), self._sample[:, ~missed]
