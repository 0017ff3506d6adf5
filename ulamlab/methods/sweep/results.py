"""What the points of a sweep have given so far, and that as a Dataset."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import BadArgumentError
from ...runtime import memory
from ...version import __version__
from .parameter_grid import Plan
from .points import Outcome

if TYPE_CHECKING:
    import xarray as xr

_MOST_TEXT = 10**7  # letters. In an array of text each point takes the room of the longest message.


class _Numbers:
    dims: tuple[Hashable, ...] = ()

    def __init__(self, points: int) -> None:
        self.values = np.full(points, np.nan)
        self.are_booleans = True

    def store(self, point: int, value: Any) -> None:
        self.values[point] = value
        self.are_booleans &= type(value) is bool

    def table(self, _: Any) -> tuple[np.ndarray, dict[str, Any]]:
        return self.values.copy(), {}


class _Arrays:
    def __init__(self, first: xr.DataArray, points: int) -> None:
        self.dims = first.dims
        self.points = points
        self.arrays: dict[int, tuple[np.ndarray, list[bytes]]] = {}
        self.coordinates: dict[Hashable, dict[bytes, np.ndarray]] = {dim: {} for dim in self.dims}  # each kind once
        self.coordinate_attrs = {dim: first[dim].attrs for dim in self.dims}
        self.attrs = first.attrs  # those that all points share
        self.dtype = np.result_type(first.dtype, float)
        self.are_booleans = True

    def store(self, point: int, array: xr.DataArray) -> None:
        array = array if array.dims == self.dims else array.transpose(*self.dims)
        keys = []
        for dim, size in zip(self.dims, array.shape, strict=True):
            places = array.indexes[dim].to_numpy() if dim in array.indexes else np.arange(size)
            places = places.astype(str) if places.dtype.kind == "O" else places
            keys.append(places.dtype.str.encode() + places.tobytes())
            self.coordinates[dim].setdefault(keys[-1], places)
        self.attrs = {name: one for name, one in self.attrs.items() if _same(one, array.attrs.get(name))}
        self.dtype = np.result_type(self.dtype, array.dtype)
        self.are_booleans &= array.dtype.kind == "b"
        self.arrays[point] = array.values, keys

    def table(self, joined: dict[Hashable, np.ndarray]) -> tuple[np.ndarray, dict[str, Any]]:
        """A point is NaN at the coordinates that only others have."""
        values = np.full((self.points, *(joined[dim].size for dim in self.dims)), np.nan, self.dtype)
        places = [{key: _places(own, joined[dim]) for key, own in self.coordinates[dim].items()} for dim in self.dims]
        for point, (array, keys) in self.arrays.items():
            values[point][np.ix_(*(known[key] for known, key in zip(places, keys, strict=True)))] = array
        return values, self.attrs


def _presence(columns: Iterable[Any], dim: Hashable, joined: np.ndarray, points: int) -> np.ndarray:
    """For each point, which of a dimension's coordinates it has."""
    has = np.zeros((points, joined.size), bool)
    for column in (one for one in columns if dim in one.dims):
        places = {key: _places(own, joined) for key, own in column.coordinates[dim].items()}
        for point, (_, keys) in column.arrays.items():
            has[point, places[keys[column.dims.index(dim)]]] = True
    return has


def _same(one: Any, other: Any) -> bool:
    return one is other or (
        one == other if isinstance(one, str | float | int) and np.isscalar(other) else repr(one) == repr(other)
    )


def _places(own: np.ndarray, joined: np.ndarray) -> np.ndarray:
    return np.arange(own.size) if np.array_equal(own, joined) else np.searchsorted(joined, own)


