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
    name: str
    parameters: Mapping[str, float]
    why_no_steps = ""  # if it cannot be run, as when it is from a file, which never holds code
    keeps_area = False  # whether it is known to, and need not be tried
    may_lose_bits = False  # as doubling does
    may_raise = False  # an exception in a step
    slider_ranges: Mapping[str, Point] = MappingProxyType({})

    @abstractmethod
    def with_parameters(self, parameters: Mapping[str, float]) -> "Rule":
        """Given all of them."""

    @abstractmethod
    def describe(self, domain: Domain) -> dict[str, Any]:
        """Plain values that identify the map, in a file or in the cache."""

    @abstractmethod
    def source(self, variable: str, domain: Domain) -> str:
        """Python that makes the map under that name, after `import ulamlab as ul`."""

    def compiled(self, domain: Domain, *, probe: bool = False) -> Any:
        """The named tuple that the kernels take. Where a loop does not end, a probe gives NaN and no error."""
        raise NotImplementedError

    def own_domain(self, domain: Domain) -> Domain:
        """The domain, with what follows from this rule and its parameters."""
        return domain

    @property
    def can_step(self) -> bool:
        return not self.why_no_steps

    @property
    def whole_numbers(self) -> tuple[str, ...]:
        """The parameters that take no fractions."""
        return ()

    @property
    def area_error(self) -> float:
        """The share by which a step changes an area, since it is only an approximation."""
        return 0.0

    @property
    def inside_test(self) -> Any:
        """If not all points are inside the map, a step for the kernels whose new x says whether a point is."""
        return None

    def covers(self, x: ndarray, y: ndarray) -> ndarray:
        """Whether each point is inside the map. One that is not, as off an energy surface, has no orbit at all."""
        return np.ones(np.shape(x), bool)

    @property
    def cost(self) -> float:
        """About how many nanoseconds a step takes. It is counted and never timed, since defaults depend on it."""
        return 2.0

    @property
    def is_slow(self) -> bool:
        return self.cost > ORDINARY_COST

    def default_size(self, name: str, full: float | None = None, *, least: float = 1) -> int:
        """As much of this work as takes no longer than its full size takes an ordinary rule, to two digits."""
        listed, fewest = DEFAULT_SIZES[name]
        size = listed or full or 0
        affordable = float(f"{size * ORDINARY_COST / self.cost:.1e}") if self.is_slow else size
        return int(min(max(affordable, fewest, least), size))

    def default_time(self, name: str) -> int:
        """The same, rounded down to a power of ten."""
        return 10 ** (len(str(self.default_size(name))) - 1)

    # What the user is told, since the causes and cures differ from rule to rule.

    def why_no_image(self, x: float, y: float) -> str:
        """What it means that this point's image is NaN, if the rule knows."""
        return ""

    def left_range_message(self, domain: Domain, point: str, image: str) -> str:
        return (
            f"The rule takes {point} to {image}, which is not within x_range={domain.x_range} and "
            f"y_range={domain.y_range}. If that is an escape, give open=True. If a coordinate is an angle, give wrap=. "
            "Otherwise keep the rule finite, or widen the ranges."
        )

    def no_chaos_message(self, domain: Domain) -> str:
        return (
            f"orbit_start={domain.orbit_start} lies on a regular orbit of {self!r}. "
            "Choose a chaotic point; the phase portrait shows where they are."
        )

    def barrier_warning(self, y: ndarray) -> str:
        """What is missing, if orbits that were seen at these heights cannot have filled the chaotic component."""
        return ""
