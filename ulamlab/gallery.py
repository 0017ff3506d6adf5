"""Well-known maps, each written as you would type it. Every function returns a `CustomMap`."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ._kernels.elementary import sin2pi
from .checks import Point
from .holes import Box, Disc, Hole
from .maps import K_GOLDEN, CustomMap

__all__ = ["fermi_ulam", "henon", "kepler", "nontwist", "standard", "web"]


def standard(K: float = K_GOLDEN) -> CustomMap:
    """The standard map on the whole torus, without the fold of `StandardMap` (Chirikov 1979)."""

    def rule(x: float, y: float, K: float) -> Point:
        y += K / math.tau * sin2pi(x)
        return x + y, y

    return CustomMap(rule, (K,), orbit_start=(0, 0), wrap="xy", name="standard map, whole torus")


def henon(c: float = 0.24) -> CustomMap:
    """The area-preserving quadratic map: a shear, then a turn by the angle whose cosine is c (Hénon 1969).

    It is open: an orbit escapes from the square.
    """

    def rule(x: float, y: float, c: float) -> Point:
        s, sheared = math.sqrt(1 - c * c), y - x * x
        return c * x - s * sheared, s * x + c * sheared

    return CustomMap(
        rule, (c,), orbit_start=(0.72, -0.2), x_range=(-1, 1), y_range=(-1, 1), wrap="", open=True, name="Hénon map"
    )


def nontwist(a: float = 0.63, b: float = 0.6) -> CustomMap:
    """The standard nontwist map, whose rotation peaks at y = 0 (del-Castillo-Negrete, Greene and Morrison 1996).

    It is open: an orbit escapes at |y| = 1.
    """

    def rule(x: float, y: float, a: float, b: float) -> Point:
        y -= b * sin2pi(x)
        return x + a * (1 - y * y), y

    return CustomMap(rule, (a, b), orbit_start=(0.55, -0.3), y_range=(-1, 1), wrap="x", open=True, name="nontwist map")


def kepler(k: float = 0.05) -> CustomMap:
    """A comet, or a Rydberg electron, kicked at each perihelion (Petrosky 1986; Chirikov and Vecheslavov 1989).

    x is the phase of the kick in turns, and y the binding energy. It is open: below y = 0 the body is free.
    """

    def rule(x: float, y: float, k: float) -> Point:
        y += k * sin2pi(x)
        return x + 1 / (y * math.sqrt(y)), y

    return CustomMap(rule, (k,), orbit_start=(0.3, 0.3), wrap="x", open=True, name="Kepler map")


def web(K: float = 1.5) -> CustomMap:
    """An oscillator kicked four times a period, on one cell of its web (Zaslavsky and others 1986)."""

    def rule(x: float, y: float, K: float) -> Point:
        return y, -x - K * sin2pi(y * (1 / math.tau))

    cell = (-math.pi, math.pi)
    return CustomMap(rule, (K,), orbit_start=(0.001, 3.14), x_range=cell, y_range=cell, wrap="xy", name="web map")


def fermi_ulam(A: float = 10) -> CustomMap:
    """A ball between a fixed and a shaking wall, in the simplified form (Lieberman and Lichtenberg 1972).

    x is the wall's phase in turns, and y the ball's speed. It is turned back at y = 12, which for A up
    to 15 lies beyond the curves that bound the chaos.
    """

    def rule(x: float, y: float, A: float) -> Point:
        y = abs(y + sin2pi(x))
        y = min(y, 24 - y)
        return x + A / y, y

    return CustomMap(rule, (A,), orbit_start=(0.3, 1.7), y_range=(0, 12), wrap="x", name="Fermi–Ulam map")


class Exhibit(NamedTuple):
    """How the explorers offer a map."""

    make: Callable[[], CustomMap]
    ranges: dict[str, Point]
    hole: Hole | None = None


EXHIBITS = {
    "standard map, whole torus": Exhibit(standard, {"K": (0, 10)}, Box((0.4, 0.6), (0.2, 0.3))),
    "Hénon map": Exhibit(henon, {"c": (-0.9, 0.9)}),
    "nontwist map": Exhibit(nontwist, {"a": (0.1, 1), "b": (0, 1)}),
    "Kepler map": Exhibit(kepler, {"k": (0.005, 0.1)}),
    "web map": Exhibit(web, {"K": (0.5, 6)}, Disc((3.0, 0.0), 0.3)),
    "Fermi–Ulam map": Exhibit(fermi_ulam, {"A": (2, 15)}),
}
