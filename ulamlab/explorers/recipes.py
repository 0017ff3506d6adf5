"""Helper functions of the explorers. The Code button prints them in full, so they must use public names only."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgba_array

from ..methods.diffusion import diffusion
from ..methods.orbits.chaos_fields import chaos_fields
from ..methods.orbits.resonances import resonance
from ..methods.spectrum import spectrum
from ..methods.survival import survival_mc
from ..methods.survival.escapes import escape_times
from ..methods.sweep import sweep
from ..methods.ulam.classical import classical_ulam_matrix
from ..methods.ulam.counting import ulam_matrix
from ..methods.ulam.evolution import evolve
from ..methods.ulam.exits import mean_exit_time
from ..methods.ulam.matrix import UlamMatrix
from ..systems import Map
from ..systems.orbit_checks import CHAOTIC_GROWTH
from ..views import COLORS, Curve, View, density, evolution_frames


def zero_density(S: UlamMatrix) -> Any:
    return S.field(np.zeros(S.size), "density")


def visits(S: UlamMatrix) -> Any:
    return S.field(S.counts.sum(axis=0), "visits")


def faded(view: View) -> View:
    """A portrait in paler colours, so that what is drawn over it stands out."""
    cloud: Any = view.layers[0]
    colors = tuple(map(to_hex, 0.62 + 0.38 * to_rgba_array(cloud.colors)))
    return view.set(layers=(replace(cloud, colors=colors),))


def evolution_movie_frames(
    S: UlamMatrix, times: Sequence[int], scale: str, start: Any = None, title: str | None = None, **style: Any
) -> Iterator[View]:
    """The density at each time, scaled to its own peak unless the style has colour limits."""
    fields = (evolve(S, t, start=start) for t in times)
    frames = (density(field, scale) for field in fields) if "clim" in style else evolution_frames(fields, scale)
    for frame in frames:
        time = frame.title.rpartition(", ")[2]
        yield frame.set(**style, title=frame.title if title is None else f"{title}, {time}".lstrip(", "))


def figure_drawn_by(function: Callable[..., Any], number: int, /, **values: Any) -> Any:
    """The figure with this number, from 0, among those that the function draws at these values."""
    import ipywidgets

    from ulamlab import explorers

    explorer = explorers.explore(function, **{name: ipywidgets.fixed(value) for name, value in values.items()})
    explorer.wait()
    explorer.close()
    return list(explorer.plots.values())[number].figure


def sweep_quantity(quantity: Callable[..., Any], map: Map, name: str, values: Sequence[float], **fixed: Any) -> Any:
    """The quantity at each value of y_cut or of a parameter. A parameter that is itself called y_cut is map_y_cut."""
    if name == "y_cut":
        return sweep(lambda y_cut: quantity(map, **fixed, y_cut=y_cut), y_cut=values)
    parameter = name if name in map.parameters else name.removeprefix("map_")
    return sweep(lambda **point: quantity(map.with_parameters(**{parameter: point[name]}), **fixed), **{name: values})


def matrix(map: Map, M: int, n_c: int | None, seed: int = 0) -> UlamMatrix:
    return classical_ulam_matrix(map, M, n_c, seed=seed) if n_c else ulam_matrix(map, M, seed=seed)


def slowest_rate(map: Map, M: int, n_c: int | None = None, **hole: Any) -> dict[str, float]:
    modes = spectrum(matrix(map, M, n_c).absorb(**hole), 1)
    return {"γ₀": modes.gamma[0], "γ₀_error": modes.gamma_errors()[0]}


def exit_time(map: Map, M: int, n_c: int | None = None, **hole: Any) -> dict[str, float]:
    """The mean over all that lies outside the hole, with the default seed. Its error is the scatter of five seeds."""
    means = []
    for seed in range(5):
        S = matrix(map, M, n_c, seed).absorb(**hole)
        tau = mean_exit_time(S)
        means.append(float(tau.where(np.isfinite(tau)).weighted(S.field(S.retention).fillna(0)).mean()))
    return {"mean exit time": means[0], "mean exit time_error": np.std(means, ddof=1).item()}


def chaotic_area(map: Any, M: int) -> dict[str, float]:
    """The area of the matrix's cells. Its error is that of the rarely visited ones, which bounds what is missing."""
    S = ulam_matrix(map, M)
    counted = visits(S)
    cell = (counted["x"].diff("x").mean() * counted["y"].diff("y").mean()).item()
    rarely_visited = (counted < counted.median() / 100).sum().item()
    return {"chaotic area": S.N_d * cell, "chaotic area_error": rarely_visited * cell}


def exponent(map: Any, fit: tuple[float, float], N_i: int, **hole: Any) -> dict[str, float]:
    first, last = (round(10**end) for end in fit)
    power_law = survival_mc(map, **hole, N_i=N_i, N_f=100, t_max=last, realizations=10).fit(first, last)
    return {"β": power_law.beta, "β_error": power_law.error}


def chain_flux(map: Map, chain: str) -> dict[str, float]:
    return {"flux": resonance(map, chain).flux}


def diffusion_coefficient(map: Map) -> dict[str, float]:
    result = diffusion(map)
    return {name: float(result[name]) for name in ("D", "D_error", "exponent", "exponent_error")}


def variance_view(result: Any) -> View:
    t = result["t"].values
    variance = result["variance"].values
    line = Curve(t, 2 * float(result["D"]) * t, "$2Dt$", COLORS[1], "dashed", guide=True)
    return View((Curve(t, variance, "variance"), line), "$t$", "variance of the change", log="xy", attrs=result.attrs)


def chaotic_share(map: Any, shape: tuple[int, int] = (100, 200)) -> dict[str, float]:
    """The share of chaotic pixels among those inside the map, with its binomial error. Escaping is not chaotic."""
    lyapunov = chaos_fields(map, shape=shape)["lyapunov"]
    inside = max(escape_times(map, t_max=1, x_range=map.x_range, shape=shape).count().item(), 1)  # NaN is outside.
    share = np.sum(lyapunov.values > CHAOTIC_GROWTH / lyapunov.attrs["t_max"]).item() / inside
    return {"chaotic share": share, "chaotic share_error": (share * (1 - share) / inside) ** 0.5}
