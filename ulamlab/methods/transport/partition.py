"""Cut a weighted graph into n sets with little weight between them, by spectral clustering.

The graph is a symmetric sparse matrix. A node's *degree* is the sum of its weights, and a *part* is a connected
component. Nothing here knows of cells or maps.
"""

import math

import numpy as np
from numpy import ndarray
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ...errors import ConvergenceWarning
from ...runtime.blas import one_blas_thread
from ...runtime.observer import warn
from ...runtime.progress import Progress

_SPARE_VECTORS = 4  # These converge beside the wanted ones, and widen the gap on which the speed depends.
_TOLERANCE = 1e-3  # The residual of an eigenvector, relative to the distance of the spare eigenvalues from 1.
_MAX_ROUNDS = 40
_MAX_DEGREE = 2000
_MIXING = 0.95  # A part whose next eigenvalue is below this has no barrier within it that is worth a set.


def partition(weights: sparse.csr_array, n: int, favoured: ndarray) -> ndarray:
    """A label from 0 to n - 1 for each node, or -1 if it has no weight or lies in a part that gets no set.

    A part with under half of a fair share of the weight is small. It gets a set only if the large parts have no
    barriers left to be cut along. A part with `favoured` nodes is small only if it has under 1% of the weight.
    """
    degrees = weights.sum(axis=1)
    part = connected_components(weights, directed=False)[1]
    shares = np.bincount(part, degrees) / degrees.sum()
    is_large = shares >= np.minimum(np.where(np.bincount(part, favoured), 0.01, 1), 0.5 / n)
    ranked = np.lexsort((-shares, ~is_large))[: min(n, np.count_nonzero(shares))]
    n_large = max(int(is_large[ranked].sum()), 1)
    nodes = np.flatnonzero(np.isin(part, ranked[:n_large]))
    with one_blas_thread():
        values, vectors = _leading_eigenvectors(weights[nodes][:, nodes], min(n, nodes.size))
        n_small = min(ranked.size - n_large, n - int(np.sum(values > _MIXING)))
        labels = np.full(degrees.size, -1)
        labels[nodes] = _cluster(vectors[:, : n - n_small], degrees[nodes])
    for label, small in enumerate(ranked[n_large : n_large + n_small], n - n_small):
        labels[part == small] = label
    return labels


def _leading_eigenvectors(weights: sparse.csr_array, n: int) -> tuple[ndarray, ndarray]:
    """The n largest eigenvalues and their vectors, of the weights scaled by 1 / sqrt(degree) on both sides.

    A block of vectors is multiplied by Chebyshev polynomials that damp all the eigenvalues below the block's own.
    SciPy's `eigsh` is about as fast, but it can miss copies of a multiple eigenvalue, which separate parts give.
    """
    scaling = sparse.diags_array(weights.sum(axis=1) ** -0.5)
    matrix = (scaling @ weights @ scaling).tocsr()
    size = matrix.shape[0]
    vectors = np.random.default_rng(0).standard_normal((size, min(n + _SPARE_VECTORS, size)))
    with Progress("Finding the sets", -math.log(_TOLERANCE)) as progress:
        for _ in range(_MAX_ROUNDS):
            basis = linalg.qr(vectors, mode="economic")[0]
            images = matrix @ basis
            values, rotation = (array[..., ::-1] for array in linalg.eigh(basis.T @ images))
            vectors = basis @ rotation
            width = max(1 - values[-1], 1e-9)
            residual = np.linalg.norm(images @ rotation[:, :n] - vectors[:, :n] * values[:n], axis=0).max() / width
            if residual < _TOLERANCE:
                break
            # The polynomial spans [-1, values[-1]], and is 1000 times as large at 1.
            half_span = max(1 - width / 2, 0.25)
            shifted = ((matrix + (1 - half_span) * sparse.eye_array(size)) * (2 / half_span)).tocsr()
            earlier, vectors = vectors, shifted @ vectors / 2
            for _ in range(min(int(7.6 / math.acosh(1 + width / half_span)), _MAX_DEGREE)):
                progress.update(-math.log(residual))
                later = shifted @ vectors
                later -= earlier
                earlier, vectors = vectors, later
        else:
            warn("The eigenvectors behind the sets have not converged. Try another n or M.", ConvergenceWarning)
    return values[:n], vectors[:, :n]


def _cluster(vectors: ndarray, degrees: ndarray) -> ndarray:
    """One label for each column, from orthonormal vectors with a row for each node.

    A pivoted QR picks a typical node of each set, without a random start (Damle, Minden and Ying 2019). Then k-means,
    with the degrees as weights, settles the borders.
    """
    n = vectors.shape[1]
    pivots = linalg.qr(vectors.T, mode="r", pivoting=True)[1][:n]
    labels = (vectors @ linalg.polar(vectors[pivots].T)[0]).argmax(axis=1)
    points = vectors / np.sqrt(degrees)[:, None]
    for _ in range(100):
        members = sparse.csr_array((degrees, (labels, np.arange(labels.size))), (n, labels.size))
        centers = members @ points / np.maximum(members.sum(axis=1), 1e-300)[:, None]
        nearest = (points @ centers.T - (centers**2).sum(axis=1) / 2).argmax(axis=1)
        if (nearest == labels).all() or np.unique(nearest).size < n:
            break
        labels = nearest
    return labels
