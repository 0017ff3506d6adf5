"""Views of the phase plane."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from contourpy import contour_generator

from ...checks import Point
from ...errors import BadArgumentError
from ...methods.orbits.orbit import Orbit
from ...methods.ulam.initial_density import OWN_DENSITY
from ...methods.ulam.recorded import recorded_map
from ...storage.provenance import DEFAULT_LABELS, arguments_in, provenance
from ...systems import Map
from ...systems.holes import Leak, parse
from ...systems.orbit_checks import CHAOTIC_GROWTH
from ...systems.recorded import RecordedMap
from ...systems.tracks.reading import read_tracks
from ...systems.tracks.samples import Options, Samples
from ..cells import as_field, drop_padding, edges, spans_decades
from ..labels import make_title, selection, symbol, user_labels
from ..layers import COLORS, GREY, RED, Cloud, Curve, Hatch, Image, Zone
from ..text import escape_math, power_of_ten
from ..view import View

_MAX_RECORDED_POINTS = 10**6
_COLORS_OVER_FIELD = ("#ff2a2a", "#ff9900", "#ff4dff", "#00c8ff")  # unlike viridis and white
_CHAOTIC_COLOR = "#a8a8a8"
_CHAOS_LABELS = {"lyapunov": "Lyapunov exponent", "rotation": "rotation number", "digits": "converged digits"}
_MIN_SIGN_SHARE = 1e-3  # of the peak: values of one sign that are all below it would not show in diverging colours
_CLEARLY_CHAOTIC = 0.15  # an exponent that is drawn bright even if the run was too short for the test of chaos
_NARROW_ROTATION_RANGE = 0.1  # turns, over which the hues of a whole turn are hard to tell apart


def _empty_plane(
    labels: Sequence[str], title: str, limits: Sequence[Point], ranges: Sequence[Point], attrs: Any
) -> View:
    """An empty phase plane. It shows `limits` of a map that has these `ranges`."""
    xlabel, ylabel = ("$x$", "$y$") if tuple(labels) == DEFAULT_LABELS else map(escape_math, labels)
    return View((), xlabel, ylabel, title, "", limits[0], limits[1], _equally_wide(*ranges), attrs, of_map=True)


def make_image(field: xr.DataArray, label: str, scale: str = "linear", decades: int = 6) -> Image:
    """An image of the field's values if they are real and the scale is linear, or else of their moduli or phases."""
    if scale not in ("linear", "log", "phase"):
        raise BadArgumentError(f"scale={scale!r} is unknown. Choose 'linear', 'log' or 'phase'.")
    values = field.values
    is_real = field.dtype.kind != "c"
    if scale == "phase" or (is_real and not (values < 0).any()):
        return Image(field, label, scale, decades)
    if scale == "log" or not is_real:
        return Image(field, f"|{label}|", scale, decades)
    low, high = _finite_range(values)
    if min(-low, high) > _MIN_SIGN_SHARE * max(-low, high):
        return Image(field, label, signed=True)
    high = high if low < high else low + (abs(low) or 1)
    return Image(field, label, cmap="viridis", clim=(low, high), signed=True)


def _finite_range(values: np.ndarray) -> Point:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def with_tight_clim(image: Image) -> Image:
    """The image with a colour scale that spans only its own values, if those lie far from zero."""
    if image.scale != "linear" or image.field.dtype.kind == "c":
        return image
    low, high = _finite_range(image.field.values)
    return replace(image, clim=(low, high)) if high / 2 < low < high else image


def _with_image(view: View, **changes: Any) -> View:
    """The view with these changes to its image, which is its first layer."""
    return view.set(layers=(replace(view.of_kind(Image)[0], **changes), *view.layers[1:]))


def _field_view(field: xr.DataArray, label: str, scale: str, decades: int, title: str) -> View:
    """A field in the phase plane, with its hole hatched."""
    if getattr(field, "dims", None) != ("y", "x") or min(field.shape) < 2:
        raise BadArgumentError(
            "This is not a field over (y, x), with two cells or more each way. Give one, such as evolve(S, t)."
        )
    field = drop_padding(field)
    title = ", ".join(filter(None, [title, *selection(field)]))
    xlim = edges(field["x"])
    ylim = edges(field["y"])
    given = _arguments(field)
    image = replace(make_image(field, label, scale, decades), blank_zero="realization" in given)
    labels = [str(field[axis].attrs.get("long_name", axis)) for axis in "xy"]
    view = _empty_plane(labels, title, (xlim, ylim), _ranges(field), field.attrs).add(image)
    reflects = "reflectivity" in given  # The hole then holds data, which hatching would hide.
    if "hole" in given:
        hatch = _hatch(given["hole"], given.get("angles", ""), _ranges(field))
        x, y = _outline(hatch)
        return view.add(Curve(x, y, color=GREY, guide=True) if reflects else hatch)
    y_cut = given.get("y_cut", ylim[0])
    return view.add(Zone("y", y_cut if reflects else ylim[0], y_cut)) if y_cut > ylim[0] else view


