"""Holes and regions that cover cells in part."""

import numpy as np
import pytest

import ulamlab as ul
from ulamlab import Box, Disc, gallery, views

from ... import plain
from ...plain import SEPARATRIX, STANDARD

CHAOTIC = ul.StandardMap(10)


def covered(closed, hole):
    """The share of each cell of the closed matrix that is lost to the hole."""
    S = closed.absorb(hole=hole)
    return 1 - np.bincount(S.cells, S.retention, S.grid.cells)[closed.cells]


@pytest.mark.parametrize("M", [20, 31])
@pytest.mark.parametrize(
    ("hole", "area", "tolerance"),
    [
        (Box(y=(0, 0.033)), 0.033, 1e-12),
        (Box(y=(0.493, np.inf)), 0.007, 1e-12),  # in the top row, which at odd M has half the height
        (Box((0.93, 1.04), (0.11, 0.23)), 0.11 * 0.12, 1e-12),
        (Box((0.3001, 0.3002), (0.2001, 0.2002)), 1e-8, 1e-9),
        (~Box((0.13, 0.9), (0.07, 0.41)) & Box(x=(0, 0.52)), 0.26 - 0.39 * 0.34, 1e-12),
        (Disc((0.99, 0.3), 0.13), np.pi * 0.13**2, 1e-4),
        (Disc((0.4, 0.5), 0.13), np.pi * 0.13**2 / 2, 1e-4),
        (Disc((0.31, 0.21), 1e-4), np.pi * 1e-8, 1e-4),
    ],
    ids=repr,
)
def test_the_shares_add_up_to_the_area(hole, area, tolerance, M):
    closed = ul.classical_ulam_matrix(CHAOTIC, M, 30)
    heights = np.where(np.isclose(closed.centers[:, 1], 0.5), 0.5, 1)
    assert covered(closed, hole) @ heights / M**2 == pytest.approx(area, rel=tolerance)
    start = ul.evolve(closed, 0, start=hole).values.ravel()
    np.testing.assert_allclose(start, covered(closed, hole) * heights / M**2 / area, rtol=10 * tolerance)


def test_a_disc_wraps_round_both_angles():
    closed = ul.classical_ulam_matrix(gallery.standard(10), 21, 30)
    disc = Disc((0.98, closed.map.y_range[0] + 0.03), 0.1)
    expected = plain.cell_shares(closed, lambda x, y: disc.contains(x, y, closed.map))
    np.testing.assert_allclose(covered(closed, disc), expected, atol=0.005)  # the plain mesh has 100 points a side
    assert expected.sum() / 21**2 == pytest.approx(np.pi * 0.01, rel=1e-3)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (-np.pi, 2 * np.pi), (0, 1e-12), (1e6, 0.1)])
def test_the_shares_do_not_depend_on_the_units(origin, unit):
    def span(low, high):
        return origin + unit * low, origin + unit * high

    points = origin + unit * np.random.default_rng(0).random((100_000, 2))
    closed = ul.recorded_matrix(points, 20, x_range=span(0, 1), y_range=span(0, 1), wrap="x")
    expected = np.zeros((20, 20))
    expected[3:7, [19, 0, 1]] = 1
    assert np.array_equal(covered(closed, Box(span(0.95, 1.1), span(0.15, 0.35))), expected.ravel())
    expected[7, [19, 0, 1]] = 0.2
    np.testing.assert_allclose(covered(closed, Box(span(0.95, 1.1), span(0.15, 0.36))), expected.ravel(), atol=1e-7)


@pytest.mark.parametrize("map", [STANDARD, SEPARATRIX])
def test_a_hole_along_the_cells_edges_only_removes_cells(map):
    closed = ul.classical_ulam_matrix(map, 280, 30)
    kept = closed.centers[:, 1] > map.default_y_cut
    for y_cut in map.default_y_cut * np.array([1, 1 - 1e-15, 1 + 1e-15]):
        assert np.array_equal(closed.absorb(y_cut).matrix.data, closed.matrix[kept][:, kept].data)


def real_survival(hole, orbits=200_000):
    x, y = np.random.default_rng(0).random((2, orbits)) * [[1], [0.5]]
    left = []
    while x.size:
        outside = ~hole.contains(x, y, CHAOTIC)
        left.append(outside.sum())
        x, y = plain.standard(x[outside], y[outside], 10)
    return np.array(left) / left[0]


@pytest.mark.parametrize("hole", [Box(y=(0, 0.05)), Disc((0.99, 0.3), 0.06), Box(y=(0.47, 0.5))], ids=repr)
def test_escape_rates_and_exit_times_are_those_of_real_orbits(hole):
    P = real_survival(hole)
    early, late = np.argmax(P < 0.5), np.argmax(P < 0.03)
    for M in (24, 31, 46):
        S = ul.classical_ulam_matrix(CHAOTIC, M).absorb(hole=hole)
        rate = ul.spectrum(S, 1).gamma[0] / 2
        assert rate == pytest.approx(np.log(P[early] / P[late]) / (late - early), rel=0.05)
        assert (ul.mean_exit_time(S) * ul.evolve(S, 0, start=Box())).sum() == pytest.approx(P.sum(), rel=0.05)


