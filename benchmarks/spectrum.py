from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs
from threadpoolctl import threadpool_limits

import ulamlab as ul

from .timing import in_new_process, seconds, show

_POWER = 61


def on_a_power(matrix):
    def apply(vector):
        for _ in range(_POWER):
            vector = matrix @ vector
        return vector

    with threadpool_limits(1):
        vectors = eigs(LinearOperator(matrix.shape, apply, dtype=float), 51, v0=np.ones(matrix.shape[0]), tol=1e-12)[1]
    return (vectors.conj() * (matrix @ vectors)).sum(axis=0)


def run():
    growth_with_M()
    against_eigs()


def growth_with_M():
    # Each process compiles on a small matrix first.
    setup = """ul.spectrum(ul.ulam_matrix(ul.StandardMap(), 100, 1e7).absorb(), 5)
S = ul.ulam_matrix(ul.StandardMap(), 1600, 2e9).absorb(); S.matrix; ul.set_options(cache=False)"""
    for M in (500, 1600):
        counted = setup.replace("1600", str(M)) + "; ul.mean_exit_time(ul.ulam_matrix(S.map, 25, 1e7).absorb())"
        for work in ("ul.spectrum(S, 51)", "ul.mean_exit_time(S)"):
            took, peak = in_new_process(counted, work)
            show(f"{work} at M = {M}", f"{took:.1f} s", f"{peak:.2f} GB")


def against_eigs(ways=("on a power", "ncv=200")):
    small, found = ul.spectrum(ul.ulam_matrix(ul.StandardMap(), 100).absorb(), 5), []  # compiles
    small.errors()
    counting = seconds(lambda: found.append(ul.ulam_matrix(ul.StandardMap(), 800, 2e9).absorb()))
    S = found.pop()
    ours = seconds(lambda: found.append(ul.spectrum(S, 51)))
    modes = found.pop()
    show("51 modes at M = 800", f"{ours:.1f} s", f"residuals up to {modes.residuals.max():.0e}")
    errors = seconds(modes.errors)
    show("their errors", f"{errors:.0f} s", f"{errors / (counting + 2 * ours):.0%} of counting and solving twice")
    plain = partial(eigs, S.matrix, 51, v0=np.ones(S.size), return_eigenvectors=False)
    peers = {
        "on a power": partial(on_a_power, S.matrix),
        "ncv=200": partial(plain, ncv=200, tol=1e-12),
    }
    for way in ways:
        theirs = seconds(lambda way=way: found.append(peers[way]()))
        apart = abs(np.sort(abs(found.pop()))[::-1] - abs(modes.eigenvalues)).max()
        show(f"scipy's eigs, {way}", f"{theirs:.0f} s", f"ours is {theirs / ours:.1f} ×; moduli within {apart:.0e}")
