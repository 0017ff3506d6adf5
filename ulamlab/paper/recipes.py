"""How each file of data/ is computed. Holes are rounded to whole cells, as in the paper."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..bundled import bundled
from ..methods.decay import Decay, times_to
from ..methods.spectrum import Expansion, Spectrum, spectrum
from ..methods.spectrum.sampling_errors import has_close_neighbour
from ..methods.survival import SurvivalDecay, survival_mc
from ..methods.survival.realization import SNAPSHOT_TIMES
from ..methods.survival.recurrences import recurrences
from ..methods.ulam.counting import ulam_matrix
from ..methods.ulam.evolution import Evolution
from ..methods.ulam.matrix import UlamMatrix, absorb_whole_cells
from ..storage.files import load
from ..systems.grid import band_profile
from . import ensemble
from .scales import LONG_N_F, MAPS, Scale

# The paper's resonances and eigenvalues in Figs. 5 and 11
RESONANCE = {"standard": ("2/7", -0.22008951 + 0.96448508j), "separatrix": ("1/3", -0.49158775 + 0.85153885j)}
_LOCALISED = {"standard": (4, 31), "separatrix": (2, 17)}  # the paper's indices in Fig. 14
_X0 = 0.05  # the paper does not give the position of its bands


class Stages(NamedTuple):
    """A recipe that yields a result after each stage. `run` is given the last one that was saved, or None."""

    run: Callable[[Any], Iterator[Any]]


def recipes(scale: Scale) -> dict[str, Callable[[], Any] | Stages]:
    """The recipes by file name, in an order in which each finds what it builds on in the cache."""
    by_name: dict[str, Callable[[], Any] | Stages] = {}
    top_M = scale.M[-1]
    for name, map in MAPS.items():
        # Each entry is the file's name, its function, and that function's arguments after the scale and the map.
        files: list[tuple[Any, ...]] = [(f"matrix-{M}", _matrix_sizes, M) for M in reversed(scale.M)]
        files += [(f"modes-{M}", _eigenvalues, M) for M in scale.M]
        files += [("errors", _errors), ("expansion", _expansion)]
        files += [("picture-first", _mode_picture, 0), ("picture-resonance", _resonance_picture)]
        for n in (0, 1):
            files += [(f"picture-localised-{n}", _localised_picture, n)]
            files += [(f"profile-{n}-{M}", _profile, n, M) for M in scale.M[-5:]]
        files += [(f"iterated-{M}", _ulam_survival, M) for M in scale.M[-5::2]] + [("movie", _movie)]
        files += [(f"survival-{N_f}", _survival_curves, N_f) for N_f in (100, 1000)]
        files += [(f"survivors-{n}", _survivors, n) for n in range(8)]
        files += [
            (f"{hole}-{top_M}", _deep_spectrum, top_M, hole, scale.top_depth[f"{name}-{hole}"])
            for hole in ("open", "closed")
        ]
        if name == "standard":
            files += [(f"density-{t}", _density, t) for t in (40, 400)]
            files += [(f"open-{M}", _deep_spectrum, M, "open", scale.depth.get(M, "all")) for M in scale.M[:-1]]
            files += [(f"closed-{scale.dense_M}", _deep_spectrum, scale.dense_M, "closed", "all")]
        by_name |= {f"{name}-{stem}": partial(recipe, scale, name, *arguments) for stem, recipe, *arguments in files}
        by_name[f"{name}-survival-long"] = Stages(partial(_long_run, scale, name))
        by_name[f"{name}-traps"] = partial(_traps, scale, name)
        by_name[f"{name}-traps-long"] = partial(_last_traps, scale, name)
        for part in range(ensemble.part_count(scale.ensemble[name][0])):
            by_name[f"{name}-ensemble-part-{part}"] = partial(ensemble.compute_part, name, *scale.ensemble[name], part)
        by_name[f"{name}-recurrences"] = partial(recurrences, map, int(scale.recurrence_steps))
    return by_name


def _matrix(scale: Scale, name: str, M: int, deep: bool = False) -> UlamMatrix:
    """The closed matrix at this M, made by halving the matrix at 2 M if the scale has that.

    `deep` asks for the matrix of `_deep_spectrum`, whose orbits may start differently: see `Scale.from_one_point`.
    """
    if 2 * M in scale.M:
        return _halved(scale, name, 2 * M, deep)
    is_finest = M == scale.M[-1]
    orbits = 512 if ("deep" if deep else name) in scale.from_one_point else None
    return ulam_matrix(MAPS[name], M, int(scale.top_steps if is_finest else scale.steps), orbits=orbits)


@lru_cache(11)
def _halved(scale: Scale, name: str, M: int, deep: bool) -> UlamMatrix:
    return _matrix(scale, name, M, deep).halved()


def _matrix_sizes(scale: Scale, name: str, M: int) -> xr.Dataset:
    S = absorb_whole_cells(_matrix(scale, name, M))
    return xr.Dataset({"N_d": S.N_d, "N_p": S.size}, attrs=S.attrs)


@lru_cache(2)
def _modes(scale: Scale, name: str, M: int) -> Spectrum:
    return spectrum(absorb_whole_cells(_matrix(scale, name, M)), 90 if (name, M) == ("separatrix", scale.M[-1]) else 51)


def _eigenvalues(scale: Scale, name: str, M: int) -> Spectrum:
    return _modes(scale, name, M).reduced()


def _errors(scale: Scale, name: str) -> xr.Dataset:
    modes = _modes(scale, name, scale.M[-1])
    errors = modes.errors()
    is_crowded = 1 * has_close_neighbour(modes.eigenvalues, errors)
    return xr.Dataset({"error": ("j", errors), "crowded": ("j", is_crowded)}, attrs=modes.attrs)


def _deep_spectrum(scale: Scale, name: str, M: int, hole: str, k: Any) -> Spectrum:
    """Up to thousands of eigenvalues: `k` of them, or "all". `hole` is "open" or "closed"."""
    _modes.cache_clear()  # these runs need all the memory
    _evolution.cache_clear()
    S = _matrix(scale, name, M, deep=True)
    return spectrum(absorb_whole_cells(S) if hole == "open" else S, k).reduced()


def _expansion(scale: Scale, name: str) -> Expansion:
    return _modes(scale, name, scale.M[-1]).expand()


def _coarse_modulus(field: xr.DataArray, columns: int = 800) -> xr.DataArray:
    """The modulus on at most this many columns, to three digits, which is all that a colour can show."""
    factor = -(-field.sizes["x"] // columns)
    coarse = abs(field).coarsen(x=factor, y=factor, boundary="trim").mean()
    bits = coarse.values.astype(np.float32).view(np.uint32) & np.uint32(0xFFFF8000)
    return coarse.copy(data=bits.view(np.float32)).assign_attrs(field.attrs)


def _mode_picture(scale: Scale, name: str, j: int) -> xr.DataArray:
    return _coarse_modulus(_modes(scale, name, scale.M[-1]).right(j))


def _resonance_picture(scale: Scale, name: str) -> xr.DataArray:
    return _mode_picture(scale, name, resonant_index(_modes(scale, name, scale.M[-1]), name))


def resonant_index(modes: Spectrum, name: str) -> int:
    """The index of the mode nearest to the paper's resonant eigenvalue, among the modes with the paper's label.

    If the grid is too coarse for any mode to have that label, it is the nearest of all.
    """
    label, value = RESONANCE[name]
    return int(np.argmin(abs(modes.eigenvalues - value) + 2 * (np.array(modes.labels) != label)))


@lru_cache
def _localised(scale: Scale, name: str, n: int) -> tuple[int, str, float]:
    """The index, label and phase of the resonant mode whose index is nearest to the paper's."""
    modes = _modes(scale, name, scale.M[-1])
    resonant = np.flatnonzero(np.angle(modes.eigenvalues) > 0)
    j = int(resonant[np.argmin(abs(resonant - _LOCALISED[name][n]))])
    return j, modes.labels[j], float(np.angle(modes.eigenvalues[j]))


