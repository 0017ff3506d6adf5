"""Generates the Python program that the Code button shows, from the calls that made the pictures."""

import operator
import re
from collections.abc import Callable
from itertools import count
from types import FunctionType
from typing import Any

import numpy as np

from ...methods.spectrum.result import draft_spectrum
from ...systems import Map
from ...systems.holes import Hole
from ...systems.rules.source import function_source, public_name
from .work import Call, State


class Source(str):
    """Code that is printed as it is, in place of a value."""

    def __repr__(self) -> str:
        return str(self)


class Script:
    """A program under construction. It imports public names only, and spells out every other function."""

    def __init__(self) -> None:
        self.lines = ["import ulamlab as ul", "from ulamlab import views", ""]
        self._names: dict[Any, str] = {draft_spectrum: "ul.spectrum"}  # A draft's solver is not public.

    def expression(self, value: Any) -> str:
        """An expression for the value. Any statements that it needs are added to `lines`."""
        if isinstance(value, Call | Map):
            if value not in self._names:
                self._names[value] = self._define(value)
            return self._names[value]
        if isinstance(value, FunctionType):
            return self.function_name(value)
        if isinstance(value, Hole):
            return value.source()
        if type(value) in (tuple, list) and any(isinstance(item, Hole | Call | Map) for item in value):
            return f"[{', '.join(map(self.expression, value))}]"
        if isinstance(value, np.ndarray):
            self.lines += [] if "import numpy" in self.lines else ["import numpy"]
            return f"numpy.array({value.tolist()!r})"
        return repr(value.item() if isinstance(value, np.generic) else value)

    def assign(self, name: str, call: Call) -> None:
        """Assign a call's result to a variable of this name."""
        self.lines += [f"{name} = {self.expression(call)}", ""]
        self._names[call] = name

    def function_name(self, function: Callable[..., Any]) -> str:
        """The name by which the program calls this function. One that is not public is defined first."""
        key = function if isinstance(function, FunctionType) else id(function)  # A user's callable may have no hash.
        if key not in self._names:
            self._names[key] = public_name(function) or self._define_function(function)
        return self._names[key]

    def _unused_name(self, name: str) -> str:
        candidates = (name if n == 1 else f"{name}_{n}" for n in count(1))
        return next(candidate for candidate in candidates if candidate not in self._names.values())

    def _define(self, value: Call | Map) -> str:
        if isinstance(value, Map):
            name = self._unused_name("system")
            self.lines.append(value.source(name))
            return name
        expression = self._call_expression(value)
        if not value.name:
            return expression
        name = self._unused_name(value.name)
        comment = "  # on the screen this is unfinished" if value.state is State.PREVIEW else ""
        self.lines.append(f"{name} = {expression}{comment}")
        return name

    def _define_function(self, function: Callable[..., Any]) -> str:
        name = getattr(function, "__name__", "")
        name = self._unused_name(name if name.isidentifier() else "function")
        try:
            if not isinstance(function, FunctionType):
                raise OSError("it is not a plain function.")
            self.lines.append(function_source(name, function))
        except OSError as reason:
            self.lines.append(f"# Define {name} first. It cannot be written out, since {reason}")
        return name

    def _call_expression(self, call: Call) -> str:
        arguments = [self.expression(value) for value in call.arguments]
        arguments += [f"{name}={self.expression(value)}" for name, value in call.keywords.items()]
        if call.function is operator.getitem:
            return f"{arguments[0]}[{arguments[1]}]"
        if call.function is operator.add:
            return " + ".join(arguments)
        if _is_method(call.function):
            return f"{arguments[0]}.{call.function.__name__}({', '.join(arguments[1:])})"
        return f"{self.function_name(call.function)}({', '.join(arguments)})"


def _is_method(function: Any) -> bool:
    """Whether it is an unbound method of one of the package's results, such as `UlamMatrix.absorb`."""
    is_library = isinstance(function, FunctionType) and str(function.__module__).startswith(("ulamlab.", "xarray."))
    return is_library and "." in function.__qualname__


def slug(name: str) -> str:
    """The name as part of an identifier."""
    return re.sub(r"\W+", "_", name).strip("_")
