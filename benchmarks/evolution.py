"""A late density, beside plain stepping."""

import numpy as np

import ulamlab as ul

from .timing import best, show


def run():
    S = ul.ulam_matrix(ul.StandardMap(), 800, 1e9).absorb()
    ul.evolve(ul.ulam_matrix(ul.StandardMap(), 100, 1e7).absorb(), 1e4)  # compiles
    density = np.ones(S.size)
    ours, one_step = best([(lambda: ul.evolve(S, 1e5), None), (lambda: S.matrix @ density, None)])
    show("evolve to t = 1e5 at M = 800", f"{ours:.1f} s", f"{1e5 * one_step / ours:.0f} × 1e5 of SciPy's products")
