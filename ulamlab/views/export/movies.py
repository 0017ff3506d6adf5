"""Frames as a movie, or as a page with a slider."""

from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError, FileError
from ...storage.files import PathLike, as_path, new_file
from ..text import plain
from .files import checked_ending
from .frame_renderer import DPI, FrameRenderer, RenderedFrame
from .frames import checked_frames, needs_common_limits, with_common_limits
from .sizes import checked_size
from .slider import write_page

MOVIES = ("mp4", "gif", "html")
MAX_FRAMES = {"mp4": 10_000, "gif": 2000, "html": 500}  # A .gif is made in memory, and a phone must open the page.
_MAX_GIF_FPS = 50  # Browsers slow down a frame that is shorter than two hundredths of a second.


def export_movie(
    frames: Iterable[Any],
    path: PathLike,
    *,
    label: str = "",
    overwrite: bool = False,
    fps: float = 8,
    size: Point | None = None,
    dpi: float | None = None,
) -> Path:
    """Write frames as a movie, or as one page with a slider and Play that needs no kernel and no network.

    All frames have one size, with their axes in one place. Views of curves share limits that hold
    them all, unless they come from `View.zoom`. Fields keep their own limits and colour scale.

    Parameters
    ----------
    frames : iterable or dict
        Frames, a dict from the slider's values to frames, or (value, frame) pairs. A frame is a view, a list of
        views, a matplotlib figure or axes, or a HoloViews object. A page takes 500 at most, a .gif 2000 and an .mp4
        10000.
    path : str or Path
        It ends in .html, .mp4 or .gif.
    label : str, optional
        The slider's name. A movie shows it with the value, under the picture.
    overwrite : bool, default False
        Whether to replace a file of that name.
    fps : float, default 8
        Frames a second. A .gif plays 50 at most.
    size : (float, float), optional
        The whole figure's width and height, in inches. A panel is 3.4 wide by default.
    dpi : float, optional
        Dots an inch, from 20 to 2400. By default 280, or fewer if a figure of your own would pass a million pixels.

    Returns
    -------
    Path
        The absolute path.

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50).absorb()
    >>> frames = {t: views.density(ul.evolve(S, t)) for t in (1, 10)}
    >>> views.export_movie(frames, "class.html", label="t", dpi=50).name
    'class.html'
    """
    ending = checked_ending(path, MOVIES)
    checks.instance("label", label, str, "the slider's name, such as 'K'")
    fps = checks.number("fps", fps, 0.1, 100)
    if ending == "gif" and fps > _MAX_GIF_FPS:
        raise BadArgumentError(f"fps={fps:g} is more than a .gif can play. Give {_MAX_GIF_FPS} at most, or use .mp4.")
    size, checked_dpi = checked_size(size, DPI if dpi is None else dpi, 1)
    label = label or ", ".join(one.label for one in getattr(frames, "kdims", ()))  # the dimensions of a HoloMap
    label = label if label.count("$") % 2 else plain(label)  # Only paired dollar signs are mathematics.
    renderer = FrameRenderer(size, None if dpi is None else checked_dpi, label, split=ending == "html")
    writer: Any = {"mp4": _write_mp4, "gif": _write_gif, "html": partial(write_page, label=label)}[ending]
    remaining = checked_frames(frames, MAX_FRAMES[ending])
    with new_file(path, overwrite) as temporary:
        taken = [next(remaining)]
        if isinstance(frames, dict | list | tuple) or needs_common_limits(taken[0]):
            taken += remaining
            if isinstance(taken[0].content, list):
                taken = with_common_limits(taken)
                renderer.measure_layout(taken)
        writer(map(renderer.render, chain(taken, remaining)), temporary, fps)
    return as_path(path).resolve()


def _write_mp4(frames: Iterator[RenderedFrame], path: Path, fps: float) -> None:
    import imageio_ffmpeg

    first = next(frames)
    height, width = (side // 2 * 2 for side in first.pictures[0].shape[:2])  # H.264 wants even sizes
    options = {"quality": 7, "macro_block_size": 2, "output_params": ["-metadata", f"comment={first.parameters}"]}
    writer = imageio_ffmpeg.write_frames(str(path.resolve()), (width, height), fps=fps, **options)
    failure = FileError("ffmpeg could not finish the movie. Check that the disk has room, or export a .gif.")
    with closing(writer):
        writer.send(None)
        count = 0
        for frame in chain([first], frames):
            count += 1
            try:
                writer.send(np.ascontiguousarray(frame.pictures[0][:height, :width]))
            except OSError:
                raise failure from None
    with suppress(RuntimeError):  # the writer does not say how ffmpeg ended, so the movie is played back
        if imageio_ffmpeg.count_frames_and_secs(str(path.resolve()))[0] == count:
            return
    raise failure


def _write_gif(frames: Iterator[RenderedFrame], path: Path, fps: float) -> None:
    from PIL import Image

    first = next(frames)
    pictures = (frame.pictures[0] for frame in chain([first], frames))
    images = [Image.fromarray(picture).quantize(method=Image.Quantize.FASTOCTREE) for picture in pictures]
    # A GIF counts in hundredths of a second. Rounding the frames' start times keeps the mean speed right.
    durations = (10 * np.diff(np.floor(100 * np.arange(len(images) + 1) / fps + 0.5))).tolist()
    options = {"duration": durations, "loop": 0, "comment": first.parameters}
    images[0].save(path, "GIF", save_all=True, append_images=images[1:], **options)
