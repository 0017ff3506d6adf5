"""Write views and numbers to files. The file's ending chooses the format."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..checks import Point
from ..errors import BadArgumentError, FileError
from ..runtime.files import PathLike, as_path, new_file, save
from ..version import __version__
from .tables import view_numbers, write_csv
from .text import plain
from .view import View

PICTURES, NUMBERS, MOVIES = ("png", "pdf", "svg", "html"), ("nc", "csv"), ("mp4", "gif")
_MOST_PIXELS = 1e8


def _format(path: PathLike, known: Sequence[str]) -> str:
    ending = as_path(path).suffix[1:].lower()
    if ending not in known:
        raise BadArgumentError(f"path={str(path)!r} has no ending that suits. End it in .{', .'.join(known)}.")
    return ending


def _parameters(views: Sequence[View]) -> str:
    attrs = [view.attrs for view in views]
    return json.dumps(attrs[0] if len(attrs) == 1 else attrs, default=str)


def _lettered(panels: list[View]) -> list[View]:
    if not 1 < len(panels) <= 26 or any(re.match(r"\(\w\)", panel.title) for panel in panels):
        return panels
    return [panel.set(title=f"({chr(ord('a') + n)}) {panel.title}".strip()) for n, panel in enumerate(panels)]


def checked_size(size: Any, dpi: Any, panels: int) -> tuple[Point | None, float]:
    dpi = checks.number("dpi", dpi, 20, 2400)
    if size is not None:
        size = checks.pair("size", size)
        if not 1.5 <= min(size) <= max(size) <= 100:
            raise BadArgumentError(f"size={size} cannot be used. Give a width and a height from 1.5 to 100 inches.")
    if (pixels := (size[0] * size[1] if size else 9 * panels) * dpi**2) > _MOST_PIXELS:
        raise BadArgumentError(
            f"dpi={dpi:g} gives {pixels / 1e6:.0f} million pixels at this size, and the limit is "
            f"{_MOST_PIXELS / 1e6:.0f} million. Lower dpi or size."
        )
    return size, dpi


def export(
    what: Any, path: PathLike, *, overwrite: bool = False, columns: int = 2, caption: str = "",
    size: Point | None = None, dpi: float = 300,
) -> Path:  # fmt: skip
    """Write a picture or its numbers, with the parameters in the file's metadata.

    A page of .html needs no kernel and no network.

    Parameters
    ----------
    what : View, list of View, or a result
        Several views become lettered panels.
    path : str or Path
        Its ending chooses the format: .png, .pdf, .svg or .html for a picture, and .nc or .csv for numbers.
    overwrite : bool, default False
        Whether to replace a file of that name.
    columns : int, default 2
        Panels in a row.
    caption : str, optional
        Set under the panels.
    size : (float, float), optional
        The whole figure's width and height, in inches. A panel is 3.4 wide by default.
    dpi : float, default 300
        Dots an inch, from 20 to 2400.

    Returns
    -------
    Path
        The absolute path.

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50).absorb()
    >>> views.export(views.density(ul.evolve(S, 100)), "density.pdf").name
    'density.pdf'
    """
    panels = list(what) if isinstance(what, list | tuple) else [what]
    drawable = bool(panels) and all(isinstance(panel, View) for panel in panels)
    ending = _format(path, PICTURES * drawable + NUMBERS * (len(panels) == 1) or NUMBERS)
    (size, dpi), columns = checked_size(size, dpi, len(panels)), checks.count("columns", columns, 1)
    if ending in NUMBERS:
        what = view_numbers(panels[0]) if drawable else what
        if ending == "nc":
            return save(what, path, overwrite=overwrite).resolve()
    shown = _lettered(panels) if drawable else panels
    with new_file(path, overwrite) as scratch:
        if ending == "csv":
            write_csv(what, scratch)
        elif ending == "html":
            from .holo import page

            scratch.write_text(page(shown, columns, size, caption, _parameters(panels)), encoding="utf-8")
        else:
            from .static import figure  # matplotlib's figures take half a second to import

            metadata = {
                "Title": plain(panels[0].title),
                "Subject" if ending == "pdf" else "Description": _parameters(panels),
                "Software" if ending == "png" else "Creator": f"ulamlab {__version__}",
            }
            with figure(shown, columns, caption, dpi, size) as drawn:
                drawn.savefig(scratch, format=ending, dpi="figure", metadata=metadata)
    return as_path(path).resolve()


def export_movie(
    frames: Iterable[View], path: PathLike, *, overwrite: bool = False, fps: float = 8,
    size: Point | None = None, dpi: float = 280,
) -> Path:  # fmt: skip
    """Write views as a movie.

    Parameters
    ----------
    frames : iterable of View
        Such as `evolution_frames`.
    path : str or Path
        It ends in .mp4 or .gif.
    overwrite : bool, default False
        Whether to replace a file of that name.
    fps : float, default 8
        Frames a second.
    size : (float, float), optional
        The whole figure's width and height, in inches. A panel is 3.4 wide by default.
    dpi : float, default 280
        Dots an inch, from 20 to 2400.

    Returns
    -------
    Path
        The absolute path.

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50).absorb()
    >>> path = views.export_movie(views.evolution_frames(ul.evolve(S, t) for t in (1, 10)), "two.gif", dpi=50)
    """
    for _ in write_movie(frames, path, overwrite=overwrite, fps=fps, size=size, dpi=dpi):
        pass
    return as_path(path).resolve()


def write_movie(
    frames: Iterable[View],
    path: PathLike,
    *,
    overwrite: bool = False,
    fps: float = 8,
    size: Point | None = None,
    dpi: float = 280,
) -> Iterator[int]:
    """The same, but it yields the number of frames after each. If it is closed before the end, no file is left."""
    ending = _format(path, MOVIES)
    fps = checks.number("fps", fps, 0.1, 100)
    size, dpi = checked_size(size, dpi, 1)
    frames = iter(frames)
    with new_file(path, overwrite) as scratch:
        first = next(frames, None)
        if not isinstance(first, View):
            raise BadArgumentError("frames holds no view. Give some, such as views.evolution_frames(densities).")
        write = _write_mp4 if ending == "mp4" else _write_gif
        yield from write(_pictures(chain([first], frames), size, dpi), scratch, fps, _parameters([first]))


def _pictures(frames: Iterable[View], size: Point | None, dpi: float) -> Iterator[np.ndarray]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from .static import figure

    for frame in frames:
        with figure([frame], dpi=dpi, size=size) as drawn:
            canvas = FigureCanvasAgg(drawn)
            canvas.draw()
        picture = np.asarray(canvas.buffer_rgba())
        yield picture[: len(picture) // 2 * 2, : picture.shape[1] // 2 * 2, :3].copy()  # H.264 wants even sizes


def _write_mp4(pictures: Iterator[np.ndarray], path: Path, fps: float, parameters: str) -> Iterator[int]:
    import imageio_ffmpeg

    first = next(pictures)
    writer = imageio_ffmpeg.write_frames(
        str(path.resolve()), first.shape[1::-1], fps=fps, quality=7, macro_block_size=2,
        output_params=["-metadata", f"comment={parameters}"],
    )  # fmt: skip
    failure, frames = FileError("ffmpeg could not finish the movie. Check that the disk has room, or export a .gif."), 0
    with closing(writer):
        writer.send(None)
        for picture in chain([first], pictures):
            try:
                writer.send(picture)
            except OSError:
                raise failure from None
            frames += 1
            yield frames
    with suppress(RuntimeError):  # the writer does not say how ffmpeg ended, so the movie is played back
        if imageio_ffmpeg.count_frames_and_secs(str(path.resolve()))[0] == frames:
            return
    raise failure


def _write_gif(pictures: Iterator[np.ndarray], path: Path, fps: float, parameters: str) -> Iterator[int]:
    from PIL import Image

    images = []
    for picture in pictures:
        images.append(Image.fromarray(picture).quantize(method=Image.Quantize.FASTOCTREE))
        yield len(images)
    first, *others = images
    first.save(path, "GIF", save_all=True, append_images=others, duration=1000 / fps, loop=0, comment=parameters)
