"""One call of LAPACK. Also run as a script, so it imports nothing from the package."""

import sys
from pathlib import Path

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits


def eig(matrix: np.ndarray, side: str, threads: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, and the vectors of a side: "left", "right" or "none". Destroys the matrix."""
    with threadpool_limits(threads):
        found = linalg.eig(matrix, left=side == "left", right=side == "right", overwrite_a=True, check_finite=False)
    if side == "none":
        return found, np.empty(0)
    return found[0], found[1].conj() if side == "left" else found[1]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    values, vectors = eig(sparse.load_npz(folder / "matrix.npz").toarray(order="F"), sys.argv[2], int(sys.argv[3]))
    np.save(folder / "values.npy", values)
    np.save(folder / "vectors.npy", vectors)
