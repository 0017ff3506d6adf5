"""The release that results record."""

__version__ = "0.4.0"
