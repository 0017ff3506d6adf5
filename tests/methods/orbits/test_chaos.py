"""Chaos fields, diffusion and noise, against mathematics and plain loops."""

import numpy as np
import pytest
from scipy import special, stats

import ulamlab as ul
from ulamlab import gallery
from ulamlab.systems.orbit_checks import is_chaotic

from ... import plain
from ...plain import STANDARD, same_counts
from ...transformed_maps import PLAIN

pytestmark = pytest.mark.slow
TAU, SMALL = 2 * np.pi, {"shape": (12, 16)}


def pixels(fields):
    return np.stack(np.meshgrid(fields["x"], fields["y"]), axis=-1).reshape(-1, 2)


def test_the_cat_maps_exponent_is_exact():
    fields = ul.chaos_fields(ul.CustomMap(plain.cat, orbit_start=(0.1, 0.2)), t_max=1e4, **SMALL)
    np.testing.assert_allclose(fields["lyapunov"], np.log((3 + 5**0.5) / 2), atol=2e-5)


@pytest.mark.parametrize("K", [10, 1000])
def test_a_strong_kick_has_chirikovs_exponent(K):
    assert ul.chaos_fields(ul.StandardMap(K), **SMALL)["lyapunov"].median() == pytest.approx(np.log(K / 2), abs=0.02)


@pytest.mark.parametrize("make", [ul.StandardMap, gallery.standard])
def test_an_integrable_twist_has_its_rotation_number_to_twelve_digits(make):
    fields = ul.chaos_fields(make(0), y_range=(1e-5, 0.4), shape=(999, 2))
    assert abs(fields["rotation"] - fields["y"]).max() < 1e-12 and fields["digits"].min() > 12


@pytest.mark.parametrize("make", [ul.StandardMap, gallery.standard])
def test_an_island_has_no_speckle(make):
    assert (ul.chaos_fields(make(0.8), x_range=(0.2, 0.8), y_range=(0, 0.1), shape=(40, 80))["rotation"] == 0).all()


@pytest.mark.parametrize(
    "make", [ul.StandardMap, ul.SeparatrixMap, gallery.henon, gallery.standard, gallery.henon_heiles]
)
def test_the_fields_agree_with_single_orbits(make):
    map = make()
    fields = ul.chaos_fields(map, t_max=2000, **SMALL)
    lyapunov, rotation, digits = (fields[name].values.ravel() for name in ("lyapunov", "rotation", "digits"))
    regular = (digits > 7) & (lyapunov < 20 / 2000)  # an orbit that sticks to a chain has many digits too
    orbits = ul.orbit(map.unbounded, pixels(fields)[regular], 2000)
    assert regular.sum() > max(0.95 * np.sum(digits > 7), 3)
    assert not is_chaotic(map.unbounded, *pixels(fields)[regular].T, 2000).any()
    np.testing.assert_allclose(lyapunov[regular], [one.lyapunov for one in orbits], atol=1e-4)
    apart = (rotation[regular] - [one.rotation for one in orbits] + 0.5) % 1 - 0.5
    assert np.nanmax(abs(apart)) < 1e-5
    assert is_chaotic(map.unbounded, *pixels(fields)[lyapunov > 0.05].T).all()


def test_an_island_that_lies_across_the_fold_has_its_rotation_number():
    fields = ul.chaos_fields(STANDARD, x_range=(0, 0.02), y_range=(0.47, 0.5), **SMALL)
    assert abs(fields["rotation"] - 1 / 2).max() < 1e-6 and fields["digits"].median() > 7


def test_an_orbit_that_escapes_has_no_numbers():
    fields, times = (method(gallery.henon(), t_max=300, **SMALL) for method in (ul.chaos_fields, ul.escape_times))
    assert np.array_equal(np.isnan(fields["lyapunov"]), np.isfinite(times)) and np.isfinite(times).any()
    assert np.isnan(fields["rotation"].values[np.isfinite(times)]).all()


def test_no_bit_depends_on_threads_or_on_the_stretches(monkeypatch, tmp_path, uncached):
    def found():
        return ul.chaos_fields(STANDARD, t_max=301, shape=(100, 100)), ul.diffusion(ul.StandardMap(5), t_max=99)

    expected = found()
    monkeypatch.setattr("ulamlab.runtime.loop.chunk_sizes", lambda *_: iter(lambda: 3000, 0))
    monkeypatch.setattr("ulamlab.methods.orbits.pixels._LEAST_WORK", 20_000)
    with ul.set_options(threads=1):
        for n, (one, other) in enumerate(zip(found(), expected, strict=True)):
            assert ul.load(ul.save(one, tmp_path / f"{n}.nc")).identical(other)


