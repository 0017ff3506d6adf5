"""The view of each kind of result."""
