"""A hole in an attractor takes the share of the orbits' points, and not that of the cells' area."""

import numpy as np
import pytest

import ulamlab as ul


def henon(x, y):
    return 1 - 1.4 * x * x + y, 0.3 * x


@pytest.fixture(scope="module")
def closed():
    map = ul.CustomMap(henon, orbit_start=(0.1, 0.1), x_range=(-1.5, 1.5), y_range=(-0.45, 0.45))
    return ul.ulam_matrix(map, 50, 1e7)


@pytest.mark.parametrize("hole", [ul.Box(x=(1.26, 1.27)), ul.Disc((1.24, 0), 0.015)])
def test_the_escape_rate_is_that_of_real_orbits(closed, hole):
    x, y = 0.1 * np.random.default_rng(0).random((2, 100_000))
    left = []
    for t in range(130):
        x, y = henon(x, y)
        kept = ~hole.contains(x, y) | (t < 50)
        x, y = x[kept], y[kept]
        left.append(x.size)
    rate = np.log(left[69] / left[129]) / 60
    assert ul.spectrum(closed.absorb(hole=hole), 1).gamma[0] / 2 == pytest.approx(rate, rel=0.06)


def test_a_hole_just_beyond_its_tip_is_refused(closed):
    with pytest.raises(ul.UlamLabError, match="off the attractor"):
        closed.absorb(hole=ul.Box(x=(1.275, 1.5)))  # it ends at x = 1.273
