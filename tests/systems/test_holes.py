"""Holes as values, and the times that it takes to reach them."""

import gc
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ulamlab as ul
from ulamlab import Box, Disc, views
from ulamlab.cli import main
from ulamlab.systems.holes import parse

from .. import plain
from ..plain import SEPARATRIX, STANDARD

LEAK = Box((0.9, 1.1), (0, 0.06)) | Disc((0.98, 0.15), 0.04) & ~Box(y=(0.15, 0.17))


def in_leak(x, y):
    near = np.hypot((x - 0.98 + 0.5) % 1 - 0.5, y - 0.15) < 0.04
    return ((x >= 0.9) | (x < 0.1)) & (y < 0.06) | near & ~((y >= 0.15) & (y < 0.17))


def test_holes_combine_wrap_and_are_read_back_from_their_repr():
    x, y = np.random.default_rng(0).random((2, 100_000)) * [[1], [0.5]]
    assert np.array_equal(LEAK.contains(x, y, STANDARD), in_leak(x, y))
    assert np.array_equal(LEAK.contains(x, y), in_leak(x, y) & (x > 0.5))
    assert Box((0, 1), (2, 3)).contains([0, 1, 0.5], [2, 2, 3]).tolist() == [True, False, False]
    for hole in (LEAK, ~(LEAK & (Box() | ~~Disc((0, -1e-9), 2))), Box() | (LEAK | Box(x=(1, 2)))):
        assert parse(repr(hole)) == hole


def test_a_cell_keeps_the_share_that_the_hole_leaves_and_the_hole_is_saved(tmp_path):
    S = ul.ulam_matrix(STANDARD, 70)
    opened = ul.load(ul.save(S.absorb(hole=LEAK), tmp_path / "S.nc"))
    kept = np.isin(S.cells, opened.cells)
    retention = 1 - plain.cell_shares(S, in_leak)
    assert opened.hole == LEAK and not retention[~kept].any()
    np.testing.assert_allclose(opened.retention, retention[kept], atol=0.005)  # the plain mesh has 100 points a side
    expected = opened.retention[:, None] * S.matrix.toarray()[kept][:, kept]
    assert np.array_equal(opened.matrix.toarray(), expected)
    assert not in_leak(*ul.evolve(opened, 5).attrs["start"])


def test_a_band_as_a_box_gives_the_numbers_of_y_cut():
    band, S = Box(y=(0, 0.05)), ul.ulam_matrix(STANDARD, 50)  # row 2 is centred on 0.05
    assert np.array_equal(S.absorb(hole=band).matrix.data, S.absorb().matrix.data)
    holes = None, band, Box((0, 1), (0, 0.05))
    first, *others = (ul.survival_mc(STANDARD, hole=hole, N_i=1e4, N_f=100, t_max=1e4).P for hole in holes)
    assert all(np.array_equal(first, other) for other in others)


def test_survival_is_that_of_plain_orbits_and_the_default_start_moves():
    n = 100_000
    decay = ul.survival_mc(STANDARD, hole=LEAK | Disc((0.0625, 0.0625), 0.01), N_i=n, N_f=0, t_max=300)
    x, y = ((np.floor(np.multiply(decay.start, 1600)) + np.random.default_rng(7).random((n, 2))) / 1600).T
    P = [1]
    for _ in range(300):
        x, y = plain.standard(x, y)
        alive = ~in_leak(x, y) & (np.hypot(x - 0.0625, y - 0.0625) >= 0.01)
        x, y = x[alive], y[alive]
        P.append(x.size / n)
    expected = np.array(P)[decay.t]
    assert decay.start != (0.0625, 0.0625) and 0.01 < P[-1] < 0.9
    assert (abs(decay.P - expected) <= 4.5 * np.sqrt(2 * expected * (1 - expected) / n) + 5 / n).all()


