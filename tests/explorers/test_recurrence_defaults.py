"""The recurrence explorer where orbits escape fast."""

import numpy as np
import pytest

import ulamlab as ul
from ulamlab import explorers

from ..exploring import short_counts, status  # noqa: F401

pytestmark = pytest.mark.slow


def test_N_f_and_epsilon_follow_a_fast_escape_until_they_are_moved():
    map = ul.StandardMap(10)
    explorer = explorers.RecurrenceExplorer(map, M=35, y_cut=0.2, N_i=1e4, t_max=100, realizations=2)
    explorer.set(direct=False, ulam=False)
    assert "orbits escape fast" in status(explorer)
    assert np.array_equal(explorer.decay.P, ul.survival_mc(map, y_cut=0.2, N_i=1e4, t_max=100, realizations=2).P)
    explorer.N_f.value = 30
    assert "too few independent orbits" in status(explorer)
    assert explorer.decay.attrs["N_f"] == 30 and not explorer.auto_N_f.value and explorer.auto_epsilon.value


def test_under_strong_chaos_it_gives_an_escape_rate_and_the_last_survivors():
    explorer = explorers.RecurrenceExplorer(ul.StandardMap(10), M=25, N_i=1e4, t_max=1e4, realizations=4)
    explorer.set(direct=False)
    explorer.wait()
    assert "κ = 0.1" in explorer.status.value and "β" not in explorer.status.value
    assert explorer.shown[0].log == "y" and not explorer.plots["survivors"].stale
    explorer.close()
