"""Recorded positions. `reading` takes what people have, and gives `samples`.

A table goes through `tables`, and a Dataset first through `datasets`. `columns` says which column is which, `times`
reads the times, and `spacing` puts them onto an even grid.
"""
