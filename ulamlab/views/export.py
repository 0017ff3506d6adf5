"""Write views and numbers to files. The file's ending chooses the format."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..errors import BadArgumentError, FileError
from ..runtime.files import PathLike, as_path, new_file, save
from ..version import __version__
from .static import figure
from .tables import view_numbers, write_csv
from .view import View, plain

PICTURES, NUMBERS, MOVIES = ("png", "pdf", "svg"), ("nc", "csv"), ("mp4", "gif")


def _format(path: PathLike, known: Sequence[str]) -> str:
    ending = as_path(path).suffix[1:].lower()
    if ending not in known:
        raise BadArgumentError(f"path={str(path)!r} has no ending that suits. End it in .{', .'.join(known)}.")
    return ending


def _parameters(views: Sequence[View]) -> str:
    attrs = [view.attrs for view in views]
    return json.dumps(attrs[0] if len(attrs) == 1 else attrs, default=str)


def export(what: Any, path: PathLike, *, overwrite: bool = False, columns: int = 2, caption: str = "") -> Path:
    """Write a view, or a list of views as panels, to .png, .pdf or .svg; or the numbers of a view or a
    result to .nc or .csv. The parameters go into the file's metadata. Returns the absolute path.
    """
    panels = list(what) if isinstance(what, list | tuple) else [what]
    drawable = bool(panels) and all(isinstance(panel, View) for panel in panels)
    ending = _format(path, PICTURES * drawable + NUMBERS * (len(panels) == 1) or NUMBERS)
    if ending in NUMBERS:
        what = view_numbers(panels[0]) if drawable else what
        if ending == "nc":
            return save(what, path, overwrite=overwrite).resolve()
    with new_file(path, overwrite) as scratch:
        if ending == "csv":
            write_csv(what, scratch)
        else:
            metadata = {
                "Title": plain(panels[0].title),
                "Subject" if ending == "pdf" else "Description": _parameters(panels),
                "Software" if ending == "png" else "Creator": f"ulamlab {__version__}",
            }
            with figure(panels, checks.count("columns", columns, 1), caption) as drawn:
                drawn.savefig(scratch, format=ending, dpi="figure", metadata=metadata)
    return as_path(path).resolve()


def export_movie(frames: Iterable[View], path: PathLike, *, overwrite: bool = False, fps: float = 8) -> Path:
    """Write views, such as `evolution_frames`, to .mp4 or .gif. Returns the absolute path."""
    ending, fps, frames = _format(path, MOVIES), checks.number("fps", fps, 0.1, 100), iter(frames)
    with new_file(path, overwrite) as scratch:
        first = next(frames, None)
        if not isinstance(first, View):
            raise BadArgumentError("frames holds no view. Give some, such as views.evolution_frames(densities).")
        write = _write_mp4 if ending == "mp4" else _write_gif
        write(_pictures(chain([first], frames)), scratch, fps, _parameters([first]))
    return as_path(path).resolve()


def _pictures(frames: Iterable[View]) -> Iterator[np.ndarray]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    for frame in frames:
        with figure([frame], dpi=280) as drawn:
            canvas = FigureCanvasAgg(drawn)
            canvas.draw()
        picture = np.asarray(canvas.buffer_rgba())
        yield picture[: len(picture) // 2 * 2, : picture.shape[1] // 2 * 2, :3].copy()  # H.264 wants even sizes


def _write_mp4(pictures: Iterator[np.ndarray], path: Path, fps: float, parameters: str) -> None:
    import imageio_ffmpeg

    first = next(pictures)
    writer = imageio_ffmpeg.write_frames(
        str(path.resolve()), first.shape[1::-1], fps=fps, quality=7, macro_block_size=2,
        output_params=["-metadata", f"comment={parameters}"],
    )  # fmt: skip
    try:
        for picture in chain([None, first], pictures):
            writer.send(picture)
    finally:
        writer.close()
    if not path.stat().st_size:
        raise FileError("ffmpeg wrote nothing. Export a .gif instead.")


def _write_gif(pictures: Iterator[np.ndarray], path: Path, fps: float, parameters: str) -> None:
    from PIL import Image

    first, *others = (Image.fromarray(picture).quantize(method=Image.Quantize.FASTOCTREE) for picture in pictures)
    first.save(path, "GIF", save_all=True, append_images=others, duration=1000 / fps, loop=0, comment=parameters)
