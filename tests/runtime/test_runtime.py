"""The chunk loop and the cache."""

import errno
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import h5netcdf
import numpy as np
import pytest

import ulamlab as ul
from ulamlab.runtime import loop
from ulamlab.runtime.observer import OBSERVER, Cancelled, Observer
from ulamlab.runtime.progress import Progress

from .. import plain
from ..plain import STANDARD, same_counts, wait_for


def matrix(steps=2e7, **options):
    return ul.ulam_matrix(STANDARD, 16, steps, **options)


@pytest.mark.parametrize("ending", ["Ctrl-C", "kill"])
@pytest.mark.slow
def test_a_run_resumes_after_it_is_stopped(cache, ending):
    code = """import os, signal, sys, threading, time, ulamlab as ul
signal.signal(signal.SIGINT, signal.default_int_handler)  # which a shell turns off for a job in the background
def press():  # by itself, since Windows cannot send Ctrl-C to one process
    while not os.path.exists(sys.argv[1]): time.sleep(0.05)
    signal.raise_signal(signal.SIGINT)
threading.Thread(target=press, daemon=True).start()
sys.stderr.isatty = lambda: True  # only a terminal is shown the bar
ul.set_options(threads=1)
ul.ulam_matrix(ul.StandardMap(), 16, 1e14)"""
    with subprocess.Popen(
        [sys.executable, "-c", code, cache / "now"], stderr=subprocess.PIPE, errors="replace"
    ) as process:
        try:
            wait_for(lambda: [path for path in cache.glob("*-partial.nc") if path.name.split("-")[2] != "0"])
            shown = ""
            while " left" not in shown:
                shown += process.stderr.read(1) or pytest.fail(shown)
            process.kill() if ending == "kill" else (cache / "now").touch()
            shown += process.stderr.read()
        finally:
            process.kill()
    assert "Counting transitions" in shown and " left" in shown
    assert ("KeyboardInterrupt" in shown) == (ending == "Ctrl-C")
    checkpoint = max(cache.glob("*-partial.nc"), key=os.path.getmtime)
    steps = int(checkpoint.name.split("-")[2]) + 10**6
    resumed = matrix(steps)
    assert not checkpoint.exists()  # it was taken up, and replaced
    with ul.set_options(cache=False):
        assert same_counts(resumed, matrix(steps))