def _outline(hatch: Hatch) -> np.ndarray:
    """A row of x and a row of y, with NaN between the rings."""
    rings = [part for rings in hatch.polygons for ring in rings for part in (ring, [[np.nan] * 2])]
    return np.vstack(rings or [[np.nan] * 2]).T


def _arguments(field: Any) -> dict[str, Any]:
    return arguments_in(getattr(field, "attrs", {}))


def _resolution(field: Any) -> list[str]:
    """The text that gives M in a title, if the field comes from a matrix."""
    given = _arguments(field)
    return [f"$M$ = {given['M']}"] if "M" in given else []


def _ranges(field: xr.DataArray) -> tuple[Any, ...]:
    """The ranges of the whole map, of which the field may be a part."""
    return tuple(map(tuple, _arguments(field).get("ranges", (edges(field["x"]), edges(field["y"])))))


def _equally_wide(xlim: Point, ylim: Point) -> bool:
    """Coordinates whose ranges are equally wide are taken to have the same unit."""
    return bool(np.isclose(xlim[1] - xlim[0], ylim[1] - ylim[0], 1e-6, 0))


@lru_cache(16)
def _hatch(hole: str, angles: str, ranges: Any) -> Hatch:
    """The outline of a hole, which is given as the text in a record."""
    leak = Leak(ranges, None, parse(hole), angles)
    x, y = leak.mesh_points
    points, offsets, *_ = contour_generator(x, y, 1.0 * leak.contains(x, y), fill_type="OuterOffset").filled(0.5, 2)
    return Hatch(tuple(tuple(np.split(one, starts[1:-1])) for one, starts in zip(points, offsets, strict=True)))  # type: ignore[index, arg-type]


def field(field: Any, scale: str = "linear", *, x_range: Point | None = None, y_range: Point | None = None) -> View:
    """Any field, under its own name. One with both signs gets diverging colours, and a complex one its modulus.

    Parameters
    ----------
    field : xarray.DataArray or a 2-D array
        As from `committor` or ``S.field(vector)``. A plain array is indexed [y, x], with its first row at the bottom.
        NaN is white.
    scale : {"linear", "log", "phase"}, default "linear"
        "log" shows the modulus over six decades.
    x_range, y_range : (float, float), optional
        The outer edges of a plain array. By default the axes count its columns and rows.

    Returns
    -------
    View

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50).absorb()
    >>> view = views.field(ul.evolve(S, 100) - ul.evolve(S, 50))
    >>> view = views.field(np.eye(8), x_range=(0, 1), y_range=(0, 1))
    """
    field = as_field(field, x_range, y_range)
    name = symbol(str(field.name))
    label = f"arg {name}" if scale == "phase" else name
    view = _field_view(field, label, scale, 6, make_title(field.attrs, *_resolution(field)))
    if log := "".join(axis for axis in "xy" if spans_decades(field[axis].values)):
        view = view.set(log=log, aspect="auto", **{f"{axis}lim": None for axis in log})
    return _with_image(view, clim=with_tight_clim(view.of_kind(Image)[0]).clim)