def _localised_picture(scale: Scale, name: str, n: int) -> xr.DataArray:
    return _mode_picture(scale, name, _localised(scale, name, n)[0])


def _profile(scale: Scale, name: str, n: int, M: int) -> xr.DataArray:
    """The band profile at this M of the mode that matches the n-th localised mode of the finest grid."""
    j, label, phase = _localised(scale, name, n)

    def rotation(label: str) -> float:
        return float(Fraction(label.rstrip("?"))) if "/" in label else -1

    def distance(modes: Spectrum) -> np.ndarray:
        """How far each mode is from the wanted phase and rotation number.

        The labels need not be equal, since close to the golden curve a coarser grid has a coarser chain.
        """
        phase_difference = np.maximum(abs(np.angle(modes.eigenvalues) - phase) / (2 * np.pi), 0.003)
        return phase_difference + abs(np.array([rotation(other) for other in modes.labels]) - rotation(label))

    modes = _modes(scale, name, M)
    if M != scale.M[-1]:
        if distance(modes).min() > 0.02:  # on a coarser grid it decays faster
            modes = spectrum(absorb_whole_cells(_matrix(scale, name, M)), 200)
        j = int(distance(modes).argmin())
    return band_profile(modes.right(j), _X0)


@lru_cache(1)
def _evolution(scale: Scale, name: str, M: int) -> Evolution:
    return Evolution(absorb_whole_cells(_matrix(scale, name, M)), memory=2e9)


