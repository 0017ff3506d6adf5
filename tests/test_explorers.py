"""The explorers without a browser: what they compute, and how they fail."""

import html
import itertools

import ipywidgets as w
import numpy as np
import pytest
import xarray as xr

import ulamlab as ul
from ulamlab import explorers, views

from . import plain
from .plain import STANDARD

SMALL = {
    "evolution": lambda map=None: explorers.EvolutionExplorer(map, M=35, t=10),
    "spectrum": lambda map=None: explorers.SpectrumExplorer(map, M=25, k=10),
    "recurrences": lambda map=None: explorers.RecurrenceExplorer(map, M=25, N_i=10**4, t_max=10**4, realizations=2),
    "portrait": lambda map=None: explorers.PortraitExplorer(map, M=25),
}


def status(explorer):
    explorer.wait()
    assert "Unexpected" not in explorer.status.value
    return html.unescape(explorer.status.value)


def picture(explorer, name):
    explorer.wait()
    return explorer.plots[name].view.of_kind(views.Image)[0].field


def test_the_latest_move_wins_and_the_picture_is_that_of_the_plain_api():
    explorer = SMALL["evolution"]()
    for K in np.linspace(1, 2, 21):
        explorer.controls.sliders["K"].value = K
    explorer.t.value = 1000
    explorer.controls.y_cut.value = 0.03
    explorer.t.value = 100
    S = ul.ulam_matrix(ul.StandardMap(2), 35).absorb(0.03)
    xr.testing.assert_identical(picture(explorer, "density"), ul.evolve(S, 100))
    assert f"N_d = {S.N_d}, N_p = {S.size}" in status(explorer)
    explorer.controls.reset.click()
    explorer.controls.sliders["K"].value = 0.9716  # as the page sends it back
    assert picture(explorer, "density").attrs["K"] == ul.K_GOLDEN


def test_going_back_in_t_computes_nothing(monkeypatch):
    explorer = SMALL["evolution"]()
    explorer.wait()
    monkeypatch.setattr("ulamlab.evolution.propagate", None)
    for t in (10**5, 100, 10):
        explorer.t.value = t
        assert picture(explorer, "density").attrs["t"] == t
        assert f"P({t})" in status(explorer)


@pytest.mark.parametrize(
    ("move", "message"),
    [
        (lambda e: setattr(e.controls.sliders["K"], "value", 0), "K=0 leaves no chaotic layer"),
        (lambda e: setattr(e.controls.y_cut, "value", 0.5), "y_cut=0.5 leaves no cell"),
        (lambda e: e.click(0.5, 0.1), "island"),
        (lambda e: e.click(0.1, 0.01), "absorbing band"),
    ],
)
def test_an_error_shows_in_the_status_line_and_the_picture_stays(move, message):
    explorer = SMALL["evolution"]()
    before = picture(explorer, "density")
    move(explorer)
    assert message in status(explorer)
    assert picture(explorer, "density").equals(before)
    explorer.controls.y_cut.value = 0.04
    explorer.controls.reset.click()
    assert message not in status(explorer)


def test_a_long_run_shows_its_expected_time_and_waits():
    explorer = SMALL["recurrences"]()
    explorer.wait()
    explorer.t_max.value = 10**11
    assert "will take about" in status(explorer) and explorer.decay.t[-1] == 10**4


def test_orbits_lie_over_a_mode():
    explorer = SMALL["portrait"]()
    explorer.over.value, explorer.j.value = "mode", 3
    explorer.click(0.01, 0.49)
    assert "rotation number 0.50000" in status(explorer)
    assert picture(explorer, "portrait").equals(ul.spectrum(ul.ulam_matrix(STANDARD, 25).absorb()).right(3))


@pytest.mark.parametrize("name", SMALL)
def test_a_custom_map_gets_sliders_and_everything_exports(name, tmp_path):
    map = ul.CustomMap(plain.typed_standard, (1.5,), orbit_start=(0, 0), y_range=(0, 0.5), name="<i>$mine$")
    explorer = SMALL[name](map)
    explorer.controls.sliders["K"].value = 2
    assert "error" not in status(explorer)
    assert all(plot.view.attrs["K"] == 2 for plot in explorer.plots.values())
    for n, what in enumerate(explorer.what.options):
        explorer.what.value = what
        for ending in set(explorer.format.options) - {"pdf", "svg"}:
            explorer.format.value, explorer.file.value = ending, str(tmp_path / f"{n}")
            explorer.export()
            explorer.wait()
            assert f"Saved {tmp_path}/{n}.{ending}" in explorer.exported.value
    explorer.export()
    explorer.wait()
    assert "already exists" in explorer.exported.value


def controls_of(widget):
    yield widget
    yield from itertools.chain.from_iterable(map(controls_of, getattr(widget, "children", ())))


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("map", [0, pytest.param(1, marks=pytest.mark.long)])
def test_every_control_works_at_both_ends_of_its_range(name, map):
    explorer = SMALL[name]()
    explorer.controls.choice.value = map
    slow = [explorer.controls.M, *(getattr(explorer, key, None) for key in ("N_i", "t_max"))]
    for control in list(controls_of(explorer.widget)):
        if isinstance(control, w.SelectionSlider | w.ToggleButtons):
            ends = [("index", 0), ("index", 1 if control in slow else len(control.options) - 1)]
        elif isinstance(control, w.FloatLogSlider):
            ends = [("value", 10**control.min), ("value", 10**control.max)]
        elif isinstance(control, w.FloatRangeSlider):
            ends = [("value", (control.min,) * 2), ("value", (control.max,) * 2)]
        elif isinstance(control, w.FloatSlider | w.IntSlider):
            ends = [("value", control.min), ("value", control.max)]
        else:
            continue
        before = control.value
        for end in ends:
            setattr(control, *end)
            status(explorer)
        control.value = before
        if control.description in ("K", "Λ"):
            explorer.controls.reset.click()
    assert "error" not in status(explorer)
