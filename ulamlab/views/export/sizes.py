"""The size and the resolution that an exported picture may have."""

from typing import Any

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError

_MAX_PIXELS = 1e8


def checked_size(size: Any, dpi: Any, panels: int) -> tuple[Point | None, float]:
    """The size in inches and the dpi, checked. Without a size, each panel counts as 9 square inches."""
    dpi = checks.number("dpi", dpi, 20, 2400)
    if size is not None:
        size = checks.pair("size", size)
        if not 1.5 <= min(size) <= max(size) <= 100:
            raise BadArgumentError(f"size={size} cannot be used. Give a width and a height from 1.5 to 100 inches.")
    if (pixels := (size[0] * size[1] if size else 9 * panels) * dpi**2) > _MAX_PIXELS:
        raise BadArgumentError(
            f"dpi={dpi:g} gives {pixels / 1e6:.0f} million pixels at this size, and the limit is "
            f"{_MAX_PIXELS / 1e6:.0f} million. Lower dpi or size."
        )
    return size, dpi
