"""The two maps of Frahm and Shepelyansky (2013)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import MappingProxyType
from typing import Any

import numpy as np

from .. import checks
from .._kernels import orbits, rules
from .domain import Domain
from .map import Map
from .orbit_checks import is_chaotic
from .rule import Rule

K_GOLDEN = 0.971635406
LAMBDA_CRITICAL = 3.1819316
_ABOVE_GOLDEN = 0.48  # a height that the golden curve stays below
_STANDARD_FOLD = (
    "The map is folded in half by (x, y) -> (1 - x, 1 - y). Use that image, or gallery.standard(K), "
    "which is the whole torus."
)
_SEPARATRIX_FOLD = (
    "The map is folded onto y >= 0 by (x, y) -> (x + 1/2, -y). Use that image, or a larger y_max; "
    "for a map without a fold there is gallery.standard(K), the whole torus."
)
# Orbits start at the hyperbolic fixed point, which is in the main layer however thin that is.
_STANDARD_DOMAIN = Domain(
    (0.0, 1.0), (0.0, 0.5), (0.0, 0.0), (0.0625, 0.0625), 0.05, "x", fold=_STANDARD_FOLD, fold_period=1.0
)


def golden_curve_warning(y: np.ndarray, K: float) -> str:
    """A warning if the standard map's golden curve is broken, and yet no y has passed it. Otherwise it is empty."""
    if abs(K) <= K_GOLDEN or np.minimum(y, 1 - y).max() > _ABOVE_GOLDEN:
        return ""
    return (
        f"K={K:.9g} is above K_GOLDEN, so the golden curve has gaps, but they are too narrow for any orbit to "
        "have found them. This is the layer below them alone. Choose K_GOLDEN itself, or K=0.98 or more."
    )


@dataclass(frozen=True, eq=False, repr=False)
class _StandardRule(Rule):
    parameters: Mapping[str, float]

    name = "standard map"
    keeps_area = True
    slider_ranges = MappingProxyType({"K": (0.0, 5.0)})

    def with_parameters(self, parameters: Mapping[str, float]) -> Rule:
        return StandardMap(**parameters).rule

    def compiled(self, domain: Domain, *, probe: bool = False) -> Any:
        return rules.Standard(self.parameters["K"] / math.tau)

    def describe(self, domain: Domain) -> dict[str, Any]:
        return {"kind": "standard", **self.parameters}

    def source(self, variable: str, domain: Domain) -> str:
        return f"{variable} = ul.{self!r}"

    def barrier_warning(self, y: np.ndarray) -> str:
        return golden_curve_warning(y, **self.parameters)

    def no_chaos_message(self, domain: Domain) -> str:
        return f"K={self.parameters['K']:g} leaves no chaotic layer to find. Choose a larger K, such as K_GOLDEN."

    def __repr__(self) -> str:
        return f"StandardMap(K={self.parameters['K']})"


