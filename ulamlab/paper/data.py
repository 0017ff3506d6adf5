"""A folder of reduced results, with a manifest of how each was computed."""

import json
from collections.abc import Callable, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from ..bundled import bundled
from ..errors import BadArgumentError, FileError
from ..runtime.loop import worker_count
from ..runtime.progress import format_duration
from ..storage.files import PathLike, load, new_file, save
from ..version import __version__
from . import ensemble
from .recipes import Stages, recipes
from .scales import SCALES

_MANIFEST = "manifest.json"


class Data:
    """The results in a folder, by name. Without a folder, those that ship with the package."""

    def __init__(self, folder: PathLike | None = None) -> None:
        self.folder = bundled("data") if folder is None else Path(folder)
        self._loaded: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._loaded:
            in_parts = self._has_parts(name)
            self._loaded[name] = self._joined(name) if in_parts else load(self.folder / f"{name}.nc")
        return self._loaded[name]

    def __contains__(self, name: str) -> bool:
        return (self.folder / f"{name}.nc").exists() or self._has_parts(name)

    def _has_parts(self, name: str) -> bool:
        return (self.folder / f"{name}-part-0.nc").exists()

    def _joined(self, name: str) -> Any:
        """An ensemble, which is stored in parts. If one is missing, the error names its file."""
        scale = SCALES[_read_manifest(self.folder)[f"{name}-part-0.nc"]["scale"]]
        return ensemble.join([self[part] for part in recipes(scale) if part.startswith(f"{name}-part-")])

    def by_number(self, pattern: str) -> dict[int, Any]:
        """The results whose names are the pattern with a number in place of its ``*``, in order of that number."""
        before, after = pattern.split("*")
        middles = (path.stem.removeprefix(before).removesuffix(after) for path in self.folder.glob(f"{pattern}.nc"))
        numbers = sorted(int(number) for number in middles if number.isdigit())
        if not numbers:
            raise FileError(f"{self.folder} has no {pattern}.nc. Compute it with `ulamlab paper --recompute`.")
        return {number: self[f"{before}{number}{after}"] for number in numbers}


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / _MANIFEST
    try:
        return dict(json.loads(path.read_bytes())) if path.exists() else {}
    except (ValueError, TypeError) as error:
        message = f"{path} is damaged ({error}). Delete it; what is in the cache will not be computed again."
        raise FileError(message) from None


def _update_manifest(folder: Path, file: str, entry: dict[str, Any]) -> None:
    manifest = _read_manifest(folder) | {file: entry}
    with new_file(folder / _MANIFEST, overwrite=True) as temporary:
        temporary.write_text(json.dumps(dict(sorted(manifest.items())), indent=1) + "\n")


def recompute(scale: str, folder: PathLike, only: Sequence[str] = ("*",)) -> Data:
    """Compute the results whose names match a pattern of `only` into the folder. Called again, it carries on."""
    if scale not in SCALES:
        raise BadArgumentError(f"scale={scale!r} is unknown. Choose from {', '.join(SCALES)}.")
    folder = Path(folder)
    available = recipes(SCALES[scale])
    patterns = [*only, *(f"{pattern}-part-*" for pattern in only)]
    wanted = [name for name in available if any(fnmatch(name, pattern) for pattern in patterns)]
    if not wanted:
        raise BadArgumentError(f"only={only!r} matches no result. Give a pattern such as 'standard-survival-*'.")
    if other_scales := {entry["scale"] for entry in _read_manifest(folder).values()} - {scale}:
        raise BadArgumentError(f"{folder} holds results at the {other_scales.pop()} scale. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    expected = format_duration(3600 * SCALES[scale].core_hours / worker_count())
    cores = "one core" if worker_count() == 1 else f"{worker_count()} cores"
    print(f"From an empty cache, the whole {scale} scale takes about {expected} on {cores}.", flush=True)
    for name in wanted:
        if not (_read_manifest(folder).get(f"{name}.nc", {}).get("finished") and (folder / f"{name}.nc").exists()):
            print(name, flush=True)
            _compute(folder, scale, name, available[name])
    return Data(folder)


def _compute(folder: Path, scale: str, name: str, recipe: Callable[[], Any] | Stages) -> None:
    """Run one recipe, save its result after each stage, and note in the manifest whether it has finished."""
    path = folder / f"{name}.nc"
    earlier = _read_manifest(folder).get(path.name, {})
    finished = False

    def note_in_manifest() -> None:
        command = f"ulamlab paper --out . --recompute {scale} --only {name}"
        entry = {"command": command, "scale": scale, "seed": 0, "version": __version__, "finished": finished}
        _update_manifest(folder, path.name, entry)

    try:
        if isinstance(recipe, Stages):
            results = recipe.run(load(path) if earlier and path.exists() else None)
        else:
            results = iter([recipe()])
        for result in results:
            save(result, path, overwrite=path.name in _read_manifest(folder))
            note_in_manifest()
        finished = True
    finally:
        note_in_manifest()
