"""Figs. 7, 8, 12, 15 and 16: the decay of P(t), and its expansion over modes."""

from dataclasses import replace

from .. import views
from ..views.layers import BLACK
from ..views.text import power_of_ten
from . import fits
from .data import Data
from .figure import Figure, matrix_scale, survival_scale
from .scales import MAPS


def realizations(data: Data) -> Figure:
    """Fig. 7: P(t) of each realization."""
    decays = [data[f"standard-survival-{N_f}"] for N_f in (100, 1000)]
    panels = []
    for decay in decays:
        limit = decay.attrs["N_f"] / decay.attrs["N_i"]
        panels.append(views.decay(decay, each=True, guide=False).add(views.Zone("y", limit, limit, BLACK)))
    return Figure(panels, f"{survival_scale(*decays)} Grey: each one. Below the dotted line, orbits are reinjected.")


def means(data: Data, name: str) -> Figure:
    """Figs. 8 and 12: the mean P(t), beside the Ulam curves, and its local slope."""
    run_1000, run_100, direct = (data[f"{name}-{which}"] for which in ("survival-1000", "survival-100", "recurrences"))
    ulam = list(data.by_number(f"{name}-iterated-*").values())
    long_run = fits.long_run(data, name)
    runs = [long_run, run_1000, run_100] if long_run else [run_1000, run_100]
    left = views.decay(*runs, direct, fit=fits.beta(data, name, 1000))
    right = views.decay(run_1000, *ulam, guide=False)
    caption = survival_scale(run_1000, run_100)
    if long_run:
        caption += f" A third run keeps {power_of_ten(long_run.attrs['effort'])}/$t$ orbits "
        caption += f"and at least {long_run.attrs['N_f']}, to $t$ = {power_of_ten(long_run.attrs['t_max'])}."
    caption += (
        f" The band and the fit are the first curve's. "
        f"The direct recurrences are our own, from {power_of_ten(direct.attrs['steps'])} steps. "
        f"Ulam curves: c{matrix_scale(*ulam)[1:]}"
    )
    lowest = min(left.limits("y")[0], run_100.P[run_100.P > 0].min() / 3)
    panels = [left.set(ylim=(lowest, 2)), right.set(xlim=(1, 10 * ulam[-1].t[-1]), ylim=(1e-8, 2))]
    return Figure([*panels, views.local_slope(*runs[:-1]).set(ylim=(0, 4))], caption, 3)


def projections(data: Data) -> Figure:
    """Fig. 15: the projections of the start on the modes."""
    results = [data[f"{name}-expansion"] for name in MAPS]
    panels = [views.projections(replace(result, mu=result.mu[: fits.N_M])) for result in results]
    starts = " and ".join("({:g}, {:g})".format(*result.attrs["start"]) for result in results)
    caption = f"{matrix_scale(*results)} The starts are {starts}: the paper's lies in the separatrix map's hole."
    return Figure(panels, caption)


def expansions(data: Data) -> Figure:
    """Fig. 16: P(t) from its expansion over modes, beside the iterated matrix."""
    panels = []
    for name in MAPS:
        iterated = fits.finest(data, f"{name}-iterated-*")
        view = views.expansion(data[f"{name}-expansion"], iterated, fits.N_M, 1)
        panels.append(view.add(views.guide_line(iterated.t[-1])))
    return Figure(panels, matrix_scale(iterated))
