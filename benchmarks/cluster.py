from distributed import Client, LocalCluster

import ulamlab as ul

from .timing import seconds, show


def run():
    def work(steps=1e10):
        ul.ulam_matrix(ul.StandardMap(), 800, steps)

    work(1e6)
    threads = seconds(work, 2)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client, ul.set_options(client=client):
        processes = seconds(work)
    show("1e10 steps at M = 800 on two threads", f"{threads:.0f} s")
    show("the same on two new worker processes", f"{processes:.0f} s", f"{threads / processes:.0%} of the speed")
