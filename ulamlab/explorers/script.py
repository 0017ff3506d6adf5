"""What an explorer shows, as plain Python."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..maps import Map
from ..ulam.counting import ORBITS
from ..ulam.matrix import UlamMatrix


def call(function: str, *arguments: str, **keywords: Any) -> str:
    """The arguments are code, and the keywords values. Those that are None are left out."""
    given = [f"{name}={value!r}" for name, value in keywords.items() if value is not None]
    return f"{function}({', '.join([*arguments, *given])})"


def system(map: Map) -> str:
    return map.source("system")


def matrix(S: UlamMatrix) -> list[str]:
    orbits = None if S.orbit_x.size == ORBITS else S.orbit_x.size
    counted = call("ul.ulam_matrix", "system", M=S.M, steps=S.steps, orbits=orbits)
    opened = "" if S.y_cut is None else call(".absorb", y_cut=S.y_cut)
    unfinished = "  # the count on the screen is unfinished, so this one differs a little"
    return [system(S.map), f"S = {counted}{opened}" + unfinished * bool(S.orbit_steps.max() - S.orbit_steps.min() > 1)]


def program(pictures: Mapping[str, Sequence[str]]) -> str:
    """Each picture's statements, then its expression under its name. What is already in force is not repeated."""
    lines, in_force = ["import ulamlab as ul", "from ulamlab import views", ""], dict[str, str]()
    for name, (*statements, expression) in pictures.items():
        for statement in statements:
            target = statement.splitlines()[-1].partition(" = ")[0]
            if in_force.get(target) != statement:
                if target in in_force:  # what was made from the old value no longer holds
                    in_force = dict(list(in_force.items())[: list(in_force).index(target)])
                in_force[target] = statement
                lines.append(statement)
        lines += [f"{name} = {expression}", ""]
    return "\n".join([*lines, *list(pictures)[:1], ""])
