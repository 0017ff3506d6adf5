import threading
import warnings

import numpy as np
import pytest

import ulamlab as ul
from ulamlab._kernels.survival import LANES
from ulamlab.methods.decay import times_to
from ulamlab.methods.survival import expected_seconds
from ulamlab.methods.survival.realization import Realization, Setup

from ... import plain
from ...plain import SEPARATRIX, STANDARD
from ...samples import STORED

few_orbits = pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")


def at(decay, t):
    return decay.P[np.isin(decay.t, t)]


@pytest.mark.parametrize(
    ("map", "step", "corner", "height", "y_cut"),
    [(STANDARD, plain.standard, (0.0625, 0.0625), 1, 0.05), (SEPARATRIX, plain.separatrix, (0, 1), 8, 0.4)],
    ids=["standard", "separatrix"],
)
def test_without_reinjection_P_is_that_of_plain_orbits(map, step, corner, height, y_cut):
    n = 200_000
    x, y = (corner + np.random.default_rng(7).random((n, 2)) * (1, height) / 1600).T
    P = [1]
    for _ in range(1000):
        x, y = step(x, y)
        x, y = x[y >= y_cut], y[y >= y_cut]
        P.append(x.size / n)
    decay = ul.survival_mc(map, N_i=n, N_f=0, t_max=1000)
    expected = np.array(P)[decay.t]
    assert (abs(decay.P - expected) <= 4.5 * np.sqrt(2 * expected * (1 - expected) / n) + 5 / n).all()
    np.testing.assert_allclose(decay.ancestors[0], decay.P * n)


@few_orbits
@pytest.mark.parametrize(("map", "times"), [(STANDARD, [100, 316, 1000]), (ul.StandardMap(10), [10, 20, 40])], ids=repr)
@pytest.mark.slow
def test_reinjection_is_unbiased(map, times, uncached):
    """At K = 10 a tenth of the 20 orbits escape in each step, and often several together."""
    many = ul.survival_mc(map, N_i=20, N_f=20, t_max=times[-1], realizations=2000)
    large = ul.survival_mc(map, N_i=2e6, N_f=0, t_max=times[-1])
    error = np.hypot(many.realizations.std(axis=0) / np.sqrt(2000), np.sqrt(large.P / 2e6))[np.isin(many.t, times)]
    assert (abs(at(many, times) - at(large, times)) < 4 * error).all()
    assert (error < 0.05 * at(large, times)).all()


def test_curves_depend_on_the_arguments_alone(cache):
    def run(t_max, realizations):
        return ul.survival_mc(SEPARATRIX, N_i=1e5, N_f=100, t_max=t_max, realizations=realizations)

    with ul.set_options(cache=False, threads=1):
        fresh, shorter = run(1e5, 3), run(54321, 2)
    with ul.set_options(threads=3):
        run(1234, 2)
        extended, cut = run(1e5, 3), run(54321, 2)
    for a, b in (fresh, extended), (shorter, cut):
        assert np.array_equal(a.t, b.t) and np.array_equal(a.realizations, b.realizations)
        assert np.array_equal(a.ancestors, b.ancestors)
        assert a.density(20_000, 1, points=1e5).equals(b.density(20_000, 1, points=1e5))
    assert not np.array_equal(*fresh.realizations[:2])


@few_orbits
def test_ancestors_only_die_out_and_come_to_rest_on_one():
    decay = ul.survival_mc(SEPARATRIX, N_i=100, N_f=20, t_max=1e5, realizations=4)
    assert (decay.ancestors[:, 0] == 100).all() and (np.diff(decay.ancestors) <= 0).all()
    for row, single in zip(decay.ancestors, decay.single_ancestor_time, strict=True):
        assert np.array_equal(row <= 1, decay.t >= single)
    assert np.isfinite(decay.single_ancestor_time).any()


def test_survivors_start_in_their_cell_and_stay_out_of_the_hole():
    decay = ul.survival_mc(STANDARD, N_i=1e5, t_max=1e4)
    assert decay.density(0, points=1e5).sel(x=0.0628, y=0.0628, method="nearest") == 1
    late = decay.density(1e4)
    assert late.shape == (400, 800) and late.sum() == pytest.approx(1)
    assert late.attrs["points"] == pytest.approx(1e7, rel=1e-3)
    assert late.sel(y=slice(0, 0.05)).sum() == 0 and (late * late.y).sum() > 0.28