def basins(field: xr.DataArray, *, labels: Sequence[str] | None = None) -> View:
    """A field of `exit_basins`, with a colour for each exit and its hole's outline. What never exits is white.

    Parameters
    ----------
    field : xarray.DataArray
        From `exit_basins`.
    labels : list of str, optional
        A name for each hole, in place of its index.

    Returns
    -------
    View

    Examples
    --------
    >>> exits = [ul.Box(y=(0, 0.05)), ul.Box(y=(0.45, 0.5))]
    >>> view = views.basins(ul.exit_basins(ul.StandardMap(K=3), exits, shape=(20, 40)))
    """
    if "holes" not in _arguments(field):
        raise BadArgumentError("This is not a field of exit_basins. Give one, or draw it with views.field.")
    view = _field_view(field, "" if labels else "exit", "linear", 6, make_title(field.attrs))
    holes = len(field.attrs["holes"])
    names = user_labels(labels, holes) or list(map(str, range(holes)))
    classes = (*names, *(["edge"] if (field.values == holes).any() else []))
    view = _with_image(view, classes=classes)
    for n, hole in enumerate(field.attrs["holes"]):
        x, y = _outline(_hatch(hole, _arguments(field).get("angles", ""), _ranges(field)))
        view = view.add(Curve(x, y, f"{names[n]}: {hole}", COLORS[n % len(COLORS)], guide=True))
        view = view.add(Curve(x, y, color="black", style="thin", guide=True))  # a hole may lie within its own basin
    if field.isnull().any():
        white = f"white: no exit within {power_of_ten(field.attrs['t_max'])} steps"
        view = view.add(Curve([np.nan], [np.nan], white, "white", guide=True))
    return view


def sets(dataset: xr.Dataset, name: str = "label") -> View:
    """Almost-invariant or coherent sets, each in a colour. The key has each set's chance of being left in a step.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `almost_invariant_sets` or `coherent_sets`.
    name : {"label", "final_label"}, default "label"
        "final_label" draws coherent sets after the step.

    Returns
    -------
    View

    Examples
    --------
    >>> view = views.sets(ul.almost_invariant_sets(ul.ulam_matrix(ul.StandardMap(), M=50), 3))
    """
    if not isinstance(dataset, xr.Dataset) or not {"label", "transitions"} <= dataset.keys():
        raise BadArgumentError(
            "This holds no sets. Give the whole Dataset that almost_invariant_sets or coherent_sets returned."
        )
    if name not in (names := [key for key in ("label", "final_label") if key in dataset]):
        raise BadArgumentError(f"name={name!r:.40} is unknown. Choose from {names}.")
    dataset = dataset.dropna("set", subset=["measure"])  # A sweep over n pads the sets.
    transitions = dataset["transitions"].values[: dataset.sizes["set"]]
    record = {"measure": dataset["measure"].values.tolist(), "transitions": transitions.tolist()}
    field = dataset[name].assign_attrs(dataset.attrs | record)
    when = {"label": "before the step", "final_label": "after the step"}[name] if len(names) > 1 else ""
    view = _field_view(
        field, "set (chance of leaving)", "linear", 6, make_title(field.attrs, *_resolution(field), when)
    )
    leaving = (1 - transitions.diagonal()).round(6).clip(0) + 0
    classes = tuple(f"{n} ({100 * chance:.2g}%)".replace("1e+02", "100") for n, chance in enumerate(leaving))
    # Orbits and manifolds have colours that stand out from viridis, but it tells only a few sets apart.
    cmap = "viridis" if len(classes) <= 5 else None if len(classes) <= len(COLORS) else "tab20"
    return _with_image(view, classes=classes, cmap=cmap)


def chaos(dataset: xr.Dataset, name: str = "lyapunov") -> View:
    """One of the fields of `chaos_fields`. A pixel that has no value, as where the orbit escapes, is white.

    The exponent and the digits are bright where there is chaos. If some orbits fall onto sinks, negative exponents are
    blue and positive ones red. The rotation number has hues that join at 0 and 1, unless all its values lie within a
    tenth of a turn, when the colours span just those.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `chaos_fields`.
    name : {"lyapunov", "rotation", "digits"}, default "lyapunov"
        The field to draw.

    Returns
    -------
    View

    Examples
    --------
    >>> view = views.chaos(ul.chaos_fields(ul.StandardMap(K=1.2), shape=(20, 40)), "rotation")
    """
    if not isinstance(name, str) or name not in _CHAOS_LABELS:
        raise BadArgumentError(f"name={name!r:.40} is unknown. Choose from {list(_CHAOS_LABELS)}.")
    if not isinstance(dataset, xr.Dataset) or name not in dataset:
        raise BadArgumentError(f"This holds no field {name}. Give the whole Dataset that chaos_fields returned.")
    field = dataset[name].assign_attrs(dataset.attrs)
    view = _field_view(field, _CHAOS_LABELS[name], "linear", 6, make_title(field.attrs))
    low, high = _finite_range(field.values)
    if name == "digits":
        return view.set(cmap="cividis_r", clim=(0, 16))
    if name == "rotation":
        is_narrow = 1e-9 < high - low < _NARROW_ROTATION_RANGE  # Within one island the spread is only rounding.
        return view.set(cmap="viridis", clim=(low, high)) if is_narrow else view.set(cmap="hsv", clim=(0, 1))
    significant = CHAOTIC_GROWTH / _arguments(field).get("t_max", 1000)
    if high < 0 and low < -min(significant, _CLEARLY_CHAOTIC):
        return view.set(cmap="Blues_r", clim=(low, -low / 4))  # past 0, so that no value is white, as an escape is
    if low < -significant:
        return view.set(cmap="coolwarm", clim=(-max(-low, high), max(-low, high)))
    # The scale goes well past the test of chaos, so that a picture without any is dark.
    return view.set(cmap="viridis", clim=(min(low, 0), max(high, min(2 * significant, _CLEARLY_CHAOTIC))))


