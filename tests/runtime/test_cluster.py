"""The same numbers on a real cluster of processes."""

import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster, Status

import ulamlab as ul
from ulamlab.cli import main
from ulamlab.runtime.cluster import ClusterExecutor

from ..plain import SEPARATRIX, STANDARD, same_counts, wait_for

pytestmark = pytest.mark.slow
CELL = """
import numpy as np, ulamlab as ul
kick = np.array([0.2])
def wrap(v): return v % 1
def rule(x, y):
    y = wrap(y + kick[0] * ul.sin2pi(x))
    return wrap(x + y), y
"""


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    nowhere = {"ULAMLAB_CACHE": str(tmp_path_factory.mktemp("workers") / "cache")}
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "env": nowhere}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_a_paused_worker_is_given_no_work(client):
    paused = min(client.nthreads())

    def set_status(dask_worker, name):
        dask_worker.memory_manager.memory_pause_fraction = False  # or it would go on by itself
        dask_worker.status = Status[name]

    client.run(set_status, name="paused", workers=[paused])
    try:
        wait_for(lambda: client.scheduler_info()["workers"][paused]["status"] == "paused")
        with closing(ClusterExecutor(client)) as executor:
            assert set(executor._healthy()) == set(client.nthreads()) - {paused}
    finally:
        client.run(set_status, name="running", workers=[paused])


def test_a_rule_typed_in_a_notebook_gives_the_same_numbers_as_on_threads(client, uncached):
    scope = {"__name__": "__main__"}
    exec(CELL, scope)
    map = ul.CustomMap(scope["rule"], orbit_start=(0, 0))
    scope["kick"][0] = 0.3

    def everything():
        decays = ul.survival_mc(map, N_i=1e4, t_max=1e4, realizations=3), ul.recurrences(map, 1e7)
        matrices = ul.ulam_matrix(map, 30, 2e7), ul.classical_ulam_matrix(map, 30), ul.ulam_matrix(SEPARATRIX, 30, 2e7)
        return [decay.realizations for decay in decays] + [S.counts.toarray() for S in matrices]

    here = everything()
    with ul.set_options(client=client):
        assert all(np.array_equal(a, b) for a, b in zip(here, everything(), strict=True))
    assert any(
        "chunk" in name for name in client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    )


def test_a_flow_gives_the_same_numbers_as_on_threads(client, uncached):
    arguments = {"map": ul.gallery.henon_heiles(), "hole": ul.Box(y=(0, 0.1)), "t_max": 20, "shape": (20, 20)}
    here = ul.escape_times(**arguments)
    with ul.set_options(client=client):
        assert ul.escape_times(**arguments).identical(here)


def test_a_worker_killed_in_mid_run_changes_nothing(client, uncached):
    pids, killed = client.run(lambda: psutil.Process().pid), []

    def kill_a_busy_worker():
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            time.sleep(0.01)
        time.sleep(0.1)
        killed.append(psutil.Process(pids[busy[0]]))
        killed[0].kill()

    threading.Thread(target=kill_a_busy_worker, daemon=True).start()
    with ul.set_options(client=client):
        there = ul.ulam_matrix(STANDARD, 50, 1e9)
    assert killed and same_counts(there, ul.ulam_matrix(STANDARD, 50, 1e9))


def test_an_error_on_a_worker_comes_back_as_it_is(client):
    with ul.set_options(client=client), pytest.raises(ul.UlamLabError, match="y_max=2"):
        ul.survival_mc(ul.SeparatrixMap(y_max=2), t_max=1e4, N_i=1e4)


def test_the_command_takes_a_scheduler(client, cache):
    assert main(["ulam", "--M", "30", "--scheduler", client.scheduler.address]) == 0
    assert ul.ulam_matrix(STANDARD, 30).from_cache


def test_a_closed_client_is_reported(client, uncached):
    with Client(client.scheduler.address, set_as_default=False) as closed:
        pass
    with ul.set_options(client=closed), pytest.raises(ul.UlamLabError, match="scheduler"):
        ul.ulam_matrix(STANDARD, 30)


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def in_background(work, client):
    """A future of the work on the cluster. Options are the whole process's, so they hold until it is done."""

    def run():
        with ul.set_options(client=client):
            return work()

    return ThreadPoolExecutor(1).submit(run)


def test_a_frozen_worker_holds_up_nothing_and_a_large_state_stays_out_of_the_graph(client, uncached, monkeypatch):
    def run():
        return ul.survival_mc(STANDARD, N_i=1e6, t_max=30, realizations=4).realizations

    client.wait_for_workers(2)
    monkeypatch.setattr("ulamlab.runtime.cluster._GRACE", 1)
    monkeypatch.setattr("ulamlab.runtime.loop._CLUSTER_SECONDS", 0.01)  # so that the state travels in mid-run
    frozen = psutil.Process(next(iter(client.run(os.getpid).values())))
    frozen.suspend()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Sending large graph")
            there = in_background(run, client).result(300)
    finally:
        frozen.resume()
    assert np.array_equal(there, run())


def test_late_workers_join_in_and_a_lost_scheduler_leaves_a_checkpoint(cache, tmp_path, monkeypatch):
    def start(role, *flags):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{role}",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            *flags,
        ]
        process = subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0", "--scheduler-file", address])
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    monkeypatch.setattr("ulamlab.runtime.loop._CLUSTER_SECONDS", 1)
    with ExitStack() as stack:
        address = str(tmp_path / "scheduler.json")
        scheduler = start("scheduler", "--port", "0")
        client = Client(scheduler_file=address, set_as_default=False, timeout=60)
        running = in_background(lambda: ul.ulam_matrix(STANDARD, 16, 1e14), client)
        for workers in (1, 2):
            start("worker", "--no-nanny", "--nthreads", "1")
            wait_for(lambda n=workers: sum(done > 1 for done in tasks_done(client).values()) == n)
        scheduler.kill()
        with pytest.raises(ul.UlamLabError, match="scheduler was lost"):
            running.result(100)
        stack.callback(threading.Thread(target=client.close, daemon=True).start)  # which waits for the scheduler
    (checkpoint,) = cache.glob("*-partial.nc")
    steps = int(checkpoint.name.split("-")[2])
    resumed = ul.ulam_matrix(STANDARD, 16, steps)
    with ul.set_options(cache=False):
        assert steps > 0 and same_counts(resumed, ul.ulam_matrix(STANDARD, 16, steps))


def test_a_sweep_that_is_ended_frees_the_workers_and_they_obey_the_cache_limit(client, uncached):
    def point(steps):
        from ulamlab.runtime.options import OPTIONS

        if not steps:
            time.sleep(1)  # until the other is under way
            raise ZeroDivisionError
        ul.survival_mc(ul.StandardMap(), N_i=100, N_f=100, t_max=steps)
        return OPTIONS.cache_limit

    with ul.set_options(client=client, cache_limit=12345):
        with pytest.raises(ZeroDivisionError, match="point steps=0"):
            ul.sweep(point, steps=[10**12, 0])
        wait_for(lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()))
        assert ul.sweep(point, steps=[10])["value"].item() == 12345
