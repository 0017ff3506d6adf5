"""The exponent of P(t) as a mean over many maps. The constants here were fixed before any curve was seen."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..methods.decay import Decay, Fit
from ..methods.survival import survival_mc
from ..methods.sweep import sweep
from ..methods.sweep.points import LOG_SCALE
from .scales import MAPS

# Over these spans each map has islands outside its default hole, and a layer thick enough for its default start.
SPANS = {"standard": ("K", 0.8, 2.0), "separatrix": ("Lambda", 2.0, 8.0)}
RUN: dict[str, Any] = {"N_i": 10**5, "N_f": 32, "realizations": 2}
FIT_FROM = 10**4  # the fit runs from this time, by when the chaotic sea has emptied, to the last
STEEPEST = 3  # a map whose last P is below t^-3 has no sticking to speak of, and is left out
PART_SIZE = 50  # the number of maps in one file


def values(name: str, maps: int) -> np.ndarray:
    """The parameter's value for each of `maps` maps: the middles of equal parts of its span."""
    _, low, high = SPANS[name]
    return low + (high - low) * (np.arange(maps) + 0.5) / maps


def curves(name: str, arguments: dict[str, Any], **parameter: float) -> xr.DataArray:
    """P(t) of each realization, for one map."""
    run = survival_mc(MAPS[name].with_parameters(**parameter), **arguments)
    return xr.DataArray(run.realizations, {"t": ("t", run.t, LOG_SCALE)}, ("realization", "t"), "P", LOG_SCALE)


def part_count(maps: int) -> int:
    return math.ceil(maps / PART_SIZE)


def compute_part(name: str, maps: int, t_max: int, effort: int, part: int) -> xr.Dataset:
    """``P`` over the parameter, the realization and t, for a part of the maps. Each part spans the whole range."""
    arguments = {"t_max": t_max, "effort": effort, **RUN}
    parameters = {SPANS[name][0]: values(name, maps)[part :: part_count(maps)]}
    ensemble = sweep(partial(curves, name, arguments), **parameters)
    return ensemble.assign_attrs(map=MAPS[name].name, y_cut=MAPS[name].default_y_cut, **arguments)


def join(parts: list[xr.Dataset]) -> xr.Dataset:
    """The whole ensemble, in the order of its parameter."""
    parameter = parts[0]["P"].dims[0]
    return xr.concat(parts, parameter, join="exact").sortby(parameter)


def sticking(ensemble: xr.Dataset, steepest: float = STEEPEST) -> xr.DataArray:
    """``P`` of the maps whose last P is above t^-steepest. A map that the method refused is NaN, and is left out."""
    P = ensemble["P"]
    last = P.mean("realization", skipna=False).isel(t=-1)
    return P[(last > float(ensemble["t"][-1]) ** -steepest).values]


def over_maps(P: xr.DataArray) -> Decay:
    """A decay with each map in the place of a realization, so that a fit's error comes from resampling maps."""
    return Decay(P["t"].values, P.mean("realization").values, parameters={"method": "mean over maps"})


def exponent(ensemble: xr.Dataset) -> Fit:
    """The fit to the geometric mean. The arithmetic mean is dominated by the few maps that decay most slowly."""
    return over_maps(sticking(ensemble)).fit(FIT_FROM, ensemble["t"].values[-1], geometric=True)


def choices(ensemble: xr.Dataset) -> dict[str, Fit]:
    """The exponent, and then what it becomes if one choice is made otherwise."""
    P = sticking(ensemble)
    t = P["t"].values
    middle = math.sqrt(FIT_FROM * t[-1])
    is_stalled = (P[..., -1] > 0.9 * P[..., np.searchsorted(t, t[-1] / 3)]).any("realization").values

    def fit(P: xr.DataArray, t_min: float = FIT_FROM, t_max: float = t[-1], geometric: bool = True) -> Fit:
        return over_maps(P).fit(t_min, t_max, geometric=geometric)

    return {
        "as fixed beforehand": exponent(ensemble),
        "arithmetic mean of the maps": fit(P, geometric=False),
        "median of the maps": Decay(t, P.mean("realization").median(str(P.dims[0])).values).fit(FIT_FROM, t[-1]),
        "fit from a decade earlier": fit(P, FIT_FROM / 10),
        "fit from a decade later": fit(P, FIT_FROM * 10),
        "first half of the range": fit(P, t_max=middle),
        "second half of the range": fit(P, middle),
        "lower half of the parameter": fit(P[: len(P) // 2]),
        "upper half of the parameter": fit(P[len(P) // 2 :]),
        "no map left out while P > 0": fit(sticking(ensemble, math.inf)),
        "left out below t^-2.5": fit(sticking(ensemble, 2.5)),
        "without runs that stalled": fit(P[~is_stalled]),
        "half the orbits": fit(P[:, :1]),
    }
