"""A DataArray or a Dataset as a group of a file, and back without loss.

A file's variables have the user's names and types wherever NetCDF allows. The attribute `layout_json` holds
their true names and types.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING

import numpy as np

from ..errors import BadArgumentError
from . import attributes
from .netcdf import COMPLEX, Group, Variable

if TYPE_CHECKING:
    import xarray as xr

_LAYOUT = "layout"
_TIME_UNITS = {("s", 1): "seconds", ("ms", 1): "milliseconds", ("us", 1): "microseconds", ("ns", 1): "nanoseconds"}


def encode(data: xr.DataArray | xr.Dataset, file_keys: Collection[str]) -> Group:
    """The data as a group. `file_keys` are names of attributes that the file needs for itself."""
    import xarray as xr

    for name, index in data.xindexes.items():
        if type(index) is not xr.indexes.PandasIndex:
            raise BadArgumentError(
                f"The coordinate {name!r} has a {type(index).__name__}, which cannot be saved. "
                "Remove it with reset_index or drop_indexes."
            )
    if isinstance(data, xr.DataArray):
        members = [(data.name, data.variable, "values")]
    else:
        members = [(name, item.variable, "data") for name, item in data.data_vars.items()]
    members += [(name, item.variable, "coordinate") for name, item in data.coords.items()]
    taken = {COMPLEX}
    dims = dict[Hashable, str]()
    for dim in data.sizes:
        dims[dim] = attributes.stored_name(dim, taken)
        taken.add(dims[dim])
    variables = {}
    layout = []
    for name, variable, role in members:
        label = "values" if name is None else name
        is_dimension = role == "coordinate" and variable.dims == (name,)
        key = dims[name] if is_dimension else attributes.stored_name(label, taken)
        taken.add(key)
        values, as_json = _storable(label, variable)
        attrs = variable.attrs
        if role == "values":  # A DataArray's attrs become the file's, but other programs seek these on the variable.
            attrs = {attr: attrs[attr] for attr in ("units", "long_name") if attr in attrs}
        units = {} if "units" in attrs else _time_units(variable.values.dtype)
        variables[key] = Variable(tuple(dims[dim] for dim in variable.dims), values, attributes.encode(attrs) | units)
        dtype = variable.values.dtype.str
        entry = {"key": key, "name": name, "role": role, "dims": list(variable.dims), "dtype": dtype}
        entry |= {"units_added": True} if units else {}
        layout.append(entry | {"json": as_json, "indexed": role == "coordinate" and name in data.xindexes})
    attrs = attributes.encode(data.attrs, {*file_keys, _LAYOUT})
    attrs[f"{_LAYOUT}_json"] = attributes.to_json(layout, "The name of a variable or a dimension")
    return Group(attrs, variables, {})


def _time_units(dtype: np.dtype) -> dict[str, str]:
    """The attribute by which other programs know the stored integers for dates or durations."""
    unit = _TIME_UNITS.get(np.datetime_data(dtype)) if dtype.kind in "mM" else None
    return {"units": f"{unit} since 1970-01-01" if dtype.kind == "M" else unit} if unit else {}


def _storable(name: Hashable, variable: xr.Variable) -> tuple[np.ndarray, bool]:
    """The values as numbers or text, and whether that text is JSON."""
    values = variable.values
    dtype = variable.dtype
    if not isinstance(dtype, np.dtype) or dtype.kind not in "biufcmMOUS":
        raise BadArgumentError(
            f"{name!r} holds {dtype} values, which cannot be saved. Convert them to numbers or text."
        )
    if dtype.kind in "bmM":
        return values.astype(np.int8 if dtype.kind == "b" else np.int64), False
    if dtype.kind not in "OUS":
        return values, False
    items = values.ravel().tolist()
    if all(type(item) is str and item.isprintable() for item in items):
        return values.astype(str), False
    texts = [attributes.to_json(item, f"A value of {name!r:.60}") for item in items]
    return np.array(texts).reshape(values.shape), True


def decode(group: Group) -> xr.DataArray | xr.Dataset:
    import xarray as xr

    attrs = dict(group.attrs)
    layout = attributes.from_json(attrs.pop(f"{_LAYOUT}_json"))
    members: dict[str, dict[Hashable, xr.Variable]] = {"values": {}, "data": {}, "coordinate": {}}
    for entry in layout:
        stored = group.variables[entry["key"]]
        values = stored.values
        if entry["json"]:
            values = np.fromiter(map(attributes.from_json, values.flat), object).reshape(values.shape)
        values = values.astype(entry["dtype"], copy=False)
        own_attrs = {key: value for key, value in stored.attrs.items() if key != "units" or "units_added" not in entry}
        members[entry["role"]][entry["name"]] = xr.Variable(entry["dims"], values, attributes.decode(own_attrs))
    coords = xr.Coordinates(members["coordinate"], indexes={})
    data: xr.DataArray | xr.Dataset
    if members["values"]:
        [(name, variable)] = members["values"].items()
        data = xr.DataArray(variable, coords, name=name)
    else:
        data = xr.Dataset(members["data"], coords)
    for entry in layout:
        data = data.set_xindex([entry["name"]]) if entry["indexed"] else data
    data.attrs = attributes.decode(attrs)
    return data