def times(field: xr.DataArray, scale: str = "log") -> View:
    """A field of `mean_exit_time` or `escape_times`. What never escapes is white, as islands are.

    Parameters
    ----------
    field : xarray.DataArray
        Over ("y", "x").
    scale : {"linear", "log", "phase"}, default "log"
        How values become colours.

    Returns
    -------
    View

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50).absorb()
    >>> view = views.times(ul.mean_exit_time(S))
    """
    attrs = getattr(field, "attrs", {})
    known = _resolution(field)
    is_mean = known or getattr(field, "name", None) == "mean_exit_time"
    view = _field_view(field, "mean exit time" if is_mean else "escape time", scale, 6, make_title(attrs, *known))
    longest = float(np.max(abs(field.values), where=np.isfinite(field.values), initial=2))
    return view.set(clim=(1, _arguments(field).get("t_max", longest) if longest > 2 else 2))


def density(field: xr.DataArray, scale: str = "linear", *, decades: int = 6) -> View:
    """A density from `evolve` or from a survival run, with the hole hatched and the start crossed.

    Parameters
    ----------
    field : xarray.DataArray
        Over ("y", "x").
    scale : {"linear", "log", "phase"}, default "linear"
        How values become colours.
    decades : int, default 6
        The number of decades that a log scale spans.

    Returns
    -------
    View

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50).absorb()
    >>> view = views.density(ul.evolve(S, 100), "log")
    """
    attrs = getattr(field, "attrs", {})
    given = _arguments(field)
    known = [f"${name}$ = {power_of_ten(given[name])}" for name in ("M", "t") if name in given]
    is_open = bool(given.keys() & {"y_cut", "hole", "realization"}) or given.get("P", 1) < 1 - 1e-9
    view = _field_view(
        field, "density of the survivors" if is_open else "density", scale, decades, make_title(attrs, *known)
    )
    if (start := given.get("start")) == OWN_DENSITY:
        return view
    if isinstance(start, str):
        rings = (ring for rings in _hatch(start, "", (view.xlim, view.ylim)).polygons for ring in rings)
        return view.add(*(Curve(ring[:, 0], ring[:, 1], color=RED, style="thin", name="start") for ring in rings))
    return view if start is None else view.add(Curve(start[:1], start[1:], "", RED, "cross", name="start"))


def mode(field: xr.DataArray, scale: str = "linear") -> View:
    """The modulus, the phase or the signed values of `Spectrum.right(j)` or `.left(j)`.

    Parameters
    ----------
    field : xarray.DataArray
        Over ("y", "x").
    scale : {"linear", "log", "phase", "signed"}, default "linear"
        How values become colours. "signed" draws the real part, in red where it is positive and blue where negative.

    Returns
    -------
    View

    Examples
    --------
    >>> modes = ul.spectrum(ul.ulam_matrix(ul.StandardMap(), M=50).absorb(), k=10)
    >>> view = views.mode(modes.right(1), "phase")
    """
    attrs = getattr(field, "attrs", {})
    title = ""
    if "j" in _arguments(field):
        value = f"{attrs['lambda_real']:.6f}" + (f" {attrs['lambda_imag']:+.6f}$i$" if attrs["lambda_imag"] else "")
        title = f"$λ_{{{attrs['j']}}}$ = {value.replace('-', '−')} ({attrs['label']})"
    psi = "ψ^L" if attrs.get("side") == "left" else "ψ"
    if scale == "signed":
        view = _field_view(getattr(field, "real", field), "", "linear", 12, title)
        label = f"Re ${psi}$" if field.dtype.kind == "c" else f"${psi}$"
        return _with_image(view, label=label, signed=True, cmap=None, clim=None)
    view = _field_view(field, "", scale, 12, title)
    label = f"arg ${psi}$" if scale == "phase" else f"$|{psi}|$"
    return _with_image(view, label=label, signed=False, cmap=None, clim=None)


