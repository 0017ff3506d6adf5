"""Default sizes of work, which shrink when a rule's step is slow."""

# A rule gets the full sizes if its step costs up to this many nanoseconds, as a few calls of math.sin do.
ORDINARY_COST = 40

# Each entry is (the size for an ordinary rule, the minimum for a slow rule). In between, the size is inversely
# proportional to the cost. Where the first is None, the caller of `Rule.default_size` gives it.
DEFAULT_SIZES: dict[str, tuple[float | None, float]] = {
    # The defaults of the public functions.
    "counted steps": (None, 1),
    "classical points": (1000, 30),
    "survival orbits": (1e6, 2000),
    "survival time": (1e6, 100),
    "survival floor": (None, 1e4),  # the largest N_f that is chosen before epsilon is raised instead
    "escape time": (1e4, 100),
    "pixels": (400**2, 50**2),  # the pixels in half a picture
    "diffusing orbits": (1e4, 256),
    # The methods' own trial runs.
    # How often the orbits that explore the chaotic component are sampled. With a minimum of 200, they would miss what
    # lies beyond the golden cantorus at K = 1.
    "scouting visits": (None, 540),
    "long orbit steps": (None, 2**16),
    "layout points": (512, 32),  # the points from which the windows of the counters are laid out
    "reference steps": (1e4, 1000),
    "attractor points": (4e6, 2e5),
    "trial orbits": (None, 1),
    "trial steps": (None, 1000),
    "regular share orbits": (256, 32),  # a sample that measures the regular fraction of a start region
    "test orbits": (512, 64),
    "open test orbits": (2048, 256),
    "periodic searches": (6000, 300),
    "most periodic searches": (None, 1),
    # The sizes of chunks, and of runs that are too short to need a forecast of their time.
    "points at a time": (None, 200),
    "pixel steps at a time": (None, 1),
    "timed steps": (1e6, 1),  # the steps that are timed for a forecast
    "quick count": (1e9, 1),  # the steps below which counting needs no forecast
    "quick survival run": (1e11, 1),
    # The explorers.
    "explorer classical points": (200, 30),
    "explorer survival orbits": (3e4, 1000),
    "explorer survival time": (2e5, 1000),
    "explorer recurrence steps": (None, 1),
    "explorer survivor points": (1e7, 1),
    "explorer pixel steps": (None, 1),
    "explorer orbit steps": (None, 30),
    "draft cells": (None, 24**2),
    "draft steps": (5e5, 1),
    "draft survival size": (None, 300),
    "draft survivor points": (1e5, 1),
    "sweep survival orbits": (1e4, 1000),
    "sweep survivor points": (1e6, 1000),
    "sweep pixels": (None, 400),
}
