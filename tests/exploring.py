"""Small explorers, and ways to read them."""

import html

import numpy as np
import pytest

import ulamlab as ul
from ulamlab import explorers, views

KINDS = {
    "evolution": explorers.EvolutionExplorer,
    "spectrum": explorers.SpectrumExplorer,
    "recurrences": explorers.RecurrenceExplorer,
    "portrait": explorers.PortraitExplorer,
}
SMALL = {
    "evolution": lambda map=None: explorers.EvolutionExplorer(map, M=35, t=10),
    "spectrum": lambda map=None: explorers.SpectrumExplorer(map, M=25, k=10),
    "recurrences": lambda map=None: explorers.RecurrenceExplorer(map, M=25, N_i=10**4, t_max=10**4, realizations=2),
    "portrait": lambda map=None: explorers.PortraitExplorer(map, M=25),
}


@pytest.fixture(autouse=True)
def short_counts(monkeypatch):
    """A tenth of the default steps is plenty on these small grids."""
    default = ul.methods.ulam.counting.default_steps
    monkeypatch.setattr(
        "ulamlab.methods.ulam.counting.default_steps", lambda map, M: default(map, M) // (10 if M < 200 else 1)
    )
    monkeypatch.setattr("ulamlab.explorers.recurrences._DIRECT_STEPS", 10**7)
    monkeypatch.setattr("ulamlab.explorers.engine.runner.IDLE_SECONDS", 0.02)


def status(explorer):
    explorer.wait()
    assert "Unexpected" not in explorer.status.value
    return html.unescape(explorer.status.value)


def picture(explorer, name):
    explorer.wait()
    return explorer.plots[name].view.of_kind(views.Image)[0].field


def numbers(view):
    parts = (getattr(layer, name, None) for layer in view.layers for name in ("field", "x", "y", "low", "high"))
    return np.concatenate([view.limits("x"), view.limits("y"), *(np.ravel(one) for one in parts if one is not None)])
