"""Well-known maps, each written as you would type it. Every function returns a `CustomMap`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from . import checks
from ._kernels.elementary import cos2pi, sin2pi
from .checks import Point
from .systems import K_GOLDEN, CustomMap
from .systems.builtin import golden_curve_warning
from .systems.custom import as_gallery_map
from .systems.flows.constructors import section_map, stroboscopic_map
from .systems.holes import Box, Disc, Hole

__all__ = ["double_gyre", "fermi_ulam", "henon", "henon_heiles", "kepler", "nontwist", "standard", "two_waves", "web"]


def standard(K: float = K_GOLDEN) -> CustomMap:
    """The standard map on the whole torus, without the fold of `StandardMap` (Chirikov 1979).

    Parameters
    ----------
    K : float, default K_GOLDEN
        The strength of the kick.

    Returns
    -------
    CustomMap

    Examples
    --------
    >>> list(ul.gallery.standard().parameters)
    ['K']
    """

    def rule(x: float, y: float, K: float) -> Point:
        y += K / math.tau * sin2pi(x)
        return x + y, y

    map = CustomMap(rule, (K,), orbit_start=(0, 0), wrap="xy", name="standard map, whole torus")
    return as_gallery_map(map, f"standard({K})", barrier=golden_curve_warning)


def henon(c: float = 0.24) -> CustomMap:
    """The area-preserving quadratic map: a shear, then a rotation by the angle whose cosine is c (Hénon 1969).

    The published map has no edge. Ours counts an orbit as escaped once it leaves the square, though a few come back.

    Parameters
    ----------
    c : float, default 0.24
        The cosine of the rotation's angle, from -1 to 1.

    Returns
    -------
    CustomMap

    Examples
    --------
    >>> list(ul.gallery.henon().parameters)
    ['c']
    """

    def rule(x: float, y: float, c: float) -> Point:
        s, sheared = math.sqrt(1 - c * c), y - x * x
        return c * x - s * sheared, s * x + c * sheared

    return CustomMap(
        rule, (c,), orbit_start=(0.72, -0.2), x_range=(-1, 1), y_range=(-1, 1), wrap="", open=True, name="Hénon map"
    )


def nontwist(a: float = 0.63, b: float = 0.6) -> CustomMap:
    """The standard nontwist map, whose rotation peaks at y = 0 (del-Castillo-Negrete and Morrison 1993).

    The published map has no edge. Ours counts an orbit as escaped at |y| = 1, though it might come back.

    Parameters
    ----------
    a : float, default 0.63
        The largest rotation number.
    b : float, default 0.6
        The strength of the kick.

    Returns
    -------
    CustomMap

    Examples
    --------
    >>> list(ul.gallery.nontwist().parameters)
    ['a', 'b']
    """

    def rule(x: float, y: float, a: float, b: float) -> Point:
        y -= b * sin2pi(x)
        return x + a * (1 - y * y), y

    return CustomMap(rule, (a, b), orbit_start=(0.55, -0.3), y_range=(-1, 1), wrap="x", open=True, name="nontwist map")


def kepler(k: float = 0.05) -> CustomMap:
    """A comet that is kicked at each perihelion (Petrosky 1986; Chirikov and Vecheslavov 1989).

    x is the phase of the kick in turns, and y the binding energy. It is open: below y = 0 the body is free. The top
    of the grid is no edge, and lies above the curves that bound the chaos.

    Parameters
    ----------
    k : float, default 0.05
        The largest change of the binding energy in a passage.

    Returns
    -------
    CustomMap

    Examples
    --------
    >>> list(ul.gallery.kepler().parameters)
    ['k']
    """

    def rule(x: float, y: float, k: float) -> Point:
        y += k * sin2pi(x)
        return x + 1 / (y * math.sqrt(y)), y

    top = max(1.5, round(3.5 * abs(checks.number("k", k)) ** 0.4, 1))
    map = CustomMap(rule, (k,), orbit_start=(0.3, 0.3), y_range=(0, top), wrap="x", open=True, name="Kepler map")
    return as_gallery_map(map, f"kepler({k})", has_top=False)


def web(K: float = 1.5) -> CustomMap:
    """An oscillator kicked four times a period, on one cell of its web (Zaslavsky and others 1986).

    Parameters
    ----------
    K : float, default 1.5
        The strength of the kick.

    Returns
    -------
    CustomMap

    Examples
    --------
    >>> list(ul.gallery.web().parameters)
    ['K']
    """

    def rule(x: float, y: float, K: float) -> Point:
        return y, -x - K * sin2pi(y * (1 / math.tau))

    cell = (-math.pi, math.pi)
    return CustomMap(rule, (K,), orbit_start=(0.001, 3.14), x_range=cell, y_range=cell, wrap="xy", name="web map")


def fermi_ulam(A: float = 10) -> CustomMap:
    """A ball between a fixed and a shaking wall, in the simplified form (Lieberman and Lichtenberg 1972).

    x is the wall's phase in turns, and y the ball's speed. The top of the grid is no wall, and lies above
    the curves that bound the chaos.

    Parameters
    ----------
    A : float, default 10
        The gap between the walls, as the phase's turns in a flight at speed 1.

    Returns
    -------
    CustomMap

    Examples
    --------
    >>> list(ul.gallery.fermi_ulam().parameters)
    ['A']
    """

    def rule(x: float, y: float, A: float) -> Point:
        y = abs(y + sin2pi(x))
        return x + A / y, y

    top = max(16, math.ceil(4 * math.sqrt(abs(checks.number("A", A)))))
    map = CustomMap(rule, (A,), orbit_start=(0.3, 1.7), y_range=(0, top), wrap="x", name="Fermi–Ulam map")
    return as_gallery_map(map, f"fermi_ulam({A})", has_top=False)


def two_waves(eps: float = 0.03) -> CustomMap:
    """A particle in two waves, H = p²/2 + ε [cos x + cos(x − t)], once a period (Escande and Doveil 1981).

    The last invariant curve between the waves breaks near ε = 0.028. The ranges hold the chaos up to ε = 0.06.

    Parameters
    ----------
    eps : float, default 0.03
        The amplitude of both waves.

    Returns
    -------
    CustomMap

    Examples
    --------
    >>> ul.gallery.two_waves().labels
    ('x', 'p')
    """

    def flow(t: float, state: Any, eps: float) -> Point:
        x, p = state
        return p, eps * (math.sin(x) + math.sin(x - t))

    map = stroboscopic_map(
        flow,
        (eps,),
        period=math.tau,
        orbit_start=(0.01, 0.1),
        x_range=(0, math.tau),
        y_range=(-0.7, 1.7),
        wrap="x",
        name="two waves",
        labels=("x", "p"),
    )
    return as_gallery_map(map, f"two_waves({eps})")


def henon_heiles(E: float = 1 / 8) -> CustomMap:
    """A star in the potential (x² + y²)/2 + x²y − y³/3, as it crosses x = 0 to the right (Hénon and Heiles 1964).

    Above E = 1/6 the star can escape, and the map is then made open, with wider ranges.

    Parameters
    ----------
    E : float, default 1/8
        The energy.

    Returns
    -------
    CustomMap

    Examples
    --------
    >>> ul.gallery.henon_heiles(0.2).open
    True
    """

    def flow(t: float, state: Any) -> tuple[float, ...]:
        x, y, px, py = state
        return px, py, -x - 2 * x * y, -y - x * x + y * y

    def event(t: float, state: Any) -> float:
        return state[0]

    def state(y: float, py: float, E: float) -> tuple[float, ...]:
        if y > 1:  # beyond the pass
            return (math.nan,) * 4
        return 0, y, math.sqrt(2 * E - py**2 - y**2 + 2 * y**3 / 3), py

    half_width = max(0.6, round(1.1 * math.sqrt(2 * checks.number("E", E, 0.006)), 1))
    map = section_map(
        flow,
        (E,),
        event=event,
        state=state,
        coordinates=(1, 3),
        orbit_start=(-0.1, 0),
        x_range=(-half_width, 1),
        y_range=(-half_width, half_width),
        open=E > 1 / 6,
        name="Hénon–Heiles",
        labels=("y", "dy/dt"),
    )
    return as_gallery_map(map, f"henon_heiles({E})")


def double_gyre(eps: float = 0.1, A: float = 0.1, omega: float = math.tau / 10) -> CustomMap:
    """Two vortices whose border swings, once a period (Shadden, Lekien and Marsden 2005).

    Parameters
    ----------
    eps : float, default 0.1
        About how far the border swings.
    A : float, default 0.1
        The amplitude of the stream function. The highest speed is about πA.
    omega : float, default 2π/10
        The angular frequency of the swing.

    Returns
    -------
    CustomMap

    Examples
    --------
    >>> ul.gallery.double_gyre().x_range
    (0.0, 2.0)
    """

    def flow(t: float, state: Any, eps: float, A: float, omega: float) -> Point:
        x, y = state
        a = eps * math.sin(omega * t)
        f, slope = a * x * x + (1 - 2 * a) * x, 2 * a * x + 1 - 2 * a
        return -A * math.pi * sin2pi(f / 2) * cos2pi(y / 2), A * math.pi * cos2pi(f / 2) * sin2pi(y / 2) * slope

    def period(omega: float) -> float:
        return math.tau / omega

    parameters = eps, A, checks.number("omega", omega, 1e-9)
    map = stroboscopic_map(
        flow, parameters, period=period, orbit_start=(1, 0.5), x_range=(0, 2), y_range=(0, 1), name="double gyre"
    )
    return as_gallery_map(map, f"double_gyre({eps}, {A}, {omega})")


class GalleryEntry(NamedTuple):
    """What the explorers need to offer a map: its function, its sliders' ranges and its default hole."""

    make: Callable[[], CustomMap]
    ranges: dict[str, Point]
    hole: Hole | None = None
    edge: str = ""  # a note on where it differs from the published map


