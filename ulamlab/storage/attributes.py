"""A dict of plain values as NetCDF attributes, and back without loss."""

import itertools
import json
import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from .. import systems
from ..errors import BadArgumentError
from ..systems import holes

_RENAMED = "renamed"  # the attribute that holds the true names of any that had to be changed
# NetCDF forbids slashes and long names, reserves those that begin with _, and leaves these capitals to HDF5.
_VALID = re.compile(r"(?!(CLASS|NAME|REFERENCE_LIST|DIMENSION_LIST|DIMENSION_LABELS)$)[^\W_][^/]{0,60}(?<! )(?<!_json)")
_COLLECTIONS = {"$tuple": tuple, "$set": set, "$frozenset": frozenset}


def stored_name(name: Hashable, taken: Collection[str]) -> str:
    """The name itself if a file can hold it, and otherwise a similar name that is not taken."""
    if isinstance(name, str) and name.isprintable() and _VALID.fullmatch(name) and name not in taken:
        return str(name)
    stem = re.sub(r"[\W_]+", "_", str(name)).strip("_")[:40] or "name"
    return next(f"{stem}_{n}" for n in itertools.count(1) if f"{stem}_{n}" not in taken)


def encode(values: dict[Any, Any], file_keys: Collection[str] = ()) -> dict[str, Any]:
    """The values as attributes. `file_keys` are names that the file needs for itself.

    Numbers and text stay as they are, for other programs. All else is JSON, under a name that ends in _json.
    """
    attrs = {}
    renamed = {}
    taken = {_RENAMED, *file_keys}
    for name, value in values.items():
        key = stored_name(name, taken)
        taken.add(key)
        if key != name:
            renamed[key] = name
        value = _python_scalar(value)
        is_number = type(value) is float or (type(value) is int and abs(value) < 2**63)
        if is_number or (type(value) is str and value.isprintable() and value):
            attrs[key] = value
        else:
            attrs[f"{key}_json"] = to_json(value, f"The attribute {name!r:.60}")
    return attrs | ({f"{_RENAMED}_json": to_json(renamed, "An attribute's name")} if renamed else {})


def decode(attrs: dict[str, Any]) -> dict[Any, Any]:
    values = {key.removesuffix("_json"): from_json(v) if key.endswith("_json") else v for key, v in attrs.items()}
    renamed = values.pop(_RENAMED, {})
    return {renamed.get(key, key): value for key, value in values.items()}


def to_json(value: Any, what: str) -> str:
    """A type that JSON lacks gets a tag, as in {"$tuple": [1, 2]}. `what` names the value in an error message."""
    try:
        return json.dumps(_tagged(value))
    except (TypeError, ValueError, RecursionError) as error:
        reason = "it holds itself" if isinstance(error, RecursionError) else error
        raise BadArgumentError(
            f"{what} cannot be saved: {reason}. Convert it to numbers or text, or drop it."
        ) from None


def from_json(text: str) -> Any:
    return json.loads(text, object_hook=_untagged)


def _python_scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufcUS" else value


def _tagged(value: Any) -> Any:
    match value := _python_scalar(value):
        case None | bool() | int() | float() | str():
            return value
        case list():
            return [_tagged(item) for item in value]
        case dict() if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _tagged(item) for key, item in value.items()}
        case dict():
            return {"$dict": [_tagged(list(pair)) for pair in value.items()]}
        case tuple() | set() | frozenset():
            tag = next(tag for tag, kind in _COLLECTIONS.items() if isinstance(value, kind))
            return {tag: _tagged(list(value))}
        case complex():
            return {"$complex": [value.real, value.imag]}
        case bytes():
            return {"$bytes": value.hex()}
        case np.ndarray() if type(value) is np.ndarray and value.dtype.kind in "biufcUS":
            return {"$array": [value.dtype.str, list(value.shape), _tagged(value.ravel().tolist())]}
        case systems.Map():
            return {"$map": value.describe()}
        case holes.Hole():
            return {"$hole": repr(value)}
    raise TypeError(f"a file cannot hold a {type(value).__name__}")


def _untagged(mapping: dict[str, Any]) -> Any:
    match list(mapping.items()):
        case [(tag, items)] if tag in _COLLECTIONS:
            return _COLLECTIONS[tag](items)
        case [("$dict", pairs)]:
            return dict(pairs)
        case [("$complex", parts)]:
            return complex(*parts)
        case [("$bytes", digits)]:
            return bytes.fromhex(digits)
        case [("$array", [dtype, shape, items])]:
            return np.array(items, dtype).reshape(shape)
        case [("$map", description)]:
            return systems.from_description(description)
        case [("$hole", text)]:
            return holes.parse(text)
    return mapping
