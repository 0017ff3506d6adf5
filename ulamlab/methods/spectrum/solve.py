"""Choose a solver, and keep what it finds in the cache."""

import hashlib

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...errors import ConvergenceWarning, UlamLabError
from ...runtime import memory
from ...runtime.observer import warn
from ...storage.cache import Entry
from ..ulam.matrix import UlamMatrix
from . import dense, krylov
from .checkpoint import Checkpoint
from .modes import Modes


def _use_dense(n: int, k: int) -> bool:
    return n <= 800 or k > n / 4


def matrix_hash(matrix: sparse.csr_array) -> str:
    sha256 = hashlib.sha256()
    for values in (matrix.indptr, matrix.indices, matrix.data):
        sha256.update(values.tobytes())
    return sha256.hexdigest()


def leading_modes(S: UlamMatrix, k: int, *, left: bool = False) -> Modes:
    """The k modes of largest modulus, or the leading ones that converged."""
    n = S.size
    is_dense = _use_dense(n, k)
    # Moduli may tie at the k-th, so a few more left modes are found, and each right mode has its match among them.
    wanted = min(k + 6, krylov.MOST_WITH_VECTORS) if left else k
    key = {"matrix": matrix_hash(S.matrix), "k": n if is_dense else wanted, "left": left}
    entry = Entry("modes", **key)
    modes = entry.find()
    if modes is None:
        memory.require("k", k, lambda k: dense.bytes_needed(n) if _use_dense(n, k) else krylov.bytes_needed(n, k))
        checkpoint = Checkpoint(**key)
        matrix = sparse.csr_array(S.matrix.T) if left and not is_dense else S.matrix
        modes = dense.solve(S.matrix, left) if is_dense else krylov.solve(matrix, wanted, checkpoint)
        entry.store(modes)
        checkpoint.remove()
    if not modes.values.size:
        raise UlamLabError(f"No eigenvalue of {S!r} converged. Try k='all' at a smaller M.")
    if modes.values.size < k:
        warn(
            f"Only the leading {modes.values.size} of the k={k} modes converged, and only those are returned. "
            "The others lie too close together in modulus, or are defective; k='all' finds them on a small matrix.",
            ConvergenceWarning,
        )
    return modes if left else modes.first(k)


def left_vectors(S: UlamMatrix, right: Modes, k: int) -> ndarray:
    """The left eigenvectors as rows, paired with the right modes by eigenvalue, and NaN where none matches."""
    from scipy.optimize import linear_sum_assignment

    left = leading_modes(S, k, left=True)
    values = right.values[:k]
    distance = abs(values[:, None] - left.values)
    rows = np.full((values.size, S.size), np.nan, complex)
    for j, partner in zip(*linear_sum_assignment(distance), strict=True):
        if distance[j, partner] < 1e-6:
            rows[j] = left.vector(int(partner))
    # Vectors that share an eigenvalue are not biorthogonal by themselves.
    coincide = abs(values[:, None] - values) < 1e-9
    for first in np.unique(coincide.argmax(axis=1)[coincide.sum(axis=1) > 1]):
        group = np.flatnonzero(coincide[first])
        overlap = rows[group] @ np.array([right.vector(j) for j in group.tolist()]).T
        if np.isfinite(overlap).all() and np.linalg.cond(overlap) < 1e10:
            rows[group] = np.linalg.solve(overlap, rows[group])
    return rows
