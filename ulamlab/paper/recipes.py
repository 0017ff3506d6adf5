"""How each file of data/ is computed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from ..matrix import UlamMatrix
from ..recurrences import recurrences
from ..survival import SurvivalDecay, survival_mc
from ..ulam import ulam_matrix
from .scales import MAPS, Scale


def recipes(scale: Scale) -> dict[str, Callable[[], Any]]:
    """By file name, in an order in which each finds what it builds on in the cache."""
    found: dict[str, Callable[[], Any]] = {}
    for name, map in MAPS.items():
        for M in reversed(scale.M):
            found[f"{name}-matrix-{M}"] = partial(_sizes, scale, name, M)
        for N_f in (100, 1000):
            found[f"{name}-survival-{N_f}"] = partial(_curves, scale, name, N_f)
        found[f"{name}-recurrences"] = partial(recurrences, map, int(scale.recurrence_steps))
    return found


def _matrix(scale: Scale, name: str, M: int) -> UlamMatrix:
    return ulam_matrix(MAPS[name], M, int(scale.top_steps if scale.M[-1] == M else scale.steps))


def _sizes(scale: Scale, name: str, M: int) -> xr.Dataset:
    S = _matrix(scale, name, M).absorb()
    return xr.Dataset({"N_d": S.N_d, "N_p": S.size}, attrs=S.attrs)


def _survival(scale: Scale, name: str, N_f: int) -> SurvivalDecay:
    t_max = int(scale.t_max[name, N_f])
    return survival_mc(MAPS[name], N_i=scale.N_i, N_f=N_f, t_max=t_max, realizations=scale.realizations)


def _curves(scale: Scale, name: str, N_f: int) -> SurvivalDecay:
    return replace(_survival(scale, name, N_f), records=None)
