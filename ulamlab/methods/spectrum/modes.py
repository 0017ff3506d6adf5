"""Eigenvalues and eigenvectors, as the solvers return them."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...storage.files import Result, array


@dataclass(frozen=True, eq=False, repr=False)
class Modes(Result, kind="modes"):
    """Eigenvalues by falling modulus, with both members of every conjugate pair.

    `packed` holds the vectors in half the memory of a complex array: a pair's two rows are the real
    and the imaginary part of its first member's vector.
    """

    values: ndarray = array("j")
    residuals: ndarray = array("j")
    packed: ndarray | None = array("j", "cell", default=None)

    def vector(self, j: int) -> ndarray:
        """The eigenvector of mode j, unpacked."""
        assert self.packed is not None
        sign = np.sign(self.values[j].imag)
        first = j - (sign < 0)
        return self.packed[first] + 1j * sign * self.packed[first + 1] if sign else self.packed[j]

    def first(self, k: int) -> "Modes":
        """The first k modes, and one more if k splits a pair."""
        if 0 < k < self.values.size and self.values[k - 1].imag > 0:
            k += 1
        return Modes(self.values[:k], self.residuals[:k], None if self.packed is None else self.packed[:k])


def sort_eigenvalues(values: ndarray) -> tuple[ndarray, ndarray]:
    """Sort by falling modulus, rebuilding each conjugate pair from its member in the upper half plane.

    Returns the sorted values, and for each the index of the value that it came from.
    """
    upper = np.flatnonzero(values.imag >= 0)
    upper = upper[np.lexsort((-values[upper].real, -abs(values[upper]).round(14)))]
    source = np.repeat(upper, 1 + (values[upper].imag > 0))
    is_lower = np.diff(source, prepend=-1) == 0
    return np.where(is_lower, values[source].conj(), values[source]).astype(complex), source


def pack_vectors(values: ndarray, columns: ndarray) -> ndarray:
    """The rows of `Modes.packed`, from sorted eigenvalues and a column for each.

    Both columns of a conjugate pair must hold the vector of the member with positive imaginary part.
    """
    return np.ascontiguousarray(np.where(values.imag < 0, columns.imag, columns.real).T)


def with_residuals(matrix: sparse.csr_array, values: ndarray, packed: ndarray) -> Modes:
    """The modes, with each residual |S v - lambda v| / |v| measured against the matrix itself."""
    residuals = np.empty(values.size)
    modes = Modes(values, np.zeros(values.size), packed)
    for j, value in enumerate(values):
        if value.imag < 0:
            residuals[j] = residuals[j - 1]
            continue
        vector = modes.vector(j)
        image = matrix @ vector.real + 1j * (matrix @ vector.imag)
        residuals[j] = np.linalg.norm(image - value * vector) / np.linalg.norm(vector)
    return Modes(values, residuals, packed)