@pytest.mark.slow
def test_the_ulam_curve_follows_the_orbits_until_one_over_gamma():
    S = ul.ulam_matrix(STANDARD, 800, 1.5e9).absorb()
    gamma, times = ul.spectrum(S, 1).gamma[0], [100, 316, 1000, 3162]
    orbits, ulam = ul.survival_mc(STANDARD, t_max=1e5), ul.ulam_survival(S, 1e5)
    assert times[-1] < 1 / gamma
    assert abs(np.log10(at(ulam, times) / at(orbits, times))).max() < 0.4  # while P falls by two decades
    assert ulam.P[-1] < orbits.P[-1] / 100


def test_too_large_an_epsilon_warns():
    with pytest.warns(ul.SamplingWarning, match="stopped losing orbits.*epsilon"):
        ul.survival_mc(STANDARD, N_i=1000, N_f=100, t_max=1e6, epsilon=1e-3)


def test_when_every_orbit_escapes_at_once_P_is_zero_and_fits_and_plots_work(tmp_path):
    from ulamlab import views

    with pytest.warns(ul.SamplingWarning, match="escaped in one step"):
        decay = ul.survival_mc(SEPARATRIX, N_i=1000, N_f=100, t_max=1e9, start=(0.0625, 1.0625), realizations=2)
    assert decay.P[0] == 1 and not decay.P[decay.t > 10].any() and decay.t[-1] == 1e9
    fit = decay.fit(1, 1e9)
    assert np.isfinite(fit.beta)
    assert views.export(views.decay(decay, fit=fit), tmp_path / "decay.png").stat().st_size > 1000


def test_an_exponential_decay_ends_at_zero_and_not_at_a_denormal():
    with pytest.warns(ul.SamplingWarning, match="below 1e-300"):
        assert ul.survival_mc(ul.StandardMap(50), N_i=1000, t_max=1e5).P[-1] == 0


@pytest.mark.parametrize(("map", "y_cut"), [(STANDARD, 0.1), (ul.StandardMap(0.7), 0.05)], ids=repr)
def test_the_default_start_moves_and_is_recorded(map, y_cut):
    decay = ul.survival_mc(map, y_cut=y_cut, N_i=1e4, t_max=300)
    assert decay.start != (0.0625, 0.0625) and decay.start[1] >= y_cut and 0 < decay.P[-1] < 0.9


