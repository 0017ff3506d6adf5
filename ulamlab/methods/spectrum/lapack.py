"""The long calls of LAPACK. Also run as a script, so it imports nothing from the package."""

import sys
from pathlib import Path

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits


def eig(matrix: np.ndarray, side: str) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, and the vectors of a side: "left", "right" or "none". Destroys the matrix."""
    result = linalg.eig(matrix, left=side == "left", right=side == "right", overwrite_a=True, check_finite=False)
    if side == "none":
        return result, np.empty(0)
    return result[0], result[1].conj() if side == "left" else result[1]


def schur(matrix: np.ndarray, keep: int) -> tuple[np.ndarray, np.ndarray]:
    """T and Z with matrix @ Z = Z @ T, for the `keep` eigenvalues of largest modulus, or one more to keep a pair."""
    T, _, real, imaginary, Z, _, _ = linalg.lapack.dgees(lambda *_: 0, matrix, lwork=64 * len(matrix))
    wanted = np.zeros(len(matrix), np.int32)
    wanted[np.argsort(-np.hypot(real, imaginary), kind="stable")[:keep]] = 1
    T, Z, _, _, keep, *_ = linalg.lapack.dtrsen(wanted, T, Z, job="N")
    keep += bool(T[keep, keep - 1])  # if the reordering failed, still do not cut through a 2 x 2 block
    return T[:keep, :keep], Z[:, :keep]


def run(matrix: np.ndarray, name: str, option: str) -> tuple[np.ndarray, np.ndarray]:
    return eig(matrix, option) if name == "eig" else schur(matrix, int(option))


if __name__ == "__main__":
    folder, name, option, threads = sys.argv[1:]
    matrix = sparse.load_npz(Path(folder, "matrix.npz")).toarray(order="F")
    with threadpool_limits(int(threads)):
        values, vectors = run(matrix, name, option)
    np.save(Path(folder, "values.npy"), values)
    np.save(Path(folder, "vectors.npy"), vectors)
