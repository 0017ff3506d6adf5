"""Figs. 1 to 4 and 10: eigenvalues and their statistics."""

from typing import Any

import numpy as np

from .. import statistics, views
from ..statistics import PowerLaw
from ..views import Curve, View
from ..views.labels import make_title
from ..views.layers import BLACK, COLORS, MARKERS, RED
from . import fits
from .data import Data
from .figure import Figure, matrix_scale


def _fit_line(law: PowerLaw | None, label: str, color: str, factor: float = 1) -> list[Curve]:
    """A fit over its range. The label may use its fields, as in {exponent:.2f}."""
    if law is None:
        return []
    x = np.array([law.x_min, law.x_max])
    return [Curve(x, factor * law(x), label.format(**law._asdict()).replace("-", "−"), color, "dashed")]


def _dense_M(data: Data) -> int:
    """The largest M whose whole spectrum was computed."""
    return min(data.by_number("standard-closed-*"))


def whole_spectrum(data: Data) -> Figure:
    """Fig. 1: a whole spectrum, and the fractal Weyl law."""
    spectra = data.by_number("standard-open-*")
    layers = []
    for n, lambda_c in enumerate(fits.WEYL_CUTS):
        N_d, N_c, law = fits.weyl(data, lambda_c)
        label = f"$λ_c$ = {lambda_c}" + (f", $ν$ = {law.exponent:.3f}" if law else "")
        layers += [Curve(N_d, N_c, label, COLORS[n], MARKERS[n]), *_fit_line(law, "", COLORS[n])]
    dense = spectra[_dense_M(data)]
    counts = View(tuple(layers), "$N_d$", "$N_c$", "modes with $|λ| > λ_c$", "xy", attrs=dense.attrs)
    depth = ", ".join(f"{abs(s.eigenvalues[-1]):.3f} at {M}" for M, s in spectra.items() if M > _dense_M(data))
    caption = (
        f"{matrix_scale(*spectra.values())} Partial spectra reach down to $|λ|$ = {depth} "
        "(the paper's fits: 0.5 at 400, 0.66 at 800, 0.8 at 1120, 0.9 at 1600)."
    )
    return Figure([views.eigenvalues(dense), counts], caption)


def leading_eigenvalues(data: Data) -> Figure:
    """Fig. 2: the leading eigenvalues, with two zooms round λ = 1."""
    spectrum = fits.finest(data, "standard-open-*")
    view = views.eigenvalues(spectrum)
    first = spectrum.eigenvalues[0].real
    wide, wide_box = _zoom_window(0.1)
    narrow, narrow_box = _zoom_window(min(max(0.005, 2 * (1 - first)), 0.05))
    near = spectrum.eigenvalues[abs(spectrum.eigenvalues - 1) < 0.03]
    unit_circle = view.layers[0]
    marks = Curve(near.real, near.imag, style="disc"), Curve([first], [0], f"$λ_0$ = {first:.7f}", RED, "ring")
    panels = [
        view.add(wide_box),
        view.add(narrow_box).set(title="first zoom", **wide),
        view.set(layers=(unit_circle, *marks), title="second zoom", **narrow),
    ]
    return Figure(panels, f"{matrix_scale(spectrum)} The {len(spectrum)} leading eigenvalues, all converged.", 3)


def _zoom_window(half_width: float) -> tuple[dict[str, Any], Curve]:
    """The limits of a square round λ = 1, and its outline."""
    x = 1 - 1.8 * half_width, 1 + 0.2 * half_width
    y = -half_width, half_width
    outline = Curve(np.array(x)[[0, 1, 1, 0, 0]], np.array(y)[[0, 0, 1, 1, 0]], color=BLACK, style="thin")
    return {"xlim": x, "ylim": y}, outline