def self_wrapped(x, y, K):
    y = (y + K / TAU * ul.sin2pi(x)) % 1
    return (x + y) % 1, y


@pytest.mark.parametrize(("make", "K"), [(ul.StandardMap, 11), (ul.StandardMap, 24), (gallery.standard, 30)])
def test_diffusion_follows_rechester_and_white(make, K):
    J1, J2, J3 = special.jv([1, 2, 3], K)
    found = ul.diffusion(make(K), t_max=200, orbits=1e5)
    assert found["D"] * TAU**2 == pytest.approx(K**2 / 4 * (1 - 2 * J2 - 2 * J1**2 + 2 * J2**2 + 2 * J3**2), rel=0.08)


def test_the_error_of_D_is_its_scatter_and_a_rule_may_wrap_itself():
    found = [ul.diffusion(ul.StandardMap(2.5), orbits=2000, seed=seed) for seed in range(16)]
    D, error = np.array([(one["D"], one["D_error"]) for one in found]).T
    assert 0.6 < D.std(ddof=1) / error.mean() < 1.6
    typed = ul.diffusion(ul.CustomMap(self_wrapped, 2.5, orbit_start=(0.01, 0.01)))
    assert abs(typed["D"] - D.mean()) < 4 * typed["D_error"]


@pytest.mark.parametrize(("K", "low", "high"), [(0.9, -0.2, 0.3), (6.6, 1.2, 2)])
def test_a_spread_that_is_not_diffusive_says_so(K, low, high):
    with pytest.warns(ul.SamplingWarning, match="not diffusive"):
        assert low < ul.diffusion(ul.StandardMap(K))["exponent"] < high


def test_noise_spreads_through_a_wrap_that_no_kick_reaches_and_meets_no_silent_wall():
    noisy = ul.CustomMap(self_wrapped, 0, orbit_start=(0.01, 0.001)).with_noise(y=0.01)
    assert ul.diffusion(noisy, t_max=100)["D"] == pytest.approx(0.01**2 / 2, rel=0.07)
    with pytest.raises(ul.UlamLabError, match="have left"):
        ul.diffusion(PLAIN.rotor(0).with_noise(y=0.05))


def test_pixels_that_get_off_a_closed_map_are_blank_and_warned_of():
    with pytest.warns(ul.UlamLabWarning, match=r"orbits of \d+ pixels get off the ranges"):
        assert 0 < np.isnan(ul.chaos_fields(PLAIN.rotor(), **SMALL)["lyapunov"]).mean() < 0.5


def test_the_kicks_are_white_and_gaussian():
    calm = gallery.standard(0)
    orbit = ul.orbit(calm.with_noise(x=0.01, y=0.02), (0.25, 0.5), 400_000)
    kicks = (np.array([orbit.x[1:], orbit.y[1:]]) - calm.step(orbit.x[:-1], orbit.y[:-1]) + 0.5) % 1 - 0.5
    kicks /= [[0.01], [0.02]]
    assert min(stats.kstest(one, "norm").pvalue for one in kicks) > 1e-3
    assert stats.binomtest(int(np.sum(abs(kicks) > 4)), kicks.size, 2 * stats.norm.sf(4)).pvalue > 1e-3
    lagged = [np.roll(one, lag) for one in (*kicks, *kicks**2) for lag in range(4)]
    assert abs(np.corrcoef(lagged) - np.eye(16)).max() < 4.5 / 400_000**0.5
    # Points that differ in the last bit, as a survivor's copies may, get kicks of their own.
    _, y = calm.with_noise(y=0.02).step(0.25 + np.arange(10**5) * np.spacing(1.0), 0.5)
    assert stats.kstest((y - 0.5) / 0.02, "norm").pvalue > 1e-3 and abs(np.corrcoef(y[1:], y[:-1])[0, 1]) < 0.015


def test_noise_alone_decays_as_a_random_walk():
    """Between two walls, each of which a discrete walk overshoots by -zeta(1/2) / sqrt(2 pi) kicks."""
    map, width = ul.StandardMap(0).with_noise(y=0.02), 0.9 + 2 * 0.5826 * 0.02
    rate = (np.pi * 0.02 / width) ** 2 / 2
    decay = ul.survival_mc(map, y_cut=0.05, start=(0.5, 0.49), N_i=1e5, N_f=1e5, t_max=1000)
    assert decay.P[-1] == pytest.approx(4 / np.pi * np.exp(-1000 * rate), rel=0.04)
    assert ul.spectrum(ul.ulam_matrix(map, 100, 2e7).absorb(0.05), 1).gamma[0] / 2 == pytest.approx(rate, rel=0.06)


