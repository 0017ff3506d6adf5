"""The default matrix gives the rates of an endless orbit, and any other says how far off it may be."""

import math
import warnings
from functools import cache

import numba
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigs
from scipy.stats import qmc

import ulamlab as ul
from ulamlab.explorers import recipes
from ulamlab.methods.orbits.chaotic_starts import DRAFT, FULL, spread_starts
from ulamlab.systems.orbit_checks import is_chaotic, preserves_area

from ... import plain
from ...plain import STANDARD, same_counts
from ...transformed_maps import PLAIN, TRANSFORMS

pytestmark = pytest.mark.slow
thin = pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")

# γ₀ with the hole of `slowest`, at M = 50, 100 and 200. Each is from 64 trajectories of 4.7e8 steps, good to about 1%.
# `test_the_settled_rates_are_those_of_one_plain_trajectory` holds them to a loop that shares no code with the package.
SETTLED = {
    0.9: {50: 0.03080, 100: 0.011835, 200: 0.004805},
    ul.K_GOLDEN: {50: 0.010162, 100: 0.003767, 200: 0.001382},
    1.0: {50: 0.004258, 100: 0.001600, 200: 0.000580},
    1.2: {50: 0.007556, 100: 0.003327, 200: 0.001959},
}


def slowest(S):
    modes = ul.spectrum(S.absorb(0.04 if S.M == 50 else 0.05), 1)
    return modes.gamma[0], modes.gamma_errors()[0]


