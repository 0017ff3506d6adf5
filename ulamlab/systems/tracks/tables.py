"""Tracks from a pandas table, or from an xarray Dataset in one of the CF conventions' layouts of trajectories."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ...errors import BadArgumentError
from .samples import Samples
from .times import describe_rows, read_times, sample_indices

_MAX_DEGREES = (720, 90)  # the largest longitude and latitude. A model may let a longitude run past a full turn.
_COLUMN_NAMES = {
    "track": "id trajectory traj track track_id trajectory_id particle drifter buoy device",
    "time": "time t date datetime timestamp frame",
    "x": "x lon long longitude",
    "y": "y lat latitude",
}


def _normalized(name: Any) -> str:
    """A column's name without case, padding, a byte-order mark or a unit in brackets."""
    return re.sub(r"\s*[(\[].*", "", str(name)).strip(" \ufeff\xa0").lower().replace(" ", "_")


def _may_be(name: Any, role: str) -> bool:
    """Whether this is a usual name for the column with that role."""
    return _normalized(name) in _COLUMN_NAMES[role].split()


def _choose_columns(
    names: list[Hashable], columns: Any, roles: tuple[str, ...] = tuple(_COLUMN_NAMES)
) -> dict[str, Any]:
    """The column's name for each role. The track's may be None, and so may the time's if `columns` says so."""
    advice = f"The columns are {names!r:.200}. Name four, as in columns=('id', 'time', 'x', 'y')"
    if len(names) == 1 and re.search("[;\t ]", str(names[0])):
        advice = f"The table has the one column {names[0]!r:.80}. Give pandas its separator, as in sep=';'"
    elif sum(str(name).startswith("Unnamed") for name in names) > 1 or len(names) < 3:
        advice = (
            f"The columns are {names!r:.200}. If lines stand above the header, give pandas skiprows=. Or use columns="
        )
    if columns is not None:
        if not isinstance(columns, list | tuple) or len(columns) != 4 or None in columns[2:]:
            raise BadArgumentError(f"columns={columns!r:.80} cannot be used. {advice}. The first two may be None.")
        given = [name for name in columns if name is not None]
        if wrong := [name for name in given if names.count(name) != 1 or given.count(name) > 1]:
            raise BadArgumentError(f"columns= names {wrong[0]!r}, which is missing or comes twice. {advice}.")
        return dict(zip(_COLUMN_NAMES, columns, strict=True))
    chosen: dict[str, Any] = {"track": None}
    for role in roles:
        found = [name for name in names if _may_be(name, role)]
        if len(found) > 1 or not (found or role == "track"):
            what = f"Both {found[0]!r} and {found[1]!r} may be" if found else "No column is known to be"
            raise BadArgumentError(f"{what} the {role}. {advice}, with None for a track or a time that there is not.")
        chosen[role] = found[0] if found else None
    return chosen


def from_table(table: pd.DataFrame, columns: Any, timed: bool) -> Samples:
    levels = {name: table.index.get_level_values(name) for name in table.index.names if name and name not in table}
    chosen = _choose_columns([*table.columns, *levels], columns)
    values = {
        role: None if name is None else levels[name] if name in levels else table[name] for role, name in chosen.items()
    }
    return _to_samples(values if timed else values | {"time": None}, chosen, table.index, "")


def from_dataset(dataset: Any, columns: Any, timed: bool) -> Samples:
    names = list(dataset.variables) + [name for name in dataset.dims if name not in dataset.variables]
    chosen = _choose_columns(names, columns, ("time", "x", "y"))
    x = dataset[chosen["x"]]
    time = None if chosen["time"] is None else dataset[chosen["time"]]
    y = dataset[chosen["y"]]
    other = y if time is None else time
    if not 1 <= x.ndim <= 2 or set(y.dims) != set(x.dims) or not set(other.dims) <= set(x.dims):
        raise BadArgumentError(
            f"{chosen['x']!r} lies over {x.dims}, and {other.name!r} over {other.dims}, which is no layout "
            "of trajectories. Make a table with a row for each sample, of its track, time, x and y."
        )
    track = _track_ids(dataset, x, time, chosen["track"])
    arrays = {"track": track, "time": time, "x": x, "y": y}
    values = {
        role: None if array is None else array.broadcast_like(x).transpose(*x.dims).values.ravel()
        for role, array in arrays.items()
    }
    rows = pd.MultiIndex.from_product([range(n) for n in x.shape]) if x.ndim == 2 else pd.RangeIndex(x.size)
    values = values if timed else values | {"time": None}
    unit = "" if time is None else str(time.attrs.get("units", "")).partition(" since")[0]
    return _to_samples(values, chosen, rows, unit)


