"""Write views and numbers to files. The file's ending chooses the format."""

import io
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
from . import html_pages, user_plots
from .sizes import checked_size
from .tables import view_table, write_csv
from .user_plots import NUMBERS, PICTURES, formats


def checked_ending(path: PathLike, known: Sequence[str]) -> str:
    ending = as_path(path).suffix[1:].lower()
    if ending not in known:
        raise BadArgumentError(f"path={str(path)!r} has an unknown ending. End it in .{', .'.join(known)}.")
    return ending


def parameters_of(views: Sequence[View]) -> str:
    """The views' records as JSON, for a file's metadata."""
    attrs = [view.attrs for view in views]
    return json.dumps(attrs[0] if len(attrs) == 1 else attrs, default=str)


def lettered(panels: list[View]) -> list[View]:
    """The panels with (a), (b) and so on before their titles, unless they have letters already."""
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
    is_user_plot = any(map(user_plots.is_user_plot, panels))
    if is_user_plot and len(panels) > 1:
        raise BadArgumentError("Only views can be set side by side. Give one figure, or one HoloViews layout (a + b).")
    if isinstance(what, np.ndarray):
        raise BadArgumentError(
            "An array is neither a figure nor a result. Give a view of it, such as views.field(array)."
        )
    ending = checked_ending(path, PICTURES + NUMBERS if is_user_plot else formats(what))
    size, dpi = checked_size(size, dpi, len(panels))
    columns = checks.count("columns", columns, 1)
    checks.instance("caption", caption, str, "some text")
    if ending in PICTURES:
        # The picture is made in memory first, so that a failure to draw is never taken for a failure to write.
        if is_user_plot:
            content = _user_plot_bytes(panels[0], ending, caption, size, dpi)
        else:
            content = _view_bytes(lettered(panels), ending, columns, caption, size, dpi)
        with new_file(path, overwrite) as temporary:
            temporary.write_bytes(content)
        return as_path(path).resolve()
    if is_user_plot:
        what = user_plots.table(panels[0])
    elif len(panels) == 1 and isinstance(panels[0], View):
        what = view_table(panels[0])
    if ending == "nc":
        return save(what, path, overwrite=overwrite).resolve()
    with new_file(path, overwrite) as temporary:
        write_csv(what, temporary)
    return as_path(path).resolve()


def _view_bytes(panels: list[View], ending: str, columns: int, caption: str, size: Point | None, dpi: float) -> bytes:
    # The backends are imported here, because each takes up to a second to import.
    title = plain(panels[0].title)
    if ending == "html":
        from ..backends.holoviews import bokeh_layout

        return html_pages.bokeh_page(bokeh_layout(panels, columns, size), title, caption, parameters_of(panels))
    from ..backends.matplotlib_figure import figure

    with figure(panels, columns, caption, dpi, size) as fig:
        return _figure_bytes(fig, ending, dpi, title, parameters_of(panels))


def _user_plot_bytes(plot: Any, ending: str, caption: str, size: Point | None, dpi: float) -> bytes:
    if ending == "html" and user_plots.is_holoviews(plot):
        from .user_holoviews import bokeh_model

        return html_pages.bokeh_page(bokeh_model(plot, size), plot.label, caption, "{}")
    with user_plots.figure(plot, size, dpi, "" if ending == "html" else caption) as fig:
        title = user_plots.title(fig)
        content = _figure_bytes(fig, "png" if ending == "html" else ending, dpi, title, "{}")
        return html_pages.image_page(content, fig.get_figwidth(), title, caption) if ending == "html" else content


def _figure_bytes(fig: Any, ending: str, dpi: float, title: str, parameters: str) -> bytes:
    if ending == "eps":
        from .eps import eps_bytes

        return eps_bytes(fig, dpi, title, parameters)
    metadata = {
        "Title": title,
        "Subject" if ending == "pdf" else "Description": parameters,
        "Software" if ending == "png" else "Creator": f"ulamlab {__version__}",
    }
    stream = io.BytesIO()
    fig.savefig(stream, format=ending, dpi=dpi, metadata=metadata)
    return stream.getvalue()