def densities(data: Data) -> Figure:
    """Fig. 3: the density of |λ|, and the lowest decay rates."""
    M = _dense_M(data)
    spectra = data.by_number("standard-open-*")
    rho = [
        Curve(*statistics.modulus_density(data[f"standard-closed-{M}"]), f"$M$ = {M}, closed", BLACK, "cross"),
        Curve(*statistics.modulus_density(spectra[M]), f"$M$ = {M}, open", RED, "circle"),
    ]
    partials = {larger: spectrum for larger, spectrum in spectra.items() if larger > M}
    for n, (larger, spectrum) in enumerate(partials.items()):
        rho.append(Curve(*statistics.modulus_density(spectrum), f"$M$ = {larger}", COLORS[n]))
    closed = fits.finest(data, "standard-closed-*")
    opened = fits.finest(data, "standard-open-*")
    j = np.arange(13)
    smooth = np.linspace(0, 12, 100)
    rates = (
        Curve(j, closed.gamma[j], "closed", RED, "cross"),
        Curve(j[1:], opened.gamma[j[:-1]], "open, one place to the right", COLORS[0], "square"),
        Curve(smooth, closed.gamma[1] * smooth**2, "$γ_1 j^2$", COLORS[2]),
    )
    panels = [
        View(tuple(rho), "$|λ|$", "$ρ(|λ|)$", make_title(opened.attrs), "y", (0, 1), attrs=spectra[M].attrs),
        View(rates, "$j$", "$γ_j$", f"$M$ = {opened.attrs['M']}", ylim=(0, 1.2 * opened.gamma[12]), attrs=opened.attrs),
    ]
    counts = ", ".join(str(len(spectrum)) for spectrum in partials.values())
    scale = matrix_scale(spectra[M], *partials.values())
    return Figure(panels, f"{scale} The partial spectra hold {counts} eigenvalues.")


def scaling(data: Data, name: str) -> Figure:
    """Figs. 4 and 10: the integrated density of the rates, and the rates against M."""
    integrated = []
    for n, hole in enumerate(("open", "closed")):
        spectrum = fits.finest(data, f"{name}-{hole}-*")
        factor = 2 if (name, hole) == ("separatrix", "closed") else 1
        gamma, fraction = statistics.integrated_density(spectrum)
        law = fits.density_of_states(data, name, hole)
        label = hole + " × 2" * (factor > 1) + (f": {law.prefactor:.4f} $γ^{{{law.exponent:.3f}}}$" if law else "")
        integrated.append(Curve(gamma[1:], factor * fraction[1:], label, COLORS[n], "dot"))
        integrated += _fit_line(law, "", BLACK, factor)
    spectra = data.by_number(f"{name}-modes-*")
    j, chain = fits.RESONANT[name]
    M, gamma = statistics.rates(spectra, chain)
    # Where the chain's mode does not have the paper's index j.
    moved = ~np.isclose(gamma, [spectra[int(size)].gamma[j] for size in M])
    formula = "{prefactor:.3g} $M^{{{exponent:.2f}}}$"
    rates = [
        Curve(*statistics.rates(spectra, 0), "$γ_0$", COLORS[0], "cross"),
        Curve(*statistics.rates(spectra, j), f"$γ_{j}$", COLORS[1], "square"),
    ]
    if moved.any():
        rates.append(Curve(M[moved], gamma[moved], f"chain {chain}, at another $j$", COLORS[2], "triangle"))
    rates += _fit_line(fits.rate(data, name, 0), formula, COLORS[0])
    rates += _fit_line(fits.rate(data, name, chain), formula, COLORS[1])
    if name == "standard":
        smooth = np.geomspace(min(spectra), max(spectra))
        rates.append(Curve(smooth, fits.crossover(data)(smooth), "$(D/M)(1+C/M)/(1+B/M)$", BLACK, "thin"))
    attrs = spectrum.attrs
    right = View(tuple(rates), "$M$", "$γ_j(M)$", make_title(attrs, "open"), "xy", attrs=attrs)
    low, high = right.limits("y")
    panels = [
        View(tuple(integrated), "$γ_j$", "$j / N_d$", make_title(attrs, f"$M$ = {attrs['M']}"), "xy", attrs=attrs),
        right.set(ylim=(low / 5, high)),
    ]
    return Figure(panels, f"{matrix_scale(*spectra.values())} The left panel reaches $γ$ = {spectrum.gamma[-1]:.2f}.")
