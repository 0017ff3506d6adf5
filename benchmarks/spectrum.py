import numpy as np
from scipy.sparse.linalg import eigs

import ulamlab as ul

from .timing import in_new_process, seconds, show


def run():
    ul.spectrum(ul.ulam_matrix(ul.StandardMap(), 100).absorb(), 5)  # compiles
    S, found = ul.ulam_matrix(ul.StandardMap(), 800, 2e9).absorb(), []
    ours = seconds(lambda: found.append(ul.spectrum(S, 51)))
    show("51 modes at M = 800", f"{ours:.1f} s", f"residuals up to {found[0].residuals.max():.0e}")
    theirs = seconds(lambda: found.append(eigs(S.matrix, 51, v0=np.ones(S.size))[0]))
    apart = abs(np.sort(abs(found[1]))[::-1] - abs(found[0].eigenvalues)).max()
    show(
        "scipy.sparse.linalg.eigs on the same matrix",
        f"{theirs:.0f} s",
        f"ours is {theirs / ours:.0f} ×; moduli within {apart:.0e}",
    )
    matrix = "S = ul.ulam_matrix(ul.StandardMap(), 1600, 5e9).absorb()"
    in_new_process("", matrix)
    took, peak = in_new_process(matrix, "ul.spectrum(S, 51)")
    show("51 modes at M = 1600", f"{took:.0f} s", f"peak memory {peak:.1f} GB")
