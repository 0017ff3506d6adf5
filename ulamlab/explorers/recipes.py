"""What the explorers do besides calling the package. Their code shows these functions as they are."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..methods.diffusion import diffusion
from ..methods.orbits.chaos_fields import chaos_fields
from ..methods.orbits.resonances import resonance
from ..methods.spectrum import spectrum
from ..methods.survival import survival_mc
from ..methods.sweep import sweep
from ..methods.ulam.classical import classical_ulam_matrix
from ..methods.ulam.counting import ulam_matrix
from ..methods.ulam.evolution import evolve
from ..methods.ulam.exits import mean_exit_time
from ..methods.ulam.matrix import UlamMatrix
from ..systems import Map
from ..systems.orbit_checks import CHAOTIC_GROWTH
from ..views import COLORS, Curve, View, density, evolution_frames


def nothing_left(S: UlamMatrix) -> Any:
    return S.field(np.zeros(S.size), "density")


def visits(S: UlamMatrix) -> Any:
    return S.field(S.visits, "visits")


def film_frames(
    S: UlamMatrix, times: Sequence[int], scale: str, start: Any = None, title: str | None = None, **look: Any
) -> Iterator[View]:
    """Each is scaled to its own peak, unless the look has colour limits."""
    fields = (evolve(S, t, start=start) for t in times)
    frames = (density(field, scale) for field in fields) if "clim" in look else evolution_frames(fields, scale)
    for frame in frames:
        time = frame.title.rpartition(", ")[2]
        yield frame.set(**look, title=frame.title if title is None else f"{title}, {time}".lstrip(", "))


def against(quantity: Callable[..., Any], map: Map, name: str, values: Sequence[float], **fixed: Any) -> Any:
    """The sweep, with the map and all that was held fixed in its attrs."""
    own = name if name in map.parameters else name.removeprefix("map_")  # a parameter y_cut is map_y_cut
    if name == "y_cut":
        found = sweep(lambda y_cut: quantity(map, **fixed, y_cut=y_cut), y_cut=values)
    else:
        found = sweep(lambda **value: quantity(map.with_parameters(**{own: value[name]}), **fixed), **{name: values})
    others = {f"map_{key}": value for key, value in map.parameters.items() if key != own or name == "y_cut"}
    held = {key: repr(value) if key == "hole" else value for key, value in fixed.items()}
    return found.assign_attrs({"map": map.name} | others | held)


def matrix(map: Any, M: int, seed: int = 0) -> UlamMatrix:
    from ulamlab.systems.orbit_checks import loses_bits  # here, so that the code imports it and does not spell it out

    if map.open or loses_bits(map):
        return classical_ulam_matrix(map, M, map.rule.default_size("explorer classical points"), seed=seed)
    return ulam_matrix(map, M, seed=seed)


def slowest_rate(map: Map, M: int, **hole: Any) -> dict[str, float]:
    modes = spectrum(matrix(map, M).absorb(**hole), 1)
    return {"γ₀": modes.gamma[0], "γ₀_error": modes.gamma_errors()[0]}


def exit_time(map: Map, M: int, **hole: Any) -> dict[str, float]:
    """That of the usual seed, over all that lies outside the hole. Its error is the scatter of five."""
    means = []
    for seed in range(5):
        S = matrix(map, M, seed).absorb(**hole)
        tau = mean_exit_time(S)
        means.append(float(tau.where(np.isfinite(tau)).weighted(S.field(S.retention).fillna(0)).mean()))
    return {"mean exit time": means[0], "mean exit time_error": np.std(means, ddof=1).item()}


def chaotic_area(map: Any, M: int) -> dict[str, float]:
    """That of the matrix's cells. Those that a longer run would add are no more than those that it hardly visits."""
    S = ulam_matrix(map, M)
    cell = 1 / (S.grid.x_scale * S.grid.y_scale)
    rim = np.sum(S.visits < np.median(S.visits) / 100).item()
    return {"chaotic area": S.N_d * cell, "chaotic area_error": rim * cell}


def exponent(map: Any, fit: tuple[float, float], **hole: Any) -> dict[str, float]:
    first, last = (round(10**end) for end in fit)
    N_i = map.rule.default_size("sweep survival orbits")
    found = survival_mc(map, **hole, N_i=N_i, N_f=100, t_max=last, realizations=10).fit(first, last)
    return {"β": found.beta, "β_error": found.error}


def chain_flux(map: Map, chain: str) -> dict[str, float]:
    return {"flux": resonance(map, chain).flux}


def diffusion_coefficient(map: Map) -> dict[str, float]:
    found = diffusion(map)
    return {name: float(found[name]) for name in ("D", "D_error", "exponent", "exponent_error")}


def variance_view(found: Any) -> View:
    t = found["t"].values
    variance = found["variance"].values
    line = Curve(t, 2 * float(found["D"]) * t, "$2Dt$", COLORS[1], "dashed", guide=True)
    return View((Curve(t, variance, "variance"), line), "$t$", "variance of the change", log="xy", attrs=found.attrs)


def pixel_orbits(map: Any, rows: int = 100) -> Any:
    rows = round(map.rule.default_size("sweep pixels", rows**2) ** 0.5)
    return chaos_fields(map, shape=(rows, 2 * rows))


def chaotic_share(map: Any) -> dict[str, float]:
    """Of the pixels inside the map, among which are those that escape. The error is that of as many random points."""
    lyapunov = pixel_orbits(map)["lyapunov"]
    x, y = np.meshgrid(lyapunov["x"], lyapunov["y"])
    inside = max(map.rule.covers(x.ravel(), y.ravel()).sum().item(), 1)
    share = np.sum(lyapunov.values > CHAOTIC_GROWTH / lyapunov.attrs["t_max"]).item() / inside
    return {"chaotic share": share, "chaotic share_error": (share * (1 - share) / inside) ** 0.5}
