import os
import subprocess
import sys
import time

import ulamlab as ul


def seconds(work, threads=None):
    with ul.set_options(threads=threads):
        began = time.perf_counter()
        work()
        return time.perf_counter() - began


def best(works, rounds=3):
    """The shortest time of each (work, threads). They take turns, so that a busy moment hits all alike."""
    times = [[seconds(*work) for work in works] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def show(what, value, reference=""):
    print(f"  {what:58} {value:>22}  {reference}", flush=True)


def rate(steps, seconds):
    return f"{steps / seconds / 1e6:.0f} M steps/s"


def in_new_process(setup, work, **environment):
    """Seconds for the work, and the peak memory of the whole process in GB."""
    code = f"""import resource, sys, time, warnings, ulamlab as ul
warnings.simplefilter("ignore"); ul.set_options(progress=False)
{setup}
began = time.perf_counter(); {work}; took = time.perf_counter() - began
if sys.platform == "linux":  # there getrusage would count the parent's peak too
    print(took, int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024 / 1e9)
else:
    print(took, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9)"""
    return map(float, subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment).split())
