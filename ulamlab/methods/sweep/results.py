"""Collect the outcomes of a sweep's points, and join them into a Dataset."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...errors import BadArgumentError
from ...runtime import memory
from ...version import __version__
from .parameter_grid import ParameterGrid
from .points import Outcome

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# An array of text gives each point the room of the longest message. Beyond this size the messages stay Python objects.
_MAX_CHARACTERS = 10**7


class _Array(NamedTuple):
    """What one point gave for a variable, or for a coordinate that is no index."""

    variable: xr.Variable
    indexes: dict[Hashable, pd.Index]


class Results:
    """The outcomes so far. Points may differ in their coordinates, and the Dataset has the union of them."""

    def __init__(self, grid: ParameterGrid) -> None:
        self._grid = grid
        self.problems: dict[int, str] = {}  # for each finished point its message, which is empty if it succeeded
        self._dims: dict[str, set[Hashable]] = {}  # the dimensions of each variable
        self._numbers: dict[str, dict[int, float]] = {}  # by variable, and then by point
        self._arrays: dict[str, dict[int, _Array]] = {}
        self._coordinates: dict[tuple[str, str, Any], dict[int, _Array]] = {}  # by variable, name and dimensions
        self._indexes: dict[Hashable, pd.Index] = {}  # for each dimension, the union over all points
        self._index_attrs: dict[Hashable, dict[str, Any]] = {}

    def store(self, point: int, outcome: Outcome) -> None:
        """Add a point's outcome. Storing a point twice changes nothing, so Ctrl-C may interrupt this anywhere."""
        for name, value in outcome.values.items():
            if type(value) is float and name in self._numbers:  # the commonest case, which needs no check
                self._numbers[name][point] = value
                continue
            dims = set(getattr(value, "dims", ()))
            if dims != self._dims.get(name):
                self._add_variable(name, dims)
            if dims:
                self._store_array(point, name, value)
            else:
                self._numbers.setdefault(name, {})[point] = value
        self.problems[point] = outcome.problem

    def _add_variable(self, name: str, dims: set[Hashable]) -> None:
        if name in self._dims:
            raise BadArgumentError(
                f"{name} has the dimensions {list(dims)} at this point, and {list(self._dims[name])} at others. "
                "Return the same kind of thing at each."
            )
        if name in (*self._grid.axes, *self._grid.fixed, "problem", *self._indexes, *dims):
            raise BadArgumentError(f"The function returns a value named {name}, which is taken. Rename it.")
        if taken := dims & {*self._grid.axes, "problem", *self._dims}:
            raise BadArgumentError(f"{name} has a dimension {taken.pop()}, whose name is taken. Rename one of them.")
        self._dims[name] = dims

    def _store_array(self, point: int, name: str, array: xr.DataArray) -> None:
        indexes = {dim: array.get_index(dim).to_flat_index() for dim in array.dims}
        unions = {dim: _union(dim, self._indexes.get(dim, index), index) for dim, index in indexes.items()}
        if name not in self._arrays or any(index is not self._indexes[dim] for dim, index in unions.items()):
            cells = math.prod(map(len, unions.values()))  # a point with new coordinates enlarges the table for all
            memory.require("points", self._grid.size, lambda points: 24 * points * cells)
        # Points with equal indexes refer to one object, which saves memory.
        indexes |= {dim: index for dim, index in unions.items() if index is self._indexes.get(dim)}
        self._indexes |= unions
        self._arrays.setdefault(name, {})[point] = _Array(array.variable, indexes)
        for key, variable in array.coords.variables.items():
            if key in indexes:
                self._index_attrs[key] = _shared(self._index_attrs.get(key, variable.attrs), variable.attrs)
            else:
                self._coordinates.setdefault((name, str(key), variable.dims), {})[point] = _Array(variable, indexes)

    def dataset(self, unfinished: str = "") -> xr.Dataset:
        """All that is stored so far. `unfinished` is the problem of the points that have not been computed."""
        import xarray as xr

        grid = self._grid
        variables = {name: self._join_arrays(arrays) for name, arrays in self._arrays.items()}
        variables |= {name: self._join_numbers(numbers) for name, numbers in self._numbers.items()}
        variables = dict(sorted(variables.items())) or {"value": self._join_numbers({})}
        problems = np.array([self.problems.get(point, unfinished) for point in range(grid.size)], object)
        if max(map(len, problems)) * grid.size < _MAX_CHARACTERS:
            problems = problems.astype(str)
        variables["problem"] = xr.Variable(tuple(grid.axes), problems.reshape(grid.shape))
        coords: dict[Any, Any] = grid.coordinates()
        for dim, index in self._indexes.items():
            values = index.to_numpy(str if index.inferred_type == "string" else None)
            coords[dim] = xr.Variable((dim,), values, self._index_attrs.get(dim))
            coords |= {name: mask for name, mask in self._masks(dim).items() if name not in variables}
        for (owner, name, _), arrays in sorted(self._coordinates.items(), key=lambda item: repr(item[0])):
            coordinate = self._join_coordinate(arrays)
            while name in variables or (name in coords and not coordinate.equals(coords[name])):
                name = f"{owner}_{name}"
            coords[name] = coordinate
        return xr.Dataset(variables, coords, {"version": __version__} | grid.attrs())

    def _over_grid(self, values: np.ndarray, dims: tuple[Hashable, ...] = (), attrs: Any = None) -> xr.Variable:
        """Values whose first axis is the point, as a variable with a dimension for each swept parameter."""
        import xarray as xr

        return xr.Variable((*self._grid.axes, *dims), values.reshape(*self._grid.shape, *values.shape[1:]), attrs)

    def _join_numbers(self, numbers: dict[int, float]) -> xr.Variable:
        """The points' numbers as one variable, which is NaN at the missing points."""
        values = np.full(self._grid.size, np.nan)
        values[list(numbers)] = list(numbers.values())
        are_booleans = len(numbers) == values.size and all(isinstance(number, bool) for number in numbers.values())
        return self._over_grid(values.astype(bool) if are_booleans else values)

    def _join_arrays(self, arrays: dict[int, _Array]) -> xr.Variable:
        """The points' arrays as one variable, with their common attributes. It is NaN where a point has no value."""
        first = arrays[min(arrays)].variable
        dtypes = {array.variable.dtype for array in arrays.values()}
        kinds = {dtype.kind for dtype in dtypes}
        dtype = np.dtype(object)
        if kinds <= set("biufc"):
            dtype = np.result_type(float, *dtypes)
        elif kinds in ({"m"}, {"M"}):
            dtype = np.result_type(*dtypes)
        shape = [len(self._indexes[dim]) for dim in first.dims]
        values = np.full((self._grid.size, *shape), np.array(None, dtype))  # None becomes NaN or NaT
        attrs = first.attrs
        for point, (variable, indexes) in arrays.items():
            positions = np.ix_(np.array([point]), *(self._positions(dim, indexes[dim]) for dim in first.dims))
            values[positions] = variable.values.transpose(variable.get_axis_num(first.dims))
            attrs = _shared(attrs, variable.attrs)
        if kinds == {"b"} and not np.isnan(values).any():
            values = values.astype(bool)
        return self._over_grid(values, first.dims, attrs)

    def _join_coordinate(self, arrays: dict[int, _Array]) -> xr.Variable:
        """A coordinate that is no index. It gets the dimensions of the sweep only if the points differ in it."""
        first = arrays[min(arrays)].variable
        for variable, indexes in arrays.values():
            if not variable.equals(first) or not all(indexes[dim].equals(self._indexes[dim]) for dim in first.dims):
                return self._join_arrays(arrays)
        return first

    def _masks(self, dim: Hashable) -> dict[str, xr.Variable]:
        """The coordinates that say which of the dimension's values are a point's own, if some are not.

        `has_DIM` is for the whole point. A variable that lacks some of those values has its own `NAME_has_DIM`.
        """
        own = {}
        for name in (name for name in self._arrays if dim in self._dims[name]):
            own[name] = np.zeros((self._grid.size, len(self._indexes[dim])), bool)
            for point, (_, indexes) in self._arrays[name].items():
                own[name][point, self._positions(dim, indexes[dim])] = True
        union = np.any(list(own.values()), axis=0)
        masks = {f"has_{dim}": union} if (union.any(axis=1) & ~union.all(axis=1)).any() else {}
        masks |= {f"{name}_has_{dim}": mask for name, mask in own.items() if (mask != union)[mask.any(axis=1)].any()}
        return {name: self._over_grid(mask, (dim,)) for name, mask in sorted(masks.items())}

    def _positions(self, dim: Hashable, index: pd.Index) -> np.ndarray:
        """Where each value of one point's index lies in the union over all points."""
        union = self._indexes[dim]
        return np.arange(len(index)) if index.equals(union) else union.get_indexer(index)


def _union(dim: Hashable, known: pd.Index, index: pd.Index) -> pd.Index:
    """`known` itself if the new index equals it, and otherwise the sorted union of the two."""
    if index.equals(known):
        return known
    if not (known.is_unique and index.is_unique):
        raise BadArgumentError(f"The points differ in their {dim}, and one has a value twice. Give each {dim} once.")
    try:
        return known.union(index, sort=False).sort_values()
    except TypeError:
        raise BadArgumentError(f"The points' values of {dim} cannot be sorted together. Give all one type.") from None


def _shared(attrs: dict[Any, Any], others: dict[Any, Any]) -> dict[Any, Any]:
    return {name: value for name, value in attrs.items() if _attrs_equal(value, others.get(name))}


def _attrs_equal(one: Any, other: Any) -> bool:
    if isinstance(one, str | float | int) and np.isscalar(other):
        return bool(one is other or one == other)
    return one is other or repr(one) == repr(other)
