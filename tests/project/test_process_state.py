"""The package changes nothing that is process-wide, not even for a moment during a call."""

import sys
import threading
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from matplotlib import pyplot as plt

import ulamlab as ul
from ulamlab import explorers, views

from ..exploring import SMALL, short_counts, status  # noqa: F401

LINE = views.View((views.Curve([0, 1], [0, 1]),), "x", "y")


def generator_state():
    _, key, *position = np.random.get_state()  # noqa: NPY002
    return key.tobytes(), *position


def is_datashaders(warning_filter):
    """Datashader itself sets this one for the length of each call, and has no public way round that."""
    return getattr(warning_filter[1], "pattern", "").startswith("All-NaN")


@contextmanager
def watching():
    """Yield a set that receives the name of each process-wide object that changes inside the block.

    A profiler looks whenever a function of the package calls another or returns, on this thread and on new ones. So it
    sees a change that is undone before the block ends, and does not depend on timing.
    """
    users_figure = plt.figure()
    readers = {
        "stdout": lambda: sys.stdout,
        "stderr": lambda: sys.stderr,
        "showwarning": lambda: warnings.showwarning,
        "filters": lambda: [one for one in warnings.filters if not is_datashaders(one)],
        "figures": lambda: plt.fignum_exists(users_figure.number) and not users_figure.axes,
        "generator": generator_state,
    }
    before = {name: read() for name, read in readers.items()}
    open_figures = plt.get_fignums()
    changed = set()
    is_watching = True

    def look():
        changed.update(name for name, read in readers.items() if read() != before[name])

    def profiler(frame, event, _):
        if is_watching and event in ("call", "return"):
            modules = (str(part.f_globals.get("__name__")) for part in (frame, frame.f_back) if part)
            if any(module.startswith("ulamlab.") for module in modules):
                look()

    threading.setprofile(profiler)
    sys.setprofile(profiler)
    try:
        yield changed
    finally:
        is_watching = False
        sys.setprofile(None)
        threading.setprofile(None)
        look()
        if plt.get_fignums() != open_figures or plt.gcf() is not users_figure:
            changed.add("figures")
        plt.close(users_figure)


def assert_changes_nothing(action):
    """The first run is not watched, since other libraries add warning filters when they are imported."""
    action(1.5)
    with watching() as changed:
        action(1.75)
    assert not changed


def test_the_watcher_sees_a_change_that_another_thread_undoes():
    def hides_warnings():
        with warnings.catch_warnings(action="ignore"):
            ul.StandardMap(2)

    with watching() as changed:
        thread = threading.Thread(target=hides_warnings)
        thread.start()
        thread.join()
    assert changed == {"filters"}


@pytest.mark.parametrize("draw", [lambda K: LINE, lambda K: plt.plot([0, K])], ids=["views", "pyplot"])
def test_explore_changes_nothing(draw):
    def action(K):
        explorer = explorers.explore(draw, K=(1.0, 2.0))
        explorer.set(K=K)
        assert "error" not in status(explorer) and len(list(explorer.frames("K", [1, 2]))) == 2
        explorer.close()

    assert_changes_nothing(action)


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_an_explorer_changes_nothing(name):
    def action(K):
        explorer = SMALL[name](ul.StandardMap(K))
        assert "error" not in status(explorer)
        explorer.close()

    assert_changes_nothing(action)


def test_a_sweep_on_two_threads_changes_nothing():
    def action(K):
        with ul.set_options(threads=2):
            table = ul.sweep(lambda K: ul.orbit(ul.StandardMap(K), [(0.1, 0.2)], 10)[0].x[-1], K=[K, 2, 3, 4])
        assert np.isfinite(table["value"]).all()

    assert_changes_nothing(action)


def test_making_a_map_changes_nothing():
    def action(K):
        def rule(x, y):
            y = (y + K * np.sin(2 * np.pi * x)) % 1
            return (x + y) % 1, y

        assert np.isfinite(ul.CustomMap(rule, orbit_start=(0.1, 0.2), wrap="xy").step(0.1, 0.2)).all()

    assert_changes_nothing(action)


@pytest.mark.parametrize("ending", ["png", "csv", "gif"])
def test_an_export_changes_nothing(ending, tmp_path):
    def action(K):
        path = tmp_path / f"{K}.{ending}"
        written = views.export_movie([LINE] * 2, path, dpi=30) if ending == "gif" else views.export(LINE, path, dpi=30)
        assert written.exists()

    assert_changes_nothing(action)
