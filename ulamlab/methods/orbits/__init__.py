"""Single orbits, periodic orbits, resonances and manifolds."""
