"""A region as the start, which exit is taken, and sweeps."""

import re
import threading
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import spsolve

import ulamlab as ul
from ulamlab import Box, Disc, gallery, views
from ulamlab.methods.survival.start import starts as points_of
from ulamlab.runtime.observer import OBSERVER, Cancelled, Observer
from ulamlab.systems.holes import Leak
from ulamlab.systems.orbit_checks import is_chaotic

from .. import plain
from ..plain import STANDARD

LOW, HIGH = Box(y=(0, 0.05)), Box(y=(0.45, 0.5))


def test_a_region_by_cells_is_the_mean_over_its_cells():
    S, region = ul.ulam_matrix(STANDARD, 50).absorb(), Disc((0.98, 0.1), 0.07)
    weights = ul.evolve(S, 0, start=region).values.ravel()[S.cells]
    shares = plain.cell_shares(S, lambda x, y: region.contains(x, y, STANDARD) & (y >= 0.05))
    np.testing.assert_allclose(weights * shares.sum(), shares, atol=0.005)  # the plain mesh has 100 points a side
    starts, weights = [(x, y + 0.005) for x, y in S.centers[weights > 0]], weights[weights > 0]
    each = [ul.ulam_survival(S, 100, start=start).P for start in starts]
    np.testing.assert_allclose(ul.ulam_survival(S, 100, start=region).P, weights @ each, 1e-12)
    modes = ul.spectrum(S, 5)
    np.testing.assert_allclose(modes.expand(region).mu, weights @ [modes.expand(one).mu for one in starts])
    assert min(start[0] for start in starts) < 0.1


