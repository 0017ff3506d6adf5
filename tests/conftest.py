import gc
import os
from pathlib import Path

import matplotlib
import pytest
from threadpoolctl import threadpool_limits

import ulamlab as ul

ROOT = Path(__file__).parent.parent
matplotlib.use("agg")  # or pyplot would open windows wherever there is a screen
gc.set_threshold(100_000)  # with numba, matplotlib and Bokeh loaded, frequent collections cost a tenth of the time


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    """One cache for the whole run and all its processes, and never the user's, unless ULAMLAB_TEST_CACHE names it."""
    import scipy.linalg  # noqa: F401, for its BLAS, whose idle threads would spin on the other process's core

    own = tmp_path_factory.getbasetemp()
    common = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    with pytest.MonkeyPatch.context() as patch, ul.set_options(progress=False), threadpool_limits(1):
        patch.setenv("ULAMLAB_CACHE", os.environ.get("ULAMLAB_TEST_CACHE") or str(common / "cache"))
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # or each new process would translate the package again
        yield


def pytest_collection_modifyitems(items):
    """The longest files go first, so that the processes end together."""
    longest = """browser page install notebooks explorers contract paper settling spectrum examples files process_state
    ulam flows any_map traps survival regions copies backends_agree runtime runner chaos rules cluster coverage"""
    first = [f"test_{name}" for name in longest.split()]
    items.sort(key=lambda item: first.index(item.path.stem) if item.path.stem in first else len(first))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setenv("ULAMLAB_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def uncached():
    with ul.set_options(cache=False):
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and os.environ.get("CI") and not item.get_closest_marker("may_skip"):
        report.outcome, report.longrepr = "failed", f"In CI a skip is a failure: {report.longrepr}"
    return report
