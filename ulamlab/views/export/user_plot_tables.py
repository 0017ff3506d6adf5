"""The data of a matplotlib or HoloViews plot, as one table."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import BadArgumentError
from ..text import plain
from .tables import as_dataset, distinct_names


def matplotlib_table(panels: Sequence[Any]) -> xr.Dataset:
    """The data of lines and scatter plots. Guide lines and error bars are left out."""
    found = {axes: data for axes in panels if (data := list(_data_in(axes)))}
    series = []
    for number, data in enumerate(found.values(), 1):
        for artist, default_name, columns in data:
            name = default_name if (artist.get_label() or "_").startswith("_") else plain(artist.get_label())
            rows = pd.DataFrame({key: pd.Series(np.ma.ravel(values)) for key, values in columns.items()})
            series.append((f"panel {number}: {name}" if len(found) > 1 else name, rows))
    table = _table(series)
    for axis in "xy":
        label, *others = {plain(getattr(axes, f"get_{axis}label")()) for axes in found}
        if label and not others:
            table.attrs[f"{axis}_label"] = label
    return table


def _data_in(axes: Any) -> Iterator[tuple[Any, str, dict[str, Any]]]:
    """Each artist that holds data, with a name for it if it has no label, and its columns."""
    from matplotlib.collections import PathCollection
    from matplotlib.container import ErrorbarContainer

    if axes.name == "3d":  # Only lines give their points back there.
        for line in axes.lines:
            yield line, "line", dict(zip("xyz", line.get_data_3d(), strict=True))
        return
    errorbars = [one for one in axes.containers if isinstance(one, ErrorbarContainer)]
    caps = [cap for one in errorbars for cap in one.lines[1]]
    labelled_by = {one.lines[0]: one for one in errorbars}
    for line in axes.lines:
        if line.get_transform() == axes.transData and line not in caps:
            x, y = map(_as_given, (axes.xaxis, axes.yaxis), line.get_data())
            yield labelled_by.get(line, line), "line", {"x": x, "y": y}
    for one in axes.collections:
        if isinstance(one, PathCollection) and one.get_offset_transform() == axes.transData:
            x, y = np.ma.filled(one.get_offsets(), np.nan).T
            values = {} if one.get_array() is None else {"value": one.get_array()}
            yield one, "points", {"x": _as_given(axes.xaxis, x), "y": _as_given(axes.yaxis, y), **values}


def _as_given(axis: Any, values: Any) -> Any:
    """The dates or names that were plotted, where matplotlib or pandas has turned them into numbers."""
    from matplotlib.category import StrCategoryConverter
    from matplotlib.dates import num2date

    converter = axis.get_converter()
    if np.asarray(values).dtype.kind not in "iuf":
        return values
    if type(converter).__name__ == "PeriodConverter":  # from a time series' own plot method
        return pd.PeriodIndex.from_ordinals(np.asarray(values, int), freq=axis.axes.freq).astype(str)
    if isinstance(converter, StrCategoryConverter):
        return converter.axisinfo(axis.get_units(), axis).majfmt.format_ticks(values)
    if "Date" in type(converter).__name__:  # The converters of dates have no common class.
        return [num2date(day, axis.get_units()).isoformat() if np.isfinite(day) else "" for day in values]
    return values


def holoviews_table(plot: Any) -> xr.Dataset:
    """The table of each element that has one, under its dimensions' names."""
    import holoviews as hv

    if plot.traverse(specs=[hv.HoloMap]):  # A table of it would not say which frame a row belongs to.
        return _table([])
    series = []
    for element in plot.traverse(specs=[hv.Dataset]):
        columns = {one.name: np.asarray(element.dimension_values(one)) for one in element.dimensions()}
        if not isinstance(element, hv.RGB) and len(set(map(len, columns.values()))) == 1:
            series.append((element.label or element.group, pd.DataFrame(columns)))
    return _table(series)


def _table(series: list[tuple[str, pd.DataFrame]]) -> xr.Dataset:
    if not series:
        raise BadArgumentError("This plot holds no lines, and no points in two dimensions. Export it as a picture.")
    names, parts = zip(*series, strict=True)
    rows = pd.concat(parts, ignore_index=True).rename(columns={"series": "series_"})
    rows.insert(0, "series", np.repeat(distinct_names(names), list(map(len, parts))))
    return as_dataset(rows)