def test_a_region_by_orbits_is_a_plain_loop_and_says_its_share_in_islands(tmp_path):
    region, n = Box((0.1, 0.5), (0.1, 0.25)), 40_000
    with pytest.warns(ul.SamplingWarning, match="lies in islands"):
        decay = ul.survival_mc(STANDARD, start=region, N_i=n, N_f=0, t_max=1e5)
    x, y = np.random.default_rng(1).uniform((0.1, 0.1), (0.5, 0.25), (n // 4, 2)).T
    for _ in range(1000):
        x, y = plain.standard(x, y)
        x, y = x[y >= 0.05], y[y >= 0.05]
    assert decay.P[decay.t == 1000] == pytest.approx(x.size / (n // 4), abs=4 * 0.5 / (n // 5) ** 0.5)
    left = decay.latest().records  # a few of these are only stuck
    regular = decay.P[-1] * np.mean(~is_chaotic(STANDARD, left.x[:500], left.y[:500]))
    assert decay.attrs["regular_share"] == pytest.approx(regular, abs=0.015)  # three errors of 4096 orbits
    assert ul.load(ul.save(decay, tmp_path / "a.nc")).start == region


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda S: ul.evolve(S.absorb(), 1, start=Disc((0.5, 0.1), 0.02)), "holds no cell"),
        (lambda S: ul.survival_mc(STANDARD, start=Box(y=(0, 0.04))), "nothing to start from"),
        (lambda S: ul.survival_mc(STANDARD, start=Box(y=(2, 3))), "start=Box.* lies outside"),
        (lambda S: ul.exit_basins(STANDARD, []), "one hole or more"),
        (lambda S: ul.exit_basins(STANDARD, [LOW, None]), r"holes\[1\]"),
        (lambda S: ul.committor(S, LOW, Box(y=(0.049, 0.3))), "overlap"),
        (lambda S: ul.committor(S, LOW, Disc((0.5, 0.1), 0.02)), "b=Disc.* holds no cell"),
        (lambda S: ul.sweep(lambda K: K), "no points"),
        (lambda S: ul.sweep(lambda K: K, K=[]), "one value or more"),
        (lambda S: ul.sweep(lambda K: [K], K=[1]), "Return a real number"),
        (lambda S: ul.sweep(lambda K: {"K": K}, K=[1]), "is taken"),
        (lambda S: ul.sweep(lambda a, b: 0, a=range(2000), b=range(2000)), "4000000 points"),
    ],
)
def test_bad_input_is_named(wrong, message):
    with pytest.raises(ul.UlamLabError, match=message):
        wrong(ul.ulam_matrix(STANDARD, 50))


@pytest.mark.parametrize("map", [ul.StandardMap(3), pytest.param(gallery.henon(), marks=pytest.mark.slow)])
def test_basins_are_those_of_a_plain_loop(map):
    holes = [Box((0.1, 0.3), (0.1, 0.2)), Disc((0.3, 0.2), 0.1)]
    found = ul.exit_basins(map, holes, t_max=9, shape=(37, 41))
    (x, y), expected = np.meshgrid(found.x, found.y), np.full(found.shape, np.nan)
    s = (1 - 0.24**2) ** 0.5
    for _ in range(9):
        x, y = (0.24 * x - s * (y - x * x), s * x + 0.24 * (y - x * x)) if map.open else plain.standard(x, y, 3)
        inside = (0.1 <= x) & (x < 0.3) & (0.1 <= y) & (y < 0.2), np.hypot(x - 0.3, y - 0.2) < 0.1
        for n, there in enumerate([*inside, (abs(x) > 1) | (abs(y) > 1)]):
            expected[np.isnan(expected) & there] = n
        x, y = x.clip(-2, 2), y.clip(-2, 2)
    np.testing.assert_array_equal(found, expected)
    assert views.basins(found).layers[0].classes == ("0", "1", "edge")[: 2 + map.open]


@pytest.mark.parametrize("hole", [None, Box((0, 0.1), (0.2, 0.3)), Box((0, 0.105), (0.025, 0.305))])
def test_the_committor_is_a_direct_solve(hole):
    S = ul.ulam_matrix(ul.StandardMap(1.5), 100)
    S = S.absorb(hole=hole) if hole else S
    low, high = Box(y=(0, 0.053)), Box(y=(0.447, 0.5))

    def share(region):
        return plain.cell_shares(S, (region & ~hole if hole else region).contains, 10)

    a, b = share(low) / share(Box()), share(high) / share(Box())
    system = sparse.eye_array(S.size) - sparse.diags_array(1 - a - b) @ S.matrix.T
    np.testing.assert_allclose(ul.committor(S, low, high), S.field(spsolve(system.tocsc(), b)), atol=1e-10)


@pytest.mark.parametrize(
    ("region", "axis", "low", "width"),
    [
        (Box(y=(0.2, 0.2 + 1e-10)), 1, 0.2, 1e-10),
        (Box(y=(0, 1e-30)), 1, 0, 1e-30),
        (Box(y=(0, 1e-9)), 1, 0, 1e-9),
        (Box(x=(-1e-12, 1e-12)), 0, -1e-12, 2e-12),
        (Box(y=(0.1, 0.2 + 1e-13)) & ~Box(y=(0.1, 0.2)), 1, 0.2, 1e-13),
        (Disc((0.3, 0.2), 1e-11), 0, 0.3 - 1e-11, 2e-11),
    ],
    ids=repr,
)
def test_a_thin_region_is_filled_evenly(region, axis, low, width):
    points = points_of(STANDARD, Leak.of(STANDARD, hole=HIGH), repr(region), 10_000, np.random.default_rng(0))[axis]
    across = (points - np.rint(points) - low) / width
    assert across.mean() == pytest.approx(0.5, abs=0.015)  # five errors
    assert across.min() == pytest.approx(0, abs=0.02) and across.max() == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("top", [np.inf, 1.2])
def test_a_step_off_an_open_map_reaches_an_exit_that_sticks_out(top, tmp_path):
    map, exits = gallery.nontwist(a=30, b=0.6), [Box(y=(-np.inf, -0.9)), Box(y=(0.9, top))]

    def plain_exits(x, y, steps):
        found = np.full(x.shape, np.nan)
        for _ in range(steps):
            y = y - 0.6 * np.sin(2 * np.pi * x)
            x = (x + 30 * (1 - y * y)) % 1
            for n, there in enumerate([y < -0.9, (y >= 0.9) & (y < top), y >= 1]):
                found[np.isnan(found) & there] = n
        return found

    basins = ul.exit_basins(map, exits, t_max=3, shape=(37, 41))
    np.testing.assert_array_equal(basins, plain_exits(*np.meshgrid(basins.x, basins.y), 3))
    S = ul.classical_ulam_matrix(map, 100, 200)
    x, y = np.random.default_rng(0).uniform((0, -0.1), (1, 0.1), (20_000, 2)).T
    chance = ul.committor(S, *exits).sel(y=slice(-0.1, 0.1)).mean()
    assert chance == pytest.approx(np.mean(plain_exits(x, y, 200) == 1), abs=0.015)  # four errors
    with pytest.warns(ul.UlamLabWarning, match="sticks out.*too low"):
        ul.committor(ul.load(ul.save(S, tmp_path / "S.nc")), *exits)


@pytest.mark.slow
def test_an_exit_takes_a_step_after_which_the_other_coordinate_means_nothing():
    basins = ul.exit_basins(gallery.kepler(), [Box(y=(-np.inf, 0.001))], t_max=1, y_range=(0, 0.05), shape=(9, 11))
    x, y = np.meshgrid(basins.x, basins.y)
    np.testing.assert_array_equal(basins, np.where(y + 0.05 * np.sin(2 * np.pi * x) < 0.001, 0, np.nan))


def test_a_sweep_goes_from_coarse_to_fine_and_a_refusal_costs_one_point(tmp_path):
    order = []

    def function(K, name, scale):
        order.append(K)
        return {"kick": scale * ul.StandardMap(K).K, "kick_error": len(name)}

    with ul.set_options(threads=1):
        found = ul.sweep(function, K=np.arange(-1, 8), name=["é"], scale=2)
    assert order[:5] == [-1, 7, 3, 1, 5]
    np.testing.assert_array_equal(found["kick"].squeeze(), [np.nan, *range(0, 16, 2)])
    assert "K=-1" in found["problem"].item(0) and not found["problem"].item(1)
    xr.testing.assert_identical(ul.load(ul.save(found, tmp_path / "a.nc")), found)
    assert "K=-1" in views.export(found, tmp_path / "a.csv").read_text(encoding="utf-8")
    assert views.sweep(found).ylabel == "kick"
    plane = views.sweep(ul.sweep(lambda a, b: a * b, a=[1, 2, 8], b=[-1, 1])).layers[0].field
    assert plane.sel(x=7, y=-1, method="nearest") == -8


def slowest(K, seed=0):
    modes = ul.spectrum(ul.ulam_matrix(ul.StandardMap(K), 16, 6e6, seed=seed).absorb(0.07), 1)
    return {"gamma": modes.gamma[0], "gamma_error": modes.gamma_errors()[0]}


@pytest.mark.slow
def test_the_error_bars_of_a_sweep_are_the_scatter_over_seeds():
    found = ul.sweep(slowest, K=2, seed=range(30))
    assert float(found["gamma"].std(ddof=1) / found["gamma_error"].mean()) == pytest.approx(1, abs=0.4)  # 3 sigma


@pytest.mark.slow
def test_a_sweep_is_the_same_on_threads_and_on_a_cluster(uncached):
    from distributed import Client

    with ul.set_options(threads=1):
        alone = ul.sweep(slowest, K=[0, 2, 3])
    xr.testing.assert_identical(ul.sweep(slowest, K=[0, 2, 3]), alone)
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with Client(**options) as client, ul.set_options(client=client):
        xr.testing.assert_identical(ul.sweep(slowest, K=[0, 2, 3]), alone)


def interrupted(work, when, report=lambda _: None):
    """Run the work under a watcher that has had enough as soon as the condition holds."""

    class Enough(threading.Event):
        def is_set(self):
            return when()

    token = OBSERVER.set(Observer(report, lambda _: None, cancelled=Enough()))
    try:
        with pytest.raises(Cancelled):
            work()
    finally:
        OBSERVER.reset(token)


def test_an_interrupted_sweep_redoes_no_finished_matrix(cache):
    def cached(K):
        return ul.ulam_matrix(ul.StandardMap(K), 16, 2e7).from_cache

    interrupted(lambda: ul.sweep(cached, K=np.arange(2, 14)), lambda: len(list(cache.glob("*0.nc"))) >= 3)
    assert 3 <= ul.sweep(cached, K=np.arange(2, 14))["value"].sum()


def interrupted_midway(work):
    """By the share that is done. Checkpoints are spaced by what they cost, so the work may end before the next."""
    shares = [0]
    with ul.set_options(threads=1):
        interrupted(work, lambda: shares[-1] >= 20, lambda text: shares.append(int(re.search(r"(\d+)%", text)[1])))


def has_begun(cache, kind):
    with suppress(ul.UlamLabError):  # the checkpoint is being replaced
        stored = map(ul.load, cache.glob(f"{kind}-*"))
        return any(one.reached.any() if kind == "escapes" else one.numbers.size for one in stored)


@pytest.mark.slow
def test_escape_times_and_errors_carry_on_after_an_interruption(cache, monkeypatch):
    """Each takes some seconds, since no share is reported in the first third of one."""
    S = ul.ulam_matrix(STANDARD, 25, 8e8).absorb()
    for kind, work in {
        "escapes": lambda: ul.escape_times(STANDARD, t_max=6e5, shape=(100, 200)).values,
        "shifts": lambda: ul.spectrum(S, 1).errors(),
    }.items():
        interrupted_midway(work)
        plain.wait_for(lambda kind=kind: has_begun(cache, kind))
        found, real = [], ul.runtime.loop.run

        def run(job, entry, found=found, real=real):
            found.append(sum(unit.left for unit in job.units))
            return real(job, entry)

        with monkeypatch.context() as patch:
            patch.setattr("ulamlab.runtime.loop.run", run)
            resumed = work()
            with ul.set_options(cache=False):
                np.testing.assert_array_equal(resumed, work())
        assert found[0] < found[1] and not any(cache.glob(f"{kind}-*"))
