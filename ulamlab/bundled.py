"""Where the notebooks and data that ship with the package are."""

from pathlib import Path


def bundled(name: str) -> Path:
    """A wheel carries the folder inside the package, and a checkout beside it."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name
