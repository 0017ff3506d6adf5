"""One page with a slider and Play, which holds its pictures, its style and its script."""

import base64
import html
import io
import json
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from ....errors import BadArgumentError
from ..frame_renderer import DEFAULT_PIXELS, RenderedFrame

_FRAME_BYTES = 70_000  # fifty of these, as text and with the rest of the page, take under 5 MB
_QUALITIES = (92, 80, 65, 50, 35, 20, 8)
_LONGEST_SIDE = 16383  # that WebP can hold


def write_page(rendered: Iterator[RenderedFrame], path: Path, fps: float, label: str) -> None:
    pictures: dict[str, int] = {}  # a panel that does not change is stored once
    frames: list[dict[str, Any]] = []
    saved = 0.0  # bytes that earlier pictures left of their budgets
    for frame in rendered:
        numbers = []
        for picture in frame.pictures:
            budget = _FRAME_BYTES / min(len(frame.pictures), 2) * max(picture[..., 0].size / DEFAULT_PIXELS, 1)
            data = _compressed(picture, budget + min(saved, budget / 2))
            saved = max(saved + budget - len(data), 0)
            numbers.append(pictures.setdefault(base64.b64encode(data).decode(), len(pictures)))
        value = str(len(frames) + 1) if frame.value is None else frame.value
        frames.append({"value": value, "pictures": numbers, "titles": frame.titles, "parameters": frame.parameters})
    movie = {
        "label": label or ("frame" if frame.value is None else ""),
        "fps": fps,
        "sizes": [picture.shape[1::-1] for picture in frame.pictures],
        "frames": frames,
        "pictures": list(pictures),
    }
    folder = files(__name__)
    page = Template((folder / "page.html").read_text(encoding="utf-8")).substitute(
        title=html.escape(f"{label or 'Frames'} from {frames[0]['value']} to {frames[-1]['value']}"),
        style=(folder / "page.css").read_text(encoding="utf-8"),
        script=(folder / "page.js").read_text(encoding="utf-8"),
        first=next(iter(pictures)),
        movie=json.dumps(movie).replace("<", "\\u003c"),  # so that no text can end the script
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _compressed(picture: np.ndarray, budget: float) -> bytes:
    """The picture as WebP: lossless if that fits the budget, and otherwise at the best quality that does."""
    from PIL import Image

    if max(picture.shape) > _LONGEST_SIDE:
        raise BadArgumentError(f"A page's picture can be {_LONGEST_SIDE} pixels long at most. Lower dpi or size.")
    image = Image.fromarray(picture)
    exact: dict[str, Any] = {"lossless": True, "quality": 20, "method": 1}
    for options in (exact, *({"quality": quality, "method": 2} for quality in _QUALITIES)):
        stream = io.BytesIO()
        image.save(stream, "WEBP", **options)
        if stream.tell() <= budget:
            break
    return stream.getvalue()