def test_noisy_survival_agrees_with_a_plain_loop_on_numpys_generator():
    def plainly(seed):
        random = np.random.default_rng(seed)
        x, y, P = random.uniform(0, 0.1, 50_000), random.uniform(0.2, 0.3, 50_000), []
        for _ in range(1000):
            y = y + ul.K_GOLDEN / TAU * np.sin(TAU * x)
            x, y = x + y, y + 0.003 * random.normal(size=y.size)
            stays = abs(y - np.rint(y)) >= 0.05
            x, y = x[stays], y[stays]
            P.append(y.size / 50_000)
        return np.array(P)[[99, 999]]

    start, theirs = ul.Box((0, 0.1), (0.2, 0.3)), np.mean([plainly(seed) for seed in range(4)], axis=0)
    run = ul.survival_mc(STANDARD.with_noise(y=0.003), start=start, N_i=5e4, N_f=0, t_max=1000, realizations=4)
    assert (abs(run.P[np.isin(run.t, [100, 1000])] - theirs) < 4 * np.sqrt(2 * theirs * (1 - theirs) / 2e5)).all()


@pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")
@pytest.mark.parametrize(
    "make",
    [ul.SeparatrixMap, gallery.henon, gallery.henon_heiles, lambda: ul.CustomMap(self_wrapped, 2, orbit_start=(0, 0))],
)
def test_every_kind_of_map_takes_noise(make, tmp_path):
    calm = make()
    map, hole = calm.with_noise(x=0.01, y=0.01), None if calm.open else ul.Box((0.1, 0.3), (0.1, 0.3))
    S = ul.classical_ulam_matrix(map, 20, 50) if calm.open else ul.ulam_matrix(map, 20, 1e5, orbits=32)
    again = ul.load(ul.save(S, tmp_path / "S.nc"))
    assert again.map == map != calm and again.attrs["noise_y"] == 0.01 and same_counts(S, again)
    assert 0 < ul.spectrum(S.absorb(hole=hole), 3).gamma[0] < 9
    assert 0 < ul.survival_mc(map, hole=hole, N_i=1000, N_f=100, t_max=20).P[-1] < 1
    assert ul.escape_times(map, hole=hole, t_max=20, shape=(8, 8)).min() < 20
    assert calm.open or ul.recurrences(map, 1e5, hole=hole).attrs["mean_time"] > 1
    scope = {"ul": ul}
    exec(map.source("again"), scope)
    assert (
        scope["again"].step(0.1, 0.1) == map.step(0.1, 0.1) != calm.step(0.1, 0.1) == calm.with_noise().step(0.1, 0.1)
    )


def test_a_noisy_orbit_has_the_exponent_of_two_under_the_same_kicks():
    assert ul.orbit(ul.StandardMap(10).with_noise(y=0.01), (0.1, 0.1)).lyapunov == pytest.approx(np.log(5), abs=0.04)
    assert ul.orbit(ul.StandardMap(0).with_noise(y=0.01), (0.1, 0.1)).lyapunov < 1e-3


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda: STANDARD.with_noise(y=-1), "noise_y=-1"),
        (lambda: ul.periodic_orbit(STANDARD.with_noise(y=0.1), (0, 0), 1), r"map\.noiseless"),
        (lambda: ul.resonance(STANDARD.with_noise(y=0.1), "1/2"), r"map\.noiseless"),
        (lambda: ul.chaos_fields(STANDARD.with_noise(y=0.1)), r"map\.noiseless"),
        (lambda: ul.chaos_fields(STANDARD, shape=(1e5, 1e5)), "GB of memory"),
        (lambda: ul.chaos_fields(STANDARD, t_max=0), "t_max=0"),
        (lambda: ul.diffusion(STANDARD, t_max=0), "t_max=0"),
        (lambda: ul.diffusion(STANDARD, orbits=1e12), "GB of memory"),
        (lambda: ul.diffusion(gallery.nontwist(0.63, 0.9), start=(0.5, 0.9)), "have left"),
        (lambda: ul.CustomMap(lambda x, y: (x, np.random.rand()), orbit_start=(0, 0)), "with_noise"),  # noqa: NPY002
    ],
)
def test_bad_input_is_refused_by_name(wrong, message):
    with pytest.raises(ul.UlamLabError, match=message):
        wrong()
