"""Write views and numbers to files. The file's ending chooses the format."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError
from ...storage.files import PathLike, as_path, new_file, save
from ...version import __version__
from ..text import plain
from ..view import View
from . import user_plots
from .sizes import checked_size
from .tables import view_numbers, write_csv
from .user_plots import NUMBERS, PICTURES, formats


def checked_ending(path: PathLike, known: Sequence[str]) -> str:
    ending = as_path(path).suffix[1:].lower()
    if ending not in known:
        raise BadArgumentError(f"path={str(path)!r} has no ending that suits. End it in .{', .'.join(known)}.")
    return ending


def parameters_of(views: Sequence[View]) -> str:
    attrs = [view.attrs for view in views]
    return json.dumps(attrs[0] if len(attrs) == 1 else attrs, default=str)


def lettered(panels: list[View]) -> list[View]:
    if not 1 < len(panels) <= 26 or any(re.match(r"\(\w\)", panel.title) for panel in panels):
        return panels
    return [panel.set(title=f"({chr(ord('a') + n)}) {panel.title}".strip()) for n, panel in enumerate(panels)]


def export(
    what: Any,
    path: PathLike,
    *,
    overwrite: bool = False,
    columns: int = 2,
    caption: str = "",
    size: Point | None = None,
    dpi: float = 300,
) -> Path:
    """Write a picture or its numbers, with the parameters in the file's metadata.

    A page of .html needs no kernel and no network. In .eps, which has no transparency, a translucent part and all
    under it become an image.

    Parameters
    ----------
    what : View, list of View, a result, a matplotlib figure or axes, or a HoloViews object
        Several views become lettered panels. The picture of axes is that of their whole figure.
    path : str or Path
        Its ending chooses the format: .png, .pdf, .svg, .eps or .html for a picture, and .nc or .csv for numbers.
    overwrite : bool, default False
        Whether to replace a file of that name.
    columns : int, default 2
        Panels in a row.
    caption : str, optional
        Set under the panels.
    size : (float, float), optional
        The whole figure's width and height, in inches. By default a panel is 3.4 wide, and a figure keeps its size.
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
    if len(panels) == 1 and user_plots.is_foreign(panels[0]):
        what = panels[0]
    elif any(map(user_plots.is_foreign, panels)):
        raise BadArgumentError("Only views can be set side by side. Give one figure, or one HoloViews layout (a + b).")
    if isinstance(what, np.ndarray):
        raise BadArgumentError("An array is no figure and no result. Give a view of it, such as views.field(array).")
    ending = checked_ending(path, PICTURES + NUMBERS if user_plots.is_foreign(what) else formats(what))
    size, dpi = checked_size(size, dpi, len(panels))
    columns = checks.count("columns", columns, 1)
    checks.instance("caption", caption, str, "some text")
    drawable = bool(panels) and all(isinstance(panel, View) for panel in panels)
    if ending in NUMBERS:
        what = (
            view_numbers(panels[0]) if drawable else user_plots.numbers(what) if user_plots.is_foreign(what) else what
        )
        if ending == "nc":
            return save(what, path, overwrite=overwrite).resolve()
    with new_file(path, overwrite) as scratch:
        if ending == "csv":
            write_csv(what, scratch)
        elif ending == "html" and drawable:
            from ..backends.holoviews import page

            scratch.write_text(page(lettered(panels), columns, size, caption, parameters_of(panels)), encoding="utf-8")
        elif ending == "html":
            scratch.write_text(user_plots.page(what, size, dpi, caption), encoding="utf-8")
        elif drawable:
            from ..backends.matplotlib_figure import figure  # matplotlib's figures take half a second to import

            with figure(lettered(panels), columns, caption, dpi, size) as drawn:
                _print(drawn, scratch, ending, dpi, plain(panels[0].title), parameters_of(panels))
        else:
            with user_plots.figure(what, size, dpi, caption) as drawn:
                _print(drawn, scratch, ending, dpi, user_plots.title(drawn), "{}")
    return as_path(path).resolve()


def _print(drawn: Any, path: Path, ending: str, dpi: float, title: str, parameters: str) -> None:
    if ending == "eps":
        from .eps import write_eps

        return write_eps(drawn, path, dpi, title, parameters)
    metadata = {
        "Title": title,
        "Subject" if ending == "pdf" else "Description": parameters,
        "Software" if ending == "png" else "Creator": f"ulamlab {__version__}",
    }
    drawn.savefig(path, format=ending, dpi=dpi, metadata=metadata)
