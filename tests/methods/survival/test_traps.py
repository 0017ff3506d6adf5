"""What holds the survivors."""

import tracemalloc
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import xarray as xr

import ulamlab as ul
from ulamlab import explorers, gallery, views
from ulamlab.methods.survival.traps import survivors_in_trap, trap_labels

from ... import plain
from ...plain import STANDARD

pytestmark = pytest.mark.slow


@cache
def run():
    return ul.survival_mc(STANDARD, N_i=4096, N_f=30, effort=5e7, t_max=1e6, realizations=16)


def test_the_shares_sum_to_one_and_can_be_saved_and_drawn(tmp_path):
    traps = run().traps()
    np.testing.assert_allclose(traps["share"].sum("trap"), 1)
    assert traps["share"].dims == ("trap", "t") and traps["realizations"].max() == 16 and traps["t"][-1] == 10**6
    assert ul.load(ul.save(traps, tmp_path / "a.nc")).equals(traps)
    xr.testing.assert_equal(ul.load(ul.save(run(), tmp_path / "run.nc")).traps(), traps)
    np.testing.assert_allclose(views.traps(traps).layers[-1].high, 1)


@pytest.mark.parametrize("change", [{"window": 0.5}, {"window": 2}, {"tolerance": 0.5}, {"tolerance": 2}])
def test_the_chains_hold_when_the_window_or_the_tolerance_changes(change):
    usual, other = (run().traps(**given).sel(t=10**6) for given in ({}, change))
    chains = [name for name in usual["trap"].values if "/" in name and usual["share"].sel(trap=name) > 0.03]
    assert chains
    assert (abs(other["share"] - usual["share"]) < usual["error"]).sel(trap=chains).all()


def test_a_run_from_the_edge_of_a_chain_is_given_to_that_chain():
    centre = ul.resonance(STANDARD, "2/7").elliptic.points[0]
    with pytest.warns(ul.SamplingWarning, match="islands"):
        decay = ul.survival_mc(STANDARD, start=ul.Disc(centre, 0.006), N_i=2000, t_max=1e5)
    assert decay.traps()["share"].sel(trap="2/7", t=10**5) > 0.95


def test_the_shares_are_those_of_a_plain_simulation():
    t, steps = 10**4, 2000
    ours = ul.survival_mc(STANDARD, N_i=1e5, N_f=1000, t_max=t, realizations=16).traps().sel(t=t)
    x, y = 0.0625 + np.random.default_rng(0).random((2, 500_000)) / 1600  # of which some 30 end up in 1/3
    for _ in range(t):
        x, y = plain.standard(x, y)
        x, y = x[y >= 0.05], y[y >= 0.05]
    total = np.zeros(x.size)
    for _ in range(steps):
        y = y + ul.K_GOLDEN / 2 / np.pi * np.sin(2 * np.pi * x)
        x, total = x + y, total + y
    found = Counter(name for name in ("1/3", "1/4", "2/7") for one in total if abs(one / steps - Fraction(name)) < 2e-4)
    assert found["1/3"] > 10
    for name, n in found.items():
        error = np.hypot(n**0.5 / x.size, float(ours["error"].sel(trap=name)))
        assert float(ours["share"].sel(trap=name)) == pytest.approx(n / x.size, abs=3 * error)


def test_the_survivors_of_a_trap_lie_where_its_mode_lives():
    modes = ul.spectrum(ul.ulam_matrix(STANDARD, 560, 1e9).absorb(), 80)
    weight = abs(modes.right(modes.find("2/7")))
    decay = ul.survival_mc(STANDARD, N_i=1e5, N_f=1000, t_max=1e4, realizations=16)
    x, y = decay.latest().records.x, decay.latest().records.y
    on_it = trap_labels(STANDARD, x, y, 2000) == "2/7"
    at = weight.sel(x=xr.DataArray(x), y=xr.DataArray(y), method="nearest").fillna(0).values
    moduli = np.sort(weight.fillna(0).values, axis=None)
    lives = at > moduli[np.searchsorted(np.cumsum(moduli**2), 0.05 * np.sum(moduli**2))]  # 95% of the squared modulus
    assert on_it.sum() > 20 and lives[on_it].mean() > 0.9 and lives[~on_it].mean() < 0.5


@pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")
@pytest.mark.parametrize(
    ("map", "given", "message"),
    [
        (STANDARD, {"t_max": 100}, "Raise t_max"),
        (ul.StandardMap(7), {"t_max": 1e4, "N_f": 0}, "no survivors"),
    ],
)
def test_a_run_that_cannot_tell_says_why(map, given, message):
    with pytest.raises(ul.UlamLabError, match=message):
        ul.survival_mc(map, N_i=1000, **given).traps()


def test_a_quick_run_has_the_shares_that_its_snapshots_would_give(uncached, monkeypatch):
    given = {"N_i": 1e4, "N_f": 50, "t_max": 5000, "realizations": 3}
    quick = ul.survival_mc(STANDARD, **given)
    traps = quick.traps()
    assert not quick.records.x.size and survivors_in_trap(quick, traps["trap"].values[0], 5000)[1].size
    monkeypatch.setattr("ulamlab.methods.survival.realization.QUICK_STEPS", 0)
    stored = ul.survival_mc(STANDARD, **given)
    assert stored.records.x.size and traps["t"].values.tolist() == [1000, 1778, 3162, 5000]
    xr.testing.assert_equal(traps, stored.traps())


def test_a_long_run_without_snapshots_is_not_repeated():
    with pytest.raises(ul.UlamLabError, match="too long to repeat"):
        replace(run(), records=None).traps()


def test_a_long_stretch_without_an_angle_takes_little_memory():
    henon, x = gallery.henon(0), np.full(32, 1e-4)  # a quarter turn a step
    trap_labels(henon, x, x, 20)  # compiles
    tracemalloc.start()
    try:
        found, peak = trap_labels(henon, x, x, 200_000), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert set(found) == {"1/4"} and peak < 150e6


def momentum_first(p, angle, K):
    p += K * ul.sin2pi(angle * (1 / 360)) * (360 / (2 * np.pi))
    return p, angle + p


def test_the_angle_may_come_second():
    map = ul.CustomMap(momentum_first, ul.K_GOLDEN, orbit_start=(1, 1), x_range=(-200, 200), y_range=(0, 360), wrap="y")
    for label in ("1/3", "2/7"):
        x, y = ul.resonance(STANDARD, label).elliptic.points[0] + 1e-4
        assert ul.orbit(map, (360 * y, 360 * x)).rotation == pytest.approx(float(Fraction(label)), abs=1e-6)
        assert trap_labels(map, np.array([360 * y]), np.array([360 * x]), 2000) == label
    modes = ul.spectrum(ul.ulam_matrix(map, 140, 1e8).absorb(hole=ul.Box(x=(-200, 20))), 20)
    thirds = abs(np.angle(modes.eigenvalues) / (2 * np.pi) - 1 / 3) < 0.002
    assert modes.labels[np.flatnonzero(thirds)[0]] == "1/3"


def test_a_click_on_a_trap_lays_its_chain_over_the_survivors():
    explorer = explorers.RecurrenceExplorer(M=25, N_i=1e5, N_f=300, t_max=1e5, realizations=4)
    explorer.set(direct=False)
    explorer.wait()
    first = explorer.plots["traps"].view.layers[0]
    explorer.click_trap(first.x[first.high == 0][0], 0)  # a time at which the trap is empty
    explorer.wait()
    assert f"no survivor of this realization is on the chain {first.label}" in explorer.status.value
    explorer.click_trap(first.x[first.high.argmax()], first.high.max() / 2)
    explorer.wait()
    residues = explorer.plots["survivors"].view.attrs["residues"]
    assert residues[1] == pytest.approx(ul.resonance(STANDARD, first.label).elliptic.residue)


def test_where_nothing_sticks_no_chain_is_named_by_chance():
    traps = ul.survival_mc(ul.StandardMap(10), y_cut=0.2, N_i=1e5, t_max=1000, realizations=3).traps()
    assert traps["share"].sel(trap="wandering").min() > 0.99
