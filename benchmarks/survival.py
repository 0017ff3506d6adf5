from functools import partial

import ulamlab as ul

from . import references
from .effort import steps_made
from .timing import best, rate, seconds, show


def run():
    standard, rates = ul.StandardMap(), []
    for map, N_f, t_max in (standard, 1000, 2e6), (standard, 100, 1e7), (ul.SeparatrixMap(), 1000, 1e6):
        work = partial(ul.survival_mc, map, N_i=1e5, N_f=N_f, t_max=t_max)
        steps, (took,) = steps_made(work()).sum(), best([(work, 1)], 2)
        rates.append(steps / took)
        show(f"{map.name}, N_f = {N_f}, one thread", rate(steps, took))
    if references.DiscreteDynamicalSystem:
        work = partial(references.escape_analysis, 200, 10**5)
        steps, (took,) = work(), best([(work, 1)], 2)
        show(
            "pynamicalsys escape_analysis",
            rate(steps, took),
            f"ours at N_f = 1000 is {rates[0] / (steps / took):.0f} ×",
        )
    else:
        show("pynamicalsys escape_analysis", "not timed", references.MISSING)
    work = partial(ul.survival_mc, standard, t_max=5e5, realizations=4)
    one, two = best([(work, 1), (work, 2)], 2)
    show("four realizations on two threads", f"{two:.1f} s", f"{one / two:.2f} × one thread")
    ul.survival_mc(standard, t_max=1e4).traps()  # compiles
    runs = []
    took = seconds(lambda: runs.append(ul.survival_mc(standard, t_max=1e7, N_f=100, effort=1e8, realizations=6)))
    naming = seconds(runs[0].traps)
    show("the traps of six realizations to t = 1e7, effort = 1e8", f"{naming:.2f} s", f"{naming / took:.1%} of the run")
