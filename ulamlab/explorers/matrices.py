"""The steps that compute an explorer's matrices, and their descriptions for titles and the status line."""

import math
from typing import Any

import numpy as np

from ..gallery import ENTRIES
from ..methods import ulam
from ..methods.spectrum import Spectrum, spectrum
from ..methods.spectrum.result import draft_spectrum
from ..methods.ulam.classical import classical_ulam_matrix
from ..methods.ulam.counting import counting_seconds, ulam_matrix
from ..methods.ulam.matrix import UlamMatrix
from ..methods.ulam.recorded import recorded_matrix
from ..systems import Map
from ..systems.map import runnable_rule
from ..systems.orbit_checks import loses_bits
from ..systems.recorded import RecordedMap
from ..views.text import escape_math, power_of_ten
from .engine.work import Fact, NotReady, State, Step, Work
from .page.map_controls import hole_of, map_and_warnings, map_of

_QUICK_TRACK_POINTS = 10**6  # A matrix of tracks with more points is a long step.
_SLOW_RULE_DRAFT_ORBITS = 64
_DRAFT_MODES = 8
_DRAFT_CELLS = 400


def needs_classical_matrix(map: Map) -> bool:
    """Whether the map has no endless orbit to count along: orbits escape, or rounding collapses them."""
    return map.open or loses_bits(map)


def classical_points(map: Map) -> int | None:
    """The points per cell of the map's classical matrix, or None if its matrix is counted along orbits."""
    return runnable_rule(map).default_size("explorer classical points") if needs_classical_matrix(map) else None


def matrix_step(map: Map, M: int, steps: int | None = None) -> tuple[Step, dict[str, Any]]:
    """The step that gives the closed matrix, and its arguments after the map."""

    def forecast() -> tuple[str, float]:
        return f"Counting the matrix at M = {M}", counting_seconds(map, M, steps)

    if n_c := classical_points(map):
        return Step(classical_ulam_matrix, "closed", long=True), {"M": M, "n_c": n_c}
    step = Step(ulam_matrix, "closed", long=True, forecast=forecast, previews=True)
    return step, {"M": M, "steps": steps or ulam.counting.default_steps(map, M)}


def closed_matrix(work: Work, draft_M: int = 100, steps: int | None = None, *, so_far: bool = False) -> UlamMatrix:
    """The matrix without a hole. A draft has a few hundred steps per cell. With `so_far`, a preview is accepted."""
    map = map_of(work)
    M = work["M"]
    if isinstance(map, RecordedMap):
        step = Step(recorded_matrix, "closed", long=map.tracks.size > _QUICK_TRACK_POINTS)
        return work(step, map, M=min(M, draft_M) if work.rough else M, lag=map.rule.lag, **map.rule.arguments)
    if work.rough:
        rule = runnable_rule(map)
        M = min(M, draft_M, math.isqrt(rule.default_size("draft cells", draft_M**2)))
        if needs_classical_matrix(map):
            return work(Step(classical_ulam_matrix, "closed"), map, M=M, n_c=30)
        # For a slow rule, spreading the orbits evenly would take longer than the draft.
        orbits = _SLOW_RULE_DRAFT_ORBITS if rule.is_slow else None
        steps = max(150 * M * M, rule.default_size("draft steps"))
        return work(Step(ulam_matrix, "closed"), map, M=M, steps=steps, orbits=orbits)
    step, arguments = matrix_step(map, M, steps)
    S = work(step, map, **arguments)
    # A preview with under 30 steps per cell is worse than the draft, and that of a classical matrix lacks cells.
    if work.producer(S).state is State.PREVIEW and not (so_far and S.steps > 30 * S.grid.cells and not S.n_c):
        raise NotReady
    return S


def opened(work: Work, S: UlamMatrix) -> UlamMatrix:
    """The matrix with the hole of the settings."""
    return work(Step(UlamMatrix.absorb, "S", long=S.M > 140), S, **hole_of(work))