@pytest.mark.parametrize(("hole", "area"), [(Box((0.9, 1.1), (0.1, 0.2)), 0.02), (Disc((0, 0.3), 0.1), 0.01 * np.pi)])
def test_mean_return_time_to_a_hole_obeys_kacs_lemma(hole, area):
    assert ul.recurrences(ul.StandardMap(10), 2e7, hole=hole).attrs["mean_time"] == pytest.approx(0.5 / area, rel=0.005)


def test_the_mean_exit_time_is_the_sum_of_P():
    S = ul.ulam_matrix(STANDARD, 36).absorb(hole=LEAK | Box(y=(0, 0.06)))
    alive, total = np.ones(S.size), np.zeros(S.size)
    while alive.max() > 1e-13:
        total, alive = total + alive, alive @ S.matrix
    tau = ul.mean_exit_time(S)
    np.testing.assert_allclose(tau, S.field(total), rtol=1e-8)
    at_once = S.field(S.matrix.sum(axis=0) == 0) == 1
    assert at_once.any() and (abs(tau - 1) < 1e-8).equals(at_once) and tau.attrs["residual"] < 1e-8


def test_cells_that_may_never_reach_the_hole_get_inf():
    S = ul.classical_ulam_matrix(ul.StandardMap(0), 20, 100).absorb(hole=Box((0, 0.2), (0.1, 0.2)))  # rows never mix
    tau = ul.mean_exit_time(S)
    assert np.array_equal(np.isinf(tau).all("x"), (tau.y < 0.1) | (tau.y > 0.2)) and not np.isinf(tau[2:4]).any()


@pytest.mark.parametrize(
    ("map", "step", "hole", "inside"),
    [(STANDARD, plain.standard, LEAK, in_leak), (SEPARATRIX, plain.separatrix, None, lambda x, y: y < 0.4)],
    ids=["standard", "separatrix"],
)
def test_escape_times_are_those_of_a_plain_loop(map, step, hole, inside):
    found = ul.escape_times(map, hole=hole, t_max=12, shape=(97, 203))
    x, y = np.meshgrid((np.arange(203) + 0.5) / 203, (np.arange(97) + 0.5) / 97 * map.y_range[1])
    expected = np.full(x.shape, np.inf)
    for t in range(1, 13):
        x, y = step(x, y)
        expected[np.isinf(expected) & inside(x, y)] = t
    assert np.array_equal(found, expected) and found.dims == ("y", "x")


def test_a_hole_is_drawn_with_its_own_area(tmp_path):
    field = ul.escape_times(STANDARD, hole=LEAK, t_max=50, shape=(20, 40))
    (hatch,) = views.times(field).of_kind(views.layers.Hatch)
    area = sum(np.trapezoid(ring[:, 0], ring[:, 1]) for polygon in hatch.polygons for ring in polygon)
    strip = 0.02 * np.sqrt(0.04**2 - 0.02**2) + 0.04**2 * np.arcsin(0.5)
    assert abs(area) == pytest.approx(0.2 * 0.06 + np.pi * 0.04**2 - strip, rel=0.005)
    assert all(views.export(views.times(field), tmp_path / f"a.{ending}").stat().st_size for ending in ("png", "html"))


def test_the_command_takes_a_hole(tmp_path):
    for command in ("spectrum --M 36 --k 3", "survival --N_i 1e3 --t_max 100"):
        path = tmp_path / f"{command[:3]}.nc"
        assert main([*command.split(), "--hole", repr(LEAK), "--out", str(path)]) == 0
        assert ul.load(path).attrs["hole"] == repr(LEAK)


