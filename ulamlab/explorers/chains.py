"""The chain of islands on which a mode or some survivors lie."""

from typing import Any

import numpy as np

from .. import views
from ..errors import UlamLabError
from ..methods.orbits.nearest_chain import underlying
from ..methods.orbits.periodic import periodic_orbit, stability_text
from ..methods.orbits.resonances import resonance
from .engine.work import Step, Work
from .matrices import without_noise

_POINTS = 64  # of a mode, from which its chain is sought


def chain_under(work: Work, view: views.View, label: str, where: Any) -> views.View:
    """The view with that chain over it. `where` is a field of weights, rows of x and y, or one point of the chain."""
    map = without_noise(work, "chain")
    try:
        if isinstance(where, tuple):
            found = work(Step(resonance, "chain"), map, label, near=where)
        else:
            points = _weighted_points(where) if hasattr(where, "dims") else where[:_POINTS]
            step = Step(underlying, long=True, drafted=False)
            name, near, period = work(step, map, label, tuple(tuple(point) for point in points.tolist()))
            if name:
                found = work(Step(resonance, "chain"), map, name, near=near)
            else:
                found = work(Step(periodic_orbit, "chain"), map, near, period)
    except UlamLabError:
        work.facts.append(f"no chain {label} was found here")
        return view
    if hasattr(found, "elliptic"):
        name = f"chain {found.label}" + f", which is {label} and whole turns" * (found.label != label.rstrip("?"))
        flux = f"flux {found.area:.4g}"
        if np.isnan(found.area):
            flux = f"{found.elliptic.stability} and {found.hyperbolic.stability}, no flux, since area is not preserved"
        work.facts.append(f"{name}: residues {found.elliptic.residue:.4g} and {found.hyperbolic.residue:.4g}, {flux}")
    else:
        name = f"{label.rstrip('?')}, of period {found.period}"
        work.facts.append(f"the orbit {name}: {stability_text(found, 4)}")
    return work(views.skeleton, found, over=view, label=name)


def _weighted_points(field: Any) -> np.ndarray:
    weight = np.nancumsum(field.values)
    cells = np.searchsorted(weight, (np.arange(_POINTS) + 0.5) / _POINTS * weight[-1])
    row, column = np.divmod(cells, field.shape[1])
    return np.column_stack([field["x"].values[column], field["y"].values[row]])
