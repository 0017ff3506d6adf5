"""Exit times, the committor, basins and sweeps."""

import time
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab, gcrotmk, lgmres
from threadpoolctl import threadpool_limits

import ulamlab as ul
from ulamlab.methods.orbits.chaotic_starts import spread_starts

from . import references
from .timing import best, in_new_process, show

SOLVERS = (bicgstab, 10**4), (lgmres, 40), (gcrotmk, 60)  # each with its most iterations
LOW = ul.Box(y=(0, 0.05))
HIGH = ul.Box((0.5, 0.9), (0.44, 0.5))


def run():
    against_scipy()
    basins()
    sweeps()


def by_scipy(back, source, residual):
    """The quickest of its solvers that reach this largest residual. Each goes on from its answer until it is there."""
    system = sparse.csr_array(sparse.eye_array(source.size) - back)
    found = {}
    for solver, most in SOLVERS:
        x = source.max() * np.random.default_rng(0).random(source.size)
        began = time.perf_counter()
        for loose in (100, 10, 1, 1, 1):  # its tolerance is on the length of the residual, and bicgstab's drifts
            with threadpool_limits(1):
                x = solver(system, source, x, rtol=0, atol=loose * residual, maxiter=most)[0]
            if abs(source - system @ x).max() <= 3 * residual:
                found[solver.__name__] = time.perf_counter() - began
                break
    return min(found.items(), key=lambda item: item[1], default=("none, which got there,", np.nan))


def against_scipy():
    closed = ul.ulam_matrix(ul.StandardMap(), 800, 2e9)
    S = closed.absorb()
    (a, b) = (one.contains(*closed.centers.T) for one in (LOW, HIGH))
    between = ~(a | b)
    problems = {
        "mean_exit_time": (partial(ul.mean_exit_time, S), S.matrix.T, np.ones(S.size)),
        "committor": (
            partial(ul.committor, closed, LOW, HIGH),
            closed.matrix[between][:, between].T,
            (b @ closed.matrix)[between],
        ),
    }
    for name, (work, back, source) in problems.items():
        residual = work().attrs["residual"]
        (ours,) = best([(work, 2)], 2)
        solver, theirs = by_scipy(back, source, residual)
        show(f"{name} at M = 800", f"{ours:.2f} s", f"{theirs / ours:.1f} × {solver} at {residual:.0e}")
    if references.DiscreteDynamicalSystem:
        small = ul.ulam_matrix(ul.StandardMap(1.5), 200)
        apart = abs(ul.committor(small, LOW, HIGH) - references.committor(small, LOW, HIGH)).max()
        show("committor at K = 1.5, M = 200", f"within {apart:.0e}", "of deeptime's")


def basins():
    system = ul.StandardMap()
    holes = [ul.Box((0, 0.05), (0, 0.05)), ul.Box((0.95, 1), (0, 0.05))]
    one = partial(ul.escape_times, system, hole=ul.Box((-0.05, 0.05), (0, 0.05)), shape=(100, 200))  # the same orbits
    two = partial(ul.exit_basins, system, holes, shape=(100, 200))
    times, which = best([(one, 1), (two, 1)])
    show("exit_basins with two boxes, one thread", f"{which:.2f} s", f"{times / which:.0%} of escape_times with one")
    if references.DiscreteDynamicalSystem:
        work = partial(two, shape=(40, 80))
        points = np.stack(np.meshgrid(work().x, work().y), axis=-1).reshape(-1, 2)
        peer = partial(references.exit_basins, points, holes, 10**4)
        ours, theirs = best([(work, 1), (peer, 1)], 2)
        show("exit_basins of 40 × 80 points, one thread", f"{ours:.3f} s", f"{theirs / ours:.0f} × pynamicalsys")


def area(K):
    return ul.ulam_matrix(ul.StandardMap(K), 50, 3e7).N_d


def sweeps():
    def work():
        spread_starts.cache_clear()  # or a second round would be spared the scouting
        ul.sweep(area, K=np.linspace(1, 2, 40))

    one, two = best([(work, 1), (work, 2)], 2)
    show("a sweep of 40 matrices at M = 50, two threads", f"{two:.1f} s", f"{one / two:.2f} × one thread")
    for n in (10**4, 10**6):
        idle = partial(ul.sweep, lambda a: 1.0, a=range(n))
        one, two = best([(idle, 1), (idle, 2)], 2)
        show(f"a sweep's own cost, {n:.0e}", f"{one / n * 1e6:.1f} µs a point", f"{two / n * 1e6:.1f} on two threads")
    setup = "ul.set_options(cache=False); area = lambda K: ul.ulam_matrix(ul.StandardMap(K), 25, 6e6).N_d; "
    for n in (40, 400):
        work = f"ul.sweep(area, K=[1 + n / {n} for n in range({n})])"
        took, peak = in_new_process(setup + "ul.sweep(area, K=[1])", work)
        show(f"a sweep of {n} matrices at M = 25", f"{took:.1f} s", f"{peak:.2f} GB")
