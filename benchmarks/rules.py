"""A standard map as people type it, beside the built-in one and pynamicalsys."""

import inspect
import math
from functools import partial

import numpy as np

import ulamlab as ul

from . import references
from .effort import steps_made
from .timing import best, in_new_process, rate, show


def typed(x, y, K):
    y = (y + K * np.sin(x)) % (2 * np.pi)
    return (x + y) % (2 * np.pi), y


def untraceable(x, y, K):
    y = (y + K * np.sin(x)) % (2 * np.pi)
    x += y
    while x >= 2 * np.pi:
        x -= 2 * np.pi
    return x, y


def on_the_torus(rule, K=ul.K_GOLDEN):
    return ul.CustomMap(rule, K, orbit_start=(0.01, 0.01), x_range=(0, 2 * np.pi), y_range=(0, 2 * np.pi))


def six_methods(map):
    ul.orbit(map, (0.01, 0.01), 1000)
    ul.chaos_fields(map, t_max=100, shape=(20, 40))
    ul.ulam_matrix(map, 20, 1e6)
    ul.survival_mc(map, y_cut=0.3, N_i=1e3, t_max=100)
    ul.escape_times(map, y_cut=0.3, t_max=100, shape=(20, 40))
    ul.periodic_orbit(map, (3, 0.1), 1)


def edited(rule, number):
    """Another rule each time, as after an edit in a notebook."""
    scope = {"np": np, "__name__": "__main__"}
    exec(SOURCES[rule].replace("K *", f"(K + {number}e-12 * y) *"), scope)
    return on_the_torus(scope[rule], 1.2)


SOURCES = {rule.__name__: inspect.getsource(rule) for rule in (typed, untraceable)}
SETUP = "\n".join(
    [
        "import numpy as np, random; ul.set_options(cache=False, threads=1)",
        f"SOURCES = {SOURCES}",
        *map(inspect.getsource, (on_the_torus, six_methods, edited)),
    ]
)


def _speeds():
    """The built-in map is folded, so it has as many chaotic cells at M = 400 as the typed one has at 280."""
    built_in, mine = ul.StandardMap(), on_the_torus(typed)
    start = (math.tau / 16, math.tau / 16)
    size = {"N_i": 1e4, "t_max": 1e6}
    survival = partial(ul.survival_mc, built_in, **size), partial(ul.survival_mc, mine, y_cut=0.3, start=start, **size)
    cases = {
        "counting": (partial(ul.ulam_matrix, built_in, 400, 5e8), partial(ul.ulam_matrix, mine, 280, 5e8), 5e8),
        "survival": (*survival, steps_made(survival[1]()).sum()),
        "chaos_fields": (partial(ul.chaos_fields, built_in), partial(ul.chaos_fields, mine), 400 * 800 * 1000),
    }
    rates = {}
    for name, (theirs, ours, steps) in cases.items():
        reference, took = best([(theirs, 1), (ours, 1)], 4)
        show(f"{name}, one thread", rate(steps, took), f"{reference / took:.2f} of the built-in map's speed")
        rates[name] = steps / took
    return rates


def _peer(rates):
    """pynamicalsys takes a typed map as a numba function of arrays."""
    import numba

    @numba.njit
    def mapping(u, parameters):
        y = (u[1] + parameters[0] * np.sin(u[0])) % (2 * np.pi)
        return np.array([(u[0] + y) % (2 * np.pi), y])

    system = references.DiscreteDynamicalSystem(mapping=mapping, system_dimension=2, number_of_parameters=1)
    starts = np.column_stack([np.linspace(3, 3.1, 20), np.full(20, 0.3)])  # in the island, so that none escapes
    torus = np.array([[0, math.tau], [0, math.tau]])
    calls = [partial(system.escape_analysis, u, 10**5, torus, parameters=ul.K_GOLDEN, escape="exiting") for u in starts]
    (took,) = best([(lambda: [call() for call in calls], 1)])
    theirs = len(calls) * 10**5 / took
    show(
        "pynamicalsys escape_analysis of that map",
        rate(theirs, 1),
        f"our survival is {rates['survival'] / theirs:.0f} ×",
    )


def run():
    rates = _speeds()
    if references.DiscreteDynamicalSystem:
        _peer(rates)
    else:
        show("pynamicalsys", "not timed", references.MISSING)
    for rule in SOURCES:
        work = f"six_methods(edited({rule!r}, random.randrange(1, 10**6)))"
        took, _ = in_new_process(f"{SETUP}\n{work}", work)
        show(f"six methods on a new rule, {rule}", f"{took:.2f} s")
    _, peak = in_new_process(
        SETUP, "maps = [edited('typed', n) for n in range(200)]; [ul.orbit(m, (1, 1)) for m in maps]"
    )
    show("200 different rules", f"{1000 * peak:.0f} MB")
