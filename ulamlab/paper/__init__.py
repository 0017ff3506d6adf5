"""The figures of Frahm and Shepelyansky (2013), drawn from this package's own results, and their scorecard."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from .. import checks, views
from ..errors import FileError
from ..storage.files import PathLike, new_file
from . import decay_figures, ensemble, phase_space_figures, spectrum_figures
from .data import Data, recompute
from .figure import Figure
from .scales import MAPS
from .scorecard import scorecard

__all__ = ["Data", "Figure", "ensemble", "figure", "recompute", "scorecard", "write_all"]

_FIGURES: tuple[Callable[[Data], Figure], ...] = (
    spectrum_figures.whole_spectrum,
    spectrum_figures.leading_eigenvalues,
    spectrum_figures.densities,
    lambda data: spectrum_figures.scaling(data, "standard"),
    lambda data: phase_space_figures.modes(data, "standard"),
    phase_space_figures.evolution,
    decay_figures.realizations,
    lambda data: decay_figures.means(data, "standard"),
    lambda data: phase_space_figures.survivors(data, "standard"),
    lambda data: spectrum_figures.scaling(data, "separatrix"),
    lambda data: phase_space_figures.modes(data, "separatrix"),
    lambda data: decay_figures.means(data, "separatrix"),
    lambda data: phase_space_figures.survivors(data, "separatrix"),
    phase_space_figures.localisation,
    decay_figures.projections,
    decay_figures.expansions,
)


def figure(number: int, data: Data | None = None) -> Figure:
    """Our version of the paper's figure with this number, from 1 to 16."""
    return _FIGURES[checks.count("number", number, 1, len(_FIGURES)) - 1](data or Data())


def write_all(folder: PathLike, data: Data | None = None, *, overwrite: bool = False) -> Iterator[Path]:
    """Write fig01 to fig16 as PNG and PDF, the two videos and scorecard.csv, yielding each path."""
    folder = Path(folder)
    data = data or Data()
    images = {n: [folder / f"fig{n:02}.{suffix}" for suffix in ("png", "pdf")] for n in range(1, len(_FIGURES) + 1)}
    movies = {name: folder / f"evolution-{name}.mp4" for name in MAPS}
    table = folder / "scorecard.csv"
    for path in (table, *movies.values(), *(path for pair in images.values() for path in pair)):
        if os.path.lexists(path) and not overwrite:
            raise FileError(f"{path} already exists. Choose another folder, or ask to overwrite (--overwrite).")
    folder.mkdir(parents=True, exist_ok=True)
    with new_file(table, overwrite) as temporary:
        scorecard(data).to_csv(temporary, index=False)
    yield table
    for number, paths in images.items():
        one_figure = figure(number, data)
        for path in paths:
            yield one_figure.export(path, overwrite=overwrite)
    for name, path in movies.items():
        movie = data[f"{name}-movie"]
        frames = (frame.drop_vars("t").assign_attrs(t=int(frame["t"])) for frame in movie)
        yield views.export_movie(views.evolution_frames(frames), path, overwrite=overwrite, fps=5)
