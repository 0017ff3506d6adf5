"""Figs. 5, 6, 9, 11, 13 and 14: pictures of the phase plane."""

from dataclasses import replace

import xarray as xr

from .. import views
from ..views.layers import RED
from ..views.text import power_of_ten
from .data import Data
from .figure import Figure, matrix_scale, survival_scale
from .scales import MAPS


def _resolution(field: xr.DataArray) -> str:
    return f"Shown on {field.sizes['x']} × {field.sizes['y']} pixels."


def modes(data: Data, name: str) -> Figure:
    """Figs. 5 and 11: the first mode and a resonant mode."""
    fields = [data[f"{name}-picture-{which}"] for which in ("first", "resonance")]
    return Figure([views.mode(field) for field in fields], f"{matrix_scale(*fields)} {_resolution(fields[0])}")


def evolution(data: Data) -> Figure:
    """Fig. 6: the density at two times."""
    fields = list(data.by_number("standard-density-*").values())
    return Figure([views.density(field) for field in fields], f"{matrix_scale(*fields)} {_resolution(fields[0])}")


def survivors(data: Data, name: str) -> Figure:
    """Figs. 9 and 13: where the surviving orbits are."""
    panels = []
    for n in (0, 4, 1, 5, 2, 6, 3, 7):  # time runs down the left column and on to the upper right
        field = data[f"{name}-survivors-{n}"]
        title = f"$t$ = {power_of_ten(field.attrs['t'])}, realization {field.attrs['realization']}"
        panels.append(views.density(field, "log", decades=4).set(title=title))
    points = power_of_ten(float(f"{field.attrs['points']:.0e}"))
    scale = survival_scale(data[f"{name}-survival-1000"])
    return Figure(panels, f"The {MAPS[name].name}: {scale} {points} points a panel.")


def localisation(data: Data) -> Figure:
    """Fig. 14: localised modes, and their profiles in a band of x."""
    panels = []
    used = []
    for n in (0, 1):
        profiles = {name: list(data.by_number(f"{name}-profile-{n}-*").values()) for name in MAPS}
        for name in MAPS:
            x0 = profiles[name][0].attrs["x0"]
            band = views.Zone("x", x0 - 0.005, x0 + 0.005, RED)
            panels.append(views.mode(data[f"{name}-picture-localised-{n}"]).add(band))
        left, right = (views.profile(*profiles[name]) for name in MAPS)
        panels += [left, right.set(layers=tuple(replace(curve, label="") for curve in right.of_kind(views.Curve)))]
        used += profiles["standard"] + profiles["separatrix"]
    caption = (
        f"Left the standard map, right the separatrix map, in the same colours. {matrix_scale(*used)} "
        "The modes are the resonant ones nearest to the paper's indices 4, 31, 2 and 17."
    )
    return Figure(panels, caption)
