"""What an explorer shows, as plain Python."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..maps import Map
from ..ulam.counting import ORBITS
from ..ulam.matrix import UlamMatrix


def call(function: str, *arguments: str, **keywords: Any) -> str:
    """The arguments are code, and the keywords values. Those that are None are left out."""
    given = [f"{name}={value!r}" for name, value in keywords.items() if value is not None]
    return f"{function}({', '.join([*arguments, *given])})"


def system(map: Map) -> str:
    return map.source("system")


def opening(result: Any) -> list[str]:
    """The hole of a matrix or of a run, as an argument."""
    if result.hole:
        return ["hole=" + re.sub(r"Box|Disc", r"ul.\g<0>", str(result.hole))]
    return [] if result.y_cut is None else [f"y_cut={result.y_cut!r}"]


def counted(S: UlamMatrix) -> str:
    orbits = None if S.orbit_x.size == ORBITS else S.orbit_x.size
    closed = (
        call("ul.classical_ulam_matrix", "system", M=S.M, n_c=S.n_c)
        if S.n_c
        else call("ul.ulam_matrix", "system", M=S.M, steps=S.steps, orbits=orbits)
    )
    return closed + (call(".absorb", *opening(S)) if S.leak else "")


def matrix(S: UlamMatrix) -> list[str]:
    unfinished = not S.n_c and np.ptp(S.orbit_steps) > 1
    remark = "  # the count on the screen is unfinished, so this one differs a little" if unfinished else ""
    return [system(S.map), f"S = {counted(S)}{remark}"]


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