def _ulam_survival(scale: Scale, name: str, M: int) -> Decay:
    evolution = _evolution(scale, name, M)
    t_max = int(scale.ulam_t_max[name])
    evolution.advance_to(t_max)
    return evolution.decay(times_to(t_max))


def _density(scale: Scale, name: str, t: int) -> xr.DataArray:
    return _coarse_modulus(_evolution(scale, name, scale.M[-1]).density(t))


def _movie(scale: Scale, name: str) -> xr.DataArray:
    """The density at ten times a decade.

    `converged_at` is the time at which it equals the first mode to one part in 256 of its peak.
    """
    evolution = _evolution(scale, name, scale.M[-1])
    first = _modes(scale, name, scale.M[-1]).right(0)
    times = times_to(int(scale.ulam_t_max[name])).tolist()
    frames = {}
    converged_at = None
    for n, t in enumerate(times):
        density = evolution.density(t)
        if converged_at is None and abs(density - first).max() < first.max() / 256:
            converged_at = t
        if n % 2 == 0:
            frames[t] = _coarse_modulus(density, 400)
    frame_times = xr.DataArray(list(frames), dims="t", name="t")
    movie = xr.concat(list(frames.values()), frame_times, combine_attrs="drop_conflicts")
    return movie.assign_attrs(converged_at=converged_at)


def _survival(scale: Scale, name: str, N_f: int) -> SurvivalDecay:
    t_max = int(scale.t_max[name, N_f])
    return survival_mc(MAPS[name], N_i=scale.N_i, N_f=N_f, t_max=t_max, realizations=scale.realizations)


def _survival_curves(scale: Scale, name: str, N_f: int) -> SurvivalDecay:
    return replace(_survival(scale, name, N_f), records=None)


def _long_run(scale: Scale, name: str, earlier: SurvivalDecay | None) -> Iterator[SurvivalDecay]:
    """Yield the long run four times in each decade of t, with the orbits from which it can be resumed."""
    if earlier:
        earlier.restore()
    effort = int(scale.effort[name])
    run = partial(survival_mc, MAPS[name], N_i=scale.N_i, N_f=LONG_N_F, realizations=scale.realizations, effort=effort)
    reached = earlier.t[-1] if earlier else effort / 10**4 - 1  # before that, the orbits make a large file
    for t in [*SNAPSHOT_TIMES[(SNAPSHOT_TIMES > reached) & (SNAPSHOT_TIMES < scale.long_t_max)], scale.long_t_max]:
        yield run(t_max=int(t)).latest()


def _traps(scale: Scale, name: str) -> xr.Dataset:
    """The traps of a survival run, and each realization's P(t) over a separate dimension `time`."""
    effort, t_max, realizations = scale.traps[name]
    run = survival_mc(MAPS[name], N_i=4096, N_f=LONG_N_F, effort=effort, t_max=t_max, realizations=realizations)
    curves = xr.DataArray(run.realizations, {"time": run.t}, ("realization", "time"))
    return run.traps().assign(P=curves)


def _last_traps(scale: Scale, name: str) -> xr.Dataset:
    """The traps at the end of the long run."""
    shipped = bundled("data") / f"{name}-survival-long.nc"  # carrying on from its orbits saves many hours
    *_, run = _long_run(scale, name, load(shipped) if scale.name == "shipped" else None)
    return run.traps()


def _survivors(scale: Scale, name: str, panel: int) -> xr.DataArray:
    """The survivors' density for one of eight panels.

    Panels 0 to 4 show one realization at five times, and panels 5 to 7 three more realizations at the last time. The
    paper's times are 1e2, 1e4, ... 1e10.
    """
    decay = _survival(scale, name, 1000)
    decades = round(np.log10(decay.t[-1]))
    exponents: Any = [2, 4, 6, 8, 10]
    if decades < 10:
        exponents = [2, 4, 6, decades - 1, decades] if decades >= 8 else np.linspace(2, decades, 5)
    t = min(round(10.0 ** exponents[min(panel, 4)]), int(decay.t[-1]))
    return _coarse_modulus(decay.density(t, max(panel - 4, 0), points=int(scale.points)))
