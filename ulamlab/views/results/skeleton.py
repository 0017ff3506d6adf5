"""Periodic orbits and their manifolds."""

from dataclasses import replace
from typing import Any

from ... import checks
from ...errors import BadArgumentError
from ...methods.orbits.lifted_map import LiftedMap
from ...methods.orbits.periodic import PeriodicOrbit
from ...methods.orbits.resonances import Resonance
from ..layers import Curve
from ..view import View
from .fields import portrait

_COLORS = {"unstable": "#ff2a2a", "stable": "#00a8ff", "points": "#ff9900"}  # unlike viridis and white
_MARKERS = {"elliptic": "disc", "saddle": "cross", "sink": "square", "source": "triangle", "marginal": "diamond"}


def skeleton(
    *orbits_or_resonances: PeriodicOrbit | Resonance | list[PeriodicOrbit],
    length: float | None = None,
    over: View | None = None,
    label: str = "",
) -> View:
    """Periodic points, with the saddles' unstable manifolds in red and their stable ones in blue.

    An elliptic point is a dot, a saddle a cross, a sink a square, a source a triangle, and a marginal point a diamond.

    Parameters
    ----------
    *orbits_or_resonances : PeriodicOrbit, Resonance or a list from periodic_orbits
        One or more.
    length : float, optional
        Each branch's length, in the map's units. By default it is a few islands' worth, or all of a shorter branch.
    over : View, optional
        A view of the phase plane to lay them on.
    label : str, optional
        Their name in a legend.

    Returns
    -------
    View

    Examples
    --------
    >>> view = views.skeleton(ul.resonance(ul.StandardMap(), "1/3"))
    """
    orbits: list[Any] = []
    for one in (each for given in orbits_or_resonances for each in (given if isinstance(given, list) else [given])):
        checks.instance("An argument", one, PeriodicOrbit | Resonance, "a periodic_orbit() or a resonance()")  # type: ignore[arg-type]
        # A chain's elliptic orbit has manifolds once it is unstable, but they do not bound the chain.
        orbits += [(one.hyperbolic, True), (one.elliptic, False)] if isinstance(one, Resonance) else [(one, True)]
    if not orbits:
        raise BadArgumentError("There is nothing to draw. Give a periodic_orbit() or a resonance().")
    lines = []
    points = []
    for orbit, with_manifolds in orbits:
        lift = LiftedMap.of(orbit.map)
        for kind in ("stable", "unstable") if with_manifolds and orbit.is_saddle else ():
            default_length = 2 * lift.scales.mean() / orbit.period / max(len(orbits) / 4, 1)
            x, y = orbit._manifold(
                kind, default_length if length is None else length, warn_of_ends=length is not None
            ).T
            lines.append(Curve(x, y, color=_COLORS[kind], style="thin", name=f"{kind} manifold"))
        x, y = lift.folded(orbit.points).T
        marker = _MARKERS[orbit.stability]
        points.append(Curve(x, y, color=_COLORS["points"], style=marker, name=f"period {orbit.period}"))
    points[-1] = replace(points[-1], label=label)
    view = over or portrait(orbits[0][0].map, [])
    return view.add(*lines, *points).set(attrs=view.attrs | {"residues": [orbit.residue for orbit, _ in orbits]})
