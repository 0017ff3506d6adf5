"""Arrays, lists, tables and datasets, as samples."""

import sys
from typing import Any

import numpy as np
from numpy import ndarray

from ...errors import BadArgumentError
from .samples import TRACK_GAP, Options, Samples

_ACCEPTED_FORMS = (
    "an array of shape (time, 2) or (track, time, 2), a list of the first kind, a pandas table or an xarray Dataset"
)


def _is_instance(value: Any, library: str, name: str) -> bool:
    """isinstance for a class of a library, without importing that library."""
    return isinstance(value, getattr(sys.modules.get(library), name, ()))


def read_tracks(tracks: Any, options: Options) -> Samples:
    """Convert a user's tracks to samples."""
    is_table = _is_instance(tracks, "pandas", "DataFrame")
    if is_table or _is_instance(tracks, "xarray", "Dataset"):
        from .datasets import dataset_columns
        from .tables import table_columns, to_samples

        return to_samples((table_columns if is_table else dataset_columns)(tracks, options.columns), options)
    if options.columns is not None or options.interval is not None:
        raise BadArgumentError("columns= and interval= are for a pandas table or an xarray Dataset. Leave them out.")
    tracks = [tracks] if _is_orbit(tracks) else tracks
    if not isinstance(tracks, list | tuple) or (tracks and not _is_orbit(tracks[0]) and np.ndim(tracks[0]) == 1):
        points = _check_array("tracks", tracks, (2, 3))
        return Samples(points[None] if points.ndim == 2 else points)
    if not tracks:
        raise BadArgumentError(f"tracks is empty. Give {_ACCEPTED_FORMS}.")
    parts = [
        np.column_stack([track.x, track.y]) if _is_orbit(track) else _check_array(f"tracks[{n}]", track, (2,))
        for n, track in enumerate(tracks)
    ]
    points = np.ma.concatenate(parts).astype(float).filled(np.nan)
    lengths = [len(part) for part in parts]
    ticks = np.arange(len(points)) + np.repeat(TRACK_GAP * np.arange(len(parts)), lengths)
    domains = {track.map.domain if _is_orbit(track) else None for track in tracks}
    return Samples(points[None], ticks, domain=domains.pop() if len(domains) == 1 else None)


def _is_orbit(value: Any) -> bool:
    return getattr(value, "kind", None) == "orbit"


def _check_array(name: str, value: Any, dimensions: tuple[int, ...]) -> ndarray:
    """The value as an array of (x, y) points, whose number of dimensions must be one of `dimensions`."""
    if _is_instance(value, "pandas", "DataFrame"):
        raise BadArgumentError(
            f"{name} is a table. Join the tables into one with a column of ids, as pandas.concat does."
        )
    try:
        points = np.asanyarray(value)
    except ValueError:
        raise BadArgumentError(f"{name} has rows of unequal lengths. Give {_ACCEPTED_FORMS}.") from None
    if points.dtype.kind not in "iuf" or points.ndim not in dimensions:
        what = f"holds {points.dtype} in the shape {points.shape}" if points.ndim else f"is a {type(value).__name__}"
        raise BadArgumentError(f"{name} {what}. Give {_ACCEPTED_FORMS}. Read a file with pandas or xarray first.")
    if points.shape[-1] != 2 or (not points.size and name == "tracks"):
        advice = "Transpose it" if points.shape[0] == 2 else "Give x and y alone, along the last axis"
        raise BadArgumentError(f"{name} has the shape {points.shape}, and must end in (time, 2). {advice}.")
    return points
