"""The defaults of N_f and epsilon, where orbits escape sooner than the paper's copies part."""

import math

import numpy as np
import pytest

import ulamlab as ul
from ulamlab.cli import main

from ... import plain

SQUARE = ul.Box((-2, 2), (-2, 2))
HENON_RATE = 0.306  # of a million copies 1e-7 apart; plain orbits confirm it below


def henon(x, y, a, b):
    return a - x * x + b * y, x


def stretched_henon(x, y):
    return 1e6 * (2 - (x / 1e6) ** 2 + 0.3 * y / 1e-5), 1e-5 * x / 1e6


def rotor(x, y):
    y = y + 0.9 * math.sin(2 * math.pi * x) / (2 * math.pi)
    return x + y, y


SADDLE = ul.CustomMap(henon, (2.0, 0.3), orbit_start=(0.1, 0.1), x_range=(-3, 3), y_range=(-3, 3), open=True)


def rates(decay, t_min):
    return np.log(decay.realizations[:, decay.t == t_min][:, 0] / decay.realizations[:, -1]) / (decay.t[-1] - t_min)


def test_every_realization_on_a_saddle_has_the_rate_of_plain_orbits():
    without_copies = ul.survival_mc(SADDLE, start=SQUARE, N_f=0, t_max=20)
    assert rates(without_copies, 10) == pytest.approx(HENON_RATE, rel=0.03)
    decay = ul.survival_mc(SADDLE, start=SQUARE, N_i=2e5, t_max=200, realizations=4)
    assert rates(decay, 20) == pytest.approx(HENON_RATE, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("y_cut", "kept"), [(1 / 3, 2 / 3), (1 / 2, 2 / 3), (2 / 3, 1 / 3)])
def test_the_baker_map_has_its_exact_rate_down_to_the_smallest_number(y_cut, kept):
    """In the last two a fixed point lies on an edge, of the hole or of the map."""
    baker = ul.CustomMap(plain.baker, orbit_start=(0.1, 0.7))
    with pytest.warns(ul.SamplingWarning, match="below 1e-300"):
        decay = ul.survival_mc(baker, y_cut=y_cut, start=ul.Box((0, 1), (0, 1)))
    assert decay.t[-1] == 1e6
    assert np.log(decay.P[decay.t == 501][0]) / 501 == pytest.approx(math.log(kept), rel=0.02)


@pytest.mark.slow
def test_units_and_weak_noise_leave_the_rate_as_it_is():
    ranges = {"x_range": (-3e6, 3e6), "y_range": (-3e-5, 3e-5)}
    stretched = ul.CustomMap(stretched_henon, orbit_start=(1e5, 1e-6), open=True, **ranges)
    for map in stretched, SADDLE.with_noise(x=1e-9):
        assert rates(ul.survival_mc(map, t_max=200), 20) == pytest.approx(HENON_RATE, rel=0.03)


@pytest.mark.parametrize(
    "map", [*map(ul.StandardMap, (0.8, 1.2, 1.8, 1.9, 2)), *map(ul.SeparatrixMap, (2, 5, 8))], ids=repr
)
def test_a_sticky_map_keeps_the_values_of_the_paper(map):
    default = ul.survival_mc(map, N_i=2000, t_max=100)
    assert default.attrs == ul.survival_mc(map, N_i=2000, t_max=100, N_f=1000, epsilon=1e-14).attrs


@pytest.mark.slow
def test_a_fast_decay_that_ends_in_sticking_follows_plain_orbits_and_goes_on_falling():
    map = ul.StandardMap(5)
    decay = ul.survival_mc(map, t_max=1e5)
    without_copies = ul.survival_mc(map, N_i=4e6, N_f=0, t_max=316, seed=1)
    assert decay.attrs["N_f"] > 1000 and decay.attrs["epsilon"] <= 1e-8
    assert decay.P[decay.t <= 316] == pytest.approx(without_copies.P, rel=0.6)  # the last rests on some 20 orbits
    assert 0 < decay.P[-1] < 1e-8
    assert decay.density(3e4, points=1e4).sum() == pytest.approx(1)


