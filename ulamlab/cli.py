"""The `ulamlab` command."""

import argparse
import io
import os
import shutil
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import ulamlab as ul

from .bundled import bundled
from .errors import BadArgumentError, UlamLabError
from .storage import cache
from .storage.atomic import new_file
from .systems.holes import Hole, Leak, parse

_ADAPTIVE = "the paper's, or more where orbits escape fast"
# The options of `survival`, and the words for their defaults in its help.
_SURVIVAL_DEFAULTS = {"N_i": "1e6", "N_f": _ADAPTIVE, "t_max": "1e6", "epsilon": _ADAPTIVE}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def number(text: str) -> float:
    """Accept 1e10 for a count too. The package itself refuses a count with a fraction."""
    return int(text) if text.isdigit() else float(text)


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = _Parser("ulamlab", description="How chaotic orbits stick.", epilog="example:\n  ulamlab lab", **style)
    parser.add_argument("--version", action="version", version=ul.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Callable[..., None], example: str, *, computes: bool = False) -> Any:
        epilog = f"example:\n  ulamlab {name} {example}"
        sub = commands.add_parser(name, help=action.__doc__, description=action.__doc__, epilog=epilog, **style)
        sub.set_defaults(action=action)
        if computes:
            sub.add_argument("--threads", type=number, help="default: every core")
            sub.add_argument("--scheduler", metavar="ADDRESS", help="run the orbits on this Dask cluster")
        return sub

    sub = command("lab", _lab, "my-notebooks -- --port 8890")
    sub.add_argument("folder", nargs="?", default="ulamlab-notebooks", help="default: %(default)s")
    sub.description += " Options after -- go to JupyterLab."
    command("notebooks", _notebooks, "my-notebooks").add_argument("folder", metavar="DIR")
    command("cache", _cache, "list").add_argument("what", choices=["list", "clear"], nargs="?", default="list")

    matrix = command("ulam", _ulam, "--map separatrix --M 1600 --steps 1e11", computes=True)
    modes = command("spectrum", _spectrum, "--M 1600 --k 51", computes=True)
    survival = command("survival", _survival, "--N_f 1000 --t_max 1e9 --realizations 10", computes=True)
    for sub in (matrix, modes, survival):
        sub.add_argument("--map", choices=["standard", "separatrix"], help="default: standard, unless --Lambda is set")
        sub.add_argument("--K", type=float, help="the standard map's kick; default: the critical value")
        sub.add_argument("--Lambda", type=float, help="the separatrix map's twist; default: the critical value")
        sub.add_argument("--seed", type=number, default=0)
        sub.add_argument("--out", metavar="FILE", help="also save the result as NetCDF")
    for sub in (matrix, modes):
        sub.add_argument("--M", type=number, required=True, help="columns of the grid")
        sub.add_argument("--steps", type=number, help="default: as the explorers choose")
        sub.add_argument("--orbits", type=number, help="start this many orbits at one point; default: 2048, spread out")
    for sub in (modes, survival):
        sub.add_argument("--y_cut", "--y-cut", type=float, help="default: the paper's")
        sub.add_argument("--hole", help="in place of the band, as in 'Box(y=(0, 0.05)) | Disc((0.1, 0.15), 0.02)'")
    modes.add_argument("--k", type=lambda k: k if k == "all" else number(k), default=51, help="a number, or all")
    modes.add_argument("--closed", action="store_true", help="leave out the hole")
    for name, default in _SURVIVAL_DEFAULTS.items():
        flags = dict.fromkeys([f"--{name}", f"--{name.replace('_', '-')}"])
        survival.add_argument(*flags, type=number, help=f"default: {default}")
    survival.add_argument("--realizations", type=number, default=1, help="default: 1")
    survival.add_argument("--effort", type=number, help="keep at least effort / t orbits; default: the paper's rule")
    survival.add_argument("--start", type=float, nargs=2, metavar=("X", "Y"))

    sub = command("paper", _paper, "--out figures --recompute quick", computes=True)
    sub.add_argument("--out", metavar="DIR", required=True)
    sub.add_argument("--recompute", choices=["tiny", "quick", "shipped", "paper"], help="compute DIR/data anew")
    sub.add_argument("--only", nargs="+", metavar="PATTERN", help="recompute just these results, and draw nothing")
    sub.add_argument("--overwrite", action="store_true", help="replace figures that are already in DIR")
    return parser


# Run while JupyterLab starts, so that the first notebook finds its kernels compiled.
_WARM_UP = """import ulamlab as ul
ul.set_options(cache=False, progress=False, threads=1)
ul.chaos_fields(ul.StandardMap(), shape=(2, 2))
ul.ulam_survival(ul.ulam_matrix(ul.StandardMap(), 25, 1e6).absorb(), 1e4)
"""


