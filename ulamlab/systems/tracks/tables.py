"""The columns of a table as samples. Whatever was guessed from a name is checked against the data here."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy import ndarray

from ... import checks
from ...errors import BadArgumentError
from .columns import choose_columns, named_for, suggests_longitude
from .samples import Options, Samples
from .spacing import Fixes, even_ticks, interpolated
from .times import describe_rows, read_interval, read_times

_MAX_DEGREES = (720, 90)  # the largest longitude and latitude. A model may let a longitude run past a full turn.
_JUMP = 4  # A step that is this many times longer than usual may go from one track to another.


class Columns(NamedTuple):
    values: dict[str, Any]  # by role. The track's and the time's may be None.
    names: dict[str, Any]  # by role
    rows: pd.Index  # their labels, for messages
    unused: Mapping[Hashable, Any]  # the other columns, by name
    time_unit: str = ""
    is_longitude: bool | None = None  # what the metadata say of x


def table_columns(table: pd.DataFrame, columns: Any) -> Columns:
    index = table.index
    levels = {
        name or f"level_{n}": index.get_level_values(n)
        for n, name in enumerate(index.names)
        if name or index.nlevels > 1
    }
    levels = {name: level for name, level in levels.items() if name not in table}
    names = [*table.columns, *levels]
    unused = dict(table.items()) | levels

    def candidates(role: str) -> list[Hashable]:
        """Among several ids, one that differs in every row is no track's, and those that group alike count as one."""
        found = named_for(role, names)
        if role != "track" or len(found) < 2 or len(unused) < len(names):
            return found
        groupings = {pd.factorize(unused[name])[0].tobytes(): name for name in found if not unused[name].is_unique}
        return list(groupings.values()) or found

    chosen = choose_columns(names, columns, candidates)
    return Columns({role: unused.pop(name, None) for role, name in chosen.items()}, chosen, index, unused)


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


def _track_numbers(ids: Any) -> ndarray:
    """A number for each id, or -1 where there is none. Ids that differ only by spaces round them are the same."""
    numbers, distinct = pd.factorize(ids, sort=pd.api.types.is_numeric_dtype(ids))
    if distinct.dtype.kind in "biuf":
        return numbers
    texts = [one.decode("latin-1") if isinstance(one, bytes) else str(one) for one in distinct]
    return np.append(pd.factorize(pd.Series([text.strip() or None for text in texts]), sort=True)[0], -1)[numbers]


def _is_longitude(table: Columns, points: ndarray, options: Options) -> bool:
    """Whether x is a longitude in degrees. If the name says so and the numbers do not, the table is refused."""
    width = None if options.x_range is None else np.ptp(checks.pair("x_range", options.x_range))
    wraps = "x" in str(options.wrap)
    is_suggested = suggests_longitude(table.names["x"]) if table.is_longitude is None else table.is_longitude
    if not is_suggested or options.wrap == "" or (wraps and width not in (None, 360)):
        return False
    known = np.isfinite(points[:, 0] + points[:, 1])
    off_globe = np.flatnonzero(((abs(points[:, 0]) > _MAX_DEGREES[0]) | (abs(points[:, 1]) > _MAX_DEGREES[1])) & known)
    span = np.ptp(points[known, 0])
    if not off_globe.size and (span <= 360 or wraps or width == 360):
        return True
    is_high = options.y_range is not None and np.abs(checks.pair("y_range", options.y_range)).max() > _MAX_DEGREES[1]
    if (width or 0) > 360 or is_high or not (options.timed or table.is_longitude):
        return False
    if off_globe.size:
        raise BadArgumentError(
            f"There is no place {tuple(points[off_globe[0]].tolist())} on the globe, in "
            f"{describe_rows(table.rows, off_globe)}. If that marks a missing value, tell pandas with na_values=. "
            "If the positions are not in degrees, give wrap=''."
        )
    if not table.is_longitude:
        raise BadArgumentError(
            f"{table.names['x']!r} spans {span:.4g}, and a longitude at most 360. If it is one, give wrap='x'. "
            "If it is a length, give wrap='', or rename it and name it in columns=."
        )
    return True


def _check_single_track(fixes: Fixes, unused: Mapping[Hashable, Any]) -> None:
    """Refuse a column that may hold ids, unless the points form one smooth track across the changes of its value."""
    points = fixes.points / (np.nanstd(fixes.points, axis=0) + 1e-300)

    def typical_step(points: ndarray, counted: Any = slice(None)) -> float:
        steps = np.hypot(*np.diff(points, axis=0).T)[counted]
        return float(np.median(steps[np.isfinite(steps)])) if np.isfinite(steps).any() else 0.0

    for name, column in unused.items():
        values = np.asarray(column)[fixes.order]
        if values.dtype.kind == "f" and (values % 1 > 0).any():
            continue
        codes, distinct = pd.factorize(values)
        if 2 <= len(distinct) <= len(values) / 2:
            by_value = np.argsort(codes, kind="stable")
            within = typical_step(points[by_value], np.diff(codes[by_value]) == 0)
            across = typical_step(points, np.diff(codes) != 0)
            if across > _JUMP * within or _JUMP * within > typical_step(np.random.default_rng(0).permutation(points)):
                raise BadArgumentError(
                    f"No column is known to be the track, but {name!r} may tell {len(distinct)} tracks apart. Name "
                    f"four columns, as columns=({name!r}, time, x, y), with None first for a single track."
                )


def to_samples(table: Columns, options: Options) -> Samples:
    """Check a table's columns, and sort them into samples."""
    values, names, rows, unused, unit, _ = table
    points = np.column_stack([_as_numbers(values[role], names[role], rows) for role in "xy"])
    has_position = np.isfinite(points[:, 0] + points[:, 1])
    if not has_position.any():
        raise BadArgumentError(f"No row has numbers in both {names['x']!r} and {names['y']!r}. Check the table.")
    is_longitude = _is_longitude(table, points, options)
    ids = np.zeros(len(rows), np.int64) if values["track"] is None else _track_numbers(values["track"])
    is_timed = options.timed and values["time"] is not None
    times, unit = read_times(values["time"], names["time"], rows, unit) if is_timed else (None, "samples")
    is_complete = (ids >= 0) & (True if times is None else ~np.isnan(times))
    if (incomplete := np.flatnonzero(has_position & ~is_complete)).size:
        role = "track" if ids[incomplete[0]] < 0 else "time"
        raise BadArgumentError(
            f"There is a position but no {role} in {describe_rows(rows, incomplete)}. Fill it in, or drop those."
        )
    fixes = Fixes.sorted(ids, times, points, is_complete if options.interval is None else has_position)
    if (~has_position[fixes.order[1:]] & (np.diff(fixes.times) == 0)).any():  # padding, with a fill value as its time
        fixes = Fixes.sorted(ids, times, points, has_position)
    if values["track"] is None and options.columns is None and options.timed:
        _check_single_track(fixes, unused)
    if options.interval is None:
        points = fixes.points
        ticks, interval = even_ticks(fixes, rows, unit)
    else:
        interval = read_interval(options.interval, unit if is_timed else None)
        points, ticks = interpolated(fixes, interval, options.periods(is_longitude))
    labels = str(names["x"]).strip(), str(names["y"]).strip()
    unit = unit or f"units of {str(names['time']).strip()}"
    return Samples(points[None], ticks, interval, unit, labels, is_longitude, count=int(fixes.is_first.sum()))