def test_the_recorded_values_give_the_same_run_and_do_not_depend_on_its_length(uncached, tmp_path):
    decay = ul.load(ul.save(ul.survival_mc(SADDLE, N_i=2e4, t_max=100), tmp_path / "run.nc"))
    again = ul.survival_mc(SADDLE, N_i=2e4, t_max=100, N_f=decay.attrs["N_f"], epsilon=decay.attrs["epsilon"])
    longer = ul.survival_mc(SADDLE, N_i=2e4, t_max=200)
    assert np.array_equal(decay.P, again.P) and np.array_equal(decay.P, longer.P[: decay.t.size])


def test_one_given_value_is_obeyed_and_the_other_makes_up_for_it():
    few = ul.survival_mc(SADDLE, N_i=1e5, N_f=2000, t_max=100)
    close = ul.survival_mc(SADDLE, N_i=1e5, epsilon=1e-4, t_max=100)
    assert (few.attrs["N_f"], close.attrs["epsilon"]) == (2000, 1e-4)
    assert [*rates(few, 20), *rates(close, 20)] == pytest.approx([HENON_RATE] * 2, rel=0.05)


def test_with_too_few_families_P_ends_while_it_is_still_right():
    with pytest.warns(ul.SamplingWarning, match="P ends at t=.*too few independent orbits"):
        decay = ul.survival_mc(SADDLE, start=SQUARE, N_f=1000, epsilon=1e-14, t_max=200)
    assert 20 < decay.t[-1] < 45
    assert rates(decay, 10) == pytest.approx(HENON_RATE, rel=0.1)


@pytest.mark.slow
def test_a_run_that_dies_out_ends_where_its_first_orbits_do():
    """All that stays is the fixed point on the hole's edge, so the rate is the Lyapunov exponent."""
    cat = ul.CustomMap(plain.cat, orbit_start=(0.1, 0.7))
    with pytest.warns(ul.SamplingWarning, match="P ends at"):
        decay = ul.survival_mc(cat, y_cut=0.7, start=ul.Box((0, 1), (0, 1)), t_max=200)
    assert rates(decay, 5) == pytest.approx(math.log((3 + math.sqrt(5)) / 2), rel=0.1)


def test_the_command_line_has_the_same_defaults(tmp_path):
    path = tmp_path / "run.nc"
    assert main(["survival", "--K", "10", "--y_cut", "0.2", "--N_i", "2e4", "--t_max", "50", "--out", str(path)]) == 0
    assert np.array_equal(ul.load(path).P, ul.survival_mc(ul.StandardMap(10), y_cut=0.2, N_i=2e4, t_max=50).P)
    assert ul.load(path).attrs["epsilon"] > 1e-14


@pytest.mark.slow
def test_loose_ranges_do_not_enlarge_the_cell_of_the_start():
    map = ul.CustomMap(rotor, orbit_start=(0.01, 0.01), y_range=(-3000, 3000), wrap="x")
    given = {"hole": ul.Box(y=(-0.3, -0.1)), "N_i": 2e4, "N_f": 0, "t_max": 100}
    decay = ul.survival_mc(map, start=(0.01, 0.01), **given)
    width, height = decay.attrs["cell"]
    assert max(width, height) < 0.005  # the grid's cells are 3.75 high
    cell = ul.Box((0.01 - width / 2, 0.01 + width / 2), (0.01 - height / 2, 0.01 + height / 2))
    np.testing.assert_allclose(decay.P, ul.survival_mc(map, start=cell, **given).P, atol=0.02)


def test_copies_do_not_wander_into_an_island_that_no_first_orbit_sticks_to():
    """Plain orbits from this start have all gone by t = 300."""
    with pytest.warns(ul.SamplingWarning, match="P ends at"):
        decay = ul.survival_mc(ul.gallery.henon(0.95), N_i=2e4, t_max=1e4)
    assert decay.t[-1] < 300 and decay.P[-1] < 0.01
