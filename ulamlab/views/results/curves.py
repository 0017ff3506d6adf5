"""Views of curves and of eigenvalues."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ... import checks
from ...errors import BadArgumentError
from ...methods.decay import Decay, ExponentialFit, Fit, is_exponential
from ...methods.spectrum import Expansion, Spectrum
from ...methods.survival import SurvivalDecay
from ...storage.provenance import DEFAULT_LABELS, arguments_in, labels_in
from ..colors import distinct_colors
from ..labels import make_title, method_name, title_and_labels
from ..layers import BLACK, COLORS, GREY, RED, Band, Curve, GuideLine, Shading, Zone
from ..text import escape_math
from ..view import View

_POINTS_PER_LAW = 100  # enough for a smooth line on linear axes too
_STEEPEST_EXPONENT = 2.5  # the exponent of a power law that still stays within the axes


def _checked_results(results: Sequence[Any], kind: type, example: str) -> tuple[Any, ...]:
    """The results, each checked to be of this kind. They may also have been given as one list."""
    results = results[0] if len(results) == 1 and isinstance(results[0], list | tuple) else results
    if not results:
        raise BadArgumentError(f"There is nothing to draw. Give {example}.")
    for one in results:
        checks.instance("An argument", one, kind, example)
    return tuple(results)


def _records(results: Sequence[Any]) -> dict[str, Any]:
    """The first result's record, with those of the others under curve_2, curve_3 and so on."""
    return results[0].attrs | {f"curve_{n}": one.attrs for n, one in enumerate(results[1:], 2)}


def lowest_shown(attrs: dict[str, Any], t_max: float) -> float:
    """The lowest P that is shown by default, so that an exponential tail does not squash the rest of the curve."""
    return 1e-8 if "M" in arguments_in(attrs) else min(1e-12, float(max(t_max, 1)) ** -_STEEPEST_EXPONENT)


def _lowest_P(decay: Decay, each: bool = False) -> float:
    shown = decay.realizations if each else decay.P
    return max(shown[shown > 0].min(), lowest_shown(decay.attrs, decay.t[-1]))


def _time_limits(decays: Sequence[Decay]) -> tuple[float, float]:
    """The limits of the time axis."""
    t = np.concatenate([one.t for one in decays])
    return min(1, t[t > 0].min(initial=1)), max(t.max(), 10)


def _curves(decays: Sequence[Decay], heights: Sequence[Any], labels: list[str], are_given: bool) -> list[Curve]:
    """A curve for each decay. In a table each is named by its method alone, if the methods all differ."""
    methods = [method_name(one.attrs) for one in decays]
    names = labels if are_given or len(set(methods)) < len(methods) else methods
    rows = zip(decays, heights, labels, distinct_colors(len(decays)), names, strict=True)
    return [Curve(one.t, y, label, color, name=name) for one, y, label, color, name in rows]


def _log_log(layers: Sequence[Any], decays: Sequence[Decay], lowest: float, title: str, attrs: Any) -> View:
    ylim = 10 ** np.floor(np.log10(max(lowest, 1e-300)) - 0.01), 2 * max(1, *(float(one.P.max()) for one in decays))
    return View(tuple(layers), "$t$", "$P(t)$", title, "xy", _time_limits(decays), ylim, attrs=attrs)


def guide_line(t_max: float) -> Curve:
    """A line of slope -1.5, to guide the eye.

    Parameters
    ----------
    t_max : int
        The last time, in steps.

    Returns
    -------
    Curve

    Examples
    --------
    >>> views.guide_line(1e6).style
    'dashed'
    """
    t = np.geomspace(10, max(t_max, 10), _POINTS_PER_LAW)
    return GuideLine(t, 100 * t**-1.5, "$t^{−1.5}$", GREY, "dashed", guide=True)


def _shown_points(decay: Decay, lowest: float) -> tuple[np.ndarray, np.ndarray]:
    """The times after 0 at which P is at least `lowest`, and log P there."""
    shown = (decay.t > 0) & (decay.P >= lowest)
    return decay.t[shown].astype(float), np.log(decay.P[shown])


