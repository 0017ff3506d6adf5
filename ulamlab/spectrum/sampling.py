"""The sampling error of eigenvalues, to first order in the noise of the counts."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import sparse

from ..errors import UlamLabError
from ..runtime.cache import Entry
from ..runtime.files import Result, array
from ..ulam.matrix import UlamMatrix
from ..ulam.replay import replay
from ..ulam.tally import Tally
from .modes import Modes

GROUPS = 16


@dataclass(frozen=True, eq=False, repr=False)
class Errors(Result, kind="eigenvalue errors"):
    values: ndarray = array("j")


def check_replayable(S: UlamMatrix) -> None:
    if S.n_c is None and not S.map.runs:
        raise UlamLabError(
            f"The orbits cannot be replayed, since a file does not hold the rule of {S.map!r}. "
            "Make the CustomMap, the matrix and the spectrum again."
        )
    if S.n_c is None and np.count_nonzero(S.orbit_steps) < 4:
        raise UlamLabError(
            f"The errors come from independent groups of orbits, and {S!r} has under four orbits. "
            "Count it with the default orbits=512, or compare several seeds."
        )


def sampling_errors(S: UlamMatrix, right: Modes, left: ndarray, checkpoints: Entry) -> Errors:
    """`left` has a row for each of the first modes, of NaN where none was found."""
    upper = np.flatnonzero(right.values[: len(left)].imag >= 0)
    overlaps = np.array([abs(left[j] @ right.vector(j)) for j in upper.tolist()])
    variances = (
        _of_points(S, right, left, upper.tolist()) if S.n_c else _of_orbits(S, right, left, upper.tolist(), checkpoints)
    )
    errors = np.sqrt(np.maximum(variances, 0)) / overlaps
    return Errors(errors[np.searchsorted(upper, np.arange(len(left)), "right") - 1])


def _of_points(S: UlamMatrix, right: Modes, left: ndarray, modes: list[int]) -> ndarray:
    """The points of a classical matrix are independent, so each column is multinomial and nothing need be replayed."""
    spreads = (abs(left[j]) ** 2 @ S.matrix - abs(right.values[j] * left[j]) ** 2 for j in modes)
    return np.array([spread @ abs(right.vector(j)) ** 2 for j, spread in zip(modes, spreads, strict=True)]) / S.n_c


def _of_orbits(S: UlamMatrix, right: Modes, left: ndarray, modes: list[int], checkpoints: Entry) -> ndarray:
    """A group with counts C and visits v shifts an eigenvalue by L (C - lambda v) (R / visits) / L R."""
    place = np.full(S.grid.cells, -2, np.int32)  # in the matrix; -1 in the hole, and -2 if pruned
    place[S.closed_cells], place[S.cells] = -1, np.arange(S.size)

    def shifts(tally: Tally) -> ndarray:
        target, source = (place[cells] for cells in np.divmod(tally.keys, S.grid.cells))
        counted, kept = (source >= 0) & (target >= -1), (source >= 0) & (target >= 0)
        visits = np.bincount(source[counted], tally.counts[counted], S.size) / S.visits
        starts = np.searchsorted(target[kept], np.arange(S.size + 1))
        chances = sparse.csr_array((tally.counts[kept] / S.visits[source[kept]], source[kept], starts), (S.size,) * 2)
        found = []
        for j in modes:
            R = right.vector(j)
            image = chances @ R.real + 1j * (chances @ R.imag) if np.iscomplexobj(R) else chances @ R
            found.append(np.einsum("i,i", left[j], image - right.values[j] * visits * R))
        return np.array(found)

    found = replay(S, min(GROUPS, int(np.count_nonzero(S.orbit_steps))), shifts, checkpoints)
    return (abs(found) ** 2).sum(axis=0) * len(found) / (len(found) - 1)  # the shifts sum to zero


def crowded(values: ndarray, errors: ndarray) -> ndarray:
    """Whether each has a neighbour that is closer than their errors, which first order cannot deal with."""
    apart = abs(values[:, None] - values) + np.diag(np.full(values.size, np.inf))
    return np.isnan(errors) | (apart < np.hypot(errors[:, None], errors)).any(axis=1)
