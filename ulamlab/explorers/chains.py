"""Finds the island chain on which a mode or some survivors lie, and draws it over them."""

from typing import Any

import numpy as np
import xarray as xr

from .. import views
from ..errors import UlamLabError
from ..methods.orbits.nearest_chain import nearest_chain
from ..methods.orbits.periodic import periodic_orbit, stability_text
from ..methods.orbits.resonances import Resonance, resonance
from .engine.work import Step, Work
from .matrices import without_noise

_POINTS = 64  # So many points are used in the search for the chain.


def chain_under(work: Work, view: views.View, label: str, where: Any) -> views.View:
    """The view with that chain over it. `where` is a field of weights, rows of x and y, or one point of the chain."""
    map = without_noise(work, "chain")
    try:
        if isinstance(where, tuple):
            chain = work(Step(resonance, "chain"), map, label, near=where)
        else:
            points = _weighted_points(where) if isinstance(where, xr.DataArray) else where[:_POINTS]
            step = Step(nearest_chain, long=True, shows_draft=False)
            name, near, period = work(step, map, label, tuple(tuple(point) for point in points.tolist()))
            if name:
                chain = work(Step(resonance, "chain"), map, name, near=near)
            else:
                chain = work(Step(periodic_orbit, "chain"), map, near, period)
    except UlamLabError:
        work.facts.append(f"no chain {label} was found here")
        return view
    if isinstance(chain, Resonance):
        name = f"chain {chain.label}" + f", which is {label} and whole turns" * (chain.label != label.rstrip("?"))
        flux = f"flux {chain.area:.4g}"
        if np.isnan(chain.area):
            flux = f"{chain.elliptic.stability} and {chain.hyperbolic.stability}, no flux, since area is not preserved"
        work.facts.append(f"{name}: residues {chain.elliptic.residue:.4g} and {chain.hyperbolic.residue:.4g}, {flux}")
    else:
        is_satellite = chain.period > int(label.rstrip("?").partition("/")[2])
        name = f"the {'small islands round' if is_satellite else 'orbit'} {label.rstrip('?')}, of period {chain.period}"
        work.facts.append(f"{name}: {stability_text(chain, 4)}")
    return work(views.skeleton, chain, over=view, label=name)


def _weighted_points(field: xr.DataArray) -> np.ndarray:
    """Centres of cells, drawn in proportion to the field's values."""
    weight = np.nancumsum(field.values)
    cells = np.searchsorted(weight, (np.arange(_POINTS) + 0.5) / _POINTS * weight[-1])
    row, column = np.divmod(cells, field.shape[1])
    return np.column_stack([field["x"].values[column], field["y"].values[row]])
