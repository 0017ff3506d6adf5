import socket

import pytest

import ulamlab as ul
from ulamlab.cli import main

from ..plain import SEPARATRIX, STANDARD, cache_files


def run(capsys, line):
    try:
        code = main(line.split())
    except SystemExit as exit:
        code = exit.code
    return code, *capsys.readouterr()


@pytest.mark.parametrize("command", ["", "lab", "notebooks", "cache", "ulam", "spectrum", "survival", "paper"])
def test_help_has_an_example(capsys, command):
    code, out, _ = run(capsys, f"{command} --help")
    assert code == 0 and f"example:\n  ulamlab {command}" in out


@pytest.mark.slow
def test_batch_runs_fill_the_cache_that_the_notebooks_read(capsys, cache, tmp_path):
    assert run(capsys, "ulam --map separatrix --M 30 --steps 1e8")[0] == 0
    assert run(capsys, f"spectrum --M 30 --k 5 --out {tmp_path}/modes.nc")[0] == 0
    assert run(capsys, "survival --N_i 1e4 --t-max 1e4 --realizations 2")[0] == 0
    stored = cache_files()
    assert ul.ulam_matrix(SEPARATRIX, 30, 1e8).from_cache
    assert ul.spectrum(ul.ulam_matrix(STANDARD, 30).absorb(), 5).gamma[4] == ul.load(tmp_path / "modes.nc").gamma[4]
    assert ul.survival_mc(STANDARD, N_i=1e4, t_max=1e4, realizations=2).P[-1] > 0
    assert cache_files() == stored and "4 entries" in run(capsys, "cache list")[1]
    run(capsys, "cache clear")
    assert "0 entries" in run(capsys, "cache list")[1]


def test_copying_the_notebooks_keeps_a_users_edits(capsys, tmp_path):
    (tmp_path / "01_evolution.ipynb").write_text("mine")
    assert run(capsys, f"notebooks {tmp_path}")[0] == 0
    assert (tmp_path / "01_evolution.ipynb").read_text(encoding="utf-8") == "mine"
    assert len(list(tmp_path.glob("*.ipynb"))) == 10


@pytest.mark.parametrize(
    "line",
    [
        "",
        "frobnicate",
        "ulam",
        "ulam --M abc",
        "ulam --M 20.5",
        "ulam --M 20 --K 0",
        "ulam --M 20 --K nan",
        "ulam --M 20 --map separatrix --K 1",
        "ulam --M 20 --out /dev/null/a.nc",
        "spectrum --M 20 --k 0",
        "survival --N_f 1e7",
        "survival --start 0.5 0.1",
        "notebooks /dev/null/a",
        "paper --out a --only b",
        "ulam --M 20 --scheduler nonsense://",
    ],
)
def test_a_mistake_gives_one_line_and_a_failing_exit(capsys, line):
    code, _, err = run(capsys, line)
    assert code != 0 and len(err.splitlines()) == 1 and err.startswith("ulamlab")


@pytest.mark.slow
def test_an_unreachable_scheduler_is_reported(capsys):
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        code, _, err = run(capsys, f"ulam --M 20 --scheduler tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert code == 1 and "No Dask scheduler answers" in err