def _exponential_guide(t: np.ndarray, log_P: np.ndarray) -> Curve:
    """A line a little above the later half of these points, with their slope."""
    later = t >= min(t[-1] / 2, t[-2])
    slope, intercept = np.polyfit(t[later], log_P[later], 1)
    ends = np.linspace(t[-1] / 10, t[-1], _POINTS_PER_LAW)
    line = np.exp(intercept + slope * ends + np.ptp(log_P) / 12)
    return GuideLine(ends, line, f"exp(−{abs(slope):.3g} $t$)", GREY, "dashed", guide=True)


def _fit_layers(fit: Fit | ExponentialFit) -> list[Any]:
    """The shaded range of a fit, and the fitted law."""
    t = (np.geomspace if isinstance(fit, Fit) else np.linspace)(fit.t_min, fit.t_max, _POINTS_PER_LAW)
    symbol, log_decrease = ("β", fit.beta * np.log(t)) if isinstance(fit, Fit) else ("κ", fit.rate * t)
    law = Curve(
        t, np.exp(np.log(fit.prefactor) - log_decrease), f"${symbol}$ = {fit.digits}", BLACK, "dotted", guide=True
    )
    return [Shading("x", fit.t_min, fit.t_max), law]


def decay(
    *decays: Decay,
    each: bool = False,
    fit: Fit | ExponentialFit | None = None,
    guide: bool = True,
    labels: Sequence[Any] | None = None,
    colors: Sequence[Any] | None = None,
) -> View:
    """P(t) on logarithmic axes. The title has what the curves share, and the legend what tells them apart.

    If all the curves are exponentials, or `fit` is one, the time axis is linear, so that they are straight lines.

    Parameters
    ----------
    *decays : Decay
        From `survival_mc`, `ulam_survival` or `recurrences`.
    each : bool, default False
        Whether to draw the first one's realizations in place of its 95% band.
    fit : Fit or ExponentialFit, optional
        A law to lay over it, from ``Decay.fit`` or ``Decay.fit_exponential``.
    guide : bool, default True
        Whether to draw a line of slope -1.5, or beside an exponential without a fit, a line of its own rate.
    labels : list of str, optional
        A name for each curve, in place of the legend's own.
    colors : list, optional
        One of matplotlib's colours for each curve.

    Returns
    -------
    View

    Examples
    --------
    >>> run = ul.survival_mc(ul.StandardMap(), N_i=1e4, N_f=100, t_max=1000, realizations=4)
    >>> view = views.decay(run, fit=run.fit(100, 1000))
    """
    decays = _checked_results(decays, Decay, "the result of survival_mc, ulam_survival or recurrences")
    if fit:
        checks.instance("fit", fit, Fit | ExponentialFit, "the result of decay.fit(t_min, t_max)")  # type: ignore[arg-type]
    title, names = title_and_labels([one.attrs for one in decays], labels)
    first = decays[0]
    layers: list[Any] = []
    if each:
        for n, row in enumerate(first.realizations):
            layers.append(Curve(first.t, row, color=GREY, style="thin", name=f"realization {n}"))
    elif len(first.realizations) > 1:
        layers.append(Band(first.t, *first.band(), "95% band"))
    curves = _curves(decays, [one.P for one in decays], names, labels is not None)
    if colors is not None:
        if not isinstance(colors, list | tuple) or len(colors) != len(curves):
            raise BadArgumentError(f"colors={colors!r:.60} cannot be used. Give a list of {len(curves)}, one a curve.")
        curves = [replace(curve, color=color) for curve, color in zip(curves, colors, strict=True)]
    layers += curves
    lowest = min(_lowest_P(one, each and one is first) for one in decays)
    if isinstance(fit, ExponentialFit):
        lowest = min(lowest, max(fit.prefactor * np.exp(-fit.rate * fit.t_max), 1e-300))
    shown = [_shown_points(one, lowest) for one in decays]
    is_linear = isinstance(fit, ExponentialFit) if fit else all(is_exponential(*points) for points in shown)
    if guide and not (is_linear and fit):
        layers.append(_exponential_guide(*shown[0]) if is_linear else guide_line(_time_limits(decays)[1]))
    attrs = _records(decays)
    if fit:
        layers += _fit_layers(fit)
        attrs |= {"fit": repr(fit)}
    view = _log_log(layers, decays, lowest, title, attrs)
    last = max(fit.t_max if fit else 0, *(t.max(initial=1) for t, _ in shown))
    return view.set(log="y", xlim=(0, 1.04 * last)) if is_linear else view


