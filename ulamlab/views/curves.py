"""The spectrum explorer imports `ring` from here."""

from .results.curves import ring as ring
