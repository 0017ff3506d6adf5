"""An xarray Dataset as columns. It may have any of the CF conventions' layouts of trajectories (their appendix H.4),
or hold its particles time by time, as the nc_particles format does.
"""

import re
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray

from ...errors import BadArgumentError
from .columns import LENGTH_UNIT, choose_columns, named_for, normalized
from .tables import Columns

# For each role, the attributes that state it, with a pattern for their values.
_STATED_BY = {
    "track": {"cf_role": "trajectory_id"},
    "time": {"standard_name": "time", "axis": "T"},
    "x": {"standard_name": "longitude|projection_x_coordinate", "axis": "X", "units": "degrees?_?E(ast)?"},
    "y": {"standard_name": "latitude|projection_y_coordinate", "axis": "Y", "units": "degrees?_?N(orth)?"},
}


def _has(variable: xr.DataArray, **patterns: str) -> bool:
    """Whether one of these attributes matches its pattern."""
    return any(re.fullmatch(pattern, str(variable.attrs.get(key)), re.IGNORECASE) for key, pattern in patterns.items())


def _candidates(dataset: xr.Dataset, names: list[Hashable], role: str) -> list[Hashable]:
    """The variables that may have this role. Only the largest count, and not such as the place of a release."""
    stated = [name for name in names if _has(dataset[name], **_STATED_BY[role])]
    if role == "track":  # The layout decides among those that only have a suitable name.
        return stated[:1]
    found = list(dict.fromkeys(stated + named_for(role, names)))
    largest = [name for name in found if dataset[name].size == max(dataset[other].size for other in found)]
    found = [name for name in largest if name in stated] or largest
    return named_for(role, found) or found


def dataset_columns(dataset: xr.Dataset, columns: Any) -> Columns:
    names = list(dict.fromkeys([*dataset.variables, *dataset.dims]))
    chosen = choose_columns(names, columns, partial(_candidates, dataset, names))
    arrays = {role: None if name is None else dataset[name] for role, name in chosen.items()}
    x = dataset[chosen["x"]]
    time = arrays["time"]
    unit = "" if time is None else str(time.attrs.get("units", "")).partition(" since")[0]
    if x.ndim == 1 and time is not None and (owners := _ragged_owners(dataset, x, time.dims)) is not None:
        arrays["time"] = time = x.copy(data=time.values[owners])
        x = x.where(owners >= 0)
    for other in arrays["y"], time:
        if not 1 <= x.ndim <= 2 or (other is not None and not set(other.dims) <= set(x.dims)):
            raise BadArgumentError(
                f"{chosen['x']!r} lies over {x.dims}, and {getattr(other, 'name', None)!r} over "
                f"{getattr(other, 'dims', ())}, which is not a layout of trajectories. Name other variables in "
                "columns=, or make a table with a row for each sample, of its track, time, x and y."
            )
    track = arrays["track"]
    if x.ndim == 2 and (track is None or track.ndim < 2):
        dim = _track_dimension(x, time, track)
        track = xr.DataArray(np.arange(x.sizes[dim]), dims=[dim])
    elif x.ndim == 1 and (track is None or track.dims != x.dims):
        track, x = _ragged_tracks(dataset, x, track, may_guess=columns is None)
    values = {
        role: None if array is None else array.variable.set_dims(dict(x.sizes)).transpose(*x.dims).values.ravel()
        for role, array in (arrays | {"track": track, "x": x}).items()
    }
    rows = pd.MultiIndex.from_product([range(n) for n in x.shape]) if x.ndim == 2 else pd.RangeIndex(x.size)
    unused = {name: dataset[name] for name in names if name not in chosen.values() and dataset[name].dims == x.dims}
    return Columns(values, chosen, rows, unused, unit, _is_longitude(dataset, dataset[chosen["x"]]))


def _is_longitude(dataset: xr.Dataset, x: xr.DataArray) -> bool | None:
    """What the metadata say, or None if they do not. Parcels gives degrees as the unit on a flat mesh too."""
    if dataset.attrs.get("parcels_mesh") == "flat" or _has(x, units=LENGTH_UNIT, standard_name="projection.*"):
        return False
    return _has(x, standard_name="longitude", units=_STATED_BY["x"]["units"]) or None