def local_slope(*decays: Decay, labels: Sequence[Any] | None = None) -> View:
    """-d ln P / d ln t, which is beta wherever P is a power law, beside a line at 1.5.

    Parameters
    ----------
    *decays : Decay
        From `survival_mc`, `ulam_survival` or `recurrences`.
    labels : list of str, optional
        A name for each curve, in place of the legend's own.

    Returns
    -------
    View

    Examples
    --------
    >>> run = ul.survival_mc(ul.StandardMap(), N_i=1e4, N_f=100, t_max=1000, realizations=4)
    >>> view = views.local_slope(run)
    """
    decays = _checked_results(decays, Decay, "the result of survival_mc, ulam_survival or recurrences")
    _, names = title_and_labels([one.attrs for one in decays], labels)
    is_named = len(decays) > 1 or labels is not None
    curves = _curves(decays, [one.local_slope for one in decays], names, labels is not None)
    curves = curves if is_named else [replace(curves[0], label="")]
    top = 4 * max(1, *(np.nanmedian([*one.local_slope, 0]) for one in decays))
    view = View(
        (), "$t$", "−d ln $P$ / d ln $t$", "local slope", "x", _time_limits(decays), (0, top), attrs=_records(decays)
    )
    return view.add(*curves, Zone("y", 1.5, 1.5, GREY))


def ancestors(decay: SurvivalDecay) -> View:
    """For each realization, how many of the first orbits still have descendants.

    Parameters
    ----------
    decay : SurvivalDecay
        From `survival_mc`.

    Returns
    -------
    View

    Examples
    --------
    >>> run = ul.survival_mc(ul.StandardMap(), N_i=1e4, N_f=100, t_max=1000, realizations=4)
    >>> view = views.ancestors(run)
    """
    lines = tuple(
        Curve(decay.t, row, color=BLACK, style="thin", name=f"realization {n}") for n, row in enumerate(decay.ancestors)
    )
    return View(lines, "$t$", "ancestors", "distinct ancestors", "xy", (1, max(10, decay.t[-1])), attrs=decay.attrs)


def eigenvalues(spectrum: Spectrum, j: int | None = None, *, errors: bool = False) -> View:
    """The eigenvalues in the unit disc.

    Parameters
    ----------
    spectrum : Spectrum
        From `ulamlab.spectrum`.
    j : int, optional
        The mode to put a ring round.
    errors : bool, default False
        Whether to draw a circle of each error. This calls ``spectrum.errors()``, which the first time takes as long as
        counting did.

    Returns
    -------
    View

    Examples
    --------
    >>> modes = ul.spectrum(ul.ulam_matrix(ul.StandardMap(), M=50).absorb(), k=10)
    >>> view = views.eigenvalues(modes, j=0)
    """
    values = spectrum.eigenvalues
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 2001))
    layers = (
        Curve(circle.real, circle.imag, color=COLORS[2], style="thin", guide=True),
        Curve(values.real, values.imag, style="dot" if values.size > 500 else "disc", name="eigenvalues"),
    )
    attrs = spectrum.attrs
    title = make_title(attrs, f"$M$ = {attrs['M']}")
    view = View(layers, "Re $λ$", "Im $λ$", title, xlim=(-1.08, 1.08), ylim=(-1.08, 1.08), square=True, attrs=attrs)
    if errors:
        outline = np.append(circle[::50], complex(np.nan, np.nan))  # NaN breaks the line between two circles
        circles = (values[:, None] + spectrum.errors()[:, None] * outline).ravel()
        view = view.add(Curve(circles.real, circles.imag, "standard error", COLORS[1], "thin", guide=True))
        view = view.set(attrs=attrs | {"lambda_error": spectrum.errors().tolist()})
    return view if j is None else view.add(ring(values[j]))