ENTRIES = {
    "standard map, whole torus": GalleryEntry(standard, {"K": (0, 10)}, Box((0.4, 0.6), (0.2, 0.3))),
    "Hénon map": GalleryEntry(henon, {"c": (-0.9, 0.9)}, edge="leaving the square counts as an escape"),
    "nontwist map": GalleryEntry(nontwist, {"a": (0.1, 1), "b": (0, 1)}, edge="passing |y| = 1 counts as an escape"),
    "Kepler map": GalleryEntry(kepler, {"k": (0.005, 0.1)}),
    "web map": GalleryEntry(web, {"K": (0.5, 6)}, Disc((3.0, 0.0), 0.3)),
    "Fermi–Ulam map": GalleryEntry(fermi_ulam, {"A": (2, 15)}),
    # The holes of the flows are whole cells at M = 50 and 100, since their default grids are coarse.
    "two waves": GalleryEntry(two_waves, {"eps": (0, 0.06)}, Box(y=(-0.028, 0.068))),
    "Hénon–Heiles": GalleryEntry(henon_heiles, {"E": (0.02, 0.1666)}, Box((-0.216, -0.12), (-0.096, 0.096))),
    "double gyre": GalleryEntry(
        double_gyre, {"eps": (0, 0.3), "A": (0.05, 0.25), "omega": (0.5, 6.5)}, Box((0, 0.12), (0.4, 0.6))
    ),
}
