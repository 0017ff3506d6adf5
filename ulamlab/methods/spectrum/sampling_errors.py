"""The sampling errors of eigenvalues, by first-order perturbation theory in the fluctuation of the counts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...errors import UlamLabError
from ...storage.cache import Entry
from ...storage.files import Result, array
from ...systems.orbit_checks import preserves_area
from ..orbits.chaotic_starts import missed_fraction
from ..ulam.matrix import UlamMatrix
from ..ulam.replay import replay, uniform_reference
from ..ulam.transition_counts import Tally
from .modes import Modes

_GROUPS = 16
# A mode's *drift* is the difference between its eigenvalue from the late steps alone and from the early steps alone.
_DRIFT_SIGMAS = 2.0  # a drift beyond this many standard errors is added to the error
_WARNING_SIGMAS = 4.5  # a drift beyond this many gives a warning. With 16 groups, chance does that once in 2000 times.
_SMALL_DRIFT = 0.05  # a drift needs no warning if the mode's whole error is below this fraction of its rate
_FEWEST_GROUPS = 2.5  # if effectively fewer groups have visited a mode, their scatter gives no reliable error


@dataclass(frozen=True, eq=False, repr=False)
class Errors(Result, kind="eigenvalue errors"):
    values: ndarray = array("j")  # the standard error of each eigenvalue
    drifting: ndarray = array("j")  # 1 where early and late steps disagree beyond chance
    carriers: ndarray = array("j")  # the effective number of groups that have been where the mode lives


def check_replayable(S: UlamMatrix) -> None:
    if S.blocks or S.n_c:
        return
    if not S.map.rule.can_step:
        raise UlamLabError(
            f"The orbits cannot be replayed, since a file does not hold the rule of {S.map!r}. "
            "Make the CustomMap, the matrix and the spectrum again."
        )
    if np.count_nonzero(S.orbit_steps) < 4:
        raise UlamLabError(
            f"The errors come from independent groups of orbits, and {S!r} has under four orbits. "
            "Leave out orbits=, or compare several seeds."
        )


def sampling_errors(S: UlamMatrix, right: Modes, left: ndarray, checkpoints: Entry) -> Errors:
    """The errors of the modes that have a row in `left`. A row of NaN gives NaN."""
    upper = np.flatnonzero(right.values[: len(left)].imag >= 0).tolist()  # one of each conjugate pair
    overlaps = np.array([abs(left[j] @ right.vector(j)) for j in upper])
    if S.n_c:
        variances = np.array([_multinomial_variance(S, right.values[j], right.vector(j), left[j]) for j in upper])
        drifting = np.zeros(len(upper))
        groups = np.full(len(upper), np.inf)
    else:
        variances, drifting, groups = _by_groups(S, right, left, upper, checkpoints)
    errors = np.sqrt(np.maximum(variances, 0)) / overlaps
    if S.starts is not None:  # a rate changes by about the fraction of the component that the starts miss
        missed = missed_fraction(S.map, S.starts, int(S.orbit_steps.max()))
        errors = np.hypot(errors, missed * (1 - abs(right.values[upper])))
    # Both members of a pair get the same values.
    upper_index = np.searchsorted(upper, np.arange(len(left)), "right") - 1
    return Errors(errors[upper_index], drifting[upper_index].astype(np.int8), groups[upper_index])


def _multinomial_variance(S: UlamMatrix, value: complex, right: ndarray, left: ndarray) -> float:
    """An eigenvalue's variance times |L R|², for a classical matrix.

    Its points are independent, so each column is multinomial and nothing need be replayed.
    """
    # A step into a cell counts with the cell's retention, which the second moment has twice and the matrix once.
    column_variances = (S.retention * abs(left) ** 2) @ S.matrix - abs(value * left) ** 2
    return column_variances / S.visits @ abs(right) ** 2


def _by_groups(S: UlamMatrix, right: Modes, left: ndarray, modes: list[int], checkpoints: Entry) -> tuple[ndarray, ...]:
    """For each mode: the variance times |L R|², whether it drifts, and the effective number of groups.

    A group of orbits with counts C and visits v shifts an eigenvalue by L (C - lambda v) (R / visits) / L R.
    L and R are the mode's left and right vectors.
    """
    # Each grid cell's index in the matrix. It is -1 in the hole, and -2 for a cell that was pruned or never visited.
    index = np.full(S.grid.cells + 1, -2, np.int32)
    index[-1] = -1  # The target of a track's step out of the ranges.
    index[S.closed_cells] = -1
    index[S.cells] = np.arange(S.size)

    def shifts_and_weights(tally: Tally) -> ndarray:
        """One row for a group: its shift of each eigenvalue, followed by its visits weighted by each mode."""
        target, source = (index[cells] for cells in np.divmod(tally.keys, S.grid.cells))
        counted = (source >= 0) & (target >= -1)
        kept = (source >= 0) & (target >= 0)
        visits = np.bincount(source[counted], tally.counts[counted], S.size) / S.visits
        row_starts = np.searchsorted(target[kept], np.arange(S.size + 1))
        values = tally.counts[kept] / S.visits[source[kept]] * S.retention[target[kept]]
        C = sparse.csr_array((values, source[kept], row_starts), (S.size, S.size))
        shifts = []
        weights = []
        for j in modes:
            R = right.vector(j)
            image = C @ R.real + 1j * (C @ R.imag) if np.iscomplexobj(R) else C @ R
            shifts.append(np.einsum("i,i", left[j], image - right.values[j] * visits * R))
            weights.append(np.einsum("i,i", abs(left[j] * R), visits))
        return np.array([*shifts, *weights])

    if S.blocks:
        shifts, weights = np.split(np.array([shifts_and_weights(block) for block in S.blocks]), 2, axis=1)
        return _variance_of_sum(shifts), np.zeros(len(modes)), _effective_groups(weights.real)
    rows = replay(S, min(_GROUPS, int(np.count_nonzero(S.orbit_steps))), shifts_and_weights, checkpoints)
    shifts, weights = np.split(rows, 2, axis=2)
    early, late = shifts.transpose(1, 0, 2)
    # Each half has half of the counts, hence the 2. While a region is still filling, about as much drift again is
    # still to come.
    squared_drift = abs(2 * (late - early).sum(axis=0)) ** 2
    drift_variance = _variance_of_sum(2 * (late - early))
    variances = _variance_of_sum(early + late) + np.maximum(squared_drift - _DRIFT_SIGMAS**2 * drift_variance, 0)
    if S.starts is None and preserves_area(S.map):  # orbits from one point may all be biased alike, and not drift
        bias = uniform_reference(S, _GROUPS, shifts_and_weights)[:, : len(modes)]
        variances = np.maximum(variances, abs(bias.sum(axis=0)) ** 2 - _DRIFT_SIGMAS**2 * _variance_of_sum(bias))
    return variances, squared_drift > _WARNING_SIGMAS**2 * drift_variance, _effective_groups(weights.real.sum(axis=1))


def _effective_groups(weights: ndarray) -> ndarray:
    """The effective sample size of each column."""
    with np.errstate(invalid="ignore"):  # a defective mode has no weights
        return weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0)


def _variance_of_sum(groups: ndarray) -> ndarray:
    """The variance of the sum of the rows, from their scatter. Each row is an independent group."""
    return len(groups) * groups.var(axis=0, ddof=1)


def has_close_neighbour(values: ndarray, errors: ndarray) -> ndarray:
    """Whether each eigenvalue has a neighbour closer than their errors, where first-order perturbation fails."""
    distances = abs(values[:, None] - values) + np.diag(np.full(values.size, np.inf))
    return np.isnan(errors) | (distances < np.hypot(errors[:, None], errors)).any(axis=1)


def error_warnings(S: UlamMatrix, eigenvalues: ndarray, errors: Errors) -> Iterator[str]:
    """The reasons why some of the errors cannot be trusted, each with its remedy."""
    if not abs(eigenvalues).any():
        yield "Every cell of this matrix empties within a few steps, so it has no rates and no errors."
        yield "Take a smaller hole, or stronger chaos."
        return
    remedy = f"Ask for steps={10 * S.steps:.2g} or more" if S.starts is not None else "Leave out orbits="
    remedy = "Lower M, or use more tracks" if S.blocks else remedy
    is_large = errors.values > np.maximum(_SMALL_DRIFT * (1 - abs(eigenvalues)), 1e-12)
    if (drifting := is_large & (errors.drifting > 0)).any():
        yield (
            f"The modes j = {_list_indices(drifting)} differ between the early and the late steps, so the orbits have "
            f"not yet filled the chaotic component, and the bias may be larger than the errors. {remedy}."
        )
    if (rare := errors.carriers < _FEWEST_GROUPS).any():
        yield (
            f"The modes j = {_list_indices(rare)} lie where only one or two orbits have been, so their errors are only "
            f"a rough guide. {remedy}."
        )
    if (close := has_close_neighbour(eigenvalues, errors.values)).any():
        yield (
            f"The modes j = {_list_indices(close)} have a neighbour that is closer than their errors, so their "
            "first-order errors are only a rough guide. Count more steps, or compare independent runs."
        )


def _list_indices(chosen: ndarray) -> str:
    """The first 12 indices at which `chosen` is true, as text."""
    modes = np.flatnonzero(chosen).tolist()
    return ", ".join(map(str, modes[:12])) + (f" and {len(modes) - 12} more" if len(modes) > 12 else "")