def ring(eigenvalue: complex) -> Curve:
    """A marker round one eigenvalue."""
    return Curve([eigenvalue.real], [eigenvalue.imag], color=RED, style="ring", guide=True)


def profile(*profiles: xr.DataArray, labels: Sequence[Any] | None = None) -> View:
    """Results of `band_profile`, over y.

    Parameters
    ----------
    *profiles : xarray.DataArray
        One or more.
    labels : list of str, optional
        A name for each curve, in place of the legend's own.

    Returns
    -------
    View

    Examples
    --------
    >>> modes = ul.spectrum(ul.ulam_matrix(ul.StandardMap(), M=50).absorb(), k=10)
    >>> view = views.profile(ul.band_profile(modes.right(0), 0.5))
    """
    profiles = _checked_results(profiles, xr.DataArray, "the result of band_profile")
    if any(one.dims != ("y",) or "x0" not in one.attrs for one in profiles):
        raise BadArgumentError("This is not a profile over y. Give the result of band_profile.")
    _, names = title_and_labels([one.attrs for one in profiles], labels)
    is_named = len(profiles) > 1 or labels is not None
    layers = tuple(
        Curve(one["y"].values, one.values, name * is_named, color)
        for one, name, color in zip(profiles, names, distinct_colors(len(profiles)), strict=True)
    )
    attrs = _records(profiles)
    x0 = "$x_0$"
    y = "$y$"
    mean = "$⟨|ψ(y)|⟩$"
    if labels_in(attrs) != DEFAULT_LABELS:
        x0, y = map(escape_math, labels_in(attrs))
        mean = "$⟨|ψ|⟩$"
    is_one_band = len({one.attrs["x0"] for one in profiles}) == 1
    view = View(layers, y, mean, f"band at {x0} = {attrs['x0']:.3g}" if is_one_band else "bands", "y", attrs=attrs)
    low, high = view.limits("y")
    heights = np.concatenate([one["y"].values for one in profiles])
    return view.set(xlim=(float(heights.min()), float(heights.max())), ylim=(max(low, high / 1e12), high))


def projections(expansion: Expansion) -> View:
    """|mu_j|: how much of the start lies along each mode.

    Parameters
    ----------
    expansion : Expansion
        From ``Spectrum.expand``.

    Returns
    -------
    View

    Examples
    --------
    >>> modes = ul.spectrum(ul.ulam_matrix(ul.StandardMap(), M=50).absorb(), k=10)
    >>> view = views.projections(modes.expand())
    """
    curve = Curve(np.arange(expansion.mu.size), abs(expansion.mu), style="circle")
    return View((curve,), "$j$", "$|μ_j|$", make_title(expansion.attrs), "y", attrs=expansion.attrs)


def expansion(expansion: Expansion, iterated: Decay, *N_m: int) -> View:
    """p(t) from the first N_m modes, for each N_m, against the P(t) that comes from iterating the matrix.

    Parameters
    ----------
    expansion : Expansion
        From ``Spectrum.expand``.
    iterated : Decay
        From `ulam_survival`, with the same start.
    *N_m : int
        Numbers of modes, a curve for each.

    Returns
    -------
    View

    Examples
    --------
    >>> modes = ul.spectrum(ul.ulam_matrix(ul.StandardMap(), M=50).absorb(), k=10)
    >>> view = views.expansion(modes.expand(), ul.ulam_survival(modes.S, 1000), 2, 10)
    """
    t = iterated.t
    layers = [Curve(t, iterated.P, "iterated")]
    layers += [Curve(t, expansion.survival(t, modes), f"$N_m$ = {modes}", style="dashed") for modes in N_m]
    return _log_log(
        layers, [iterated], _lowest_P(iterated), make_title(expansion.attrs), expansion.attrs | {"N_m": N_m}
    )
