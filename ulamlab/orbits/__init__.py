"""Single orbits."""
