"""Frames as a film, or as a page with a slider."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ... import checks
from ...checks import Point
from ...errors import FileError
from ...storage.files import PathLike, as_path, new_file
from .files import checked_ending
from .frame_renderer import DPI, Camera, Shot
from .frames import labelled, steadied
from .sizes import checked_size
from .slider import write_page

MOVIES = ("mp4", "gif", "html")
MOST_FRAMES = {"mp4": 10_000, "gif": 2000, "html": 500}  # a .gif is made in memory, and a phone must open the page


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
    """Write frames as a film, or as one page with a slider and Play that needs no kernel and no network.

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
        The slider's name. A film shows it with the value, under the picture.
    overwrite : bool, default False
        Whether to replace a file of that name.
    fps : float, default 8
        Frames a second.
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
    for _ in write_movie(frames, path, label=label, overwrite=overwrite, fps=fps, size=size, dpi=dpi):
        pass
    return as_path(path).resolve()


def write_movie(
    frames: Iterable[Any],
    path: PathLike,
    *,
    label: str = "",
    overwrite: bool = False,
    fps: float = 8,
    size: Point | None = None,
    dpi: float | None = None,
) -> Generator[int, None, None]:
    """The same, but it yields the number of frames done after each step. If it is closed early, no file is left.

    Frames of curves are all taken before the first is drawn, since they share limits. Taking one and drawing one
    then count as half a frame each.
    """
    ending = checked_ending(path, MOVIES)
    checks.instance("label", label, str, "the slider's name, such as 'K'")
    fps = checks.number("fps", fps, 0.1, 100)
    size, checked_dpi = checked_size(size, DPI if dpi is None else dpi, 1)
    label = label or ", ".join(one.label for one in getattr(frames, "kdims", ()))  # those of a HoloMap
    pairs = labelled(frames, MOST_FRAMES[ending])
    with new_file(path, overwrite) as scratch:
        pairs, taken = yield from steadied(pairs)
        camera = Camera(size, None if dpi is None else checked_dpi, label, apart=ending == "html")
        if isinstance(pairs, list):
            camera.rehearse(pairs)
        shots = (camera.shoot(value, frame) for value, frame in pairs)
        if ending == "html":
            steps = write_page(shots, scratch, fps, label)
        else:
            steps = (_write_mp4 if ending == "mp4" else _write_gif)(shots, scratch, fps)
        with closing(steps):
            for done in steps:
                yield (taken + done) // 2 if taken else done


def _write_mp4(shots: Iterator[Shot], path: Path, fps: float) -> Generator[int, None, None]:
    import imageio_ffmpeg

    first = next(shots)
    height, width = (side // 2 * 2 for side in first.pictures[0].shape[:2])  # H.264 wants even sizes
    writer = imageio_ffmpeg.write_frames(
        str(path.resolve()),
        (width, height),
        fps=fps,
        quality=7,
        macro_block_size=2,
        output_params=["-metadata", f"comment={first.parameters}"],
    )
    failure = FileError("ffmpeg could not finish the movie. Check that the disk has room, or export a .gif.")
    frames = 0
    with closing(writer):
        writer.send(None)
        for shot in chain([first], shots):
            try:
                writer.send(np.ascontiguousarray(shot.pictures[0][:height, :width]))
            except OSError:
                raise failure from None
            frames += 1
            yield frames
    with suppress(RuntimeError):  # the writer does not say how ffmpeg ended, so the movie is played back
        if imageio_ffmpeg.count_frames_and_secs(str(path.resolve()))[0] == frames:
            return
    raise failure


def _write_gif(shots: Iterator[Shot], path: Path, fps: float) -> Generator[int, None, None]:
    from PIL import Image

    first = next(shots)
    images = []
    for shot in chain([first], shots):
        images.append(Image.fromarray(shot.pictures[0]).quantize(method=Image.Quantize.FASTOCTREE))
        yield len(images)
    images[0].save(
        path, "GIF", save_all=True, append_images=images[1:], duration=1000 / fps, loop=0, comment=first.parameters
    )