@pytest.mark.parametrize("K", [0.86075, 0.93425, 0.93575, 1.39925])
def test_the_default_start_keeps_clear_of_islands(K):
    """At these K, 0.05% to 35% of the first choice of cell is in islands, and P would never fall below that."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*all orbits left escaped")
        decay = ul.survival_mc(ul.StandardMap(K), N_i=5e4, N_f=0, t_max=1e6)
    assert decay.P[-1] < 1e-4


@pytest.mark.parametrize("K", [1.19675, 1.44275, 1.47725])
def test_the_default_start_moves_if_its_cell_falls_into_the_hole_in_two_steps(K):
    map = ul.StandardMap(K)
    decay = ul.survival_mc(map, N_i=1e5, t_max=1000)
    assert decay.start != map.default_start and decay.P[-1] > 1e-4


def test_the_default_start_is_not_moved_from_beside_an_island_to_a_cell_that_soon_empties():
    assert ul.survival_mc(ul.SeparatrixMap(0.9), N_i=1e4, t_max=300).P[-1] > 0.01


def test_a_given_start_stays_beside_an_island_and_is_warned_of():
    with pytest.warns(ul.SamplingWarning, match=r"About 2.\d% of the start point's cell lies in islands"):
        decay = ul.survival_mc(ul.StandardMap(0.86075), start=(0.0625, 0.0625), N_i=1e4, N_f=0, t_max=1e5)
    assert decay.start == (0.0625, 0.0625)
    assert decay.P[-1] == pytest.approx(0.021, abs=0.005)


@pytest.mark.slow
def test_mean_return_time_obeys_kacs_lemma():
    """It is the area of the chaotic component over the area that crosses y = 0 in one step."""
    x, y = np.meshgrid((np.arange(2000) + 0.5) / 2000, (np.arange(1000) + 0.5) / 2000)
    lifted = y + 10 / (2 * np.pi) * np.sin(2 * np.pi * x)
    decay = ul.recurrences(ul.StandardMap(10), 2e7)  # chaotic nearly everywhere
    assert decay.attrs["mean_time"] == pytest.approx(1 / np.mean((lifted < 0) | (lifted >= 1)), rel=0.002)
    assert np.interp(np.arange(decay.t[-1]), decay.t, decay.P).sum() == pytest.approx(
        decay.attrs["mean_time"], rel=0.002
    )
    # For the separatrix map 1 / pi crosses. Its area is a little under that of the paper's cells, 0.78 * 4.
    assert 0.93 < ul.recurrences(SEPARATRIX, 1e9).attrs["mean_time"] / (0.78 * 4 * np.pi) < 1


@pytest.mark.slow
def test_unfinished_excursions_do_not_bias_the_tail():
    """Each orbit here is 2000 steps long, so most excursions of over 1000 are cut short."""
    short = np.mean([at(ul.recurrences(SEPARATRIX, 512 * 2000, seed=seed), 1000) for seed in range(40)])
    assert short == pytest.approx(at(ul.recurrences(SEPARATRIX, 1e9), 1000)[0], rel=0.15)


def test_recurrences_extend_to_what_a_fresh_run_gives(cache):
    ul.recurrences(STANDARD, 1e6)
    extended = ul.recurrences(STANDARD, 1e7)
    with ul.set_options(cache=False, threads=1):
        assert np.array_equal(extended.realizations, ul.recurrences(STANDARD, 1e7).realizations)
    assert extended.P[0] == 1 and (np.diff(extended.P) <= 1e-15).all()


def test_a_power_law_is_recovered_and_one_realization_has_no_error():
    t = times_to(10**6)
    decay = ul.Decay(t, 3 * np.maximum(t, 1)[None] ** -1.6)
    fit = decay.fit(10, 1e6)
    assert (fit.beta, fit.prefactor) == pytest.approx((1.6, 3))
    assert np.isnan(fit.error) and "no error" in repr(fit)
    np.testing.assert_allclose(decay.local_slope[1:], 1.6)
    with pytest.raises(ul.UlamLabError, match="One realization"):
        decay.band()


@pytest.mark.slow
def test_errors_cover_the_truth_about_as_often_as_they_claim():
    """The noise is a random walk in log P with mean 1, as a product of survival shares is."""
    random, t = np.random.default_rng(11), times_to(10**5)
    truth = np.maximum(t, 1) ** -1.5
    within, banded = [], []
    for _ in range(400):
        decay = ul.Decay(t, truth * np.exp(np.cumsum(random.normal(-(0.05**2) / 2, 0.05, (10, t.size)), axis=1)))
        fit, (low, high) = decay.fit(100, 1e5), decay.band()
        within.append(abs(fit.beta - 1.5) / fit.error)
        banded.append(low[-1] < truth[-1] < high[-1])
    # Student's t for ten realizations gives 66% within one error and 92% within two.
    assert np.mean(np.array(within) < 1) == pytest.approx(0.66, abs=0.07)
    assert np.mean(np.array(within) < 2) == pytest.approx(0.92, abs=0.05)
    assert np.mean(banded) == pytest.approx(0.95, abs=0.05)


def test_the_expected_time_leaves_out_waits_for_other_threads():
    def estimate():
        return expected_seconds(STANDARD, N_f=100, t_max=1e8)

    def hold_the_interpreter():
        while not done.wait(0.001):
            sum(range(10**7))  # one call, in which no other thread gets the interpreter's lock

    alone, done = estimate(), threading.Event()
    threading.Thread(target=hold_the_interpreter).start()
    try:
        assert 0.1 < estimate() / alone < 10
    finally:
        done.set()


def test_a_few_orbits_count_as_much_work_as_the_lanes_that_they_fill():
    setup = Setup(STANDARD, 0.05, LANES, LANES, 1e-14, (0.0625, 0.0625), 0)
    assert Realization(setup._replace(N_f=10), 0, 10**6).left == Realization(setup, 0, 10**6).left


@few_orbits
@pytest.mark.parametrize("map", [STANDARD, SEPARATRIX], ids=repr)
@pytest.mark.slow
def test_a_falling_floor_is_unbiased(map, uncached):
    times = [100, 316, 1000]
    many = ul.survival_mc(map, N_i=100, N_f=8, effort=8000, t_max=1000, realizations=600)
    large = ul.survival_mc(map, N_i=2e6, N_f=0, t_max=1000)
    error = np.hypot(many.realizations.std(axis=0) / np.sqrt(600), np.sqrt(large.P / 2e6))[np.isin(many.t, times)]
    assert (abs(at(many, times) - at(large, times)) < 4 * error).all()
    assert (error < 0.1 * at(large, times)).all()


@few_orbits
@pytest.mark.slow
def test_a_falling_floor_gives_the_exact_decay_of_the_baker_map(uncached):
    """Two of its three strips survive each step, once the start cell has been stretched over them all."""
    baker = ul.CustomMap(plain.baker, orbit_start=(0.1, 0.7))
    runs = ul.survival_mc(baker, y_cut=1 / 3, N_i=3000, N_f=10, effort=6e4, t_max=40, epsilon=1e-3, realizations=200)
    share = runs.realizations[:, -1] / runs.realizations[:, runs.t == 20][:, 0]
    assert abs(share.mean() - (2 / 3) ** 20) < 4 * share.std() / np.sqrt(200) < 0.2 * (2 / 3) ** 20


def test_the_floor_is_effort_over_t_between_N_f_and_N_i():
    run = Realization(Setup(ul.StandardMap(10), 0.05, 500, 30, 1e-6, (0.0625, 0.0625), 0, effort=10_000), 0)
    state, kept = run.state_before(0), {}
    for t in (10, 20, 50, 100, 400):  # a tenth escape at each step, so the floor is always what is left
        run.run(state, t - state.t)
        kept[t] = state.n
    assert kept == {10: 500, 20: 500, 50: 200, 100: 100, 400: 30}


@few_orbits
@pytest.mark.parametrize("effort", [None, 1e7])
@pytest.mark.slow
def test_sharing_lanes_changes_no_number_and_a_longer_run_equals_a_fresh_one(effort, cache, monkeypatch):
    def run(t_max, realizations=9):
        return ul.survival_mc(STANDARD, N_i=2e4, N_f=5, effort=effort, t_max=t_max, realizations=realizations)

    teams, advance = [], Realization.advance
    monkeypatch.setattr(Realization, "advance", lambda *team: teams.append(len(team) - 1) or advance(*team))
    with ul.set_options(threads=2):
        run(54321)
        shared = run(2e6)
    assert max(teams) > 1
    ul.clear_cache()
    for realizations in range(1, 10):  # each call adds one, which then has none to share with
        alone = run(2e6, realizations)
    assert np.array_equal(shared.realizations, alone.realizations) and np.array_equal(shared.ancestors, alone.ancestors)
    assert (np.diff(shared.ancestors) <= 0).all()
    assert shared.density(1e4, 3, points=1e4).equals(alone.density(1e4, 3, points=1e4))


def test_without_an_effort_the_numbers_are_those_of_format_1(uncached):
    stored = ul.load(STORED / "format-1/survival.nc")
    fresh = ul.survival_mc(SEPARATRIX, N_i=1e5, N_f=50, t_max=2000, realizations=2)
    assert np.array_equal(fresh.realizations, stored.realizations) and np.array_equal(fresh.ancestors, stored.ancestors)


def test_a_small_file_carries_a_run_on_in_an_empty_cache(cache, tmp_path, monkeypatch):
    def run(t_max):
        return ul.survival_mc(STANDARD, N_i=1e4, N_f=20, effort=1e7, t_max=t_max, realizations=2)

    path, whole = ul.save(run(1e5).latest(), tmp_path / "run.nc"), run(3e5)
    ul.clear_cache()
    ul.load(path).restore()
    monkeypatch.setattr("ulamlab.methods.survival.realization.starts", None)  # so nothing starts again
    assert np.array_equal(run(3e5).realizations, whole.realizations)


def test_a_run_that_would_take_days_says_so_before_it_starts(monkeypatch):
    monkeypatch.setattr("ulamlab.runtime.loop.run", None)
    with pytest.raises(ul.UlamLabWarning, match=r"will take about \d+ days"):  # a warning is an error in these tests
        ul.survival_mc(STANDARD, N_f=10, effort=1e15, t_max=1e14)


def test_one_curve_in_lists_is_a_decay(tmp_path):
    decay = ul.load(ul.save(ul.Decay([0, 1, 10, 100], [1, 1, 0.01, 0.0001]), tmp_path / "a.nc"))
    assert decay.realizations.shape == (1, 4) and decay.fit(1, 100).beta == pytest.approx(2)
    assert ul.Decay(range(2), [[1, 0], [1, 1]]).P.tolist() == [1, 0.5]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (([1, 2, 3], [1, 0.5]), r"P has shape \(2,\), and t has 3"),
        (([1, 2], [[1, 0.5], [1]]), "P has rows of different lengths"),
        (([2, 1], [1, 0.5]), "rising times"),
        (([], []), "rising times"),
        (([-1, 2], [1, 0.5]), "t holds -1"),
        (([1, 2], [1, np.nan]), "P holds nan"),
        (([1, 2], ["1", "0.5"]), "P=.*real numbers"),
        (([1, 2], [0, 0]), "0 at all times"),
        (([1, 2], [1, 0.5], [1, 0.4]), "map is a list"),
    ],
)
def test_a_curve_that_is_no_decay_is_refused_by_name(given, message):
    with pytest.raises(ul.UlamLabError, match=message):
        ul.Decay(*given)