def absorb(hole, **more):
    return ul.ulam_matrix(STANDARD, 35).absorb(hole=hole, **more)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Box((0.2, 0.2)), "x=.*empty"),
        (lambda: Box(y=(0.3, 0.2)), "y=.*empty"),
        (lambda: Box((0, np.nan)), "x=.*finite"),
        (lambda: Disc((0, 0), 0), "radius=0"),
        (lambda: absorb(Disc((0.5, 0.05), 0.02)), "holds no cell.*island"),
        (lambda: absorb(Box()), "leaves no cell"),
        (lambda: absorb(Box(y=(0, 0.05)) | Box(y=(0.7, 0.8))), r"folded.*gallery\.standard"),
        (lambda: absorb(LEAK, y_cut=0.05), "both given"),
        (lambda: absorb(0.05), "hole is a float"),
        (lambda: ul.survival_mc(STANDARD, hole=Box(x=(0, 0.1)) & Box(x=(0.2, 0.3))), "holds no point"),
        (lambda: ul.survival_mc(STANDARD, hole=Box()), "covers the whole map"),
        (lambda: ul.survival_mc(STANDARD, hole=LEAK, start=(0.01, 0.01)), "lies in the hole"),
        (lambda: ul.mean_exit_time(ul.ulam_matrix(STANDARD, 35)), "S is closed"),
        (lambda: ul.escape_times(STANDARD, shape=(1e7, 1e7)), "shape=.*memory"),
        (lambda: ul.escape_times(STANDARD, shape=(0, 5)), "shape=0"),
        (lambda: ul.escape_times(STANDARD, y_range=(0.4, 0.7)), "y_range="),
        (lambda: parse("Box(y=(0, open('a')))"), "cannot be read"),
    ],
)
def test_a_bad_hole_is_explained(call, message):
    with pytest.raises(ul.UlamLabError, match=message):
        call()


def test_a_y_cut_that_removes_nothing_says_so():
    S = ul.ulam_matrix(STANDARD, 35)
    for call, message in (
        (lambda: S.absorb(1e-15), "y_cut=1e-15 reaches no cell.*y = 0"),
        (lambda: ul.survival_mc(STANDARD, y_cut=1e-15, N_i=1000, t_max=50), "no orbit reached.*Raise y_cut"),
        (lambda: ul.survival_mc(STANDARD, hole=Box(y=(0.47, 0.5)), N_i=1000, t_max=50), "no orbit reached the hole"),
        (lambda: ul.escape_times(STANDARD, y_cut=1e-15, t_max=50, shape=(10, 10)), "no orbit reached"),
    ):
        with pytest.warns(ul.SamplingWarning, match=message):
            call()
    with pytest.raises(ul.UlamLabError, match="y_cut=0 leaves no hole"):
        ul.recurrences(STANDARD, 1e6, y_cut=0)


def test_neither_no_hole_nor_a_run_that_ends_before_the_first_escape_is_warned_of():
    S = ul.ulam_matrix(STANDARD, 35)
    assert S.absorb(0).size == S.size
    assert ul.survival_mc(STANDARD, N_i=1000, t_max=1).P[-1] == 1


def test_recurrences_to_a_y_cut_obey_kacs_lemma():
    decay = ul.recurrences(ul.StandardMap(50), 1e7, y_cut=0.1)  # chaos fills the map, and the band is a fifth of it
    assert decay.attrs["y_cut"] == 0.1 and decay.attrs["mean_time"] == pytest.approx(5, rel=0.01)
    assert np.array_equal(decay.P, ul.recurrences(ul.StandardMap(50), 1e7, hole=Box(y=(0, 0.1))).P)


def test_holes_are_parsed_on_several_threads_at_once():
    """The threads take turns at each garbage collection, which breaks Python 3.11's parser unless it is locked."""

    def parse_at(depth):
        return parse_at(depth - 1) if depth else {repr(parse(f"Box(x=(0, {n + 1}))")) for n in range(200)}

    def let_another_thread_run(phase, info):
        time.sleep(1e-5)

    thresholds = gc.get_threshold()
    gc.set_threshold(5, 10**6, 10**6)
    gc.callbacks.append(let_another_thread_run)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert [len(holes) for holes in pool.map(parse_at, range(4))] == [200] * 4
    finally:
        gc.callbacks.remove(let_another_thread_run)
        gc.set_threshold(*thresholds)
