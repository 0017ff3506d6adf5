"""Full disks, shared machines and other systems."""

import errno
import math
import os
import subprocess
import sys
from contextlib import nullcontext

import psutil
import pytest

import ulamlab as ul
from ulamlab import views
from ulamlab.cli import main
from ulamlab.runtime import limits, memory

from .. import plain
from ..plain import STANDARD

if os.name != "nt":
    import resource
has_limits = pytest.mark.skipif(os.name == "nt", reason="Windows has no ulimit")


@pytest.mark.parametrize("has_trailer", [True, False])
@pytest.mark.parametrize(
    "error", [MemoryError(), OSError(errno.EMFILE, "Too many open files"), OSError(errno.EIO, "I/O")]
)
def test_a_sound_entry_outlives_a_reading_that_fails(cache, monkeypatch, error, has_trailer):
    def run(t_max):
        return ul.survival_mc(STANDARD, N_i=1e3, t_max=t_max)

    def fail(*_):
        raise error

    run(300)
    (entry,) = ul.list_cache()
    content = entry.path.read_bytes()[: None if has_trailer else -22]
    entry.path.write_bytes(content)
    monkeypatch.setattr("h5netcdf.File", fail)
    with pytest.warns(ul.CacheWarning, match="cannot be read just now"):
        run(10)
    assert entry.path.read_bytes() == content


@has_limits
@pytest.mark.slow
@pytest.mark.parametrize("ending", ["mp4", "gif", "png", "pdf", "svg", "html", "csv", "nc"])
def test_a_file_that_could_not_be_finished_is_reported_and_the_good_one_stays(tmp_path, ending):
    view, path = views.View((views.Curve(range(99), range(99)),), "x", "y"), tmp_path / f"a.{ending}"

    def write():
        if ending in ("mp4", "gif"):
            return views.export_movie([view.set(title=str(n)) for n in range(3)], path, overwrite=True, dpi=60)
        return views.export(view, path, overwrite=True, dpi=60)

    good, before = write().read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(good) - 200, before[1]))
    try:
        with pytest.raises(ul.UlamLabError, match="room"):
            write()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert path.read_bytes() == good and list(tmp_path.iterdir()) == [path]


def test_the_command_saves_and_prints_without_greek_letters(tmp_path):
    command = [sys.executable, "-m", "ulamlab", "spectrum", "--M", "35", "--k", "3", "--out", tmp_path / "a.nc"]
    shown = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert b"Spectrum(" in shown and len(ul.load(tmp_path / "a.nc")) == 3


@has_limits
@pytest.mark.slow
def test_a_full_disk_under_numbas_cache_costs_only_the_caching(tmp_path):
    code = """import resource, ulamlab as ul
resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
print(ul.StandardMap(0).step(0.25, 0.125)[0])"""
    assert plain.python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) == "0.375"


TYPED = """import math, ulamlab as ul
from ulamlab._kernels import orbits
def kick(x): return {} * x
def rule(x, y): return x, y + kick(x)
rule.__module__ = "nowhere"  # as for a file that was run, and not imported
map = ul.CustomMap(rule, orbit_start=(0.5, 0.1), wrap="xy")
print(map.step(0.5, 0)[1], len(orbits.apply.__wrapped__.stats.cache_misses))"""


@pytest.mark.slow
def test_a_kernel_is_compiled_once_for_all_rules_and_a_damaged_file_is_compiled_anew(tmp_path):
    def run(strength):
        return plain.python(TYPED.format(strength), env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})

    assert [run(0.5), run(0.25)] == ["0.25 1", "0.125 0"]
    (file,) = tmp_path.rglob("apply-*.nbc")
    for content in next(tmp_path.rglob("lift-*.nbc")).read_bytes(), b"":  # another kernel; as after a power cut
        file.write_bytes(content)
        assert run(0.25) == "0.125 1"


@pytest.mark.parametrize("name", ["a:b.nc", "NUL.nc", "what?.nc", "con.nc"])
def test_a_name_that_windows_forbids_is_refused_there_and_works_elsewhere(name, tmp_path):
    orbit = ul.orbit(STANDARD, (0.1, 0.1), 5)
    if os.name == "nt":
        with pytest.raises(ul.UlamLabError, match="Windows forbids"):
            ul.save(orbit, f"{tmp_path}/{name}")
    else:
        assert ul.load(ul.save(orbit, tmp_path / name)).x.size == 6
    assert len(list(tmp_path.iterdir())) == (os.name != "nt")


