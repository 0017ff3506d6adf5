"""The map that recorded tracks are orbits of. Its rule cannot step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from numpy import ndarray

from .. import checks
from ..checks import Point
from ..errors import BadArgumentError
from .domain import Domain, make_domain
from .map import Map
from .rule import Rule


@dataclass(frozen=True, eq=False, repr=False)
class RecordedRule(Rule):
    lag: int
    samples: Any = None  # the recorded `Samples`, or None if the map comes from a file
    arguments: dict[str, Any] = field(default_factory=dict)  # the other arguments of `recorded_matrix`

    name = "recorded tracks"
    cannot_step_reason = (
        "Recorded tracks have no rule, so no new orbit can be run. Use their matrix: evolve, spectrum, committor."
    )
    whole_numbers = ("lag",)

    @property
    def parameters(self) -> dict[str, float]:  # type: ignore[override]
        return {"lag": self.lag}

    @property
    def slider_ranges(self) -> dict[str, Point]:  # type: ignore[override]
        return {"lag": (1, max(50, 2 * self.lag))}

    def with_parameters(self, parameters: Mapping[str, float]) -> Rule:
        return replace(self, lag=checks.count("lag", parameters["lag"], 1, 10**9))

    def step_time(self, x: ndarray, y: ndarray) -> ndarray:
        if self.samples is None:
            raise BadArgumentError("A file does not hold the tracks. Their matrix has attrs['step_time'].")
        return self.lag * self.samples.interval * super().step_time(x, y)

    def own_domain(self, domain: Domain) -> Domain:
        """The ranges follow from the data, so the hole is rounded to a few digits."""
        if domain.open:  # It has no hole.
            return domain
        return replace(domain, default_y_cut=round(domain.default_y_cut, 3 - math.floor(math.log10(domain.widths[1]))))

    def describe(self, domain: Domain) -> dict[str, Any]:
        arguments = {key: getattr(domain, key) for key in ("x_range", "y_range", "wrap", "labels")}
        arguments |= {"open": True} if domain.open else {}
        return {"kind": "recorded", "start": domain.default_start, "lag": self.lag, **arguments}

    def source(self, variable: str, domain: Domain) -> str:
        return f"{variable} = tracks  # your own, as you gave them"

    def __repr__(self) -> str:
        return f"recorded tracks (lag={self.lag})"


class RecordedMap(Map):
    rule: RecordedRule

    @property
    def tracks(self) -> Any:
        if self.rule.samples is None:
            raise BadArgumentError("A file holds the counts, and not the tracks. Give the tracks themselves.")
        return self.rule.samples

    def __eq__(self, other: Any) -> bool:
        """If both maps still have their samples, those must be the same too."""
        if not super().__eq__(other):
            return False
        return self.rule.samples is other.rule.samples or None in (self.rule.samples, other.rule.samples)

    __hash__ = Map.__hash__


def stored_recorded_map(start: Point, lag: int, **domain: Any) -> Map:
    """The map that a file describes. It has no samples."""
    return RecordedMap(make_domain(orbit_start=start, **domain), RecordedRule(1)).with_parameters(lag=lag)
