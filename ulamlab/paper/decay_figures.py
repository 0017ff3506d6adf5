"""Figs. 7, 8, 12, 15 and 16: the decay of P(t), and its expansion over modes."""

from dataclasses import replace

from .. import views
from ..views.layers import BLACK
from ..views.text import power_of_ten
from . import fits
from .data import Data
from .figure import Figure, matrix_scale, survival_scale
from .scales import MAPS

N_M = 51


def realizations(data: Data) -> Figure:
    decays, panels = [data[f"standard-survival-{N_f}"] for N_f in (100, 1000)], []
    for decay in decays:
        limit = decay.attrs["N_f"] / decay.attrs["N_i"]
        panels.append(views.decay(decay, each=True, guide=False).add(views.Zone("y", limit, limit, BLACK)))
    return Figure(panels, f"{survival_scale(*decays)} Grey: each one. Below the dotted line, orbits are reinjected.")


def means(data: Data, name: str) -> Figure:
    many, few, direct = (data[f"{name}-{which}"] for which in ("survival-1000", "survival-100", "recurrences"))
    ulam = list(data.by_number(f"{name}-iterated-*").values())
    long = fits.long_run(data, name)
    runs = [long, many, few] if long else [many, few]
    left = views.decay(*runs, direct, fit=fits.beta(data, name, 1000))
    right = views.decay(many, *ulam, guide=False)
    caption = survival_scale(many, few)
    if long:
        attrs = long.attrs
        caption += f" A third run keeps {power_of_ten(attrs['effort'])}/$t$ orbits and at least {attrs['N_f']}, "
        caption += f"to $t$ = {power_of_ten(attrs['t_max'])}."
    caption += (
        f" The band and the fit are the first curve's. "
        f"The direct recurrences are our own, from {power_of_ten(direct.attrs['steps'])} steps. "
        f"Ulam curves: c{matrix_scale(*ulam)[1:]}"
    )
    lowest = min(left.limits("y")[0], few.P[few.P > 0].min() / 3)
    panels = [left.set(ylim=(lowest, 2)), right.set(xlim=(1, 10 * ulam[-1].t[-1]), ylim=(1e-8, 2))]
    return Figure([*panels, views.local_slope(*runs[:-1]).set(ylim=(0, 4))], caption, 3)


def projections(data: Data) -> Figure:
    found = [data[f"{name}-expansion"] for name in MAPS]
    panels = [views.projections(replace(one, mu=one.mu[:N_M])) for one in found]
    starts = " and ".join("({:g}, {:g})".format(*one.attrs["start"]) for one in found)
    return Figure(
        panels, f"{matrix_scale(*found)} The starts are {starts}: the paper's lies in the separatrix map's hole."
    )


def expansions(data: Data) -> Figure:
    panels = []
    for name in MAPS:
        iterated = fits.top(data, f"{name}-iterated-*")
        panels.append(
            views.expansion(data[f"{name}-expansion"], iterated, N_M, 1).add(views.guide_line(iterated.t[-1]))
        )
    return Figure(panels, matrix_scale(iterated))
