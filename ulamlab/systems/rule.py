"""A rule: one step of a map, at certain values of its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy import ndarray

from ..checks import Point
from .default_sizes import DEFAULT_SIZES, ORDINARY_COST
from .domain import Domain


class Rule(ABC):
    """What the methods need to know of a step. The built-in maps, users' functions and tracks each have a subclass."""

    name: str
    parameters: Mapping[str, float]
    cannot_step_reason = ""  # set if the rule cannot be run, as when it comes from a file, which never holds code
    keeps_area = False  # True if that is known, so that it need not be measured
    may_lose_bits = False  # whether rounding may collapse its orbits, as under x -> 2x mod 1
    may_raise = False  # whether a step may raise an exception
    attrs: Mapping[str, Any] = MappingProxyType({})  # what a result records of the rule, besides its parameters
    slider_ranges: Mapping[str, Point] = MappingProxyType({})

    @abstractmethod
    def with_parameters(self, parameters: Mapping[str, float]) -> "Rule":
        """The same rule with new values, which are given for all its parameters."""

    @abstractmethod
    def describe(self, domain: Domain) -> dict[str, Any]:
        """Plain values that identify the map, in a file or in the cache."""

    @abstractmethod
    def source(self, variable: str, domain: Domain) -> str:
        """Python that assigns the map to `variable`, after `import ulamlab as ul`."""

    def compiled(self, domain: Domain, *, probe: bool = False) -> Any:
        """The named tuple that the kernels take. With `probe`, an endless loop gives NaN and no error."""
        raise NotImplementedError

    def own_domain(self, domain: Domain) -> Domain:
        """The domain, updated with whatever depends on this rule or its parameters."""
        return domain

    def step_time(self, x: ndarray, y: ndarray) -> ndarray:
        """How long the step from each point takes."""
        return np.ones(np.shape(x))

    @property
    def can_step(self) -> bool:
        return not self.cannot_step_reason

    @property
    def whole_numbers(self) -> tuple[str, ...]:
        """The names of the parameters that must be integers."""
        return ()

    @property
    def area_error(self) -> float:
        """The relative change of areas in a step that is due to the integrator's error."""
        return 0.0

    @property
    def inside_test(self) -> Any:
        """`covers` for the kernels: a compiled step whose new x is 1 inside and 0 outside. None if all is inside."""
        return None

    def covers(self, x: ndarray, y: ndarray) -> ndarray:
        """Whether each point is inside the map. A point outside, as off an energy surface, has no orbit."""
        return np.ones(np.shape(x), bool)

    @property
    def cost(self) -> float:
        """About how many nanoseconds a step takes. It is never timed, since defaults must be reproducible."""
        return 2.0

    @property
    def is_slow(self) -> bool:
        return self.cost > ORDINARY_COST

    def default_size(self, name: str, full: float | None = None, *, least: float = 1) -> int:
        """The size of some work in DEFAULT_SIZES, reduced for a slow rule so that the work takes no longer.

        `full` is the size for an ordinary rule, where the table has none. `least` raises the table's minimum.
        """
        ordinary, minimum = DEFAULT_SIZES[name]
        size = ordinary or full or 0
        reduced = float(f"{size * ORDINARY_COST / self.cost:.1e}") if self.is_slow else size
        return int(min(max(reduced, minimum, least), size))

    def default_time(self, name: str) -> int:
        """`default_size`, rounded down to a power of ten."""
        return 10 ** (len(str(self.default_size(name))) - 1)

    # Messages for the user. Their causes and remedies differ from rule to rule.

    def nan_reason(self, x: float, y: float) -> str:
        """Why this point's image is NaN, or an empty string if the rule does not know."""
        return ""

    def left_range_message(self, domain: Domain, point: str, image: str) -> str:
        given = domain.bounded or domain  # without a flow's margin
        return (
            f"The rule takes {point} to {image}, which is not within x_range={given.x_range} and "
            f"y_range={given.y_range}. If such orbits come back, widen the ranges. If they never do, give open=True. "
            "If a coordinate is an angle, give wrap=."
        )

    def no_chaos_message(self, domain: Domain) -> str:
        return (
            f"orbit_start={domain.orbit_start} lies on a regular orbit of {self!r}. "
            "Choose a chaotic point; the phase portrait shows where they are."
        )

    def barrier_warning(self, y: ndarray) -> str:
        """A warning if orbits with these y cannot have filled the chaotic component, or else an empty string."""
        return ""