def _track_ids(dataset: Any, x: Any, time: Any, track_name: Any) -> Any:
    """An array of track ids over some of the dimensions of x, or None if there is only one track."""
    if x.ndim == 2:
        named = [dim for dim in x.dims if (dim in dataset[track_name].dims if track_name else _may_be(dim, "track"))]
        not_of_time = [dim for dim in x.dims if time is not None and dim not in time.dims]
        dim = (not_of_time or named or x.dims)[0]
        return dataset[dim].copy(data=np.arange(x.sizes[dim])).drop_vars(dim, errors="ignore")
    for name, variable in dataset.variables.items():
        is_count = variable.attrs.get("sample_dimension") == x.dims[0] or _normalized(name) in ("rowsize", "row_size")
        if is_count and variable.ndim == 1 and int(variable.sum()) == x.size:  # contiguous ragged
            return x.copy(data=np.repeat(np.arange(variable.size), variable.values.astype(np.int64)))
        if "instance_dimension" in variable.attrs and variable.dims == x.dims:  # indexed ragged
            return dataset[name]
    found = [name for name in dataset.variables if (name == track_name if track_name else _may_be(name, "track"))]
    if per_point := [name for name in found if dataset[name].dims == x.dims]:
        return dataset[per_point[0]]
    if per_track := [name for name in found if dataset[name].size > 1]:
        raise BadArgumentError(
            f"{per_track[0]!r} has several tracks, but nothing says which points are whose. Add a variable of their "
            f"lengths with the attribute sample_dimension={x.dims[0]!r}, or one with the id of each point."
        )
    return None


def _as_numbers(values: Any, name: Any, rows: pd.Index) -> ndarray:
    given = pd.Series(values).reset_index(drop=True)
    if given.dtype.kind in "mMbc":
        raise BadArgumentError(f"{name!r} holds {given.dtype}, and must hold positions. Check the order in columns=.")
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    unparsed = given[np.isnan(numbers) & given.notna().to_numpy()]
    if len(text := unparsed[unparsed.astype(str).str.strip() != ""]):
        raise BadArgumentError(
            f"{name!r} has text, such as {text.iloc[0]!r:.40}, in {describe_rows(rows, text.index)}. Tell pandas of "
            "a decimal comma with decimal=',', of a word for a missing value with na_values=, and of other lines with "
            "skiprows=."
        )
    return numbers


def _to_samples(values: Mapping[str, Any], names: Mapping[str, Any], rows: pd.Index, unit: str) -> Samples:
    """Check a table's columns and sort them into samples. `values` and `names` hold the columns by role."""
    points = np.column_stack([_as_numbers(values[role], names[role], rows) for role in "xy"])
    is_longitude = re.fullmatch(r"(lon|long|longitude)([\W_\d].*)?", _normalized(names["x"])) is not None
    off_globe = np.flatnonzero((abs(points) > _MAX_DEGREES).any(axis=1) & np.isfinite(points).all(axis=1))
    if is_longitude and off_globe.size:
        raise BadArgumentError(
            f"There is no place {tuple(points[off_globe[0]].tolist())} on the globe, in "
            f"{describe_rows(rows, off_globe)}. If that marks a missing value, tell pandas with na_values=."
        )
    ids = np.zeros(len(rows), np.int64) if values["track"] is None else pd.factorize(values["track"], sort=True)[0]
    times, unit = (None, "") if values["time"] is None else read_times(values["time"], names["time"], rows, unit)
    has_track_and_time = (ids >= 0) & (True if times is None else ~np.isnan(times))
    if (incomplete := np.flatnonzero(~has_track_and_time & np.isfinite(points).all(axis=1))).size:
        role = "track" if ids[incomplete[0]] < 0 else "time"
        raise BadArgumentError(
            f"There is a position but no {role} in {describe_rows(rows, incomplete)}. Fill it in, or drop those."
        )
    if not np.isfinite(points).all(axis=1).any():
        raise BadArgumentError(f"No row has numbers in both {names['x']!r} and {names['y']!r}. Check the table.")
    has_ids = values["track"] is not None
    order, ticks, interval = sample_indices(ids, times, np.flatnonzero(has_track_and_time), rows, unit, has_ids)
    labels = str(names["x"]).strip(), str(names["y"]).strip()
    unit = unit or ("samples" if times is None else f"units of {str(names['time']).strip()}")
    count = int(np.count_nonzero(np.diff(ids[order]))) + 1
    return Samples(points[order][None], ticks, interval, unit, labels, is_longitude, count=count)
