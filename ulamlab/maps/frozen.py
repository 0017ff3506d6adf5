"""A snapshot of a user's function with all that it reads, and a fingerprint of that snapshot.

The snapshot is what gets compiled, here and on a cluster, so the fingerprint cannot go stale when
the user later changes a global.
"""

import copy
import hashlib
import sys
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .._kernels.user import is_jitted, jit_user_function

_LIBRARIES = {"numpy", "numba", "ulamlab", *sys.stdlib_module_names}


def freeze(function: Any) -> tuple[FunctionType, str]:
    parts: list[Any] = []
    frozen = _function(getattr(function, "py_func", function), parts, ())
    return frozen, hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _function(function: FunctionType, parts: list[Any], within: tuple[Any, ...]) -> FunctionType:
    if function in within:
        raise TypeError(f"{function.__name__} calls itself. Write it as a loop")
    within += (function,)
    names: list[str] = []
    for code in _codes(function.__code__):
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        parts.append((code.co_code, constants, code.co_names, code.co_argcount))
        names += code.co_names

    def frozen(value: Any) -> Any:
        return _value(value, names, parts, within)

    read = [name for name in dict.fromkeys(names) if name in function.__globals__]
    parts.append(read)
    scope = {"__name__": function.__module__, **{name: frozen(function.__globals__[name]) for name in read}}
    closure = tuple(CellType(frozen(cell.cell_contents)) for cell in function.__closure__ or ())
    return FunctionType(function.__code__, scope, function.__name__, frozen(function.__defaults__), closure)


def _value(value: Any, names: list[str], parts: list[Any], within: tuple[Any, ...]) -> Any:
    """A copy of something that a function reads. `names` are the attributes that it may ask of it."""
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or ""
    if (callable(value) or isinstance(value, ModuleType)) and home.partition(".")[0] in _LIBRARIES:
        parts.append((home, getattr(value, "__name__", None) or repr(value)))
        return value
    if isinstance(value, FunctionType) or is_jitted(value):
        return jit_user_function(_function(getattr(value, "py_func", value), parts, within))
    if isinstance(value, ModuleType):
        snapshot = ModuleType(f"{value.__name__} (snapshot)")
        for name in dict.fromkeys(names):
            if name in vars(value) and not any(vars(value)[name] is outer for outer in within):
                parts.append(name)
                setattr(snapshot, name, _value(vars(value)[name], names, parts, (*within, value)))
        return snapshot
    if isinstance(value, tuple):
        parts.append((len(value), getattr(value, "_fields", None)))
        return getattr(type(value), "_make", tuple)(_value(item, names, parts, within) for item in value)
    if isinstance(value, np.ndarray):
        parts.append((str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()))
        return value.copy()
    if callable(value) and not isinstance(value, type | np.ufunc):
        raise TypeError(f"edits to {value!r} cannot be followed. Use a plain Python function")
    parts.append(repr(value.item() if isinstance(value, np.generic) else value) + type(value).__name__)
    return copy.copy(value)
