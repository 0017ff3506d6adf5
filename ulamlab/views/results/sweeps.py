"""The view of a sweep: a curve with error bars, a family of curves, or a picture."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...errors import BadArgumentError
from ...storage.provenance import arguments_in
from ..cells import cell_edges, drop_padding, spans_decades
from ..colors import distinct_colors
from ..labels import make_title, selection, symbol, value_text
from ..layers import COLORS, AutoColor, Band, ColorBar, Curve, FamilyCurve
from ..scene import Table
from ..view import View
from .curves import lowest_shown
from .fields import field, make_image, with_tight_clim

_KINDS = ("curves", "picture")
_MIN_CELL_SHARE = 1 / 300  # of an axis: a cell that is narrower may fall between two pixels
_MAX_TICKS = 12
_MAX_THICK_CURVES = 30  # curves of a family, beyond which they are drawn thin


class _Axis(NamedTuple):
    """Where the values of one dimension are drawn."""

    positions: np.ndarray
    label: str
    log: bool = False
    texts: tuple[str, ...] = ()  # the values as texts, if they are drawn at 0, 1, 2 and so on

    @property
    def ticks(self) -> dict[float, str]:
        return dict(list(enumerate(self.texts))[:: -(-len(self.texts) // _MAX_TICKS)])


def sweep(dataset: xr.Dataset, name: str | None = None, *, kind: str | None = None) -> View:
    """A result of `ulamlab.sweep`. Values that are spaced by decades get a log axis.

    Numbers over one parameter are a curve with error bars, and over two a picture. Curves over one parameter are a
    family with a colour bar. Of fields, choose one by ``dataset.sel``.

    Parameters
    ----------
    dataset : xarray.Dataset
        Of a sweep. The quantity must have one or two dimensions: choose among any others by ``dataset.sel``.
    name : str, optional
        The quantity to draw, by default the first in the Dataset, or a fit's exponent or rate. ``NAME_error`` gives
        its error bars.
    kind : {"curves", "picture"}, optional
        How to draw two dimensions, if not as above.

    Returns
    -------
    View

    Examples
    --------
    >>> views.sweep(ul.sweep(lambda a: {"square": a * a, "square_error": 0.5}, a=[1, 2, 3]))
    View('square')
    >>> runs = ul.sweep(lambda K: ul.survival_mc(ul.StandardMap(K), N_i=1e4, t_max=100), K=[1, 1.5, 2])
    >>> family, picture = views.sweep(runs), views.sweep(runs, kind="picture")
    """
    if kind not in (None, *_KINDS):
        raise BadArgumentError(f"kind={kind!r:.40} is unknown. Choose 'curves' or 'picture'.")
    table, name = _select_quantity(dataset, name)
    values = table[name]
    attrs = table.attrs
    dims = list(map(str, values.dims))
    inner = [dim for dim in dims if dim not in table.get("problem", values).dims]  # the dimensions of one result
    if len(inner) == 2 and kind != "curves":
        return field(values.assign_attrs(attrs))
    if len(dims) == 1 and kind == "picture":
        raise BadArgumentError(f"{name} has the one dimension {dims[0]}, and a picture needs two. Leave out kind.")
    if values.dtype.kind == "c":
        values = abs(values).rename(f"|{name}|")
    along, by = (dims[-1], dims[0]) if inner else (dims[0], dims[-1])
    if len(dims) == 1:
        view = _curve(table, values, with_markers=not inner)
    elif (kind or ("curves" if inner else "picture")) == "curves":
        view = _family(table, values, along, by, with_markers=not inner)
    else:
        view = _picture(table, values, along, by)
    given = arguments_in(attrs)
    fixed = [f"{symbol(key)} = {given[key]:g}" for key in ("M", "y_cut") if isinstance(given.get(key), int | float)]
    at = selection(table)
    title = make_title(attrs, *fixed, *at) if "map" in attrs else ", ".join(at)
    return view.set(title=title, attrs=attrs)


def _select_quantity(dataset: Any, name: str | None) -> tuple[xr.Dataset, str]:
    """The quantity with its errors and its problems, over one or two sorted dimensions, and its name."""
    if isinstance(dataset, xr.DataArray):
        dataset = dataset.to_dataset(name=dataset.name or "value")
    if not isinstance(dataset, xr.Dataset):
        raise BadArgumentError(f"dataset is a {type(dataset).__name__}. Give what ulamlab.sweep returned.")
    names = [str(one) for one in dataset.data_vars if dataset[one].dtype.kind in "biufc"]
    name = name or min(names, key=lambda one: one.endswith(("_error", "prefactor")), default="")
    if name not in names:
        raise BadArgumentError(f"name={name!r} is not in the sweep. Choose from {names}.")
    table = dataset[[one for one in (name, f"{name}_error", "problem") if one in dataset]]
    dims = table[name].dims
    varied = [dim for dim in dims if np.unique(table[dim]).size > 1] or dims[:1]
    if not 0 < len(varied) < 3:
        raise BadArgumentError(
            f"{name} over {varied} has no picture. Keep one or two of those, as in dataset.sel(K=1), "
            "or make a movie of such views with export_movie."
        )
    table = drop_padding(table.isel({dim: 0 for dim in table.dims if dim not in varied}), name)
    table = table.sortby([dim for dim in varied if table[dim].dtype.kind in "biuf"])
    return table.assign_attrs(table[name].attrs | dataset.attrs), name


def _axis(values: xr.DataArray, dim: str, *, as_cells: bool) -> _Axis:
    """The axis for one dimension. Values that are no numbers, or whose cells would be too narrow, are spaced evenly."""
    given = values[dim].values
    label = symbol(str(values[dim].attrs.get("long_name", dim)))
    categorical = _Axis(np.arange(given.size), label, texts=tuple(map(value_text, given.tolist())))
    if given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        return categorical
    if values[dim].attrs.get("scale") == "log" and given[-1] > 0:
        return _Axis(given, label, True)
    log = spans_decades(given)
    borders = cell_edges(given, log)[1]
    widths = np.diff(np.log(borders) if log else borders)
    is_crowded = widths.min() < min(_MIN_CELL_SHARE * widths.sum(), widths.mean() / 2)
    is_joined = f"has_{dim}" in values.coords  # then its narrow cells are filled from their neighbours
    return categorical if as_cells and is_crowded and not is_joined else _Axis(given, label, log)


def _view_with_axes(layers: list[Any], table: Table, x: _Axis, y: _Axis) -> View:
    axes = {"x": x, "y": y}
    log = "".join(name for name, axis in axes.items() if axis.log)
    ticks = {name: axis.ticks for name, axis in axes.items() if axis.texts}
    return View(tuple(layers), x.label, y.label, log=log, table=table, ticks=ticks)


def _curves_view(layers: list[Any], table: xr.Dataset, values: xr.DataArray, dim: str) -> View:
    """A view of these curves over `dim`, with a logarithmic y axis if the quantity asks for one."""
    is_log = values.attrs.get("scale") == "log" and bool((values > 0).any())
    texts = ("False", "True") if values.dtype.kind == "b" else ()
    name = str(values.name)
    across = _axis(values, dim, as_cells=False)
    up = _Axis(np.empty(0), symbol(name), is_log, texts)
    view = _view_with_axes(layers, Table(table, dim, name if name in table else None), across, up)
    if not is_log:
        return view
    lowest = max(float(values.where(values > 0).min()), lowest_shown(table.attrs, across.positions[-1]))
    return view.set(ylim=(lowest / 2, 2 * float(values.max())))


def _marker_layers(x: np.ndarray, y: np.ndarray, error: Any, joined: bool, **appearance: Any) -> list[Curve]:
    """The points of a sweep, with their error bars. The line breaks at a missing or an infinite one."""
    layers = [Curve(x, y, color=appearance["color"], style="thin", guide=True)] * joined
    layers.append(Curve(x, y, style="disc", guide=True, **appearance))
    if error is not None:
        ends = np.column_stack([y - error, y + error, np.nan * y]).ravel()
        layers.append(Curve(x.repeat(3), ends, color=appearance["color"], style="thin", guide=True))
    return layers


def _curve(table: xr.Dataset, values: xr.DataArray, with_markers: bool) -> View:
    """The view of a quantity over one dimension, with its errors."""
    name = str(values.name)
    dim = str(values.dims[0])
    across = _axis(values, dim, as_cells=False)
    y = values.values.astype(float)
    error = table[f"{name}_error"].broadcast_like(values).values if f"{name}_error" in table else None
    layers: list[Any]
    if with_markers:
        layers = _marker_layers(across.positions, y, error, not across.texts, color=AutoColor(COLORS[0]), name=name)
    else:
        layers = [] if error is None else [Band(across.positions, y - error, y + error, guide=True)]
        layers.append(Curve(across.positions, y, guide=True, name=name))
    return _curves_view(layers, table, values, dim)


def _rows(values: xr.DataArray, by: str, along: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each curve's values, and a mask of the coordinates that are its own and not padding."""
    values = values.transpose(by, along)
    has = values.coords.get(f"has_{along}", xr.ones_like(values, bool)).broadcast_like(values)
    return zip(values.values.astype(float), has.values, strict=True)