@dataclass(frozen=True, eq=False, repr=False)
class _SeparatrixRule(Rule):
    parameters: Mapping[str, float]
    y_max: float | None  # the top of the grid if the user gave one, which is kept when Lambda changes

    name = "separatrix map"
    keeps_area = True
    slider_ranges = MappingProxyType({"Lambda": (0.5, 10.0)})

    def with_parameters(self, parameters: Mapping[str, float]) -> Rule:
        return SeparatrixMap(**parameters, y_max=self.y_max).rule

    def own_domain(self, domain: Domain | None = None) -> Domain:
        """The phase is random near y = 0, whatever Lambda is, so orbits start there."""
        ranges = (0.0, 1.0), (0.0, self.y_max or _layer_top(self.parameters["Lambda"]))
        return Domain(*ranges, (0.0, 0.001), (0.0, 1.0), 0.4, "x", fold=_SEPARATRIX_FOLD, has_top=False)

    def compiled(self, domain: Domain, *, probe: bool = False) -> Any:
        return rules.Separatrix(self.parameters["Lambda"] / math.tau, domain.y_range[1])

    def describe(self, domain: Domain) -> dict[str, Any]:
        return {"kind": "separatrix", **self.parameters, "y_max": domain.y_range[1]}

    def source(self, variable: str, domain: Domain) -> str:
        top = f", y_max={self.y_max}" if self.y_max else ""
        return f"{variable} = ul.SeparatrixMap(Lambda={self.parameters['Lambda']}{top})"

    def left_range_message(self, domain: Domain, point: str, image: str) -> str:
        top = domain.y_range[1]
        return (
            f"An orbit steps from {point} to {image}, above the grid's y_max={top:g}. "
            f"Make the grid taller: SeparatrixMap({self.parameters['Lambda']}, y_max={1.5 * top:g})."
        )

    def no_chaos_message(self, domain: Domain) -> str:
        return f"Lambda={self.parameters['Lambda']:g} leaves no chaotic layer to find. Choose a larger Lambda."

    def __repr__(self) -> str:
        return f"SeparatrixMap(Lambda={self.parameters['Lambda']})"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class StandardMap(Map):
    """The Chirikov standard map: y' = y + K sin(2 pi x) / 2 pi, x' = x + y', on the unit torus.

    It is folded onto 0 <= y <= 1/2 by its symmetry (x, y) -> (1 - x, 1 - y).

    Parameters
    ----------
    K : float, default K_GOLDEN
        The strength of the kick, from 0 to 1e4. The last invariant curve breaks at the default.
    """

    def __init__(self, K: float = K_GOLDEN) -> None:
        super().__init__(_STANDARD_DOMAIN, _StandardRule({"K": checks.number("K", K, 0, 1e4)}))

    @property
    def K(self) -> float:
        return self.parameters["K"]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class SeparatrixMap(Map):
    """The separatrix map: y' = y + sin(2 pi x), x' = x + Lambda ln|y'| / 2 pi (mod 1).

    It is folded onto y >= 0 by its symmetry (x, y) -> (x + 1/2, -y). The grid reaches up to `y_max`:
    4 at the critical Lambda, and otherwise just above the invariant curves that bound the layer.

    Parameters
    ----------
    Lambda : float, default LAMBDA_CRITICAL
        The twist, from 0.01 to 1e4, which sets the width of the chaotic layer.
    y_max : float, optional
        The top of the grid, at least 2.
    """

    def __init__(self, Lambda: float = LAMBDA_CRITICAL, *, y_max: float | None = None) -> None:
        y_max = None if y_max is None else checks.number("y_max", y_max, 2)
        rule = _SeparatrixRule({"Lambda": checks.number("Lambda", Lambda, 0.01, 1e4)}, y_max)
        super().__init__(rule.own_domain(), rule)

    @property
    def Lambda(self) -> float:
        return self.parameters["Lambda"]

    @property
    def y_max(self) -> float:
        return self.y_range[1]


@lru_cache
def _layer_top(Lambda: float) -> float:
    """A height that the chaotic layer cannot reach, because invariant curves lie below it."""
    if Lambda == LAMBDA_CRITICAL:
        return 4.0
    unbounded = SeparatrixMap(Lambda, y_max=1e300)
    y_from = Lambda  # no curve survives where Lambda / y > 1
    while True:
        x, y = np.zeros((2, 4000, 256))  # 4000 steps of 256 orbits
        y[0] = np.linspace(y_from, y_from + 4, 256)
        orbits.trace(unbounded.compiled, x, y)
        largest_x_gap = np.diff(np.sort((x - np.floor(x)).T.copy()), prepend=0, append=1).max(axis=1)
        on_curve = (largest_x_gap < 0.005) & (y.min(axis=0) > 0)  # an orbit on a curve visits every x
        for batch in np.split(np.flatnonzero(on_curve), [16]):  # the first 16 orbits nearly always suffice
            on_curve[batch] = ~is_chaotic(unbounded, x[0, batch], y[0, batch])
            if on_curve[batch].sum() >= 3:
                break
        if on_curve.sum() >= 3:  # the lowest two may be chaotic orbits that are stuck to a cantorus
            return max(4.0, math.ceil(2 * y.max(axis=0)[on_curve][2]) / 2)
        y_from += 3
