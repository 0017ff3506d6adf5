"""The falling floor against the paper's rule, and the lanes that few orbits share."""

from functools import partial

import numpy as np

import ulamlab as ul

from .timing import best, rate, show

_TIMES, _REALIZATIONS = (10**6, 10**7, 10**8), 30


def steps_made(decay):
    """By each realization. Between two of the decay's times, orbits are only lost until the floor is met."""
    setup, t, P = decay.setup, decay.t, decay.realizations
    alive = [np.full(len(P), float(setup.N_i))]
    for n in range(1, t.size):
        lost = np.divide(P[:, n], P[:, n - 1], out=np.zeros(len(P)), where=P[:, n] > 0)
        alive.append(np.maximum(alive[-1] * lost, setup.floor(int(t[n])) * (P[:, n] > 0)))
    return np.trapezoid(alive, t, axis=0)


def run():
    lanes()
    variance()


def lanes():
    standard = ul.StandardMap()
    works = [
        partial(ul.survival_mc, standard, N_i=10**4, N_f=10, effort=1e6, t_max=1e7, realizations=16),
        partial(ul.survival_mc, standard, N_i=10**4, N_f=1000, t_max=2e6),
    ]
    steps = [steps_made(work()).sum() for work in works]
    few, many = best([(work, 1) for work in works], 2)
    share = steps[0] / few / (steps[1] / many)
    show("16 realizations of 10 orbits, one thread", rate(steps[0], few), f"{share:.0%} of one realization of 1000")


def variance():
    run = partial(ul.survival_mc, ul.StandardMap(), t_max=_TIMES[-1], realizations=_REALIZATIONS)
    runs = {"the paper's rule, N_f = 90": run(N_f=90), "effort = 8e8, N_f = 8": run(N_f=8, effort=8e8)}
    # Both estimate one P, and its pooled value is the better scale for the variance of either.
    found = {name: decay.realizations[:, np.isin(decay.t, _TIMES)] for name, decay in runs.items()}
    P, costs = np.concatenate(list(found.values())).mean(axis=0), []
    for name, decay in runs.items():
        steps = steps_made(decay).mean()
        costs.append(found[name].var(axis=0, ddof=1) / P**2 * steps)
        show(
            f"variance × steps at 1e6, 1e7, 1e8: {name}",
            " ".join(f"{cost:.1e}" for cost in costs[-1]),
            f"{steps:.1e} steps each",
        )
    show("the geometric mean of their ratios", f"{np.exp(np.log(costs[0] / costs[1]).mean()):.1f} times lower")
