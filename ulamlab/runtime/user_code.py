"""Inspect a user's code: which files are the user's, and whether a function may plot."""

import inspect
import os
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

_FOLDERS = Path(__file__).parents[1], sysconfig.get_path("stdlib"), sysconfig.get_path("purelib")
_LIBRARY_PATHS = (*(f"{folder}{os.sep}" for folder in _FOLDERS), "<frozen")
_PLOTTING = ("matplotlib", "pylab", "mpl_toolkits", "seaborn", "holoviews", "hvplot", "IPython", "ipywidgets")
# Views, pandas and xarray call the plotting libraries through methods with these names.
_PLOT_METHODS = ("plot", "hv", "hvplot", "show", "imshow")


def is_user_file(filename: str) -> bool:
    return not filename.startswith(_LIBRARY_PATHS) and "site-packages" not in filename


def may_plot(function: Any) -> bool:
    """Whether the function refers to a plotting or widget library, which must stay on the caller's thread."""
    return any(name in _PLOT_METHODS or name.partition(".")[0] in _PLOTTING for name in _referenced_names(function, {}))


def _referenced_names(value: Any, seen: dict[int, Any]) -> Iterator[str]:
    """The names in the user's own code, and the module of every object that the value refers to, recursively."""
    if id(value) in seen:
        return
    seen[id(value)] = value
    kind = value if isinstance(value, FunctionType | type) else type(value)
    yield value.__name__ if isinstance(value, ModuleType) else str(kind.__module__)
    parts: list[Any] = []
    if isinstance(value, FunctionType) and is_user_file(value.__code__.co_filename):
        names = {name for code in code_objects(value.__code__) for name in code.co_names}
        yield from names
        parts = [value.__globals__[name] for name in names if name in value.__globals__]
        modules = [part for part in parts if isinstance(part, ModuleType)]
        parts += [vars(module)[name] for module in modules for name in names if name in vars(module)]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # the cell is still empty
                parts.append(cell.cell_contents)
    elif isinstance(value, FunctionType):
        parts = [inspect.unwrap(value)]
    elif isinstance(value, MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, partial):
        parts = [value.func, *value.args, *value.keywords.values()]
    else:
        methods = (member for member in vars(kind).values() if isinstance(member, FunctionType))
        parts = [member for member in methods if is_user_file(member.__code__.co_filename)]
    for part in parts:
        yield from _referenced_names(part, seen)


def code_objects(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_objects(constant)
