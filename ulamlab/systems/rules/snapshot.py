"""A copy of a user's function with all that it reads.

The copy is what gets compiled, here and on a cluster, so a map does not change when the user later edits a global.
"""

import copy
import dis
import enum
import functools
import hashlib
import numbers
import random
import sys
import sysconfig
from contextlib import suppress
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ...runtime.user_code import code_objects

_LIBRARIES = ("numpy", "scipy", "numba", "ulamlab")
_RANDOM = "it draws random numbers, so no seed would decide its results. Take them out, and use map.with_noise(y=...)"


def fingerprint(*parts: Any) -> str:
    """A short hash of values whose repr says all about them."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def plain_function(value: Any) -> FunctionType | None:
    """The Python function itself, or the one within numba's jit, vectorize or cfunc, or NumPy's vectorize."""
    if isinstance(value, FunctionType):
        return value
    inner = getattr(value, "pyfunc", None) if isinstance(value, np.vectorize) else None
    if type(value).__module__.startswith("numba.") and not isinstance(value, type):
        inner = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
    return plain_function(inner) if inner else None


def globals_read(function: FunctionType) -> dict[str, Any]:
    """The globals that the function's code loads, by name."""
    instructions = (op for code in code_objects(function.__code__) for op in dis.get_instructions(code))
    names = (op.argval for op in instructions if op.opname == "LOAD_GLOBAL")
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


class Copier:
    """Copies what a function reads. Subclasses replace some of it, for tracing or for numba."""

    builtins: dict[str, Any] | None = None

    def __init__(self) -> None:
        self._copies: dict[int, Any] = {}
        self._originals: list[Any] = []  # kept alive, so that no id is used twice

    def copy(self, value: Any, names: tuple[str, ...] = ()) -> Any:
        """Copy any value. `names` are the attributes that the function may read from it."""
        if isinstance(value, numbers.Number | str | None):
            return self.data(value)
        module_name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or ""
        if _is_random(value, module_name, names):
            raise TypeError(_RANDOM)
        if isinstance(value, functools.partial):
            return self.partial(value)
        if isinstance(value, ModuleType):
            return self.library(value, names) if _is_library(module_name) else self.module(value, names)
        if _is_library(module_name) and _belongs_to_a_library(value, module_name):
            return self.library(value, names)
        if id(value) in self._copies:
            return self._copies[id(value)]
        if function := plain_function(value):
            return self._copies[id(function)] if id(function) in self._copies else self.function(function)
        if isinstance(value, MethodType):
            return MethodType(self.copy(value.__func__), self.copy(value.__self__, names))
        if isinstance(value, tuple):
            return getattr(type(value), "_make", tuple)(self.copy(item, names) for item in value)
        return self.data(value)

    def _remember(self, original: Any, copied: Any) -> Any:
        self._originals.append(original)
        self._copies[id(original)] = copied
        return copied

    def library(self, value: Any, names: tuple[str, ...]) -> Any:
        """What to use in place of a library's module, function or class."""
        return value

    def partial(self, value: functools.partial[Any]) -> Any:
        return functools.partial(self.copy(value.func), *self.copy(value.args), **self.copy(value.keywords))

    def wrap_function(self, function: FunctionType) -> Any:
        """What to use in place of a function's copy. It is called before the copy's globals are filled in."""
        return function

    def function(self, function: FunctionType) -> Any:
        code = function.__code__
        names = tuple(dict.fromkeys(name for inner in code_objects(code) for name in inner.co_names))
        scope: dict[str, Any] = {"__name__": "__main__"} | ({"__builtins__": self.builtins} if self.builtins else {})
        cells = tuple(CellType() for _ in code.co_freevars)
        copied = FunctionType(code, scope, function.__name__, self.copy(function.__defaults__), cells)
        copied.__kwdefaults__ = function.__kwdefaults__ and self.copy(function.__kwdefaults__)
        result = self._remember(function, self.wrap_function(copied))  # first, since it may call itself
        scope |= {name: self.copy(value, names) for name, value in globals_read(function).items()}
        for name, cell, original in zip(code.co_freevars, cells, function.__closure__ or (), strict=True):
            content = original.cell_contents
            cell.cell_contents = content if name == "__class__" else self.copy(content, names)
        return result

    def module(self, module: ModuleType, names: tuple[str, ...]) -> ModuleType:
        """A stand-in for the module, with copies of its attributes that are in `names`."""
        copied = self._copies.get(id(module)) or self._remember(module, ModuleType(f"{module.__name__} (snapshot)"))
        for name in names:
            if hasattr(module, name) and name not in vars(copied):
                setattr(copied, name, None)  # it may lead back to this module
                setattr(copied, name, self.copy(getattr(module, name), names))
        return copied

    def data(self, value: Any) -> Any:
        """Copy a value that is no function or module: a number, an array, a container, a class or an object."""
        if isinstance(value, np.ndarray):
            return value.copy()
        if type(value) is list:
            return self._remember(value, list(map(self.copy, value)))
        if type(value) is dict:
            return self._remember(value, {key: self._copy_if_possible(item) for key, item in value.items()})
        if isinstance(value, type):
            return self._class(value) if _is_user_class(value) else value
        if isinstance(value, SimpleNamespace) or _is_user_class(type(value)):
            return self._instance(value)
        return value

    def _copy_if_possible(self, value: Any) -> Any:
        """The copy, or else the value itself. An object may hold unused things, such as a random generator."""
        try:
            return self.copy(value)
        except (TypeError, ValueError):
            return value

    def _class(self, kind: type) -> type:
        """A subclass, with copies of the methods and attributes."""
        copied = self._remember(kind, type(kind)(kind.__name__, (kind,), {"__slots__": (), "__module__": "__main__"}))
        members = {name: obj for base in kind.__mro__[::-1] if _is_user_class(base) for name, obj in vars(base).items()}
        for name, member in members.items():
            if isinstance(member, staticmethod | classmethod):
                setattr(copied, name, type(member)(self._copy_if_possible(member.__func__)))
            elif isinstance(member, property):
                setattr(copied, name, member.getter(self._copy_if_possible(member.fget)))
            elif isinstance(member, FunctionType) or not name.startswith("_"):
                setattr(copied, name, self._copy_if_possible(member))
        return copied

    def _instance(self, value: Any) -> Any:
        copied = self._remember(value, copy.copy(value))
        with suppress(TypeError):  # its class is a library's, or it has slots alone
            vars(copied).update({name: self._copy_if_possible(member) for name, member in vars(value).items()})
        if _is_user_class(type(value)):
            object.__setattr__(copied, "__class__", self.copy(type(value)))
        return copied