def _family(table: xr.Dataset, values: xr.DataArray, along: str, by: str, with_markers: bool) -> View:
    """A curve for each value of `by`. Few curves, or named ones, get a legend, and the rest a colour bar."""
    across = _axis(values, along, as_cells=False)
    key = _axis(values, by, as_cells=True)
    levels = values[by].values
    rows = list(_rows(values, by, along))
    layers: list[Any] = []
    if levels.dtype.kind not in "iuf" or (len(rows) <= len(COLORS) and (with_markers or key.texts)):
        errors = table.get(f"{values.name}_error")
        colors = distinct_colors(len(rows)) if len(rows) > len(COLORS) else map(AutoColor, COLORS)
        for n, ((y, has), color) in enumerate(zip(rows, colors, strict=False)):
            appearance = {"label": f"{key.label} = {value_text(levels[n].item())}", "color": color}
            if with_markers:
                error = None if errors is None else errors.isel({by: n}).values
                layers += _marker_layers(across.positions, y, error, not across.texts, **appearance)
            else:
                layers.append(Curve(across.positions[has], y[has], guide=True, **appearance))
    else:
        style = "solid" if len(rows) <= _MAX_THICK_CURVES else "thin"
        for (y, has), level in zip(rows, levels.tolist(), strict=True):
            layers.append(FamilyCurve(across.positions[has], y[has], style=style, guide=True, level=level))
        layers.append(ColorBar(key.label, (float(levels[0]), float(levels[-1])), key.log))
    return _curves_view(layers, table, values, along)