@pytest.mark.parametrize("terminal", [True, False])
def test_the_bar_shows_in_a_terminal_and_stays_out_of_a_log(terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with ul.set_options(progress=True), Progress("Counting", 2) as progress:
        time.sleep(1.1)  # quicker work shows none
        progress.update(1)
    shown = capsys.readouterr().err
    assert "Counting  50%" in shown if terminal else shown == ""


def cancel(run, cache):
    """Stop a run at its first preview, and wait for its checkpoint."""

    def preview(result):
        observer.cancelled.set()
        time.sleep(0.3)  # until the caller has heard

    observer = Observer(print, print, preview)
    token = OBSERVER.set(observer)
    try:
        with pytest.raises(Cancelled), ul.set_options(threads=1):  # on many cores it would end before a preview
            run()
    finally:
        OBSERVER.reset(token)
    return wait_for(lambda: list(cache.glob("*-partial.nc")))[0]


@pytest.mark.parametrize(
    ("run", "numbers"),
    [
        (lambda: ul.survival_mc(STANDARD, N_i=1e4, t_max=5e5, realizations=3), lambda decay: decay.realizations),
        (lambda: ul.recurrences(STANDARD, 5e8), lambda decay: decay.realizations),
        (lambda: ul.classical_ulam_matrix(STANDARD, 16, 5e5), lambda S: S.counts.toarray()),
    ],
    ids=["survival", "recurrences", "classical"],
)
@pytest.mark.slow
def test_a_cancelled_run_leaves_a_checkpoint_and_resumes_to_the_same_numbers(cache, run, numbers):
    cancel(run, cache)
    resumed = run()
    with ul.set_options(cache=False, threads=1):
        assert np.array_equal(numbers(resumed), numbers(run()))


@pytest.mark.parametrize(
    "run",
    [
        lambda share: ul.survival_mc(STANDARD, N_i=1e4, t_max=6e5 * share, realizations=3).realizations,
        lambda share: ul.recurrences(STANDARD, 6e8 * share).realizations,
        lambda share: ul.ulam_matrix(STANDARD, 16, 6e8 * share).counts.toarray(),
    ],
    ids=["survival", "recurrences", "counts"],
)
@pytest.mark.slow
def test_a_stopped_extension_resumes_from_its_checkpoint_and_not_from_the_shorter_run(cache, run):
    short = run(0.1)
    checkpoint = cancel(lambda: run(1), cache)
    assert np.array_equal(run(0.1), short)
    with checkpoint.open("rb") as held:  # a checkpoint that is read is marked as used
        before = os.fstat(held.fileno()).st_mtime_ns
        time.sleep(0.05)
        resumed = run(1)
        assert os.fstat(held.fileno()).st_mtime_ns > before
    assert checkpoint.exists() == (os.name == "nt")  # which deletes no file that is open
    with ul.set_options(cache=False):
        assert np.array_equal(resumed, run(1))


@pytest.mark.slow
def test_a_cached_matrix_compiles_nothing_in_a_new_process():
    matrix()
    code = """import ulamlab as ul, numba.core.event as event
with event.install_recorder("numba:run_pass") as passes:
    S = ul.ulam_matrix(ul.StandardMap(), 16, 2e7)
    ul.ulam_matrix(ul.StandardMap(), 16, 2e7 + 1)
print(S.from_cache, len(passes.buffer))"""
    assert plain.python(code) == "True 0"


@pytest.mark.parametrize("damage", ["truncate", "empty", "flip"])
def test_a_damaged_entry_is_rebuilt_with_a_warning(cache, damage):
    good, (entry,) = matrix(), ul.list_cache()
    data = bytearray(entry.path.read_bytes())
    data[data.index(good.tally.tobytes()) + 9] ^= 1
    entry.path.write_bytes({"truncate": data[: len(data) // 2], "empty": b"", "flip": data}[damage])
    with pytest.warns(ul.CacheWarning, match="damaged"):
        assert same_counts(matrix(), good)
    assert matrix().from_cache


def test_a_newer_format_is_refused_by_name_and_left_alone(cache):
    good, (entry,) = matrix(), ul.list_cache()
    with h5netcdf.File(entry.path, "a") as file:
        file.attrs["format_version"] = 99
    before = entry.path.read_bytes()
    with pytest.raises(ul.UlamLabError, match=f"{entry.path.name} has format version 99"):
        ul.load(entry.path)
    with pytest.warns(ul.CacheWarning, match="version 99"):
        assert same_counts(matrix(), good)
    assert entry.path.read_bytes() == before


def test_a_folder_that_cannot_be_made_costs_only_the_caching(tmp_path):
    (tmp_path / "file").touch()
    with ul.set_options(cache=tmp_path / "file" / "cache"), pytest.warns(ul.CacheWarning, match="not cached"):
        assert matrix().tally.sum() == 2e7


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_disk_costs_only_the_caching(cache, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "write_bytes", refuse)
    with pytest.warns(ul.CacheWarning, match=os.strerror(code)):
        assert matrix().tally.sum() == 2e7
    assert not list(cache.iterdir())


def test_the_least_recently_used_entry_goes_first_and_a_saved_file_never(cache):
    saved = ul.save(matrix(seed=0), cache / "mine.nc")
    matrix(seed=1)
    for age, entry in enumerate(ul.list_cache(), 1):
        os.utime(entry.path, (0, time.time() - 100 * age))
    matrix(seed=0)
    with ul.set_options(cache_limit=2.5 * ul.list_cache()[0].bytes):
        matrix(seed=2)
    assert [ul.load(entry.path).seed for entry in ul.list_cache()] == [2, 0]
    assert ul.clear_cache() > 0
    assert list(cache.iterdir()) == [saved]


@pytest.mark.slow
def test_processes_and_threads_share_the_cache(cache):
    code = "import ulamlab as ul\nfor n in range(8): print(ul.ulam_matrix(ul.StandardMap(), 16, 2e7 + n).tally.sum())"
    command = [sys.executable, "-W", "error::UserWarning", "-c", code]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    found = []
    threads = [threading.Thread(target=lambda: found.append(matrix())) for _ in range(2)]
    for thread in threads:
        thread.start()
    for process in processes:
        assert process.communicate()[0].split() == [str(20_000_000 + n) for n in range(8)]
    for thread in threads:
        thread.join()
    assert same_counts(*found)


def test_options_hold_for_a_block(cache):
    with ul.set_options(cache=False):
        matrix()
    assert not cache.exists()
    matrix()
    assert len(ul.list_cache()) == 1


def test_a_clock_as_coarse_as_that_of_windows_still_gives_a_pace(monkeypatch):
    made = []  # at 3 ns a step
    monkeypatch.setattr(time, "thread_time", lambda: int(3e-9 * sum(made) * 64) / 64)
    assert loop.seconds_per_step(lambda steps: made.append(steps) or steps) == pytest.approx(3e-9, rel=0.1)


def test_the_runtime_imports_nothing_from_the_layers_above_it():
    sources = [path.read_text(encoding="utf-8") for path in Path(loop.__file__).parent.glob("*.py")]
    imported = {name for source in sources for name in re.findall(r"from \.\.(?: import )?(\w+)", source)}
    assert imported == {"checks", "errors"}
