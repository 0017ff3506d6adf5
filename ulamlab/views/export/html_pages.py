"""HTML pages of one picture, which need no network."""

import base64
import html
import re
from typing import Any

from ..text import plain


def bokeh_page(model: Any, title: str, caption: str, parameters: str) -> bytes:
    from bokeh.embed import file_html
    from bokeh.resources import INLINE

    text = file_html(model, INLINE, title or "ulamlab")
    text = re.sub(r"<script[^>]* src=[^>]*></script>", "", text)  # Panel's scripts, which the page does not use
    text = text.replace("<head>", f'<head><meta name="description" content="{html.escape(parameters)}">', 1)
    start, _, end = text.rpartition("</body>")
    return f"{start}<p>{html.escape(plain(caption))}</p></body>{end}".encode()


def image_page(png: bytes, inches: float, title: str, caption: str) -> bytes:
    title = html.escape(title or "ulamlab")
    return (
        '<!doctype html><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<title>{title}</title><img alt="{title}" width="{round(144 * inches)}" style="max-width: 100%" '
        f'src="data:image/png;base64,{base64.b64encode(png).decode()}"><p>{html.escape(plain(caption))}</p>'
    ).encode()
