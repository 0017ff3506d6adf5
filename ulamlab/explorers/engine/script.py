"""What an explorer shows, as plain Python. It is read off the calls that made the pictures."""

import operator
import re
from collections.abc import Callable
from itertools import count
from types import FunctionType
from typing import Any

import numpy as np

from ...systems import Map
from ...systems.holes import Hole
from ...systems.rules.source import function_source, public_name
from .work import Call, State


class Source(str):
    """Code that stands where a value would."""

    def __repr__(self) -> str:
        return str(self)


class Script:
    def __init__(self) -> None:
        self.lines = ["import ulamlab as ul", "from ulamlab import views", ""]
        self._names: dict[Any, str] = {}

    def expression(self, value: Any) -> str:
        """Code for a value, after any statements that it needs."""
        if isinstance(value, Call | Map | FunctionType):
            if value not in self._names:
                self._names[value] = self._defined(value)
            return self._names[value]
        if isinstance(value, Hole):
            return value.source()
        if type(value) in (tuple, list) and any(isinstance(one, Hole | Call | Map) for one in value):
            return f"[{', '.join(map(self.expression, value))}]"
        if isinstance(value, np.ndarray):
            self.lines += [] if "import numpy" in self.lines else ["import numpy"]
            return f"numpy.array({value.tolist()!r})"
        return repr(value.item() if isinstance(value, np.generic) else value)

    def assign(self, name: str, call: Call) -> str:
        """Give a call's result a variable of this name, and return that."""
        self.lines += [f"{name} = {self.expression(call)}", ""]
        self._names[call] = name
        return name

    def _free(self, name: str) -> str:
        names = (name if n == 1 else f"{name}_{n}" for n in count(1))
        return next(one for one in names if one not in self._names.values())

    def _defined(self, value: Any) -> str:
        if isinstance(value, Map):
            name = self._free("system")
            self.lines.append(value.source(name))
            return name
        if not isinstance(value, Call):
            return self._function(value)
        called = self._called(value)
        if not value.name:
            return called
        name = self._free(value.name)
        remark = "  # on the screen this is unfinished" if value.state is State.PARTIAL else ""
        self.lines.append(f"{name} = {called}{remark}")
        return name

    def _function(self, function: Callable[..., Any]) -> str:
        """A public name. Any other function is defined first, and one of the package's insides is imported."""
        if known := public_name(function):
            return known
        name = getattr(function, "__name__", "")
        name = self._free(name if name.isidentifier() else "function")
        if not isinstance(function, FunctionType):
            self.lines.append(f"# Define {name} first. It cannot be written out, since it is no plain function.")
        elif str(function.__module__).startswith("ulamlab.") and function.__module__ != "ulamlab.explorers.recipes":
            self.lines.append(f"from {function.__module__} import {name}")
        else:
            try:
                self.lines.append(function_source(name, function))
            except OSError as reason:
                self.lines.append(f"# Define {name} first. It cannot be written out, since {reason}")
        return name

    def _called(self, call: Call) -> str:
        given = [self.expression(value) for value in call.arguments]
        given += [f"{name}={self.expression(value)}" for name, value in call.keywords.items()]
        function = call.function
        if function is operator.getitem:
            return f"{given[0]}[{given[1]}]"
        if function is operator.add:
            return " + ".join(given)
        if _is_method(function):
            return f"{given[0]}.{function.__name__}({', '.join(given[1:])})"
        key = function if isinstance(function, FunctionType) else id(function)  # a user's callable may have no hash
        if key not in self._names:
            self._names[key] = self._function(function)
        return f"{self._names[key]}({', '.join(given)})"


def _is_method(function: Any) -> bool:
    return (
        isinstance(function, FunctionType)
        and str(function.__module__).startswith("ulamlab.")
        and "." in function.__qualname__
    )


def slug(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_")
