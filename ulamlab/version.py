"""The release that results record."""

__version__ = "0.1.0"
