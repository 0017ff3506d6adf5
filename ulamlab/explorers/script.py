"""What an explorer shows, as plain Python. It is read off the calls that made the pictures."""

import re
from collections.abc import Mapping
from itertools import count
from types import FunctionType
from typing import Any

from ..holes import Hole
from ..maps import Map
from ..maps.source import function_source
from .work import Call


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
        if isinstance(value, tuple) and any(isinstance(one, Hole) for one in value):
            return f"[{', '.join(map(self.expression, value))}]"
        return repr(value)

    def arguments(self, *arguments: Any, **keywords: Any) -> list[str]:
        named = (f"{name}={self.expression(value)}" for name, value in keywords.items())
        return [*map(self.expression, arguments), *named]

    def _free(self, name: str) -> str:
        names = (name if n == 1 else f"{name}_{n}" for n in count(1))
        return next(one for one in names if one not in self._names.values())

    def _defined(self, value: Any) -> str:
        if isinstance(value, Map):
            self.lines.append(value.source(name := self._free("system")))
        elif isinstance(value, Call):
            if not value.name:
                return self._called(value)
            remark = "  # on the screen this is unfinished" if value.state == "partial" else ""
            called, name = self._called(value), self._free(value.name)
            self.lines.append(f"{name} = {called}{remark}")
        else:
            name = value.__name__ if value.__name__.isidentifier() else "function"
            try:
                self.lines.append(function_source(name, value))
            except OSError as reason:
                self.lines.append(f"# Define {name} first. It cannot be written out, since {reason}")
        return name

    def _called(self, call: Call) -> str:
        given = [*self.arguments(*call.arguments), *self.arguments(**call.keywords)]
        if call.code:
            return call.code.format(*given, keywords=", ".join(given[len(call.arguments) :]))
        if "." in call.function.__qualname__:  # a method
            owner = given.pop(0)
        else:
            owner = "views" if call.function.__module__.startswith("ulamlab.views") else "ul"
        return f"{owner}.{call.function.__name__}({', '.join(given)})"

    def picture(self, name: str, view: Any, style: Mapping[str, Any], window: Any) -> str:
        """Add a panel's view as it is styled and zoomed, and return its variable."""
        made = self.expression(view)
        made += f".set({', '.join(self.arguments(**style))})" if style else ""
        made += f".zoom{window}" if window else ""
        variable = f"{slug(name)}_view"
        self.lines += [f"{variable} = {made}", ""]
        return variable


def slug(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_")