class Findings:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._columns: dict[str, _Numbers | _Arrays] = {}
        self._problems = np.full(plan.size, "", object)
        self._extents: dict[Hashable, dict[bytes, np.ndarray]] = {}  # the coordinates of all arrays
        self.done = np.zeros(plan.size, bool)

    def store(self, point: int, outcome: Outcome) -> None:
        """To store a point again changes nothing, so Ctrl-C may land anywhere in here."""
        for name, value in outcome.values.items():
            dims = getattr(value, "dims", ())
            column = self._columns.get(name) or self._new_column(name, value, dims)
            if dims != column.dims and set(dims) != set(column.dims):
                raise BadArgumentError(
                    f"{name} has the dimensions {dims} at this point, and {column.dims} at others. "
                    "Return the same kind of thing at each."
                )
            column.store(point, value)
            if isinstance(column, _Arrays):
                self._check_room(name, column, value)
        self._problems[point] = outcome.problem
        self.done[point] = True

    def _new_column(self, name: str, value: Any, dims: tuple[Hashable, ...]) -> _Numbers | _Arrays:
        plan = self._plan
        known = {dim for column in self._columns.values() for dim in column.dims}
        if name in (*plan.axes, *plan.fixed, "problem", *known, *dims):
            raise BadArgumentError(f"The function returns a value named {name}, which is taken. Rename it.")
        if taken := {*plan.axes, "problem", *self._columns} & set(dims):
            raise BadArgumentError(f"{name} has a dimension {taken.pop()}, whose name is taken. Rename one of them.")
        if dims:
            memory.require(
                "The number of points", plan.size, lambda points: 3 * points * max(value.nbytes, 8 * value.size)
            )
        column = self._columns[name] = _Arrays(value, plan.size) if dims else _Numbers(plan.size)
        return column

    def _check_room(self, name: str, column: _Arrays, value: xr.DataArray) -> None:
        """Each point that brings new coordinates makes the table larger for all."""
        news = {
            dim: own for dim, own in column.coordinates.items() if not own.keys() <= self._extents.get(dim, {}).keys()
        }
        if not news:
            return
        extents = self._extents | {dim: self._extents.get(dim, {}) | own for dim, own in news.items()}
        try:
            joined = _joined(extents)
            cells = math.prod(joined[dim].size for dim in column.dims)
            memory.require("The number of points", self._plan.size, lambda points: 16 * points * cells)
        except BadArgumentError:
            column.arrays.popitem()
            column.coordinates = {dim: dict(self._extents.get(dim, {})) for dim in column.dims}
            if not column.arrays:
                del self._columns[name]
            raise
        self._extents = extents

    def dataset(self, unfinished: str = "") -> xr.Dataset:
        """`unfinished` is the problem of the points that have not been computed."""
        import xarray as xr

        plan = self._plan
        joined = _joined(self._extents)
        coords: dict[Hashable, Any] = {name: list(map(_plain, axis)) for name, axis in plan.axes.items()}
        variables = {}
        for name, column in sorted((self._columns or {"value": _Numbers(plan.size)}).items()):
            values, attrs = column.table(joined)
            values = values.astype(bool) if column.are_booleans and not np.isnan(values).any() else values
            variables[name] = (*plan.axes, *column.dims), values.reshape(*plan.shape, *values.shape[1:]), attrs
            if isinstance(column, _Arrays):
                coords |= {dim: (dim, joined[dim], attrs) for dim, attrs in column.coordinate_attrs.items()}
        for dim in (dim for dim, kinds in self._extents.items() if len(kinds) > 1):
            has = _presence(self._columns.values(), dim, joined[dim], plan.size)
            coords[f"has_{dim}"] = (*plan.axes, dim), has.reshape(*plan.shape, -1)
        problems = np.where(self.done, self._problems, np.array(unfinished, object)).reshape(plan.shape)
        is_small = max(map(len, set(problems.flat))) * plan.size < _MOST_TEXT
        variables["problem"] = tuple(plan.axes), problems.astype(str) if is_small else problems, {}
        attrs = {name: _plain(value) for name, value in plan.fixed.items()}
        return xr.Dataset(variables, coords, attrs | {"version": __version__})


def _joined(extents: dict[Hashable, dict[bytes, np.ndarray]]) -> dict[Hashable, np.ndarray]:
    """For each dimension the coordinates that all points have, or else the sorted union of theirs."""
    joined = {}
    for dim, known in extents.items():
        kinds = list(known.values())
        if len(kinds) > 1 and any(np.unique(one).size < one.size for one in kinds):
            raise BadArgumentError(
                f"The points differ in their {dim}, and one has a value twice. Give each {dim} once."
            )
        joined[dim] = np.unique(np.concatenate(kinds)) if len(kinds) > 1 else kinds[0]
    return joined


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float | str) else repr(value)
