"""A DataArray or a Dataset as a group of a file, and back without loss.

A file's variables have the user's names and types wherever NetCDF allows. Its layout says what they really are.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import BadArgumentError
from . import attributes
from .netcdf import COMPLEX, Group, Variable

if TYPE_CHECKING:
    import xarray as xr

_LAYOUT = "layout"


def encode(data: xr.DataArray | xr.Dataset, file_keys: Collection[str]) -> Group:
    import xarray as xr

    _check_indexes(data)
    if isinstance(data, xr.DataArray):
        members = [(data.name, data.variable, "values")]
    else:
        members = [(name, one.variable, "data") for name, one in data.data_vars.items()]
    members += [(name, one.variable, "coordinate") for name, one in data.coords.items()]
    taken = {COMPLEX}
    dims = dict[Hashable, str]()
    for dim in data.sizes:
        dims[dim] = attributes.stored_name(dim, taken)
        taken.add(dims[dim])
    variables = {}
    layout = []
    for name, variable, role in members:
        if role == "coordinate" and variable.dims == (name,):
            key = dims[name]
        else:
            taken.add(key := attributes.stored_name("values" if name is None else name, taken))
        values, as_json = _storable("values" if name is None else name, variable)
        own = variable.attrs
        if role == "values":  # its attrs are the file's, and other programs look for these two on the variable
            own = {key: own[key] for key in ("units", "long_name") if key in own}
        variables[key] = Variable(tuple(dims[dim] for dim in variable.dims), values, attributes.encode(own))
        entry = {
            "key": key,
            "name": name,
            "role": role,
            "dims": list(variable.dims),
            "dtype": variable.values.dtype.str,
        }
        layout.append(entry | {"json": as_json, "indexed": role == "coordinate" and name in data.xindexes})
    attrs = attributes.encode(data.attrs, {*file_keys, _LAYOUT})
    attrs[f"{_LAYOUT}_json"] = attributes.to_json(layout, "The name of a variable or a dimension")
    return Group(attrs, variables, {})


def _check_indexes(data: xr.DataArray | xr.Dataset) -> None:
    from xarray.indexes import PandasIndex

    for name, index in data.xindexes.items():
        if type(index) is not PandasIndex:
            raise BadArgumentError(
                f"The coordinate {name!r} has a {type(index).__name__}, which cannot be saved. "
                "Remove it with reset_index or drop_indexes."
            )


def _storable(name: Hashable, variable: xr.Variable) -> tuple[np.ndarray, bool]:
    """The values as numbers or text, and whether each is JSON."""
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
    if all(type(one) is str and one.isprintable() for one in items):
        return values.astype(str), False
    texts = [attributes.to_json(one, f"A value of {name!r:.60}") for one in items]
    return np.array(texts).reshape(values.shape), True


def decode(group: Group, format_version: int) -> xr.DataArray | xr.Dataset:
    import xarray as xr

    attrs = dict(group.attrs)
    layout = attributes.from_json(attrs.pop(f"{_LAYOUT}_json"))
    members: dict[str, dict[Hashable, xr.Variable]] = {"values": {}, "data": {}, "coordinate": {}}
    for entry in layout:
        stored = group.variables[entry["key"]]
        own = attributes.decode(stored.attrs, format_version)
        members[entry["role"]][entry["name"]] = xr.Variable(entry["dims"], _restored(stored.values, entry), own)
    coords = xr.Coordinates(members["coordinate"], indexes={})
    data: xr.DataArray | xr.Dataset
    if members["values"]:
        [(name, variable)] = members["values"].items()
        data = xr.DataArray(variable, coords, name=name)
    else:
        data = xr.Dataset(members["data"], coords)
    for entry in layout:
        data = data.set_xindex([entry["name"]]) if entry["indexed"] else data
    data.attrs = attributes.decode(attrs, format_version)
    return data


def _restored(values: np.ndarray, entry: dict[str, Any]) -> np.ndarray:
    if entry["json"]:
        values = np.fromiter(map(attributes.from_json, values.flat), object).reshape(values.shape)
    return values.astype(entry["dtype"], copy=False)


def decode_without_layout(group: Group, kind: str, format_version: int) -> xr.DataArray | xr.Dataset:
    """Of a file before format 5."""
    import xarray as xr

    attrs = attributes.decode(group.attrs, format_version)
    variables = {name: (one.dims, one.values) for name, one in group.variables.items()}
    dataset = xr.Dataset(variables).set_coords(attrs.pop("coordinate_names"))
    return (next(iter(dataset.values())) if kind == "field" else dataset).assign_attrs(attrs)
