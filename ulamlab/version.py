"""The release that results record."""

__version__ = "0.3.0"
