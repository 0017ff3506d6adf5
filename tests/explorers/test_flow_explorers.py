"""The explorers on flows, whose steps are slow and whose sections have an outside."""

import runpy
import time
import warnings

import numpy as np
import pytest

import ulamlab as ul
from ulamlab import explorers, gallery
from ulamlab._kernels.numba_internals import compiling

from ..exploring import numbers, status


def two_waves(t, state, eps):
    x, p = state
    return p, eps * (np.sin(x) + np.sin(x - t))


def henon_heiles(t, state):
    x, y, px, py = state
    return px, py, -x - 2 * x * y, -y - x * x + y * y


def on_section(y, py, E):
    return 0.0, y, np.sqrt(2 * E - py**2 - y**2 + 2 * y**3 / 3), py


def typed_waves():
    plane = {"x_range": (0, 2 * np.pi), "y_range": (-0.7, 1.7), "wrap": "x", "labels": ("x", "p")}
    return ul.stroboscopic_map(two_waves, {"eps": 0.03}, period=2 * np.pi, orbit_start=(0.01, 0.1), **plane)


def typed_section():
    place = {"orbit_start": (-0.1, 0), "x_range": (-0.5, 0.7), "y_range": (-0.55, 0.55)}
    return ul.section_map(
        henon_heiles, {"E": 1 / 8}, event=lambda t, state: state[0], state=on_section, coordinates=(1, 3), **place
    )


@pytest.fixture
def opened():
    """Makes explorers, and closes them after the test."""
    made = []

    def make(kind, *given, **named):
        made.append(getattr(explorers, f"{kind}Explorer")(*given, **named))
        return made[-1]

    yield make
    for explorer in made:
        explorer.close()


@pytest.mark.parametrize(
    ("kind", "make", "given"),
    [
        ("Portrait", gallery.double_gyre, {}),
        ("Portrait", typed_section, {}),
        ("Evolution", typed_waves, {"M": 25, "steps": 10**5}),
        ("Spectrum", gallery.henon_heiles, {"M": 25, "k": 4, "steps": 10**5}),
    ],
)
def test_the_code_gives_the_same_pictures(opened, kind, make, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    explorer = opened(kind, make(), **given)
    assert "ulamlab-error" not in status(explorer)
    explorer.bar.file.value = ""
    (tmp_path / "code.py").write_text(explorer.code(), encoding="utf-8")
    with warnings.catch_warnings(action="ignore", category=ul.UlamLabWarning), ul.set_options(cache=False):
        scope = runpy.run_path("code.py")
    theirs = [view for name, view in scope.items() if name.endswith("_view")]
    for plot, view in zip(explorer.plots.values(), theirs, strict=True):
        np.testing.assert_array_equal(numbers(plot.view), numbers(view))


def test_defaults_follow_the_cost_unless_they_were_moved(opened):
    explorer = opened("Sweep", points=3)
    explorer.set(map="double gyre")
    assert explorer.settings["M"] < 100 and explorer.settings["points"] == 3
    explorer.set(map=ul.StandardMap())
    assert explorer.settings["M"] == 100
    explorer.set(map="two waves", M=200)
    assert explorer.settings["M"] == 200


def test_a_flow_opens_with_a_hole_that_its_orbits_reach(opened):
    assert opened("Portrait", gallery.two_waves()).settings["hole"] == gallery.ENTRIES["two waves"].hole
    # The lower wave's separatrix goes down to p = -2 sqrt(eps).
    assert -2 * 0.03**0.5 < opened("Portrait", typed_waves()).settings["y_cut"] < 0
    assert opened("Portrait", typed_waves(), y_cut=-0.6).settings["y_cut"] == -0.6


@pytest.mark.parametrize(("kind", "given"), [("Portrait", {}), ("Evolution", {"M": 25, "steps": 10**5})])
def test_a_click_off_the_energy_surface_says_so(opened, kind, given):
    explorer = opened(kind, gallery.henon_heiles(), **given)
    explorer.wait()
    explorer.click(0.9, 0.5)
    assert "energy surface" in status(explorer)


def test_without_waves_the_momentum_is_kept(opened):
    explorer = opened("Portrait", gallery.two_waves())
    explorer.set(eps=0)
    explorer.wait()
    assert explorer.orbits and all(np.ptp(one.y) == 0 for one in explorer.orbits)


def test_a_warning_in_making_the_map_is_in_the_status_line(opened):
    def driven(t, state, omega):
        return two_waves(omega * t, state, 0.03)

    plane = {"x_range": (0, 2 * np.pi), "y_range": (-0.7, 1.7), "wrap": "x", "orbit_start": (0.01, 0.1)}
    explorer = opened("Portrait", ul.stroboscopic_map(driven, {"omega": 1}, period=2 * np.pi, **plane))
    with warnings.catch_warnings(action="error"):
        explorer.set(omega=1.1)
    assert "does not repeat after period" in status(explorer)


@pytest.mark.parametrize("kind", ["Evolution", "Recurrence", "Sweep"])
def test_stop_ends_the_work_on_the_slowest_flow(opened, kind, uncached):
    explorer = opened(kind, gallery.double_gyre())
    while not explorer.shown:
        time.sleep(0.05)
    time.sleep(0.5)
    explorer.stop()
    assert "Stopped" in status(explorer)
    calm = 0
    while calm < 20:  # a second without the compiler, which cannot be stopped
        calm = 0 if compiling() else calm + 1
        time.sleep(0.05)
    before = time.process_time()
    time.sleep(0.3)
    assert time.process_time() - before < 0.1


def test_a_small_energy_surface_is_filled_and_escapes_are_told(opened):
    explorer = opened("Portrait", typed_section())
    explorer.set(E=0.02)
    assert "left out" not in status(explorer) and len(explorer.orbits) > 40
    explorer.set(E=0.25)
    assert "open=True" in status(explorer)