def modes_of(work: Work, k: int, j: int, steps: int | None = None, *, closed: bool = False) -> Spectrum:
    """The leading k modes. A draft has a few, up to number j, of a matrix that is small enough to solve at once."""
    S = closed_matrix(work, 40, steps)
    if work.rough and S.size > _DRAFT_CELLS:
        S = closed_matrix(work, max(int(S.M * (_DRAFT_CELLS / S.size) ** 0.5), 8))
    S = S if closed else opened(work, S)
    work.facts += describe_matrix(work, S)
    add_escape_remark(work, S)
    if work.rough:
        k = max(_DRAFT_MODES, j + 1)
        return work(Step(draft_spectrum, "modes"), S, k=k)
    return work(Step(spectrum, "modes", long=True), S, k=k)


def label(work: Work, subject: str = "", /, **values: Any) -> str:
    """A title: what is shown, the map's parameters and these values. During a drag they lag behind the sliders.

    It also puts the map's warnings, and a gallery map's note on its edges, into the status line.
    """
    map, warnings = map_and_warnings(work)
    work.remarks += warnings
    work.facts += [ENTRIES[map.name].edge] if map.name in ENTRIES else []
    names = {name: escape_math(name) + " of the map" * (values.get(name) is not None) for name in map.parameters}
    parameters = {name: value for name, value in map.parameters.items() if value or name in map.noiseless.parameters}
    parts = [f"{'Λ' if name == 'Lambda' else names[name]} = {value:.6g}" for name, value in parameters.items()]
    if map.open and values.get("y_cut") == map.y_range[0]:  # A band of zero height is not a hole.
        del values["y_cut"]
    parts += [f"{name} = {value:.7g}" for name, value in values.items() if isinstance(value, int | float)]
    return title(work, " · ".join(filter(None, [subject, ", ".join(parts or [escape_math(map.name)])])))


def title(work: Work, text: str) -> str:
    return f"rough: {text}" if work.rough else text


def without_noise(work: Work, what: str) -> Map:
    """The map for something that has no meaning with noise. If the map is noisy, the status line says so."""
    map = map_of(work)
    if map.is_noisy:
        work.remarks.append(f"The {what} is that of the map without noise.")
    return map.noiseless


def describe_matrix(work: Work, S: UlamMatrix) -> list[str | Fact]:
    """The matrix's size and origin, for the status line."""
    cells = Fact(f"{S.N_d:,} cells", f"N_d = {S.N_d}")
    if S.leak:
        hole = f", with {S.leak}" if S.hole else ""
        cells = Fact(f"{cells.text}, {S.size:,} outside the hole", f"{cells.tooltip}, N_p = {S.size}{hole}")
    source = "from the cache" if S.from_cache else "just computed"
    source = "a rough draft" if work.rough else "still counting" if work.unfinished else source
    sample = f"one step from {S.n_c} points a cell" if S.n_c else f"counted along {power_of_ten(S.steps)} steps"
    step_time = "one step is {step_time:g} {time_unit}".format(**S.attrs) if S.blocks else ""
    return [cells, f"{sample}, {source}", step_time]


def add_escape_remark(work: Work, S: UlamMatrix) -> None:
    if not (work.rough or work.unfinished):
        work.remarks.append(work(explain_trivial_escape, S))


def explain_trivial_escape(S: UlamMatrix) -> str:
    """A message if nothing escapes from this matrix, or everything at once. Otherwise an empty string."""
    if not (S.leak or S.map.open):
        return ""
    if not S.leaks:
        return (
            f"The hole holds no cell, so nothing escapes: the lowest cells begin at {S.map.labels[1]} = "
            f"{S._lowest_y:.4g}, which is not below y_cut = {S.y_cut:g}. Raise y_cut."
        )
    survival = np.ones(S.size)
    transposed = S.matrix.T
    for steps in range(1, 101 if S.size < 20_000 else 0):  # Only a thin layer empties so fast, and it has few cells.
        survival = transposed @ survival
        if not survival.any():
            cure = "Draw a smaller hole" if S.hole else "Lower y_cut"
            return (
                f"Everything escapes within {steps} steps: the chaotic layer is so thin here that every orbit "
                f"passes through the hole. {cure}, or make the chaos stronger."
            )
    return ""