@numba.njit
def plain_counts(K, M, steps):
    """One trajectory of the standard map, on the whole torus, with the C library's sine."""
    counts = np.zeros((M * M // 2, M * M // 2))
    x, y, source = 1e-3, 2e-3, 0
    for _ in range(steps):
        y += K / math.tau * math.sin(math.tau * x)
        y -= math.floor(y)
        x += y
        x -= math.floor(x)
        u, v = (1 - x, 1 - y) if y > 0.5 else (x, y)
        target = min(int(v * M), M // 2 - 1) * M + min(int(u * M), M - 1)
        counts[target, source] += 1
        source = target
    return counts


@pytest.mark.parametrize(
    ("K", "steps"),
    [(1.2, 10**8), *(pytest.param(K, 2 * 10**10, marks=pytest.mark.long) for K in (0.9, ul.K_GOLDEN, 1.0))],
)
def test_the_settled_rates_are_those_of_one_plain_trajectory(K, steps):
    counts = plain_counts(K, 50, steps)
    kept = np.flatnonzero(counts.sum(axis=0))
    kept = kept[kept >= 2 * 50]  # the rows above y_cut = 0.04
    matrix = sparse.csr_array(counts[kept][:, kept] / counts.sum(axis=0)[kept])
    largest = eigs(matrix, 1, which="LR", v0=np.ones(kept.size), return_eigenvectors=False)[0]
    assert -2 * np.log(abs(largest)) == pytest.approx(SETTLED[K][50], rel=0.05)


@pytest.mark.parametrize(("K", "M"), [(0.9, 50), (ul.K_GOLDEN, 200), (1.0, 100), (1.2, 50)])
def test_the_default_rate_is_the_settled_one(K, M):
    rates, errors = np.transpose([slowest(ul.ulam_matrix(ul.StandardMap(K), M, seed=seed)) for seed in range(4)])
    assert rates.mean() == pytest.approx(SETTLED[K][M], rel=0.05)
    assert (errors < 0.06 * rates).all()
    assert np.sum(abs(rates - SETTLED[K][M]) < 2 * errors) >= 3


def test_behind_an_all_but_closed_barrier_the_visits_go_by_area_and_the_error_covers_the_rate():
    """At K = 0.98 the rate follows the weight beyond the golden curve. An endless orbit's is that of the area."""
    map = ul.StandardMap(0.98)
    x, y = qmc.Sobol(2, seed=0).random(2**13).T.copy()
    beyond = 0.02 * is_chaotic(map, x, 0.48 + 0.02 * y).mean()
    by_area = beyond / (beyond + 0.48 * is_chaotic(map, x, 0.48 * y).mean())
    matrices = [ul.ulam_matrix(map, 100, seed=seed) for seed in range(4)]
    shares = [S.visits[S.centers[:, 1] > 0.48].sum() / S.visits.sum() for S in matrices]
    assert np.mean(shares) == pytest.approx(by_area, rel=0.06)  # three errors of that mean
    rates, errors = np.transpose([slowest(S) for S in matrices])
    assert np.sum(abs(rates - 0.001559) < 2 * errors) >= 3  # that of 1.5e11 steps


@thin
@pytest.mark.parametrize("K", SETTLED)
def test_a_draft_has_the_cells_and_the_rate_of_the_sharp_matrix(K):
    map = ul.StandardMap(K)
    drafts = [ul.ulam_matrix(map, 100, 1.5e6, seed=seed) for seed in range(5)]
    assert np.median([S.N_d for S in drafts]) == pytest.approx(ul.ulam_matrix(map, 100).N_d, rel=0.05)
    assert np.median([ul.spectrum(S.absorb(), 1).gamma[0] for S in drafts]) == pytest.approx(SETTLED[K][100], rel=0.15)


@pytest.mark.parametrize(("K", "orbits", "steps"), [(ul.K_GOLDEN, 512, 2e8), (1.0, 64, 2e8), (1.0, 8, 2e7)])
def test_orbits_from_one_point_have_an_error_that_covers_their_bias_or_a_warning(K, orbits, steps):
    for seed in range(3):
        with warnings.catch_warnings(record=True, action="always") as said:
            rate, error = slowest(ul.ulam_matrix(ul.StandardMap(K), 100, steps, orbits=orbits, seed=seed))
        assert abs(rate - SETTLED[K][100]) < 2 * error or any("eave out orbits=" in str(one.message) for one in said)


def test_orbits_that_have_not_filled_the_component_are_warned_of_when_counted_and_when_replayed():
    with pytest.warns(ul.SamplingWarning, match="behind a barrier.*Leave out orbits="):
        S = ul.ulam_matrix(ul.StandardMap(1), 50, orbits=512)
    with pytest.warns(ul.SamplingWarning, match="early and the late steps.*Leave out orbits="):
        slowest(S)


@pytest.mark.parametrize("make", [ul.StandardMap, ul.gallery.standard])
def test_a_barrier_that_no_orbit_has_crossed_is_warned_of(make):
    for M in 8, 50:
        with pytest.warns(ul.SamplingWarning, match="above K_GOLDEN"):
            ul.ulam_matrix(make().with_parameters(K=0.972), M, 1e7)
    assert abs(ul.ulam_matrix(make(0.98), 50, 1e7).centers[:, 1] - 0.5).min() < 0.02  # which is the cure


def test_a_region_that_a_few_orbits_found_late_is_warned_of(monkeypatch, uncached):
    """The starts of K_g stand in for scouts that have missed the way through."""
    monkeypatch.setattr(
        "ulamlab.methods.ulam.counting.spread_starts", lambda *_: spread_starts(STANDARD, 0, FULL) * [[1], [0.9]]
    )
    with pytest.warns(ul.SamplingWarning, match="almost closed barrier"):
        ul.ulam_matrix(ul.StandardMap(0.99), 50, 4e8)


@pytest.mark.parametrize("plan", [DRAFT, FULL], ids=["draft", "full"])
def test_every_start_is_chaotic_and_below_the_golden_curve(plan):
    x, y = spread_starts(STANDARD, 0, plan)
    assert len({*zip(x, y, strict=True)}) == plan.orbits
    assert is_chaotic(STANDARD, x, y, 200_000).mean() > 0.995
    for _ in range(200):
        x, y = plain.standard(x, y)
        assert y.max() < 0.475


def test_the_starts_of_the_cat_map_are_even():
    x, y = spread_starts(ul.CustomMap(plain.cat, orbit_start=(0.1, 0.2)), 0, FULL)
    counts = np.histogram2d(x, y, 8, [(0, 1)] * 2)[0]
    assert np.sum((counts - 32) ** 2 / 32) < 63 + 4 * np.sqrt(2 * 63)  # χ²


@cache
def share_behind_the_chain_of_a_quarter(disguise):
    x, y = disguise.back(spread_starts(disguise.rotor(0.95), 0, FULL).T).T
    lowest = np.inf
    for _ in range(1000):
        x, y = plain.standard(x % 1, y % 1, 0.95)
        lowest = np.minimum(lowest, y)
    return np.mean(lowest > 0.12)


@pytest.mark.parametrize("disguise", TRANSFORMS)
def test_a_disguise_does_not_change_where_the_starts_lie(disguise):
    expected = share_behind_the_chain_of_a_quarter(PLAIN)
    assert expected > 0.1
    assert share_behind_the_chain_of_a_quarter(TRANSFORMS[disguise]) == pytest.approx(expected, abs=0.05)


def stretched(x, v, K):
    """The standard map with v = e^(4y), in which an endless orbit's points do not lie evenly."""
    y = ul.log(v) / 4 + K / math.tau * ul.sin2pi(x)
    return x + y, math.exp(4 * y)


def test_a_map_that_does_not_preserve_area_gets_the_points_of_long_orbits():
    map = ul.CustomMap(stretched, 0.9, orbit_start=(0.001, 1.001), y_range=(0.1, 8), wrap="x")
    assert not preserves_area(map) and preserves_area(PLAIN.rotor()) and preserves_area(ul.gallery.web())
    y = np.log(spread_starts(map, 0, FULL)[1]) / 4
    assert np.mean(y > 0) == pytest.approx(0.5, abs=0.06)  # by symmetry. Starts that were even in v would give 0.7.
    assert abs(y).mean() == pytest.approx(spread_starts(ul.StandardMap(0.9), 0, FULL)[1].mean(), rel=0.1)


@pytest.mark.parametrize("K", [ul.K_GOLDEN, 1.0])
def test_the_mean_return_time_of_a_short_run_is_that_of_long_orbits(K):
    """By Kac's lemma it is the steps of an endless orbit for each crossing, which the matrix of long orbits counts."""
    map, hole = ul.StandardMap(K), ul.Box(y=(0, 0.04))
    S = ul.ulam_matrix(map, 50, 3e9, orbits=64)
    found = ul.recurrences(map, 2e7, hole=hole).attrs
    assert found["mean_time_error"] < 0.08 * found["mean_time"]  # twice that of 512 starts, if half lie in traps
    assert found["mean_time"] == pytest.approx(
        S.visits.sum() / S.visits[S.centers[:, 1] < 0.04].sum(), abs=3 * found["mean_time_error"]
    )


def test_the_error_of_the_chaotic_area_covers_what_a_far_longer_run_adds():
    found = recipes.chaotic_area(STANDARD, 70)
    settled = ul.ulam_matrix(STANDARD, 70, 2e9).N_d / 70**2
    assert abs(found["chaotic area"] - settled) < found["chaotic area_error"] < 0.03 * settled


def test_a_longer_run_holds_all_the_counts_of_a_shorter_one(cache):
    short, long = ul.ulam_matrix(STANDARD, 25, 6e6), ul.ulam_matrix(STANDARD, 25, 9e6)
    assert (long.tally[np.searchsorted(long.transition, short.transition)] >= short.tally).all()
    with ul.set_options(cache=False, threads=1):
        assert same_counts(long, ul.ulam_matrix(STANDARD, 25, 9e6))


@thin
def test_a_matrix_from_one_point_in_the_cache_is_not_served_as_the_default(cache):
    old = ul.ulam_matrix(STANDARD, 25, 1e7, orbits=512)
    new = ul.ulam_matrix(STANDARD, 25, 1e7)
    assert not new.from_cache and not same_counts(old, new)
    assert new.attrs["starts"] == "spread" and "starts" not in old.attrs


def test_a_saved_matrix_gives_the_same_errors(tmp_path, uncached):
    S = ul.ulam_matrix(STANDARD, 25, 1e7)
    assert slowest(ul.load(ul.save(S, tmp_path / "S.nc"))) == slowest(S)


def harper(x, y, K):
    y += K * ul.sin2pi(x) / math.tau
    return x - K * ul.sin2pi(y) / math.tau, y


def test_a_layer_thinner_than_the_scouts_cells_has_the_rate_of_long_orbits():
    map, hole = ul.CustomMap(harper, 0.7, orbit_start=(0.503, 0.001), wrap="xy"), ul.Disc((0.5, 0), 0.1)
    long = ul.spectrum(ul.ulam_matrix(map, 80, 3e8, orbits=32).absorb(hole=hole), 1).gamma[0]
    assert ul.spectrum(ul.ulam_matrix(map, 80).absorb(hole=hole), 1).gamma[0] == pytest.approx(long, rel=0.05)


def rotor(q, p, K, kept):
    return q + p, kept * p + K * ul.sin2pi((q + p) / math.tau)


def on_a_cylinder(K, kept, top):
    return ul.CustomMap(
        rotor, (K, kept), orbit_start=(1e-3, 1e-3), x_range=(0, math.tau), y_range=(-top, top), wrap="x"
    )


@pytest.mark.parametrize("kept", [0.99, 0.999])
def test_chaos_that_a_weak_friction_ends_is_refused(kept):
    with pytest.raises(ul.UlamLabError, match="transient"):
        ul.recurrences(on_a_cylinder(5, kept, 500), 2e7)


def test_a_range_of_which_the_orbits_use_little_is_warned_of():
    with pytest.warns(ul.SamplingWarning, match="keep within .% of y_range"):
        ul.ulam_matrix(on_a_cylinder(0.9, 1, 30), 100, 1e7)


@pytest.mark.parametrize("make", [ul.StandardMap, ul.gallery.standard])
def test_recurrences_warn_of_a_barrier_that_no_orbit_has_crossed(make):
    with pytest.warns(ul.SamplingWarning, match="above K_GOLDEN"):
        ul.recurrences(make(0.972), 1e7)