def _lab(options: argparse.Namespace) -> None:
    """Open JupyterLab on a working copy of the notebooks."""
    _notebooks(options)
    first = min(path.name for path in bundled("notebooks").glob("*.ipynb"))
    flags = [f"--ServerApp.root_dir={Path(options.folder).resolve()}", f"--LabApp.default_url=/lab/tree/{first}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as in a container
        flags.append("--allow-root")
    # This folder changes one of JupyterLab's defaults, so that its question about news does not cover an explorer.
    folders = os.environ.get("JUPYTER_CONFIG_PATH"), str(Path(__file__).with_name("jupyter_config"))
    os.environ["JUPYTER_CONFIG_PATH"] = os.pathsep.join(filter(None, folders))
    sys.stdout.flush()
    with subprocess.Popen([sys.executable, "-c", _WARM_UP], stderr=subprocess.DEVNULL) as warm_up:
        try:
            from jupyterlab.labapp import LabApp

            LabApp.launch_instance([*flags, *options.lab_flags])
        finally:
            warm_up.kill()


def _notebooks(options: argparse.Namespace) -> None:
    """Copy the notebooks into a folder. A file that is already there is never touched."""
    target = Path(options.folder)
    target.mkdir(parents=True, exist_ok=True)
    for source in sorted(bundled("notebooks").glob("*.ipynb")):
        copy = target / source.name
        if os.path.lexists(copy):
            print(f"kept   {copy}")
        else:
            with new_file(copy, overwrite=False) as temporary:
                shutil.copyfile(source, temporary)
            print(f"copied {copy}")


def _cache(options: argparse.Namespace) -> None:
    """List the cache, or clear it."""
    if options.what == "clear":
        print(f"Freed {ul.clear_cache() / 1e6:.1f} MB in {cache.folder()}")
        return
    entries = ul.list_cache()
    for entry in entries:
        print(f"{entry.last_used:%Y-%m-%d %H:%M}  {entry.bytes / 1e6:9.1f} MB  {entry.path.name}")
    print(f"{len(entries)} entries, {sum(entry.bytes for entry in entries) / 1e6:.1f} MB in {cache.folder()}")


def _map(options: argparse.Namespace) -> ul.Map:
    name = options.map or ("standard" if options.Lambda is None else "separatrix")
    parameter, other = ("K", "Lambda") if name == "standard" else ("Lambda", "K")
    if getattr(options, other) is not None:
        raise BadArgumentError(f"The {name} map has no --{other}. Use --{parameter}, or choose the other --map.")
    map_class = ul.StandardMap if name == "standard" else ul.SeparatrixMap
    return map_class() if getattr(options, parameter) is None else map_class(getattr(options, parameter))


def _hole(options: argparse.Namespace) -> Hole | None:
    return None if options.hole is None else parse(options.hole)


def _compute_and_save(options: argparse.Namespace, compute: Callable[[], Any]) -> None:
    if options.out is None:
        print(compute())
        return
    with new_file(options.out, overwrite=False) as temporary:  # a bad path fails now, not after the run
        result = compute()
        ul.save(result, temporary, overwrite=True)
    print(result)


def _matrix(options: argparse.Namespace) -> ul.UlamMatrix:
    return ul.ulam_matrix(_map(options), options.M, options.steps, seed=options.seed, orbits=options.orbits)


def _ulam(options: argparse.Namespace) -> None:
    """Count an Ulam matrix into the cache."""
    _compute_and_save(options, lambda: _matrix(options))


def _spectrum(options: argparse.Namespace) -> None:
    """Compute a spectrum, and its matrix, into the cache."""
    if options.closed and (options.y_cut, options.hole) != (None, None):
        raise BadArgumentError("A --closed matrix has no --y_cut and no --hole. Leave one of them out.")
    leak = Leak.of(_map(options), options.y_cut, _hole(options))
    k = options.k if options.k == "all" else ul.checks.count("k", options.k, 1)

    def compute() -> ul.Spectrum:
        S = _matrix(options)
        return ul.spectrum(S if options.closed else S.absorb(leak.y_cut, hole=leak.hole), k)

    _compute_and_save(options, compute)


def _survival(options: argparse.Namespace) -> None:
    """Run the survival Monte Carlo method into the cache."""
    names = (*_SURVIVAL_DEFAULTS, "realizations", "y_cut", "start", "seed", "effort")
    arguments = {name: getattr(options, name) for name in names}
    _compute_and_save(options, lambda: ul.survival_mc(_map(options), hole=_hole(options), **arguments))


def _paper(options: argparse.Namespace) -> None:
    """Draw the paper's 16 figures and two videos, and write the scorecard."""
    from .paper import Data, recompute, write_all

    if options.only and not options.recompute:
        raise BadArgumentError("--only chooses what to recompute. Add --recompute, or leave it out.")
    folder = Path(options.out, "data")
    data = recompute(options.recompute, folder, options.only or ["*"]) if options.recompute else Data()
    if not options.only:
        for path in write_all(options.out, data, overwrite=options.overwrite):
            print(path)


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError:
        raise UlamLabError("--scheduler needs Dask. Install it: pip install 'dask[distributed]'.") from None
    try:
        resolve_address(address)  # a Client that fails on a malformed one stays the process's default
        client = Client(address, timeout=4)
    except (OSError, ValueError) as error:
        raise UlamLabError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        yield client


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # Windows' encodings have no Greek letters
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    split = words.index("--") if words[:1] == ["lab"] and "--" in words else len(words)
    options = _parser().parse_args(words[:split])
    options.lab_flags = words[split + 1 :]
    try:
        with warnings.catch_warnings(), _cluster(getattr(options, "scheduler", None)) as client:
            warnings.showwarning = lambda message, *_, **__: print(f"ulamlab: warning: {message}", file=sys.stderr)
            with ul.set_options(client=client, threads=getattr(options, "threads", None), progress=sys.stderr.isatty()):
                options.action(options)
    except (UlamLabError, OSError) as error:
        print("ulamlab:", *str(error).split(), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("ulamlab: stopped. The same command carries on from the cache.", file=sys.stderr)
        return 130
    return 0
