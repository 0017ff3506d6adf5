"""Convert what a file of an earlier format holds into the current format.

Formats 2 to 4 and 6 only added fields, which a result takes as absent by default. An open matrix without the
`hole_shares` of format 6 stays cut by cell centres. Format 5 changed how attributes, fields and tables are stored.
"""

import json
from typing import Any

from . import attributes, datasets
from .netcdf import Group


def upgrade(group: Group, kind: str, format_version: int) -> Group:
    """The group as the current format would store it. Its subgroups are left to the caller."""
    if kind == "crossings":  # Older cache entries of `recurrences` have a field that is not used.
        group = group._replace(attrs={key: val for key, val in group.attrs.items() if "returned_time" not in key})
    if format_version >= 5:
        return group
    attrs = {key.removesuffix("_json"): _untagged_value(key, value) for key, value in group.attrs.items()}
    if kind not in ("field", "table"):
        return group._replace(attrs=attributes.encode(attrs))

    import xarray as xr

    variables = {name: (variable.dims, variable.values) for name, variable in group.variables.items()}
    dataset = xr.Dataset(variables).set_coords(attrs.pop("coordinate_names"))
    data = next(iter(dataset.values())) if kind == "field" else dataset
    return datasets.encode(data.assign_attrs(_with_prefixed_parameters(attrs)), ())


def _untagged_value(key: str, stored: Any) -> Any:
    """Before format 5, JSON had no tags, and an attribute's list stood for a tuple."""
    value = json.loads(stored) if key.endswith("_json") else stored
    return tuple(value) if isinstance(value, list) else value


def _with_prefixed_parameters(record: dict[str, Any]) -> dict[str, Any]:
    """Before format 5, a record listed the keys of a custom map's parameters. Now each key is `map_NAME`."""
    keys = [key for key in record.get("map_parameters", "").split(", ") if key in record]
    prefixed = {"map_" + key.removeprefix("map_"): float(record[key]) for key in keys}
    return {key: value for key, value in record.items() if key not in ("map_parameters", *prefixed)} | prefixed
