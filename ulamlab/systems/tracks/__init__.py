"""Recorded positions: `reading` takes what people have, and gives `samples`. `tables` and `times` help with tables."""