def _is_installed_in(module: str, *folders: str) -> bool:
    """Whether the module's file is in one of these folders, which are given by their names in sysconfig."""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return file.startswith(tuple(map(sysconfig.get_path, folders)))


def _is_library(module_name: str) -> bool:
    """Whether the module is in _LIBRARIES or the standard library, and not a user's file of such a name."""
    top = module_name.partition(".")[0]
    is_python = str(getattr(sys.modules.get(top), "__file__", "")).endswith(".py")
    is_standard = top in sys.stdlib_module_names and (not is_python or _is_installed_in(top, "stdlib", "platstdlib"))
    return top in _LIBRARIES or is_standard


def _is_user_class(kind: type) -> bool:
    is_special = issubclass(kind, tuple | enum.Enum | BaseException) or type(kind).__module__.startswith("numba")
    is_installed = kind.__module__ != "__main__" and _is_installed_in(kind.__module__, "purelib")
    return not (is_special or is_installed or _is_library(kind.__module__))


def _belongs_to_a_library(value: Any, module_name: str) -> bool:
    """Whether the value is a library's own callable.

    Its module's name does not tell, since a library's wrapper of a user's function or class bears that name too.
    """
    is_listed = getattr(sys.modules.get(module_name), getattr(value, "__name__", ""), None) is value
    return callable(value) and (is_listed or not (isinstance(value, type) or plain_function(value)))


def _is_random(value: Any, module_name: str, names: tuple[str, ...]) -> bool:
    sources = random.Random, np.random.RandomState, np.random.Generator
    is_generator = any(isinstance(source, sources) for source in (value, getattr(value, "__self__", None)))
    is_module = module_name == "random" or module_name.startswith("numpy.random")
    return is_generator or is_module or (value is np and "random" in names)