def test_a_file_that_is_open_is_replaced_or_stays_whole(tmp_path, cache):
    path = ul.save(ul.orbit(STANDARD, (0.1, 0.1), 5), tmp_path / "a.nc")
    first = ul.survival_mc(STANDARD, N_i=1e3, t_max=10)
    refusal = pytest.raises(ul.UlamLabError, match="Close the program") if os.name == "nt" else nullcontext()
    with path.open("rb"), ul.list_cache()[0].path.open("rb"):
        assert ul.survival_mc(STANDARD, N_i=1e3, t_max=20).P[10] == first.P[10]
        with refusal:
            ul.save(ul.orbit(STANDARD, (0.1, 0.1), 7), path, overwrite=True)
    assert ul.load(path).x.size == (6 if os.name == "nt" else 8) and len(list(tmp_path.glob("*.nc"))) == 1


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot fork")
@pytest.mark.slow
def test_a_forked_pool_can_export_after_its_parent_has_drawn(tmp_path):
    code = """import multiprocessing, numpy as np, ulamlab as ul
from ulamlab import views
field = ul.StandardMap().grid(400).field(np.arange(80_000), np.arange(80_000), "n", {})
def draw(name): return views.export(views.field(field), name, dpi=50).name
draw("parent.png")
with multiprocessing.get_context("fork").Pool(1) as pool: print(*pool.map_async(draw, ["child.png"]).get(300))"""
    assert plain.python(code, cwd=tmp_path) == "child.png"


@pytest.mark.skipif("WINEPREFIX" in os.environ, reason="Wine cannot load rpds, which JupyterLab imports")
def test_jupyterlab_gets_a_folder_with_spaces_as_one_argument(tmp_path, monkeypatch):
    given = []
    monkeypatch.setattr("jupyterlab.labapp.LabApp.launch_instance", given.extend)
    assert main(["lab", str(tmp_path / "my notebooks")]) == 0
    assert f"--ServerApp.root_dir={tmp_path / 'my notebooks'}" in given


def mock_groups(monkeypatch, root, own, contents):
    for name, text in {
        "proc/self/cgroup": own,
        **{f"sys/fs/cgroup/{name}": text for name, text in contents.items()},
    }.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    monkeypatch.setattr(limits, "Path", lambda path: root / path.lstrip("/"))


@pytest.mark.parametrize(
    ("own", "folder", "limit", "held"),
    [
        ("0::/", "", "memory.max", "anon"),
        ("0::/slurm/job_7/step_0/task_0", "slurm/job_7/", "memory.max", "anon"),
        ("4:memory:/docker/1f", "memory/", "memory.limit_in_bytes", "total_rss"),
        ("5:pids:/\n4:memory:/slurm/job_7/step_0", "memory/slurm/job_7/", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_memory_guard_knows_a_control_groups_limit(tmp_path, monkeypatch, own, folder, limit, held):
    contents = {folder + limit: 10**11 + 10**8, f"{folder}memory.stat": f"file 999\n{held} {10**11}"}
    mock_groups(monkeypatch, tmp_path, own, contents)
    assert memory.available() == 1e8


@has_limits
def test_the_memory_guard_knows_ulimit():
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 3 * 10**8, before[1]))
    try:
        assert 1e8 < memory.available() <= 3.1e8
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.parametrize(
    ("own", "contents", "quota"),
    [
        ("0::/hub/ada", {"hub/ada/cpu.max": "max 100000", "hub/cpu.max": "250000 100000"}, 2.5),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": 50_000, "cpu,cpuacct/cpu.cfs_period_us": 100_000}, 0.5),
        ("0::/", {"cpu.max": "max 100000"}, 64),
    ],
)
def test_the_default_threads_keep_to_a_quota(tmp_path, monkeypatch, own, contents, quota):
    mock_groups(monkeypatch, tmp_path, own, contents)
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    assert ul.runtime.options.thread_count() == math.ceil(quota)


@pytest.mark.slow
def test_spectra_that_overlap_give_blas_its_threads_back():
    code = """import threading, time, scipy.linalg, ulamlab as ul
from threadpoolctl import threadpool_info
from ulamlab.runtime.blas import one_blas_thread
threads = lambda: {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
S, before = ul.ulam_matrix(ul.StandardMap(), 70).absorb(), threads()
ul.set_options(cache=False)
other = threading.Thread(target=ul.spectrum, args=(S, 60))
with one_blas_thread():  # it begins first, and ends first
    other.start()
    other.join(0.2)
    during = threads()
other.join()
print(during, threads() == before)"""
    assert plain.python(code, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}) == "{1} True"
