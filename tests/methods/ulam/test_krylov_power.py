"""Late times, against plain stepping."""

import numpy as np
import pytest
from scipy import sparse

import ulamlab as ul
from ulamlab._kernels.sparse_products import SparseRows, propagate
from ulamlab.methods.ulam import evolution
from ulamlab.methods.ulam.krylov_power import build_propagator

from ...plain import SEPARATRIX, STANDARD


def stepped(S, start, t_max):
    vector, log_P, matrix = 1.0 * (np.arange(S.size) == S.index(*start)), [0.0], S.matrix
    for _ in range(t_max):
        vector = matrix @ vector
        log_P.append(log_P[-1] + np.log(vector.sum()))
        vector /= vector.sum()
    return S.field(vector), np.exp(log_P)


@pytest.mark.parametrize("opened", [True, False])
@pytest.mark.parametrize(
    ("map", "M", "y_cut"),
    [
        (ul.StandardMap(0.6), 200, 0.02),
        (STANDARD, 140, 0.05),
        (ul.StandardMap(7), 46, 0.02),
        (SEPARATRIX, 140, 0.4),
        (ul.SeparatrixMap(7), 50, 0.4),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_a_late_density_and_P_are_those_of_plain_stepping(map, M, y_cut, opened):
    S, t = ul.ulam_matrix(map, M, None if map == STANDARD else 5e7), 12_345
    S = S.absorb(y_cut) if opened else S
    density = ul.evolve(S, t)
    expected, P = stepped(S, density.attrs["start"], t)
    assert (
        abs(density - expected).max() <= density.attrs.get("leap_error", 1e-11) * expected.max() < 1e-9 * expected.max()
    )
    assert density.min() >= 0 and density.attrs["P"] == pytest.approx(P[-1], rel=1e-8, abs=1e-300)
    if opened:
        decay = ul.ulam_survival(S, t)
        np.testing.assert_allclose(decay.P, P[decay.t], rtol=1e-8, atol=1e-300)


def test_a_leap_does_not_depend_on_the_way_there_and_makes_few_steps(monkeypatch):
    S, steps = ul.ulam_matrix(STANDARD, 140).absorb(), []
    monkeypatch.setattr(evolution, "propagate", lambda *given: steps.append(given[-1]) or propagate(*given))
    direct, wandering = ul.evolve(S, 1e5), evolution.Evolution(S)
    assert "leap_error" in direct.attrs and sum(steps) < 3000
    assert "leap_error" in ul.evolve(S, 3000).attrs
    for t in (3000, 7, 10**6, 2048):
        wandering.density(t)
    assert wandering.density(10**5).identical(direct)


def test_where_a_leap_fails_the_density_is_stepped():
    """Each step moves nearly all of a cell into the next, so hundreds of modes are still alive."""
    shift = ul.CustomMap(lambda x, y: ((x + 1.0001 / 300) % 1, y), orbit_start=(0.5, 0.995))
    S = ul.classical_ulam_matrix(shift, 300, 30).absorb(y_cut=0.99)
    density = ul.evolve(S, 3000, start=(0.5, 0.995))
    assert "leap_error" not in density.attrs
    np.testing.assert_allclose(density, stepped(S, (0.5, 0.995), 3000)[0], atol=1e-12)


@pytest.mark.parametrize(("rate", "holds"), [(0.999, False), (0.9, True)])
def test_no_leap_is_made_past_a_slower_mode_that_is_still_too_faint_to_see(rate, holds):
    work = build_propagator(SparseRows.of(sparse.diags_array([0.99, rate])), np.array([1, 1e-40]), 31, closed=False)
    with pytest.raises(StopIteration) as done:
        while True:
            next(work)
    assert (done.value.value is not None) == holds
