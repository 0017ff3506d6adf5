"""Set up .venv, and open the lab, run the tests or build the manual: python manage.py lab

It needs nothing but Python, on any system. Words after the task go on to JupyterLab, pytest, the benchmarks or the
manual's build, as in: python manage.py docs --help
"""

import os
import platform
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
READY = VENV / "ready"  # holds the folder in which the set-up was made
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST = (3, 11)
NEWEST = (3, 14)
CONDA = "use conda: conda env create -f environment.yml"
PIP = ["pip", "install", "--only-binary", ":all:", "-c", "constraints.txt"]
PAGE = "ulamlab/explorers/page/js"
SLIDER = "ulamlab/views/export/slider/page.js"
LINT = [
    ["ruff", "check", "."],
    ["ruff", "format", "--check", "."],
    ["deno", "lint", "--quiet", "--config", f"{PAGE}/deno.json"],
    ["deno", "fmt", "--quiet", "--check", "--config", f"{PAGE}/deno.json"],
    ["deno", "lint", "--quiet", "--config", f"{PAGE}/deno.json", SLIDER],
    ["deno", "fmt", "--quiet", "--check", "--config", f"{PAGE}/deno.json", SLIDER],
    ["mypy"],
]
PYTEST = ["pytest", "-n", "auto", "--maxprocesses", "4", "-m"]
TASKS = {  # each command is a module of .venv, with its arguments
    "setup": [],
    "lab": [["ulamlab", "lab", "notebooks", "--"]],
    "lint": LINT,
    "test": [*LINT, [*PYTEST, "not long and not install and not notebooks", "--durations=10"]],
    "quick": [*LINT, [*PYTEST, "not slow and not long and not install and not notebooks"]],
    "test-long": [["pytest", "-m", "long"]],
    "test-notebooks": [[*PYTEST, "notebooks", "--dist", "load", "--maxschedchunk", "1"]],  # one file holds many
    "test-install": [["pytest", "-m", "install"]],
    "docs": [["docs._site"]],
    "benchmark": [["benchmarks"]],
}
EXTRAS = ("docs", "benchmark")  # the tasks that need the extra of their name


def objection(version, system, machine):
    """Why this Python cannot install ulamlab, so that it is said before pip starts to compile."""
    if not OLDEST <= tuple(version[:2]) <= NEWEST:
        why = ", since numba has no wheel for a later one" if tuple(version[:2]) > NEWEST else ""
        return f"ulamlab needs Python 3.11 to 3.14{why}. Run this with one, as in `python3.13 manage.py`, or {CONDA}"
    if (system, machine) == ("Darwin", "x86_64"):
        return f"numba has no wheel for Intel Macs. On an Apple processor take a Python for arm64; otherwise {CONDA}"
    return None


def call(*command):
    process = subprocess.Popen([str(word) for word in command], cwd=ROOT)
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:  # the child has heard it too, and may want to ask a question
            pass


def python_works():
    """Its file may be there although the Python behind it was removed or upgraded."""
    try:
        return not subprocess.run([PYTHON, "-c", "import pip"], capture_output=True).returncode
    except OSError:
        return False


def damage():
    """Why .venv must be made anew, if it must."""
    if READY.exists() and READY.read_bytes() not in (b"", bytes(ROOT)):
        return "was made in another folder, which its programs still name"
    if not python_works():
        return "has no Python that works"
    return None


def make_environment(why):
    reason = objection(sys.version_info, platform.system(), platform.machine())
    if reason:
        sys.exit(reason)
    if VENV.is_symlink():  # what it points to may serve another checkout
        sys.exit(f".venv is a link to an environment that {why}. Remove the link, and run this again.")
    if VENV.exists():
        print(f".venv {why}. Making it anew.", flush=True)
    if call(sys.executable, "-m", "venv", "--clear", VENV):
        if VENV.exists() and not os.access(VENV, os.W_OK):
            sys.exit(f"{VENV} cannot be written to. Delete it, and run this again.")
        sys.exit(f"This Python cannot make a virtual environment. On Debian install python3-venv, or {CONDA}")


def install(extra, ready):
    """Install an extra, unless the file `ready` says that this was done since the requirements last changed."""
    changed = max((ROOT / name).stat().st_mtime for name in ("pyproject.toml", "constraints.txt"))
    if ready.exists() and ready.read_bytes() == bytes(ROOT) and ready.stat().st_mtime >= changed:
        return
    bars = [] if sys.stdout.isatty() else ["--progress-bar", "off"]
    if call(PYTHON, "-m", *PIP, *bars, "-e", f".[{extra}]"):
        sys.exit(f"The installation failed. If a package has no wheel for this system, {CONDA}")
    ready.write_bytes(bytes(ROOT))


def set_up(task):
    why = damage()
    if why:
        make_environment(why)
    install("test", READY)
    if task in EXTRAS:
        install(task, VENV / f"ready-{task}")


def main(task="", *more):
    if task not in TASKS:
        sys.exit(f"{__doc__}\nThe tasks are {', '.join(TASKS)}.")
    set_up(task)
    for command in TASKS[task]:
        failure = call(PYTHON, "-m", *command, *(more if command is TASKS[task][-1] else ()))
        if failure:
            sys.exit(failure)


if __name__ == "__main__":
    main(*sys.argv[1:])
