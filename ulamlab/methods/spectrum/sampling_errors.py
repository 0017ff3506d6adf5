"""The sampling error of eigenvalues, to first order in the noise of the counts."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...errors import UlamLabError
from ...storage.cache import Entry
from ...storage.files import Result, array
from ...systems.orbit_checks import preserves_area
from ..orbits.chaotic_starts import missed_share
from ..ulam.matrix import UlamMatrix
from ..ulam.replay import replay, witness
from ..ulam.transition_counts import Tally
from .modes import Modes

GROUPS = 16
_BY_CHANCE = 2.0  # errors of a drift, beyond which it counts
_BEYOND_DOUBT = 4.5  # and beyond which it is warned of. With 16 groups, chance does that once in 2000 times.
_WORTH_A_WORD = 0.05  # of a mode's rate. A smaller drift is in its error, and needs no warning.
_FEWEST_CARRIERS = 2.5  # groups. From fewer no scatter can be estimated.


@dataclass(frozen=True, eq=False, repr=False)
class Errors(Result, kind="eigenvalue errors"):
    values: ndarray = array("j")
    drifting: ndarray | None = array("j", default=None)  # 1 where early and late steps disagree beyond chance
    carriers: ndarray | None = array("j", default=None)  # how many groups, in effect, were where the mode lives


def check_replayable(S: UlamMatrix) -> None:
    if S.blocks:
        return
    if S.n_c is None and not S.map.rule.can_step:
        raise UlamLabError(
            f"The orbits cannot be replayed, since a file does not hold the rule of {S.map!r}. "
            "Make the CustomMap, the matrix and the spectrum again."
        )
    if S.n_c is None and np.count_nonzero(S.orbit_steps) < 4:
        raise UlamLabError(
            f"The errors come from independent groups of orbits, and {S!r} has under four orbits. "
            "Leave out orbits=, or compare several seeds."
        )


def sampling_errors(S: UlamMatrix, right: Modes, left: ndarray, checkpoints: Entry) -> Errors:
    """`left` has a row for each of the first modes, of NaN where none was found."""
    upper = np.flatnonzero(right.values[: len(left)].imag >= 0)
    overlaps = np.array([abs(left[j] @ right.vector(j)) for j in upper.tolist()])
    if S.n_c:
        variances = _of_points(S, right, left, upper.tolist())
        drifting = np.zeros(upper.size)
        carriers = np.full(upper.size, np.inf)
    else:
        variances, drifting, carriers = _of_orbits(S, right, left, upper.tolist(), checkpoints)
    errors = np.sqrt(np.maximum(variances, 0)) / overlaps
    if S.starts is not None:  # a rate changes by about the share of the component that is left out
        missed = missed_share(S.map, S.starts, int(S.orbit_steps.max()))
        errors = np.hypot(errors, missed * (1 - abs(right.values[upper])))
    member = np.searchsorted(upper, np.arange(len(left)), "right") - 1  # the upper one of each pair
    return Errors(errors[member], drifting[member].astype(np.int8), carriers[member])


def _of_points(S: UlamMatrix, right: Modes, left: ndarray, modes: list[int]) -> ndarray:
    """The points of a classical matrix are independent, so each column is multinomial and nothing need be replayed."""
    # A step into a cell counts with the cell's retention, which the second moment has twice and the matrix once.
    spreads = ((S.retention * abs(left[j]) ** 2) @ S.matrix - abs(right.values[j] * left[j]) ** 2 for j in modes)
    return np.array([spread / S.visits @ abs(right.vector(j)) ** 2 for j, spread in zip(modes, spreads, strict=True)])


def _of_orbits(S: UlamMatrix, right: Modes, left: ndarray, modes: list[int], checkpoints: Entry) -> tuple[ndarray, ...]:
    """A group with counts C and visits v shifts an eigenvalue by L (C - lambda v) (R / visits) / L R."""
    place = np.full(S.grid.cells, -2, np.int32)  # in the matrix; -1 in the hole, and -2 if pruned
    place[S.closed_cells] = -1
    place[S.cells] = np.arange(S.size)

    def shifts(tally: Tally) -> ndarray:
        target, source = (place[cells] for cells in np.divmod(tally.keys, S.grid.cells))
        counted = (source >= 0) & (target >= -1)
        kept = (source >= 0) & (target >= 0)
        visits = np.bincount(source[counted], tally.counts[counted], S.size) / S.visits
        starts = np.searchsorted(target[kept], np.arange(S.size + 1))
        values = tally.counts[kept] / S.visits[source[kept]] * S.retention[target[kept]]
        chances = sparse.csr_array((values, source[kept], starts), (S.size,) * 2)
        found = []
        shares = []
        for j in modes:
            R = right.vector(j)
            image = chances @ R.real + 1j * (chances @ R.imag) if np.iscomplexobj(R) else chances @ R
            found.append(np.einsum("i,i", left[j], image - right.values[j] * visits * R))
            shares.append(np.einsum("i,i", abs(left[j] * R), visits))
        return np.array([*found, *shares])

    if S.blocks:
        moved, parts = np.split(np.array([shifts(block) for block in S.blocks]), 2, axis=1)
        return _variance_of_sum(moved), np.zeros(len(modes)), _carriers(parts.real)
    rows = replay(S, min(GROUPS, int(np.count_nonzero(S.orbit_steps))), shifts, checkpoints)
    halves, shares = np.split(rows, 2, axis=2)
    early, late = halves.transpose(1, 0, 2)
    shares = shares.real.sum(axis=1)
    # The late steps alone would give an eigenvalue that is this far from that of the early ones alone. While a region
    # is still filling, what is left to come is about as much again.
    drift = abs(2 * (late - early).sum(axis=0)) ** 2
    chance = _variance_of_sum(2 * (late - early))
    variances = _variance_of_sum(early + late) + np.maximum(drift - _BY_CHANCE**2 * chance, 0)
    if S.starts is None and preserves_area(S.map):  # orbits from one point may all lag alike, and too slowly to drift
        evenly = witness(S, GROUPS, shifts)[:, : len(modes)]
        variances = np.maximum(variances, abs(evenly.sum(axis=0)) ** 2 - _BY_CHANCE**2 * _variance_of_sum(evenly))
    return variances, drift > _BEYOND_DOUBT**2 * chance, _carriers(shares)


def _carriers(shares: ndarray) -> ndarray:
    with np.errstate(invalid="ignore"):  # a defective mode has no shares
        return shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)


def _variance_of_sum(groups: ndarray) -> ndarray:
    return len(groups) * groups.var(axis=0, ddof=1)


def crowded(values: ndarray, errors: ndarray) -> ndarray:
    """Whether each has a neighbour that is closer than their errors, which first order cannot deal with."""
    apart = abs(values[:, None] - values) + np.diag(np.full(values.size, np.inf))
    return np.isnan(errors) | (apart < np.hypot(errors[:, None], errors)).any(axis=1)


def doubts(S: UlamMatrix, eigenvalues: ndarray, errors: Errors) -> str:
    """Why some of the errors cannot be trusted, and the cure."""
    assert errors.drifting is not None and errors.carriers is not None
    if not abs(eigenvalues).any():
        return (
            "Every cell of this matrix empties within a few steps, so it has no rates and no errors. Take a smaller "
            "hole, or stronger chaos."
        )
    cure = f"Ask for steps={10 * S.steps:.2g} or more" if S.starts is not None else "Leave out orbits="
    cure = "Lower M, or use more tracks" if S.blocks else cure
    drifting = (
        (errors.drifting > 0) & (errors.values > _WORTH_A_WORD * (1 - abs(eigenvalues))) & (errors.values > 1e-12)
    )
    said = []
    if drifting.any():
        said.append(
            f"The modes j = {_listed(drifting)} differ between the early and the late steps, so the orbits have not "
            f"yet filled the chaotic component, and the bias may be larger than the errors. {cure}."
        )
    if (rare := errors.carriers < _FEWEST_CARRIERS).any():
        said.append(
            f"The modes j = {_listed(rare)} lie where only one or two orbits have been, so their errors are only a "
            f"rough guide. {cure}."
        )
    if (close := crowded(eigenvalues, errors.values)).any():
        said.append(
            f"The modes j = {_listed(close)} have a neighbour that is closer than their errors, so their first-order "
            "errors are only a rough guide. Count more steps, or compare independent runs."
        )
    return " ".join(said)


def _listed(chosen: ndarray) -> str:
    modes = np.flatnonzero(chosen).tolist()
    return ", ".join(map(str, modes[:12])) + f" and {len(modes) - 12} more" * (len(modes) > 12)
