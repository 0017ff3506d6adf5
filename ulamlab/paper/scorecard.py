"""Every number that the paper reports, beside ours. The numbers typed in this file are the paper's."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..methods.spectrum.statistics import PowerLaw
from . import fits
from .data import Data
from .decay_figures import N_M
from .recipes import RESONANCE, resonant_index
from .scales import MAPS


class Allowance(NamedTuple):
    """How far two samples of one quantity may differ, for quantities of one kind."""

    text: str
    relative: float = 0
    absolute: float = 0
    factor: float = 1


SIZE, ROUNDED = Allowance("0.5%", 0.005), Allowance("0.01", absolute=0.01)
RATE, EIGENVALUE, INDEX = Allowance("5%", 0.05), Allowance("0.001", absolute=1e-3), Allowance("2", absolute=2)
EXPONENT, PREFACTOR = Allowance("2%", 0.02), Allowance("10%", 0.1)
BY_EYE, BY_DECADE = Allowance("a factor of 3", factor=3), Allowance("a factor of 100", factor=100)


class Row(NamedTuple):
    quantity: str
    paper: float
    ours: float
    allowance: Allowance
    paper_scale: str
    our_scale: str
    paper_error: float = math.nan
    our_error: float = math.nan  # NaN where one run gives none

    @property
    def verdict(self) -> str:
        """Ours agrees if it is within the allowance, or within twice the two errors combined."""
        if math.isnan(self.ours):
            return "not measured"
        errors = 2 * math.hypot(*np.nan_to_num([self.paper_error, self.our_error]))
        _, relative, absolute, factor = self.allowance
        near = abs(self.ours - self.paper) <= max(errors, relative * abs(self.paper), absolute)
        return "agrees" if near or 1 / factor <= self.ours / self.paper <= factor else "differs"


def scorecard(data: Data | None = None) -> pd.DataFrame:
    """One row for each number of the paper, with the rule of `Row.verdict` applied."""
    data = data or Data()
    rows = [row for part in (_sizes, _eigenvalues, _weyl, _densities, _rates, _betas, _times) for row in part(data)]
    table = pd.DataFrame([row._asdict() | {"allowance": row.allowance.text, "verdict": row.verdict} for row in rows])
    table["ours"] = [float(f"{value:.7g}") for value in table["ours"]]
    table["our_error"] = [float(f"{value:.2g}") for value in table["our_error"]]
    order = [
        "quantity",
        "paper",
        "paper_error",
        "ours",
        "our_error",
        "verdict",
        "allowance",
        "paper_scale",
        "our_scale",
    ]
    return table[order]


def _scales(M: int, result: Any) -> tuple[str, str]:
    return (
        f"M = {M}, 1e12 steps",
        f"M = {result.attrs['M']}, {result.attrs['steps']:.0e} steps" if result is not None else "",
    )


def _sizes(data: Data) -> Iterator[Row]:
    reported = {
        ("standard", 280): (16609, 15457),
        ("standard", 1600): (494964, 458891),
        ("separatrix", 1600): (997045, 869045),
    }
    for (name, M), values in reported.items():
        sizes = data.by_number(f"{name}-matrix-*").get(M)
        for size, paper in zip(("N_d", "N_p"), values, strict=True):
            yield Row(
                f"{name}: {size}", paper, math.nan if sizes is None else int(sizes[size]), SIZE, *_scales(M, sizes)
            )
    for name, shares in (("standard", (0.39, 0.36)), ("separatrix", (0.78, 0.68))):
        sizes = fits.top(data, f"{name}-matrix-*")
        for size, share in zip(("N_d", "N_p"), shares, strict=True):
            yield Row(
                f"{name}: 2 {size} / M^2",
                share,
                2 * int(sizes[size]) / sizes.attrs["M"] ** 2,
                ROUNDED,
                *_scales(1600, sizes),
            )


def _eigenvalues(data: Data) -> Iterator[Row]:
    for name, first, index in ("standard", 0.99994672216, 29), ("separatrix", 0.99972660, 77):
        modes, (chain, value) = fits.top(data, f"{name}-modes-*"), RESONANCE[name]
        scales = _scales(1600, modes)
        errors = dict(enumerate(data[f"{name}-errors"]["error"].values)) if f"{name}-errors" in data else {}
        yield Row(
            f"{name}: 1 - lambda_0",
            1 - first,
            1 - modes.eigenvalues[0].real,
            RATE,
            *scales,
            our_error=errors.get(0, math.nan),
        )
        j = resonant_index(modes, name) if chain in modes.labels else math.nan
        ours = complex(j, j) if math.isnan(j) else modes.eigenvalues[j]
        error = math.nan if math.isnan(j) else errors.get(int(j), math.nan)
        yield Row(f"{name}: Re lambda of the {chain} mode", value.real, ours.real, EIGENVALUE, *scales, our_error=error)
        yield Row(f"{name}: Im lambda of the {chain} mode", value.imag, ours.imag, EIGENVALUE, *scales, our_error=error)
        yield Row(f"{name}: index of the {chain} mode", index, j, INDEX, *scales)
    for name, M, index in [
        ("separatrix", 1600, 2),
        *(("standard", *at) for at in ((1600, 5), (280, 7), (200, 13), (140, 17), (100, 23))),
    ]:
        modes, chain = data.by_number(f"{name}-modes-*").get(M), fits.RESONANT[name][1]
        j = modes.find(chain) if modes and chain in modes.labels else math.nan
        yield Row(f"{name}: index of the {chain} mode", index, j, INDEX, *_scales(M, modes))


def _law(law: PowerLaw | None, x: str) -> tuple[PowerLaw, str]:
    return (law, f"{x} from {law.x_min:.6g} to {law.x_max:.6g}") if law else (PowerLaw(*[math.nan] * 6), "")


def _weyl(data: Data) -> Iterator[Row]:
    reported = (0.971, 0.006), (0.919, 0.005), (0.832, 0.010), (0.821, 0.021)
    for (lambda_c, M), (nu, error) in zip(fits.WEYL_CUTS.items(), reported, strict=True):
        law, _ = _law(fits.weyl(data, lambda_c)[2], "N_d")
        used = [M for M, s in data.by_number("standard-open-*").items() if law.x_min <= s.attrs["N_d"] <= law.x_max]
        ours = f"M from {used[0]} to {used[-1]}" if used else ""
        yield Row(
            f"standard: nu at lambda_c = {lambda_c}",
            nu,
            law.exponent,
            EXPONENT,
            f"N_c > 50, M from 50 to {M}",
            ours,
            error,
            law.error,
        )


def _power_law(
    quantity: str, prefactor: float, exponent: float, error: float, law: PowerLaw, *scales: str
) -> Iterator[Row]:
    paper, ours = scales
    yield Row(f"{quantity}, exponent", exponent, law.exponent, EXPONENT, paper, ours, error, law.error)
    yield Row(f"{quantity}, prefactor", prefactor, law.prefactor, PREFACTOR, paper, ours, our_error=law.prefactor_error)


def _densities(data: Data) -> Iterator[Row]:
    reported = {
        ("standard", "closed"): (0.052745, 1.5203, 0.0015),
        ("standard", "open"): (0.041570, 1.5157, 0.0015),
        ("separatrix", "closed"): (0.014173, 1.4995, 0.003),
        ("separatrix", "open"): (0.014207, 1.5016, 0.003),
    }
    for (name, hole), values in reported.items():
        law, span = _law(fits.density_of_states(data, name, hole), "gamma")
        paper, ours = _scales(1600, fits.top(data, f"{name}-{hole}-*"))
        yield from _power_law(
            f"{name}, {hole}: j / N_d against gamma",
            *values,
            law,
            f"{paper}, gamma from 0.04 to 0.3",
            f"{ours}, {span}",
        )


def _rates(data: Data) -> Iterator[Row]:
    reported = [
        ("standard", 0, 0.72, -1.20),
        ("standard", "1/3", 389, -1.55),
        ("separatrix", 0, 2.26, -1.13),
        ("separatrix", "1/2", 1.95, -0.86),
    ]
    for name, mode, prefactor, exponent in reported:
        law, span = _law(fits.rate(data, name, mode), "M")  # type: ignore[arg-type]
        quantity = f"{name}: gamma(M) of " + (f"the {mode} mode" if mode else "mode 0")
        yield from _power_law(quantity, prefactor, exponent, math.nan, law, "M from 400 to 1600", span)
    crossover, M = fits.crossover(data), list(data.by_number("standard-modes-*"))
    for n, (symbol, paper) in enumerate({"D": 0.162, "C": 165, "B": 17.0}.items()):
        scales = "M from 25 to 1600", f"M from {M[0]} to {M[-1]}"
        yield Row(
            f"standard: gamma_0(M), {symbol}",
            paper,
            getattr(crossover, symbol),
            PREFACTOR,
            *scales,
            our_error=crossover.errors[n],
        )


def _betas(data: Data) -> Iterator[Row]:
    reported = {
        ("standard", 1000): (1.587, 0.009),
        ("standard", 100): (1.710, 0.017),
        ("separatrix", 1000): (1.706, 0.004),
        ("separatrix", 100): (1.855, 0.004),
    }
    for (name, N_f), (beta, error) in reported.items():
        run = fits.best_run(data, name, N_f)
        paper = f"t from {fits.BETA_FROM[name]:.0e} to {1e10 if N_f == 1000 else 1e11:.0e}"
        effort, floor = run.attrs.get("effort"), run.attrs["N_f"]
        sampler = f"{effort:.0e} / t orbits and at least {floor}" if effort else "the paper's rule"
        for geometric in (False, True)[: 1 + (N_f == 1000)]:
            fit = fits.beta(data, name, N_f, geometric=geometric)
            ours = f"t from {fit.t_min:.0e} to {fit.t_max:.0e}, start {run.start}, {sampler}"
            quantity = f"{name}: beta, against the paper's N_f = {N_f}" + (
                ", of the geometric mean" if geometric else ""
            )
            yield Row(quantity, beta, fit.beta, EXPONENT, paper, ours, error, fit.error)


def _holds_from(t: np.ndarray, holds: np.ndarray) -> float:
    """The first time from which something stays true."""
    return float(t[np.flatnonzero(~holds).max(initial=-1) + 1]) if holds[-1] else math.nan


def _times(data: Data) -> Iterator[Row]:
    """What the paper reads off its plots. Two curves count as one while they are within 10%."""
    for name, (all_modes, exponential) in zip(MAPS, ((1e2, (1e4, 1e5)), (3e2, (2e3, 2e4))), strict=True):
        curves, expansion = list(data.by_number(f"{name}-iterated-*").values()), data[f"{name}-expansion"]
        t, P, scales = curves[-1].t, curves[-1].P, _scales(1600, expansion)
        for modes, paper, said in ((N_M, all_modes, ""), (1, 3e4, " (1e4 to 1e5)")):
            ours = _holds_from(t, abs(expansion.survival(t, modes) - P) <= 0.1 * P)
            yield Row(f"{name}: t from which N_m = {modes} holds{said}", paper, ours, BY_EYE, *scales)
        orbits = data[f"{name}-survival-1000"]
        for M, curve, paper in zip((400, 1600), (curves[0], curves[-1]), exponential, strict=True):
            ours = _holds_from(curve.t, curve.P < np.interp(curve.t, orbits.t, orbits.P) / 10)
            yield Row(
                f"{name}: t_exp, where the Ulam curve is a decade too low", paper, ours, BY_EYE, *_scales(M, curve)
            )
        mu = abs(expansion.mu[:N_M])
        yield Row(f"{name}: largest |mu_j| over smallest", 1e10, np.nanmax(mu) / np.nanmin(mu), BY_DECADE, *scales)
    movie = data["standard-movie"]
    yield Row(
        "standard: t from which the density is mode 0",
        4e4,
        movie.attrs["converged_at"] or math.nan,
        BY_EYE,
        *_scales(1600, movie),
    )
    profile = fits.top(data, "standard-profile-1-*")
    yield Row(
        "standard: |psi| of a localised mode beside the hole",
        1e-15,
        float(profile.dropna("y")[:5].mean()),
        BY_DECADE,
        *_scales(1600, profile),
    )