def _fill_from_nearest(y: np.ndarray, has: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Fill the padding within a curve's own span with its nearest values."""
    own = np.flatnonzero(has)
    if has.all() or not own.size:
        return y
    nearest = np.rint(np.interp(x, x[own], np.arange(own.size))).astype(int)
    return np.where((x >= x[own[0]]) & (x <= x[own[-1]]), y[own[nearest]], np.nan)


def _picture(table: xr.Dataset, values: xr.DataArray, across: str, up: str) -> View:
    """The view of a quantity over two dimensions, as an image."""
    values = values.drop_duplicates([across, up])
    x, y = (_axis(values, dim, as_cells=True) for dim in (across, up))
    rows = [_fill_from_nearest(row, has, x.positions) for row, has in _rows(values, up, across)]
    plane = xr.DataArray(rows, {"y": y.positions, "x": x.positions}, ("y", "x"))
    image = with_tight_clim(make_image(plane, symbol(str(values.name))))
    if values.dtype.kind == "b":
        image = replace(image, classes=("False", "True"))
    elif values.attrs.get("scale") == "log" and (plane > 0).any():
        lowest = max(float(plane.where(plane > 0).min()), lowest_shown(table.attrs, x.positions[-1]))
        image = replace(image, scale="log", clim=(min(lowest, float(plane.max()) / 10), float(plane.max())))
    return _view_with_axes([image], Table(table, across, up), x, y)
