"""P(t), whichever method gave it, with its fit and its error bars."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy import ndarray

from .. import checks
from ..errors import BadArgumentError, UlamLabError, UlamLabWarning
from ..runtime.observer import warn
from ..storage.files import Result, array
from ..storage.provenance import provenance
from ..systems import Map

# Twenty times a decade, the same for every run, so that a longer run repeats a shorter one's points.
TIMES = np.unique([0, *(round(10 ** (n / 20)) for n in range(18 * 20 + 1))])
_RESAMPLES = 1000
_MANY_REALIZATIONS = 10  # With this many or more, two plain standard errors cover the truth nine times in ten.
_MIN_POINTS_FOR_SHAPE = 5  # A fit to fewer points does not check that the curve has the fitted shape.


def times_to(t_max: int) -> ndarray:
    """The times of a curve that ends at `t_max`."""
    return np.append(TIMES[t_max > TIMES], t_max)


def bootstrap_means(rows: ndarray) -> ndarray:
    """Many means of rows that are drawn with replacement. The draws are fixed, so an error bar is reproducible."""
    n = len(rows)
    return np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), _RESAMPLES) @ rows / n


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result, kind="fit"):
    """The power law P = prefactor * t^-beta.

    Attributes
    ----------
    beta, prefactor : float
        The exponent and the factor.
    error : float
        The error of beta, or NaN for a single realization. Two errors cover the truth at least nine times in ten.
    t_min, t_max : float
        The first and the last time that were used.
    """

    beta: float
    error: float
    prefactor: float
    t_min: float
    t_max: float

    @property
    def digits(self) -> str:
        """beta with its error, rounded to the digits that are significant."""
        return _format_with_error(self.beta, self.error, 2)

    def __repr__(self) -> str:
        return _describe(self, "beta")


@dataclass(frozen=True, eq=False, repr=False)
class ExponentialFit(Result, kind="exponential fit"):
    """The exponential P = prefactor * exp(-rate * t).

    Attributes
    ----------
    rate, prefactor : float
        The escape rate for each step, which is half of the paper's gamma, and the factor.
    error : float
        The error of the rate, or NaN for a single realization. Two errors cover the truth at least nine times in ten.
    t_min, t_max : float
        The first and the last time that were used.
    """

    rate: float
    error: float
    prefactor: float
    t_min: float
    t_max: float

    @property
    def digits(self) -> str:
        """The rate with its error, rounded to the digits that are significant."""
        return _format_with_error(self.rate, self.error, max(2 - math.floor(math.log10(abs(self.rate) or 1)), 0))

    def __repr__(self) -> str:
        return _describe(self, "rate")


def _format_with_error(value: float, error: float, places: int) -> str:
    """The value and its error, to the digits that the error allows. Without an error it has `places` decimals."""
    places = min(max(-math.floor(math.log10(error / 2)), 0), places + 10) if error > 0 else places
    return f"{value:.{places}f}" + (f" ± {error:.{places}f}" if error > 0 else "")


def _describe(fit: Fit | ExponentialFit, name: str) -> str:
    error = " (one realization gives no error)" if math.isnan(fit.error) else ""
    span = f"t from {fit.t_min:.3g} to {fit.t_max:.3g}"
    return f"{type(fit).__name__}({name}={fit.digits}{error}, prefactor={fit.prefactor:.2g}, {span})"


@dataclass(frozen=True, eq=False, repr=False)
class Decay(Result, kind="decay"):
    """The chance P(t) of not having escaped, or not having returned, by each time in `t`.

    Parameters
    ----------
    t : array of int
        The times, in steps, rising from 0 or more.
    realizations : array
        One curve of P(t), or a row of it for each independent run.
    map : Map, optional
        The map that gave it.
    parameters : dict, optional
        The other parameters that gave it.

    Attributes
    ----------
    P : array
        The mean of the realizations.
    local_slope : array
        -d ln P / d ln t.

    Examples
    --------
    >>> round(ul.Decay([1, 10, 100], [1, 0.01, 0.0001]).fit(1, 100).beta, 6)
    2.0
    """

    t: ndarray = array("t")
    realizations: ndarray = array("realization", "t")
    map: Map | None = None
    parameters: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        t = _check_numbers("t", self.t)
        P = _check_numbers("P", self.realizations)
        if t.ndim != 1 or not t.size or (t[1:] <= t[:-1]).any():
            raise BadArgumentError("t is not one row of rising times. Give each time once, the earliest first.")
        if P.ndim not in (1, 2) or P.shape[-1] != t.size or not P.size:
            raise BadArgumentError(
                f"P has shape {P.shape}, and t has {t.size} times. "
                "Give one value for each time, or one such row for each realization."
            )
        if not P.any():
            raise BadArgumentError("P is 0 at all times, so there is no decay. Give a curve that starts above 0.")
        if self.map is not None:
            checks.instance("map", self.map, Map, "a map or None. Several curves go in one list: Decay(t, [P1, P2])")
        vars(self).update(t=t, realizations=np.atleast_2d(P).astype(float, copy=False))
        super().__post_init__()

    @property
    def attrs(self) -> dict[str, Any]:
        """The parameters that gave this curve."""
        return provenance(self.map, **self.parameters, version=self.version)

    @property
    def P(self) -> ndarray:
        """The arithmetic mean of the realizations, which is the unbiased one."""
        return self.realizations.mean(axis=0)

    @property
    def geometric_mean(self) -> ndarray:
        """A typical realization. It lies below P, where a few long-lived realizations carry the mean."""
        with np.errstate(divide="ignore"):
            return np.exp(np.log(self.realizations).mean(axis=0))

    @property
    def local_slope(self) -> ndarray:
        """-d ln P / d ln t at each time, which is beta wherever P is a power law. NaN where t or P is 0."""
        slope = np.full(self.t.size, np.nan)
        known = (self.t > 0) & (self.P > 0)
        if known.sum() > 1:
            slope[known] = -np.gradient(np.log(self.P[known]), np.log(self.t[known]))
        return slope

    def band(self, level: float = 0.95) -> tuple[ndarray, ndarray]:
        """The lower and upper edge of a confidence band on P, from resampling the realizations.

        Parameters
        ----------
        level : float, default 0.95
            The chance that the band holds the true P, from 0.01 to 0.999.

        Returns
        -------
        (array, array)
            The two edges at each time.
        """
        from scipy import special

        level = checks.number("level", level, 0.01, 0.999)
        n = len(self.realizations)
        if n < 2:
            raise UlamLabError("One realization has no confidence band. Ask for realizations=10, say.")
        # Plain percentiles are too narrow for a few realizations (Hesterberg's expanded interval).
        tail = special.ndtr(math.sqrt(n / (n - 1)) * special.stdtrit(n - 1, (1 - level) / 2))
        low, high = np.quantile(bootstrap_means(self.realizations), [tail, 1 - tail], axis=0)
        return low, high

    def fit(self, t_min: float, t_max: float, *, geometric: bool = False) -> Fit:
        """The power law through the mean from `t_min` to `t_max`, leaving out times at which it is 0.

        It is a least-squares line in log P against log t. The points of one curve are strongly
        correlated, so the error comes from resampling whole realizations, not from the residuals. For under ten
        realizations it is widened by Student's t. A curve that is plainly no power law gives a warning.

        Parameters
        ----------
        t_min, t_max : float
            The first and the last time, in steps.
        geometric : bool, default False
            Whether to fit the geometric mean of the realizations in place of P.

        Returns
        -------
        Fit
            With ``beta``, its ``error``, and ``prefactor``.
        """
        t, log_P, resampled = self._points_to_fit(t_min, t_max, 1, geometric)
        if reason := _why_no_power_law(t, log_P):
            warn(
                f"From t={t[0]:g} to {t[-1]:g}, P(t) is not a power law, so beta means nothing: {reason}. "
                "Use fit_exponential, or choose a range over which local_slope is level.",
                UlamLabWarning,
            )
        return Fit(*self._fit_line(np.log(t), log_P, resampled), float(t[0]), float(t[-1]))

    def fit_exponential(self, t_min: float, t_max: float) -> ExponentialFit:
        """The exponential through the mean from `t_min` to `t_max`, leaving out times at which it is 0.

        It is a least-squares line in log P against t, and its error is found as in `fit`. A curve whose decay
        slows down, as a power law's does, gives a warning.

        Parameters
        ----------
        t_min, t_max : float
            The first and the last time, in steps.

        Returns
        -------
        ExponentialFit
            With ``rate``, its ``error``, and ``prefactor``.

        Examples
        --------
        >>> round(ul.Decay([0, 1, 2], [1, 0.5, 0.25]).fit_exponential(0, 2).rate, 3)
        0.693
        """
        t, log_P, resampled = self._points_to_fit(t_min, t_max, 0, False)
        if reason := _why_no_exponential(t, log_P):
            warn(
                f"From t={t[0]:g} to {t[-1]:g}, P(t) is not an exponential, so the rate means nothing: {reason}. "
                "Use fit for a power law, or choose a range over which log P falls in a straight line.",
                UlamLabWarning,
            )
        return ExponentialFit(*self._fit_line(t, log_P, resampled), float(t[0]), float(t[-1]))

    def _points_to_fit(
        self, t_min: float, t_max: float, earliest: int, geometric: bool
    ) -> tuple[ndarray, ndarray, ndarray]:
        """The times to fit, log P at those times, and a row of log P for each resampling of the realizations."""
        t_min = checks.number("t_min", t_min, earliest, max(self.t[-1], earliest))
        t_max = checks.number("t_max", t_max, t_min, self.t[-1])
        used = (self.t >= t_min) & (self.t <= t_max) & ((self.geometric_mean if geometric else self.P) > 0)
        if used.sum() < 2:
            raise BadArgumentError(
                f"From t_min={t_min:g} to t_max={t_max:g} there are under two points with P > 0. "
                f"Choose a wider range within {earliest} to {self.t[self.P > 0][-1]:g}."
            )
        t = self.t[used].astype(float)
        rows = self.realizations[:, used]
        if geometric:
            return t, np.log(rows).mean(axis=0), bootstrap_means(np.log(rows))
        with np.errstate(divide="ignore"):
            return t, np.log(rows.mean(axis=0)), np.log(bootstrap_means(rows))

    def _fit_line(self, x: ndarray, log_P: ndarray, resampled: ndarray) -> tuple[float, float, float]:
        """Minus the slope of log P against x, the error of that slope, and P at x = 0."""
        from scipy import special

        n = len(self.realizations)
        with np.errstate(divide="ignore", invalid="ignore"):
            (slope,), (intercept,) = _least_squares_lines(x, log_P[None])
            error = np.nanstd(_least_squares_lines(x, resampled)[0]) * math.sqrt(n / (n - 1)) if n > 1 else math.nan
        if 1 < n < _MANY_REALIZATIONS:  # The scatter is itself uncertain. Make two errors the 95% interval.
            error *= special.stdtrit(n - 1, 0.975) / 2
        return -float(slope), float(error), float(np.exp(min(intercept, 709)))  # A larger exponent overflows.

    def __repr__(self) -> str:
        method = self.parameters.get("method", "given curves")
        n = len(self.realizations)
        return f"Decay({method}, {self.map!r}, {n} realization{'s' * (n > 1)}, P({self.t[-1]:.3g})={self.P[-1]:.3g})"


def _check_numbers(name: str, given: Any) -> ndarray:
    """The argument as an array, if it holds only finite numbers of at least 0."""
    try:
        values = np.asarray(given)
    except (TypeError, ValueError):
        raise BadArgumentError(f"{name} has rows of different lengths. Give one value for each time.") from None
    if values.dtype.kind not in "iuf":
        raise BadArgumentError(f"{name}={given!r:.60} cannot be used. Give a list or an array of real numbers.")
    if (bad := values[~np.isfinite(values) | (values < 0)]).size:
        raise BadArgumentError(f"{name} holds {bad[0]:g}. Give finite numbers of at least 0, or leave those times out.")
    return values


def is_exponential(t: ndarray, log_P: ndarray) -> bool:
    """Whether an exponential fits these points far better than a power law does. All t must be positive."""
    return t.size >= _MIN_POINTS_FOR_SHAPE and _rms_residual(t, log_P) + 0.01 < _rms_residual(np.log(t), log_P) / 5


def _why_no_power_law(t: ndarray, log_P: ndarray) -> str:
    """Why the curve is no power law, or "" if it may be one. On sticky maps the local slope may swing by 2.5."""
    if t.size < _MIN_POINTS_FOR_SHAPE:
        return ""
    misfit = _rms_residual(np.log(t), log_P)
    early, late = _end_slopes(np.log(t), log_P)
    is_cut_off = late > max(early + 4, 2 * early)
    if is_exponential(t, log_P) or is_cut_off:
        return f"its local slope runs from {early:.2g} to {late:.3g}"
    return f"the line misses it by a typical factor of 10^{misfit / math.log(10):.1f}" if misfit > math.log(10) else ""


def _why_no_exponential(t: ndarray, log_P: ndarray) -> str:
    """Why the curve is no exponential, or "" if it may be one."""
    if t.size < _MIN_POINTS_FOR_SHAPE:
        return ""
    early, late = _end_slopes(t, log_P)
    slows_down = early > 2 * late and _rms_residual(t, log_P) > 0.05
    return f"its local rate runs from {early:.2g} to {late:.2g}" if slows_down else ""


def _rms_residual(x: ndarray, y: ndarray) -> float:
    """The root mean square of the distances from the least-squares line."""
    return float(np.std(y - _least_squares_lines(x, y[None])[0] * x))


def _end_slopes(x: ndarray, y: ndarray) -> tuple[float, float]:
    """How steeply y falls over the first and the last quarter of the points, or ten of them if that is fewer."""
    n = min(x.size // 4, 10)
    return (y[0] - y[n]) / (x[n] - x[0]), (y[-1 - n] - y[-1]) / (x[-1] - x[-1 - n])


def _least_squares_lines(x: ndarray, rows: ndarray) -> tuple[ndarray, ndarray]:
    """The slope and intercept of the least-squares line through the finite points of each row."""
    finite = np.isfinite(rows)
    y = np.where(finite, rows, 0)
    n = finite.sum(axis=1)
    x_mean = finite @ x / n
    offset = finite * (x - x_mean[:, None])
    slope = (offset * y).sum(axis=1) / (offset**2).sum(axis=1)
    return slope, y.sum(axis=1) / n - slope * x_mean
