"""The numbers in a matplotlib or HoloViews plot, as one table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...errors import BadArgumentError
from ..text import plain

Series = tuple[str, dict[str, Any]]  # a name, and columns of one length


def matplotlib_numbers(panels: Sequence[Any]) -> xr.Dataset:
    """Lines, scattered points, and images of values. Guides, error bars and colour bars are left out."""
    from matplotlib.collections import PathCollection, QuadMesh
    from matplotlib.container import ErrorbarContainer

    bars = [one.colorbar.ax for axes in panels for one in (*axes.images, *axes.collections) if one.colorbar]
    panels = [axes for axes in panels if axes not in bars and axes.get_label() != "<colorbar>" and axes.name != "3d"]
    series: list[Series] = []
    for number, axes in enumerate(panels, 1):
        errors = [one for one in axes.containers if isinstance(one, ErrorbarContainer)]
        caps = [cap for one in errors for cap in one.lines[1]]
        named = {one.lines[0]: one for one in errors}
        lines = [one for one in axes.lines if one.get_transform() == axes.transData and one not in caps]
        found = [(named.get(one, one), "line", _points(one.get_xydata())) for one in lines]
        for one in axes.collections:
            if isinstance(one, PathCollection) and one.get_offset_transform() == axes.transData:
                values = {} if one.get_array() is None else {"value": _floats(one.get_array())}
                found.append((one, "points", _points(one.get_offsets()) | values))
            elif isinstance(one, QuadMesh) and getattr(one.get_array(), "ndim", 0) in (1, 2):
                found.append((one, "image", _mesh(one)))
        found += [(one, "image", _image(one)) for one in axes.images if _is_plain_image(one)]
        for artist, kind, columns in found:
            name = kind if (artist.get_label() or "")[:1] in ("", "_") else plain(str(artist.get_label()))
            series.append((f"panel {number}: {name}" if len(panels) > 1 else name, columns))
    labels = [{plain(getattr(axes, f"get_{axis}label")()) for axes in panels} for axis in "xy"]
    return _table(series, *(names.pop() if len(names) == 1 else "" for names in labels))


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, float), np.nan).ravel()


def _points(pairs: Any) -> dict[str, Any]:
    return {"x": _floats(pairs[:, 0]), "y": _floats(pairs[:, 1])}


def _mesh(mesh: Any) -> dict[str, Any]:
    places = mesh.get_coordinates()
    if places[..., 0].size != mesh.get_array().size:  # they are the cells' corners
        places = (places[1:, 1:] + places[1:, :-1] + places[:-1, 1:] + places[:-1, :-1]) / 4
    return _points(places.reshape(-1, 2)) | {"value": _floats(mesh.get_array())}


def _is_plain_image(image: Any) -> bool:
    return type(image).__name__ == "AxesImage" and np.ndim(image.get_array()) == 2


def _image(image: Any) -> dict[str, Any]:
    rows, columns = image.get_array().shape
    left, right, bottom, top = image.get_extent()
    first, last = (bottom, top) if image.origin == "lower" else (top, bottom)
    x, y = np.meshgrid(np.linspace(left, right, 2 * columns + 1)[1::2], np.linspace(first, last, 2 * rows + 1)[1::2])
    return {"x": x.ravel(), "y": y.ravel(), "value": _floats(image.get_array())}


def holoviews_numbers(plot: Any) -> xr.Dataset:
    """The table of each element that has one, under its dimensions' names."""
    import holoviews as hv

    if plot.traverse(specs=[hv.HoloMap]):  # whose numbers would not say which frame they are of
        return _table([], "", "")
    series: list[Series] = []
    for element in plot.traverse(specs=[hv.Dataset]):
        if not isinstance(element, hv.RGB):
            columns = {str(one.name): np.asarray(element.dimension_values(one)) for one in element.dimensions()}
            if len({len(values) for values in columns.values()}) == 1:
                series.append((element.label or element.group, columns))
    return _table(series, "", "")


def _table(series: list[Series], x_label: str, y_label: str) -> xr.Dataset:
    import pandas as pd

    if not series:
        raise BadArgumentError("This plot holds no lines, points or images of values. Export it as a picture.")
    names = [name for name, _ in series]
    names = [f"{name} ({names[:n].count(name) + 1})" if names.count(name) > 1 else name for n, name in enumerate(names)]
    table = pd.concat([pd.DataFrame(columns) for _, columns in series], ignore_index=True)
    columns = {"series": np.repeat(names, [len(next(iter(one.values()))) for _, one in series])}
    for name in table:
        values = table[name].to_numpy()
        columns[f"{name}_" if name in ("series", "point") else name] = (
            values if values.dtype.kind in "biufc" else values.astype(str)
        )
    attrs = {name: label for name, label in (("x_label", x_label), ("y_label", y_label)) if label}
    return xr.Dataset({name: ("point", values) for name, values in columns.items()}, attrs=attrs)