def _track_dimension(x: xr.DataArray, time: xr.DataArray | None, track: xr.DataArray | None) -> Hashable:
    """Which of the two dimensions of x numbers the tracks."""
    if track is not None and track.ndim and track.dims[0] in x.dims:
        return track.dims[0]
    if time is not None and time.ndim == 1:
        return next(dim for dim in x.dims if dim not in time.dims)
    possible = [dim for dim, other in (x.dims, x.dims[::-1]) if time is None or _rises_along(time, other)]
    possible = possible or list(x.dims)
    not_in_time = [dim for dim in possible if not named_for("time", [dim]) and normalized(dim) != "obs"]
    for found in possible, named_for("track", possible), not_in_time:
        if len(found) == 1:
            return found[0]
    raise BadArgumentError(
        f"{x.name!r} lies over {x.dims}, and nothing says which of those numbers the tracks. Name that dimension first "
        f"in columns=, as in columns=({x.dims[0]!r}, ...)."
    )


def _rises_along(time: xr.DataArray, dim: Hashable) -> bool:
    """Whether the time rises from most samples to the next along this dimension."""
    earlier = time.variable.isel({dim: slice(None, -1)}).values
    later = time.variable.isel({dim: slice(1, None)}).values
    known = pd.notna(earlier) & pd.notna(later)
    return bool(np.sum(later[known] > earlier[known]) > 0.9 * known.sum())


def _ragged_owners(dataset: xr.Dataset, x: xr.DataArray, dims: tuple[Hashable, ...] | None = None) -> ndarray | None:
    """If a variable of counts over `dims` cuts x into runs, the run of each sample, or -1 where the room is unused."""
    for name, counts in dataset.variables.items():
        is_stated = counts.attrs.get("sample_dimension") == x.dims[0] or "ragged_row_count" in counts.attrs
        is_named = normalized(name) in ("rowsize", "row_size", "particle_count")
        if (is_stated or is_named) and counts.ndim == 1 and counts.dims != x.dims and dims in (None, counts.dims):
            lengths = np.nan_to_num(counts.values).clip(0).astype(np.int64)
            unused = x.size - lengths.sum()
            if unused < 0 or (unused and not is_stated and x[-unused:].notnull().any()):
                raise BadArgumentError(
                    f"The counts in {name!r} add up to {lengths.sum()}, and {x.name!r} has {x.size} samples. If you "
                    "have selected samples, give each the id of its track first, and name that variable in columns=."
                )
            return np.append(np.repeat(np.arange(lengths.size), lengths), np.full(unused, -1))
    return None


def _ragged_tracks(
    dataset: xr.Dataset, x: xr.DataArray, track: xr.DataArray | None, may_guess: bool
) -> tuple[xr.DataArray | None, xr.DataArray]:
    """The track of each sample, or None if there is only one, and x with NaN where the room is unused."""
    per_sample = [name for name in dataset.variables if dataset[name].dims == x.dims]
    for name in per_sample:
        if "instance_dimension" in dataset[name].attrs:
            return dataset[name], x.where(dataset[name] >= 0)
    is_by_time = any("ragged_row_count" in one.attrs or name == "particle_count" for name, one in dataset.items())
    if not is_by_time and (owners := _ragged_owners(dataset, x)) is not None:
        return x.copy(data=np.where(owners >= 0, owners, np.nan)), x.where(owners >= 0)
    named = named_for("track", per_sample) if may_guess else []
    if len(named) == 1:
        return dataset[named[0]], x
    others = [track] if track is not None else [dataset[name] for name in named_for("track", list(dataset.variables))]
    if several := [one.name for one in others if one.size > 1 and (may_guess or one.dims != x.dims)]:
        raise BadArgumentError(
            f"{several[0]!r} may name several tracks, but it is not clear which points are whose. Name a variable with "
            f"the id of each point in columns=, or add one of the tracks' lengths with sample_dimension={x.dims[0]!r}."
        )
    return None, x