def test_the_committor_is_that_of_real_orbits():
    a, b = Box(y=(0, 0.05)), Disc((0.3, 0.3), 0.07)
    x, y = np.random.default_rng(0).random((2, 200_000)) * [[1], [0.5]]
    reached = 0
    while x.size:
        reached += b.contains(x, y).sum()
        free = ~(a | b).contains(x, y)
        x, y = plain.standard(x[free], y[free], 10)
    for M in (24, 31, 46):
        S = ul.classical_ulam_matrix(CHAOTIC, M)
        mean = (ul.committor(S, a, b) * ul.evolve(S, 0, start=Box())).sum()
        assert mean == pytest.approx(reached / 200_000, rel=0.05)


def test_the_rate_rises_smoothly_with_y_cut():
    closed = ul.classical_ulam_matrix(CHAOTIC, 20)
    rises = np.diff([ul.spectrum(closed.absorb(y_cut), 1).gamma[0] for y_cut in np.linspace(0, 0.07, 15)])
    assert 0 < rises.max() < 1.5 * rises.min()


def test_a_start_in_a_cell_that_the_hole_covers_in_part():
    S = ul.classical_ulam_matrix(CHAOTIC, 10).absorb(0.07)
    assert ul.evolve(S, 0, start=(0.25, 0.07)).values[0, 2] == 1 and S.index(0.25, 0.05) == 2
    assert ul.evolve(S, 0).attrs["start"][1] >= 0.07
    with pytest.raises(ul.UlamLabError, match="lies in the absorbing band"):
        ul.evolve(S, 0, start=(0.25, 0.06))
    with pytest.raises(ul.UlamLabError, match=r"holds no cell.*in the hole"):
        ul.evolve(S, 0, start=Box(y=(0.01, 0.06)))


def test_a_halved_matrix_has_the_shares_of_its_own_cells():
    halved = ul.ulam_matrix(STANDARD, 70, 2e7).absorb().halved()
    assert np.array_equal(halved.matrix.data, ul.ulam_matrix(STANDARD, 35, 2e7).absorb().matrix.data)


def test_an_exported_table_has_the_matrixs_chances(tmp_path):
    S = ul.classical_ulam_matrix(CHAOTIC, 10).absorb()
    rows = [line for line in views.export(S, tmp_path / "S.csv").read_text("utf-8").splitlines() if line[0] != "#"]
    np.testing.assert_allclose(np.loadtxt(rows[1:], delimiter=",")[:, -1], S.matrix.data)


def independent_points(seed):
    points = np.random.default_rng(seed).random((20_000, 2))
    return ul.recorded_matrix(points, 8, x_range=(0, 1), y_range=(0, 1))


@pytest.mark.parametrize(
    "count",
    [
        lambda seed: ul.classical_ulam_matrix(CHAOTIC, 8, 100, seed=seed),
        independent_points,
        pytest.param(lambda seed: ul.ulam_matrix(CHAOTIC, 8, 4e5, orbits=32, seed=seed), marks=pytest.mark.slow),
    ],
    ids=["classical", "recorded", "counted"],
)
def test_the_errors_are_the_scatter_over_seeds(count, uncached):
    spectra = [ul.spectrum(count(seed).absorb(0.05), 1) for seed in range(50)]
    scatter = np.std([modes.gamma[0] for modes in spectra], ddof=1)
    error = np.mean([modes.gamma_errors()[0] for modes in spectra])
    assert scatter / error == pytest.approx(1, abs=0.3)  # three errors of a scatter of 50


@pytest.mark.slow
def test_only_the_part_of_a_cell_inside_a_section_counts(tmp_path):
    map = gallery.henon_heiles(0.125)
    closed = ul.classical_ulam_matrix(map, 16, 30)
    hole = Box(x=(0.57, np.inf))

    def inside(y, p):
        return p**2 / 2 + y**2 / 2 - y**3 / 3 < 0.125

    expected = plain.cell_shares(closed, lambda x, y: inside(x, y) & hole.contains(x, y))
    areas = plain.cell_shares(closed, inside)
    np.testing.assert_allclose(covered(closed, hole) * areas, expected, atol=0.01)
    np.testing.assert_allclose(
        ul.evolve(closed, 0, start=Box()).values.ravel()[closed.cells] * areas.sum(), areas, atol=0.02
    )
    S = closed.absorb(hole=hole)
    assert np.array_equal(ul.load(ul.save(S, tmp_path / "S.nc")).matrix.data, S.matrix.data)
