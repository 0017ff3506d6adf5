"""The whole spectrum, by LAPACK."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy import ndarray
from scipy.sparse import csr_array, save_npz

from ...errors import UlamLabError
from ...runtime.blas import one_blas_thread
from ...runtime.options import thread_count
from ...runtime.progress import Progress
from ...storage.files import new_file
from . import lapack
from .modes import Modes, pack_vectors, sort_eigenvalues, with_residuals

LARGEST_WITH_VECTORS = 4500


def bytes_needed(n: int) -> float:
    return (80 if n <= LARGEST_WITH_VECTORS else 10) * n**2


def solve(matrix: csr_array, left: bool) -> Modes:
    """All modes, with left or right vectors if the matrix is small enough."""
    n = matrix.shape[0]
    side = "none" if n > LARGEST_WITH_VECTORS else "left" if left else "right"
    values, vectors = call_lapack("eig", matrix, side, "Diagonalising")
    values, source = sort_eigenvalues(values)
    if side == "none":
        # With no vector to measure, this is LAPACK's estimate of the backward error.
        return Modes(values, np.full(n, np.finfo(float).eps * np.linalg.norm(matrix.data)))
    return with_residuals(matrix.T.tocsr() if left else matrix, values, pack_vectors(values, vectors[:, source]))


def call_lapack(name: str, matrix: ndarray | csr_array, option: str | int, label: str) -> tuple[ndarray, ndarray]:
    """Call a function of `lapack`. LAPACK cannot be interrupted, so a large matrix goes to a subprocess."""
    n = matrix.shape[0]
    if n <= 800:
        with one_blas_thread():
            return lapack.run(matrix.copy() if isinstance(matrix, ndarray) else matrix.toarray(), name, str(option))
    # Vectors are computed on one thread, since their last digits would depend on the number of threads.
    threads = thread_count() if option == "none" else 1
    expected_seconds = (0.25 if option == "none" else 0.6) * (n / 1000) ** 3 + 1
    with tempfile.TemporaryDirectory() as folder:
        with new_file(Path(folder, "matrix.npz"), overwrite=False) as scratch:
            save_npz(scratch, csr_array(matrix), compressed=False)
        command = [sys.executable, "-P", lapack.__file__, folder, name, str(option), str(threads)]
        began = time.monotonic()
        with subprocess.Popen(command, stderr=subprocess.PIPE) as process, Progress(label, 1) as progress:
            try:
                while process.poll() is None:
                    time.sleep(0.05)
                    progress.update(min((time.monotonic() - began) / expected_seconds, 0.95))
            finally:
                process.kill()
            if process.returncode:
                reason = process.communicate()[1].decode().strip().rpartition("\n")[2] or "it was killed"
                raise UlamLabError(f"LAPACK failed on a matrix of size {n} ({reason}). Ask for a smaller k.")
        return np.load(Path(folder, "values.npy")), np.load(Path(folder, "vectors.npy"))
