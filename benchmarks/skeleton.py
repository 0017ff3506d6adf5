from functools import partial

import ulamlab as ul
from ulamlab import views

from . import references
from .timing import best, show


def run():
    standard = ul.StandardMap()
    saddle = ul.resonance(standard, "8/13").hyperbolic
    near = saddle.x[0] + 1e-4, saddle.y[0]
    works = {
        "the chain 8/13 and its manifolds": lambda: views.skeleton(ul.resonance(standard, "8/13")),
        "the chain 89/144": partial(ul.resonance, standard, "89/144"),
        "periodic_orbit of period 13 from a near point": partial(ul.periodic_orbit, standard, near, 13),
        "its unstable manifold, as curves": partial(saddle.manifold, "unstable", 0.15),
    }
    if references.DiscreteDynamicalSystem:
        system, K = references.DiscreteDynamicalSystem(model="standard map"), ul.K_GOLDEN
        points = len(saddle.manifold("unstable", 0.15)) // 2 // 150
        works["pynamicalsys find_periodic_orbit, by Newton"] = partial(
            system.find_periodic_orbit, near, 13, K, periods=[1, 1]
        )
        works["pynamicalsys manifold, as a cloud of as many points"] = partial(
            system.manifold, saddle.points[0], 13, K, n_points=points, iter_time=150
        )
    for name, took in zip(works, best([(work, 1) for work in works.values()], 30), strict=True):
        show(name, f"{1000 * took:.2f} ms")
