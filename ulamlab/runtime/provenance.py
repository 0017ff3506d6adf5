"""What a result says of where it came from."""

from typing import Any

from ..maps import Map


def provenance(map: Map | None, **parameters: Any) -> dict[str, Any]:
    """Parameters as plain values, for a field's attrs or a figure's metadata."""
    named = {"map": map.name, **map.parameters} if map else {}
    return {key: value for key, value in (named | parameters).items() if value is not None}
