"""A snapshot of a user's function with all that it reads, and a fingerprint of that snapshot.

The snapshot is what gets compiled, here and on a cluster, so the fingerprint cannot go stale when
the user later changes a global.
"""

import copy
import dataclasses
import dis
import enum
import functools
import hashlib
import numbers
import random
import sys
import sysconfig
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .._kernels.user import is_jitted, jit_user_function

_LIBRARIES = ("numpy", "numba", "ulamlab")
_KEYWORD_CALLS = {"KW_NAMES", "CALL_KW", "CALL_FUNCTION_EX"}
_RANDOM = "it draws random numbers, so no seed would decide its results. Make it deterministic"


class _Notes(NamedTuple):
    """What is gathered on the way. The fingerprint is of `parts`."""

    parts: list[Any]
    codes: list[CodeType]
    probe: bool


def freeze(function: Any, *, probe: bool = False) -> tuple[FunctionType, str]:
    """With `probe`, the loops of its helpers are limited."""
    notes = _Notes([], [], probe)
    frozen = _function(getattr(function, "py_func", function), notes, ())
    if _operations(notes.codes) & _KEYWORD_CALLS:  # only then do the arguments' names decide anything
        notes.parts.append([code.co_varnames for code in notes.codes])
    return frozen, hashlib.sha256(repr(notes.parts).encode()).hexdigest()[:20]


def has_loop(function: Any) -> bool:
    notes = _Notes([], [], False)
    _function(function, notes, ())
    return any("BACKWARD" in name for name in _operations(notes.codes))


def _operations(found: list[CodeType]) -> set[str]:
    return {instruction.opname for code in found for instruction in dis.get_instructions(code)}


def codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes(constant)


def _positional(function: FunctionType, keywords: dict[str, Any]) -> tuple[CodeType, tuple[Any, ...] | None]:
    """Its code and defaults with no keyword-only argument, of which numba knows little, and with these defaults."""
    code, given = function.__code__, (function.__kwdefaults__ or {}) | keywords
    if not code.co_kwonlyargcount and not given:
        return code, function.__defaults__
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    given = dict(zip(reversed(names[: code.co_argcount]), reversed(function.__defaults__ or ()), strict=False)) | given
    first = min((names.index(name) for name in given if name in names), default=len(names))
    defaults = tuple(given.get(name) for name in names[first:])
    return code.replace(co_argcount=len(names), co_kwonlyargcount=0), defaults


def _function(
    function: FunctionType, notes: _Notes, within: tuple[Any, ...], keywords: dict[str, Any] | None = None
) -> FunctionType:
    if function in within:
        raise TypeError(f"{function.__name__} calls itself. Write it as a loop")
    within, parts = (*within, function), notes.parts
    own, defaults = _positional(function, keywords or {})
    names: list[str] = []
    loaded: set[str] = set()
    for code in codes(own):
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        parts.append((code.co_code, constants, code.co_names, code.co_argcount))
        notes.codes.append(code)
        names += code.co_names
        loaded |= {one.argval for one in dis.get_instructions(code) if one.opname == "LOAD_GLOBAL"}

    def frozen(value: Any) -> Any:
        return _value(value, names, notes, within)

    read = [name for name in dict.fromkeys(names) if name in function.__globals__]
    parts.append(read)
    scope: dict[str, Any] = {"__name__": function.__module__}
    for name in read:
        try:
            scope[name] = frozen(function.__globals__[name])
        except TypeError:
            if name in loaded:  # otherwise it only shares its name with an attribute, as a helper `mod` with np.mod
                raise
    closure = tuple(CellType(frozen(cell.cell_contents)) for cell in function.__closure__ or ())
    return FunctionType(own, scope, function.__name__, frozen(defaults), closure)


def _is_library(home: str) -> bool:
    """A user's own file may bear the name of a standard module."""
    top = home.partition(".")[0]
    file = getattr(sys.modules.get(top), "__file__", None)
    folders = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib"))
    standard = file is None or not file.endswith(".py") or file.startswith(folders)
    return top in _LIBRARIES or (top in sys.stdlib_module_names and standard)


def _is_random(value: Any, home: str, names: list[str]) -> bool:
    sources = random.Random, np.random.RandomState, np.random.Generator
    drawn = any(isinstance(one, sources) for one in (value, getattr(value, "__self__", None)))
    return drawn or home == "random" or home.startswith("numpy.random") or (value is np and "random" in names)


def _settings(value: Any) -> dict[str, Any] | None:
    """The numbers that a dict or a plain object holds, by name."""
    if isinstance(value, SimpleNamespace) or (
        dataclasses.is_dataclass(value) and hasattr(value, "__dict__") and not isinstance(value, type)
    ):
        value = vars(value)
    if not isinstance(value, dict):
        return None
    return {key: one for key, one in value.items() if isinstance(key, str) and key and isinstance(one, numbers.Number)}


def _value(value: Any, names: list[str], notes: _Notes, within: tuple[Any, ...]) -> Any:
    """A copy of something that a function reads. `names` are the attributes that it may ask of it."""
    home, parts = (
        value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or "",
        notes.parts,
    )
    if _is_random(value, home, names):
        raise TypeError(_RANDOM)
    if (
        isinstance(value, functools.partial)
        and not value.args
        and (isinstance(value.func, FunctionType) or is_jitted(value.func))
    ):
        inner: Any = value.func
        return jit_user_function(
            _function(getattr(inner, "py_func", inner), notes, within, value.keywords), notes.probe
        )
    if (
        (callable(value) or isinstance(value, ModuleType))
        and _is_library(home)
        and not isinstance(value, functools.partial)
    ):
        parts.append((home, getattr(value, "__name__", None) or repr(value)))
        return value
    if isinstance(value, FunctionType) or is_jitted(value):
        return jit_user_function(_function(getattr(value, "py_func", value), notes, within), notes.probe)
    if isinstance(value, ModuleType):
        snapshot = ModuleType(f"{value.__name__} (snapshot)")
        for name in dict.fromkeys(names):
            if name in vars(value) and not any(vars(value)[name] is outer for outer in within):
                parts.append(name)
                setattr(snapshot, name, _value(vars(value)[name], names, notes, (*within, value)))
        return snapshot
    if isinstance(value, tuple):
        parts.append((len(value), getattr(value, "_fields", None)))
        return getattr(type(value), "_make", tuple)(_value(item, names, notes, within) for item in value)
    if settings := _settings(value):  # numba reads a record by key and by attribute, and no dict
        value = np.rec.array([tuple(settings.values())], [(key, np.result_type(one)) for key, one in settings.items()])[
            0
        ]
    if isinstance(value, list) and value and all(isinstance(one, numbers.Number) for one in value):
        value = np.array(value)
    if isinstance(value, np.ndarray | np.record):
        parts.append((str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()))
        return value.copy()
    if callable(value) and not isinstance(value, type | np.ufunc):
        raise TypeError(f"edits to {value!r} cannot be followed. Use a plain Python function")
    if isinstance(value, enum.EnumMeta):
        parts.append(repr(dict(value.__members__)))
    parts.append(repr(value.item() if isinstance(value, np.generic) else value) + type(value).__name__)
    return copy.copy(value)
