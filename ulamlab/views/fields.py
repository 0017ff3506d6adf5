"""Views of the phase plane."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from contourpy import contour_generator

from ..errors import BadArgumentError
from ..holes import Leak, parse
from ..maps import Map
from ..orbits.single import Orbit
from ..runtime.provenance import parameters_in, provenance
from .layers import COLORS, RED, Cloud, Curve, Hatch, Image, Zone
from .raster import edges
from .text import literal, power_of_ten
from .view import View

_ON_A_FIELD = ("#ff2a2a", "#ff9900", "#ff4dff", "#00c8ff")  # apart from viridis, and from white


def _symbol(name: str) -> str:
    return "$Λ$" if name == "Lambda" else f"${name}$" if len(name) == 1 and name.isalpha() else literal(name)


def heading(attrs: dict[str, Any], *more: str) -> str:
    """The map's parameters, or its name if it has none, then whatever else is given."""
    parameter = [f"{_symbol(name)} = {value:.6g}" for name, value in list(parameters_in(attrs).items())[:4]]
    return ", ".join([*(parameter or [literal(attrs.get("map", ""))]), *more]).lstrip(", ")


def _field(field: xr.DataArray, label: str, scale: str, decades: int, title: str) -> View:
    if getattr(field, "dims", None) != ("y", "x"):
        raise BadArgumentError("This is not a field over (y, x). Give one, such as evolve(S, t).")
    if scale not in ("linear", "log", "phase"):
        raise BadArgumentError(f"scale={scale!r} is unknown. Choose 'linear', 'log' or 'phase'.")
    xlim, ylim = edges(field["x"]), edges(field["y"])
    image = Image(field, label, scale, decades, blank_zero="realization" in field.attrs)
    view = View((image,), "$x$", "$y$", title, xlim=xlim, ylim=ylim, attrs=field.attrs)
    if "hole" in field.attrs:
        ranges = tuple(map(tuple, field.attrs.get("ranges", (xlim, ylim))))
        return view.add(_hatch(field.attrs["hole"], field.attrs.get("angles", ""), ranges))
    y_cut = field.attrs.get("y_cut", ylim[0])
    return view.add(Zone("y", ylim[0], y_cut)) if y_cut > ylim[0] else view


@lru_cache(16)
def _hatch(hole: str, angles: str, ranges: Any) -> Hatch:
    leak = Leak.known(ranges, None, parse(hole), angles)
    x, y = leak.probes
    points, offsets, *_ = contour_generator(x, y, 1.0 * leak.contains(x, y), fill_type="OuterOffset").filled(0.5, 2)
    return Hatch(tuple(tuple(np.split(one, starts[1:-1])) for one, starts in zip(points, offsets, strict=True)))  # type: ignore[index, arg-type]


def times(field: xr.DataArray, scale: str = "log") -> View:
    """A field of `mean_exit_time` or `escape_times`. What never escapes is white, as islands are."""
    attrs = getattr(field, "attrs", {})
    known = [f"$M$ = {attrs['M']}"] if "M" in attrs else []
    view = _field(field, "mean exit time" if known else "escape time", scale, 6, heading(attrs, *known))
    longest = float(np.max(field.values, where=np.isfinite(field.values), initial=2))
    return view.set(clim=(1, attrs.get("t_max", longest) if longest > 2 else 2))


def density(field: xr.DataArray, scale: str = "linear", *, decades: int = 6) -> View:
    """A density from `evolve` or from a survival run, with the hole hatched and the start crossed."""
    attrs = getattr(field, "attrs", {})
    known = [f"${name}$ = {power_of_ten(attrs[name])}" for name in ("M", "t") if name in attrs]
    view = _field(field, "density", scale, decades, heading(attrs, *known))
    return view.add(Curve(attrs["start"][:1], attrs["start"][1:], "", RED, "cross")) if "start" in attrs else view


def mode(field: xr.DataArray, scale: str = "linear") -> View:
    """The modulus or the phase of `Spectrum.right(j)` or `.left(j)`."""
    attrs = getattr(field, "attrs", {})
    title = ""
    if "j" in attrs:
        value = f"{attrs['lambda_real']:.6f}" + (f" {attrs['lambda_imag']:+.6f}$i$" if attrs["lambda_imag"] else "")
        title = f"$λ_{{{attrs['j']}}}$ = {value.replace('-', '−')} ({attrs['label']})"
    psi = "ψ^L" if attrs.get("side") == "left" else "ψ"
    return _field(field, f"arg ${psi}$" if scale == "phase" else f"$|{psi}|$", scale, 12, title)


def portrait(map: Map, orbits: Sequence[Orbit], over: View | None = None) -> View:
    """Orbits in the phase plane, alone or laid over the view of a density or a mode."""
    attrs = provenance(map)
    view = over or View((), "$x$", "$y$", heading(attrs), xlim=map.x_range, ylim=map.y_range, attrs=attrs)
    if not orbits:
        return view
    x, y = np.concatenate([(orbit.x, orbit.y) for orbit in orbits], axis=1)
    number = np.repeat(np.arange(len(orbits)), [orbit.x.size for orbit in orbits])
    facts = {name: [getattr(orbit, name) for orbit in orbits] for name in ("rotation", "lyapunov")}
    return view.add(Cloud(x, y, number, _ON_A_FIELD if over else COLORS)).set(attrs=view.attrs | facts)


def evolution_frames(densities: Iterable[xr.DataArray], scale: str = "linear") -> Iterator[View]:
    """Views for `export_movie`, each scaled to its own peak so that the colour bar stands still."""
    for field in densities:
        view = density((field / (float(field.max()) or 1)).assign_attrs(field.attrs), scale)
        yield view.set(layers=(replace(view.of_kind(Image)[0], label="density / peak"), *view.layers[1:]))
