"""The matrices behind an explorer's pictures, and what is said about them."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..maps import Map
from ..runtime.progress import ask
from ..ulam.classical import classical_ulam_matrix
from ..ulam.counting import counting_seconds, ulam_matrix
from ..ulam.matrix import UlamMatrix
from ..views.text import literal, power_of_ten

_N_C = 200


def _by_single_steps(map: Map) -> bool:
    """Whether the map has no endless orbit to count along, and gets the classical matrix."""
    return map.open or map.loses_bits()


@lru_cache(4)
def rough_matrix(map: Map, M: int) -> UlamMatrix:
    """A few hundred steps a cell, in long orbits. Call it from a draft, which stays out of the cache."""
    if _by_single_steps(map):
        return classical_ulam_matrix(map, M, 30)
    return ulam_matrix(map, M, max(150 * M * M, 500_000), orbits=64)


def full_matrix(map: Map, M: int, steps: int | None = None) -> UlamMatrix:
    if _by_single_steps(map):
        return classical_ulam_matrix(map, M, _N_C)
    ask(f"Counting the matrix at M = {M}", counting_seconds(map, M, steps))
    return ulam_matrix(map, M, steps)


def label(map: Map, rough: bool = False, **values: Any) -> str:
    """The values that a picture really shows, which lag behind a moving slider."""
    parts = [f"{'Λ' if name == 'Lambda' else literal(name)} = {value:.6g}" for name, value in map.parameters.items()]
    if map.open and values.get("y_cut") == map.y_range[0]:  # which is no hole
        del values["y_cut"]
    parts += [f"{name} = {value:.7g}" for name, value in values.items() if isinstance(value, int | float)]
    return "rough: " * rough + ", ".join(parts or [literal(map.name)])


def describe(S: UlamMatrix, state: str = "") -> str:
    sizes = (
        f"N_d = {S.N_d}"
        + (f", N_p = {S.size}" if S.leak else "")
        + (f", {S.leak}" if S.hole else "")
        + ", classical" * bool(S.n_c)
    )
    return f"{sizes}, {power_of_ten(S.steps)} steps, {state or ('from the cache' if S.from_cache else 'just computed')}"


def puzzle(S: UlamMatrix) -> str:
    """Why this matrix gives a picture that may surprise, if it does."""
    if not (S.leak or S.map.open):
        return ""
    if not S.leaks:
        lowest = S.centers[0, 1]
        return (
            f"The hole holds no cell, so nothing escapes: at M = {S.M} the lowest cells have their centres at "
            f"y = {lowest:.4g}, which is not below y_cut = {S.y_cut:g}. Raise y_cut or M."
        )
    stays = np.ones(S.size)
    for steps in range(1, 101 if S.size < 20_000 else 0):  # a thin layer has few cells
        stays = stays @ S.matrix
        if not stays.any():
            return (
                f"Everything escapes within {steps} steps: the chaotic layer is so thin here that every orbit "
                "passes through the hole. Lower y_cut, or make the chaos stronger."
            )
    return ""
