"""A dict of plain values as NetCDF attributes, and back without loss."""

import json
import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from .. import systems
from ..errors import BadArgumentError
from ..systems import holes

_RENAMED = "renamed"
# NetCDF has no slashes or long names, keeps those in _ to itself, and takes these capitals from HDF5.
_FIT = re.compile(r"(?!(CLASS|NAME|REFERENCE_LIST|DIMENSION_LIST|DIMENSION_LABELS)$)[^\W_][^/]{0,60}(?<! )(?<!_json)")
_COLLECTIONS = {"$tuple": tuple, "$set": set, "$frozenset": frozenset}


def stored_name(name: Hashable, taken: Collection[str]) -> str:
    """The name itself if a file can hold it, and otherwise a free one like it."""
    if isinstance(name, str) and name.isprintable() and _FIT.fullmatch(name) and name not in taken:
        return str(name)
    stem = re.sub(r"[\W_]+", "_", str(name)).strip("_")[:40] or "name"
    return next(free for n in range(1, len(taken) + 2) if (free := f"{stem}_{n}") not in taken)


def encode(values: dict[Any, Any], file_keys: Collection[str] = ()) -> dict[str, Any]:
    """Numbers and text stay as they are, for other programs. All else is JSON, under a name that ends in _json."""
    attrs = {}
    renamed = {}
    taken = {_RENAMED, *file_keys}
    for name, value in values.items():
        taken.add(key := stored_name(name, taken))
        if key != name:
            renamed[key] = name
        value = _unboxed(value)
        is_number = type(value) is float or (type(value) is int and abs(value) < 2**63)
        if is_number or (type(value) is str and value.isprintable() and value):
            attrs[key] = value
        else:
            attrs[f"{key}_json"] = to_json(value, f"The attribute {name!r:.60}")
    return attrs | ({f"{_RENAMED}_json": to_json(renamed, "An attribute's name")} if renamed else {})


def decode(attrs: dict[str, Any], format_version: int) -> dict[Any, Any]:
    read = from_json if format_version >= 5 else _from_untagged_json
    values = {key.removesuffix("_json"): read(text) if key.endswith("_json") else text for key, text in attrs.items()}
    renamed = values.pop(_RENAMED, {}) if format_version >= 5 else {}
    return {renamed.get(key, key): value for key, value in values.items()}


def to_json(value: Any, what: str) -> str:
    """What JSON lacks is an object of one key, such as {"$tuple": [1, 2]}. `what` names the value in a refusal."""
    try:
        return json.dumps(_tagged(value))
    except (TypeError, ValueError, RecursionError) as error:
        reason = "it holds itself" if isinstance(error, RecursionError) else error
        raise BadArgumentError(
            f"{what} cannot be saved: {reason}. Convert it to numbers or text, or drop it."
        ) from None


def from_json(text: str) -> Any:
    return json.loads(text, object_hook=_untagged)


def _from_untagged_json(text: str) -> Any:
    value = json.loads(text)
    return tuple(value) if isinstance(value, list) else value


def _unboxed(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufcUS" else value


def _tagged(value: Any) -> Any:
    match value := _unboxed(value):
        case None | bool() | int() | float() | str():
            return value
        case list():
            return [_tagged(one) for one in value]
        case dict() if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _tagged(one) for key, one in value.items()}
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


def _untagged(found: dict[str, Any]) -> Any:
    match list(found.items()):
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
    return found
