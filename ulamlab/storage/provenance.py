"""The record of a result: the attrs that say which map and which arguments gave it.

A record is a flat dict. It holds each parameter of the map as `map_NAME`, and the method's arguments and findings under
their plain names. A parameter is repeated under its plain name, as a shorthand, unless the method uses that name.
"""

from typing import Any

from ..systems import Map
from ..systems.domain import DEFAULT_LABELS

_LABELS = ("x_label", "y_label")
_PREFIX = "map_"
_SHARED = "shared_names"  # the key that lists the names that are both a parameter and an argument


def provenance(map: Map | None, /, **arguments: Any) -> dict[str, Any]:
    """The record of a map and a method's arguments, for a field's attrs or a figure's metadata."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if map is None:
        return given
    given |= map.rule.attrs
    if map.labels != DEFAULT_LABELS:
        given |= dict(zip(_LABELS, map.labels, strict=True))
    parameters = {name: float(value) for name, value in map.parameters.items()}
    record = {"map": map.name, **given} | {_PREFIX + name: value for name, value in parameters.items()}
    if shared := [name for name in parameters if name in given]:
        record[_SHARED] = ", ".join(shared)
    taken = {*record, "keys"}  # xarray takes an array with an attribute of that name for a Dataset
    shorthands = [name for name in parameters if name not in taken and not name.startswith(_PREFIX)]
    return {"map": map.name} | {name: parameters[name] for name in shorthands} | record


def parameters_in(record: dict[str, Any]) -> dict[str, float]:
    """The map's parameters under their own names. A record without `map_NAME` keys may have a plain K or Lambda."""
    keys = [key for key, value in record.items() if str(key).startswith(_PREFIX) and isinstance(value, float)]
    return {key.removeprefix(_PREFIX): record[key] for key in keys or ("K", "Lambda") if key in record}


def labels_in(record: dict[str, Any]) -> tuple[str, str]:
    """The names of the map's axes."""
    x, y = (record.get(key) for key in _LABELS)
    return (x, y) if isinstance(x, str) and isinstance(y, str) else DEFAULT_LABELS


def arguments_in(record: dict[str, Any]) -> dict[str, Any]:
    """The method's arguments and findings. Look here for an M or a hole, since a parameter may have the same name.

    A float that was added after `provenance`, and equals the parameter of its name, is taken for the shorthand.
    """
    shared = str(record.get(_SHARED, "")).split(", ")

    def is_shorthand(name: str, value: Any) -> bool:
        return isinstance(value, float) and name not in shared and record.get(f"{_PREFIX}{name}") == value

    return {
        name: value
        for name, value in record.items()
        if name not in ("map", _SHARED) and not str(name).startswith(_PREFIX) and not is_shorthand(name, value)
    }
