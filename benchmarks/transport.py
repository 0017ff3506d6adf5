"""`ftle` beside numbacs at equal error, and the sets beside SciPy's eigensolver and deeptime."""

import itertools
import math
import tracemalloc

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import eigsh

import ulamlab as ul

from .timing import best, show

SPAN = 10
SHAPE = (200, 400)
STRIDE = 10  # The errors are measured at every tenth pixel each way.


def gyre(t, state):
    x, y = state
    a = 0.25 * np.sin(math.tau / 10 * t)
    f = a * x * x + (1 - 2 * a) * x
    u = -0.1 * np.pi * np.sin(np.pi * f) * np.cos(np.pi * y)
    return u, 0.1 * np.pi * np.cos(np.pi * f) * np.sin(np.pi * y) * (2 * a * x + 1 - 2 * a)


def exact_exponents(x, y):
    """By complex steps, which solve the tangent equations along with the flow."""
    starts = np.array(np.meshgrid(x, y), complex)
    columns = []
    for unit in np.eye(2):
        start = (starts + 1e-30j * unit[:, None, None]).ravel()
        options = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-14, "max_step": 0.05, "t_eval": [SPAN]}
        end = solve_ivp(lambda t, state: np.ravel(gyre(t, state.reshape(2, -1))), (0, SPAN), start, **options).y
        columns.append(1e30 * end.imag.reshape(starts.shape))
    return np.log(np.linalg.norm(columns, 2, axis=(0, 1))) / SPAN


def our_exponents(tolerance):
    map = ul.flow_map(gyre, t_span=(0, SPAN), x_range=(0, 2), y_range=(0, 1), tolerance=tolerance)
    return ul.ftle(map, shape=SHAPE)


def exponents():
    found = our_exponents(1e-10)
    x, y = found["x"].values, found["y"].values
    some = slice(STRIDE // 2, None, STRIDE)
    exact = exact_exponents(x[some], y[some])

    def error(field):
        return float(np.mean(abs(np.asarray(field)[some, some] - exact)))

    try:
        from numbacs import diagnostics, flows, integration
    except ImportError:
        return show("ftle", f"mean error {error(found):.0e}", "numbacs is not installed")
    pointer, params, _ = flows.get_predefined_flow("double_gyre")
    spacing = x[1] - x[0], y[1] - y[0]

    def between_pixels(rtol):
        images = integration.flowmap_grid_2D(pointer, 0.0, float(SPAN), x, y, params, rtol=rtol, atol=rtol)
        return diagnostics.ftle_grid_2D(images, float(SPAN), *spacing).T

    def auxiliary_grid(rtol, h):
        options = {"h": h, "eig_main": False}
        images = integration.flowmap_aux_grid_2D(
            pointer, 0.0, float(SPAN), x, y, params, rtol=rtol, atol=rtol, **options
        )
        values = diagnostics.C_eig_aux_2D(images, *spacing, **options)[0]
        return diagnostics.ftle_from_eig(values[..., 1], float(SPAN)).T

    def compare(what, tolerance, theirs):
        times = best([(lambda: our_exponents(tolerance), None), (theirs, None)])
        errors = f"mean errors {error(our_exponents(tolerance)):.0e} and {error(theirs()):.0e}"
        show(what, f"{times[0]:.2f} s", f"{times[1] / times[0]:.1f} × as fast as numbacs; {errors}")

    # Each side gets its loosest setting that is within a factor of two of the other's error, or else its best.
    settings = list(itertools.product(10.0 ** -np.arange(6, 13), (1e-6, 1e-7)))
    errors = {setting: error(auxiliary_grid(*setting)) for setting in settings}
    setting = next(one for one in settings if errors[one] <= 2 * max(error(found), min(errors.values())))
    compare("ftle at the default tolerance, beside its auxiliary grid", 1e-10, lambda: auxiliary_grid(*setting))
    floor = error(between_pixels(1e-10))
    rtol = next(rtol for rtol in 10.0 ** -np.arange(2, 11) if error(between_pixels(rtol)) <= 2 * floor)
    tolerance = next(one for one in 10.0 ** -np.arange(2, 11) if error(our_exponents(one)) <= floor)
    compare("ftle at a loose tolerance, beside its plain grid", tolerance, lambda: between_pixels(rtol))


def sets():
    for M in 200, 400:
        S = ul.ulam_matrix(ul.StandardMap(), M)
        weights = (S.counts + S.counts.T).astype(float)
        scaling = sparse.diags_array(weights.sum(axis=1) ** -0.5)
        symmetric = (scaling @ weights @ scaling).tocsc()
        works = (
            lambda S=S: ul.almost_invariant_sets(S, 4),
            lambda matrix=symmetric: eigsh(matrix, 4, sigma=1 + 1e-6, tol=1e-3),
            lambda matrix=symmetric: eigsh(matrix, 4, which="LA", tol=1e-5, ncv=30),
        )
        ours, inverted, plain = best([(work, None) for work in works])
        tracemalloc.start()
        works[0]()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        ratios = f"{ours / inverted:.2f} × eigsh with shift and invert, {ours / plain:.2f} × plain eigsh"
        show(f"four sets at M = {M}", f"{ours:.2f} s", f"{ratios}; {peak / S.counts.nnz:.0f} bytes an entry")


def beside_deeptime():
    try:
        from deeptime.markov.msm import MaximumLikelihoodMSM
    except ImportError:
        return show("sets", "", "deeptime is not installed")
    for what, S, n in (
        ("the layer at K_g", ul.ulam_matrix(ul.StandardMap(), 50), 3),
        ("the double gyre", ul.classical_ulam_matrix(ul.gallery.double_gyre(0.25, 0.25, math.tau), 32), 2),
    ):
        theirs = MaximumLikelihoodMSM().fit_fetch(S.counts.T.toarray().astype(float)).pcca(n).assignments
        ours = ul.almost_invariant_sets(S, n)["label"].values.ravel()[S.cells].astype(int)
        overlap = sparse.coo_array((S.visits, (ours, theirs))).toarray()
        stayed = [(S.counts * (labels[:, None] == labels)).sum(axis=0) for labels in (ours, theirs)]
        staying = [
            np.mean(np.bincount(labels, counts) / np.bincount(labels, S.visits))
            for labels, counts in zip((ours, theirs), stayed, strict=True)
        ]
        agreement = overlap[linear_sum_assignment(overlap, maximize=True)].sum() / overlap.sum()
        show(
            f"{n} sets of {what}, beside PCCA+",
            f"{agreement:.1%} alike",
            "a set keeps {:.2%}, and {:.2%}".format(*staying),
        )


def run():
    exponents()
    sets()
    beside_deeptime()
