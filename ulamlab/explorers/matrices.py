"""The matrices behind an explorer's pictures, and what is said about them."""

import math
from typing import Any

import numpy as np

from ..gallery import EXHIBITS
from ..methods import ulam
from ..methods.spectrum import Spectrum, spectrum
from ..methods.spectrum.result import sketch
from ..methods.ulam.classical import classical_ulam_matrix
from ..methods.ulam.counting import counting_seconds, ulam_matrix
from ..methods.ulam.matrix import UlamMatrix
from ..methods.ulam.recorded import recorded_matrix
from ..systems import Map
from ..systems.map import rule_of
from ..systems.orbit_checks import loses_bits
from ..systems.recorded import RecordedMap
from ..views.text import literal, power_of_ten
from .engine.work import NotReadyYet, State, Step, Work
from .page.map_controls import hole_of, map_and_warnings, map_of

_QUICK_RECORD = 10**6  # points
_SLOW_ORBITS = 64  # in such a draft
_DRAFT_MODES = 8
_DRAFT_CELLS = 400


def _by_single_steps(map: Map) -> bool:
    """Whether the map has no endless orbit to count along, and gets the classical matrix."""
    return map.open or loses_bits(map)


def counting(map: Map, M: int, steps: int | None = None) -> tuple[Step, dict[str, Any]]:
    """The step that gives the closed matrix, and its arguments after the map."""

    def forecast() -> tuple[str, float]:
        return f"Counting the matrix at M = {M}", counting_seconds(map, M, steps)

    if _by_single_steps(map):
        return Step(classical_ulam_matrix, "closed", long=True), {
            "M": M,
            "n_c": rule_of(map).default_size("explorer classical points"),
        }
    step = Step(ulam_matrix, "closed", long=True, forecast=forecast, previews=True)
    return step, {"M": M, "steps": steps or ulam.counting.default_steps(map, M)}


def closed_matrix(work: Work, draft_M: int = 100, steps: int | None = None, *, so_far: bool = False) -> UlamMatrix:
    """A draft has a few hundred steps a cell. With `so_far`, an unfinished count will do."""
    map = map_of(work)
    M = work["M"]
    if isinstance(map, RecordedMap):
        step = Step(recorded_matrix, "closed", long=map.tracks.size > _QUICK_RECORD)
        return work(step, map, M=min(M, draft_M) if work.rough else M, lag=map.rule.lag, **map.rule.given)
    if work.rough:
        rule = rule_of(map)
        M = min(M, draft_M, math.isqrt(rule.default_size("draft cells", draft_M**2)))
        if _by_single_steps(map):
            return work(Step(classical_ulam_matrix, "closed"), map, M=M, n_c=30)
        few = {"orbits": _SLOW_ORBITS} if rule.is_slow else {}  # spreading them would take longer than the draft
        return work(
            Step(ulam_matrix, "closed"), map, M=M, steps=max(150 * M * M, rule.default_size("draft steps")), **few
        )
    step, arguments = counting(map, M, steps)
    S = work(step, map, **arguments)
    # With fewer steps than that it is worse than the draft, and half a classical matrix is no picture.
    if work.traced(S).state is State.PARTIAL and not (so_far and S.steps > 30 * S.grid.cells and not S.n_c):
        raise NotReadyYet
    return S


def opened(work: Work, S: UlamMatrix) -> UlamMatrix:
    return work(Step(UlamMatrix.absorb, "S", long=S.M > 140), S, **hole_of(work))


def modes_of(work: Work, k: int, j: int, steps: int | None = None, *, closed: bool = False) -> Spectrum:
    """A draft has a few modes, up to number j, of a matrix that is small enough to solve at once."""
    S = closed_matrix(work, 40, steps)
    if work.rough and S.size > _DRAFT_CELLS:
        S = closed_matrix(work, max(int(S.M * (_DRAFT_CELLS / S.size) ** 0.5), 8))
    S = S if closed else opened(work, S)
    work.facts.append(describe(work, S))
    explain(work, S)
    if work.rough:
        k = max(_DRAFT_MODES, j + 1)
        return work(Step(sketch, "modes"), S, k=k)
    return work(Step(spectrum, "modes", long=True), S, k=k)


def label(work: Work, **values: Any) -> str:
    """The values that a picture really shows, which lag behind a moving slider. It also says any edge."""
    map, warnings = map_and_warnings(work)
    work.remarks += warnings
    work.facts += [EXHIBITS[map.name].edge] if map.name in EXHIBITS else []
    shown = {name: literal(name) + " of the map" * (values.get(name) is not None) for name in map.parameters}
    told = {name: value for name, value in map.parameters.items() if value or name in map.noiseless.parameters}
    parts = [f"{'Λ' if name == 'Lambda' else shown[name]} = {value:.6g}" for name, value in told.items()]
    if map.open and values.get("y_cut") == map.y_range[0]:  # which is no hole
        del values["y_cut"]
    parts += [f"{name} = {value:.7g}" for name, value in values.items() if isinstance(value, int | float)]
    return ("rough: " if work.rough else "") + ", ".join(parts or [literal(map.name)])


def without_noise(work: Work, what: str) -> Map:
    """The map for something that has no meaning with noise. If it had any, the status line says so."""
    map = map_of(work)
    if map.is_noisy:
        work.remarks.append(f"The {what} is that of the map without noise.")
    return map.noiseless


def describe(work: Work, S: UlamMatrix) -> str:
    source = "from the cache" if S.from_cache else "just computed"
    parts = [
        f"N_d = {S.N_d}",
        S.leak and f"N_p = {S.size}",
        S.hole and str(S.leak),
        S.n_c and "classical",
        f"{power_of_ten(S.steps)} steps",
        S.blocks and "one step is {step_time:g} {time_unit}".format(**S.attrs),
        "a rough draft" if work.rough else "still counting" if work.unfinished else source,
    ]
    return ", ".join(part for part in parts if isinstance(part, str))


def explain(work: Work, S: UlamMatrix) -> None:
    if not (work.rough or work.unfinished):
        work.remarks.append(work(why_nothing_lingers, S))


def why_nothing_lingers(S: UlamMatrix) -> str:
    """Why nothing escapes from this matrix, or everything at once, if that is so."""
    if not (S.leak or S.map.open):
        return ""
    if not S.leaks:
        return (
            f"The hole holds no cell, so nothing escapes: the lowest cells begin at {S.map.labels[1]} = "
            f"{S._bottom:.4g}, which is not below y_cut = {S.y_cut:g}. Raise y_cut."
        )
    stays = np.ones(S.size)
    back = S.matrix.T
    for steps in range(1, 101 if S.size < 20_000 else 0):  # a thin layer has few cells
        stays = back @ stays
        if not stays.any():
            return (
                f"Everything escapes within {steps} steps: the chaotic layer is so thin here that every orbit "
                "passes through the hole. Lower y_cut, or make the chaos stronger."
            )
    return ""