def portrait(map: Any, orbits: Any = None, over: View | None = None, *, columns: Any = None) -> View:
    """Orbits in the phase plane, alone or laid over the view of a density or a mode.

    Each has a colour. Among over nine orbits on white, the chaotic ones are all grey.

    Parameters
    ----------
    map : Map, tracks, or a matrix of tracks
        A map, such as ``StandardMap()``. Recorded tracks are drawn themselves, up to a million of their points.
    orbits : list of Orbit, optional
        From `ulamlab.orbit`. Recorded tracks are accepted here too.
    over : View, optional
        A view of the phase plane to lay them on.
    columns : four names, optional
        The columns of recorded tracks, as for `recorded_matrix`.

    Returns
    -------
    View

    Examples
    --------
    >>> system = ul.StandardMap()
    >>> view = views.portrait(system, [ul.orbit(system, (0.5, y)) for y in (0.1, 0.2, 0.3)])
    """
    reading = Options(columns=columns, timed=False)
    map = map if isinstance(map, Map) else recorded_map(map, reading)
    attrs = provenance(map)
    ranges = (map.x_range, map.y_range)
    title = map.name if isinstance(map, RecordedMap) else make_title(attrs)
    view = over or _empty_plane(map.labels, title, ranges, ranges, attrs)
    if orbits is None and isinstance(map, RecordedMap):
        return view.add(_recorded_cloud(map, map.tracks, over))
    orbits = [orbits] if isinstance(orbits, Orbit) else orbits
    if orbits is None or not len(orbits):
        return view
    if not (isinstance(orbits, Sequence) and all(isinstance(one, Orbit) for one in orbits)):
        return view.add(_recorded_cloud(map, read_tracks(orbits, reading), over))
    x, y = np.concatenate([(orbit.x, orbit.y) for orbit in orbits], axis=1)
    drawn = _arguments(view) if view.of_kind(Cloud) else {}
    earlier = {name: list(drawn.get(name, ())) for name in ("rotation", "lyapunov")}
    measured = {name: values + [getattr(orbit, name) for orbit in orbits] for name, values in earlier.items()}
    numbers = len(earlier["rotation"]) + np.arange(len(orbits))
    cloud = Cloud(x, y, numbers.repeat([orbit.x.size for orbit in orbits]), _orbit_colors(orbits, over))
    return view.add(cloud).set(attrs=view.attrs | measured)


def _orbit_colors(orbits: Sequence[Orbit], over: View | None) -> tuple[str, ...]:
    """Among many orbits the chaotic ones are all grey, since their mixed colours would look like static."""
    if over or len(orbits) <= len(COLORS):
        return _COLORS_OVER_FIELD if over else COLORS
    is_chaotic = [orbit.lyapunov * orbit.x.size > CHAOTIC_GROWTH for orbit in orbits]
    return tuple(_CHAOTIC_COLOR if chaotic else color for chaotic, color in zip(is_chaotic, cycle(COLORS)))


def _recorded_cloud(map: Map, samples: Samples, over: View | None) -> Cloud:
    """The points of recorded tracks, with angles wrapped into the map's ranges."""
    (x, y), numbers = samples.subsample(_MAX_RECORDED_POINTS)
    periods = 360 if samples.is_longitude else map.domain.periods[0], map.domain.periods[1]
    x, y = (
        (one - low) % period + low if period else one
        for one, period, (low, _) in zip((x, y), periods, map.domain.ranges, strict=True)
    )
    return Cloud(x, y, numbers, _COLORS_OVER_FIELD if over else COLORS, size=1 if x.size > 10_000 else 3)


def evolution_frames(densities: Iterable[xr.DataArray], scale: str = "linear") -> Iterator[View]:
    """Views for `export_movie`, each scaled to its own peak so that the colour bar stands still.

    Parameters
    ----------
    densities : iterable of xarray.DataArray
        From `evolve`.
    scale : {"linear", "log", "phase"}, default "linear"
        How values become colours.

    Returns
    -------
    iterator of View

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50).absorb()
    >>> frames = views.evolution_frames(ul.evolve(S, t) for t in (1, 10, 100))
    """
    for field in densities:
        view = density((field / (float(field.max()) or 1)).assign_attrs(field.attrs), scale)
        yield _with_image(view, label="density / peak")
