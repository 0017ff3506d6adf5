"""How much is computed for the figures."""

from dataclasses import dataclass, replace

from ..systems import Map, SeparatrixMap, StandardMap

MAPS: dict[str, Map] = {"standard": StandardMap(), "separatrix": SeparatrixMap()}
LONG_N_F = 10  # the fewest orbits that a long survival run keeps
PAPER_M = (25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800, 1120, 1600)


@dataclass(frozen=True, eq=False)
class Scale:
    name: str
    core_hours: float  # the rough cost of the whole scale, which varies severalfold with the CPU
    M: tuple[int, ...]  # the grid sizes. The last five take the place of the paper's 400 to 1600.
    top_steps: float  # the counted steps at the largest M, and at the sizes that come from halving it
    steps: float  # the counted steps at the other sizes
    dense_M: int  # the largest M whose whole spectrum is found
    depth: dict[int, int]  # by M, the number of eigenvalues of the open standard map, where that is not all
    top_depth: dict[str, int]  # the number of eigenvalues at the largest M, by map and hole
    N_i: int
    t_max: dict[tuple[str, int], float]  # the length of a survival run, by map and N_f
    realizations: int
    points: float  # the number of points in a picture of the survivors
    recurrence_steps: float
    ulam_t_max: dict[str, float]
    effort: dict[str, float]  # by map, the `effort` of the long survival run
    long_t_max: float
    traps: dict[str, tuple[int, int, int]]  # the effort, t_max and realizations of the runs whose traps are named
    ensemble: dict[str, tuple[int, int, int]]  # the number of maps, the t_max and the effort of the mean over maps
    # The matrices that are counted with 512 orbits from one point: names of maps, and "deep" for the matrices from
    # which thousands of modes are computed.
    from_one_point: tuple[str, ...] = ()


def _t_max(standard: tuple[float, float], separatrix: tuple[float, float]) -> dict[tuple[str, int], float]:
    """`Scale.t_max`, from each map's times for N_f = 1000 and N_f = 100."""
    times = {"standard": standard, "separatrix": separatrix}
    return {(name, N_f): t for name in times for N_f, t in zip((1000, 100), times[name], strict=True)}


SHIPPED = Scale(
    name="shipped",
    core_hours=23,
    M=PAPER_M,
    top_steps=1e11,
    steps=2e10,
    dense_M=280,
    depth={400: 7200, 560: 3800, 800: 3000, 1120: 3500},
    top_depth={"standard-open": 3400, "standard-closed": 4300, "separatrix-open": 2400, "separatrix-closed": 2400},
    N_i=10**6,
    t_max=_t_max((1e9, 1e9), (1e8, 1e9)),
    realizations=10,
    points=1e7,
    recurrence_steps=2e10,
    ulam_t_max={"standard": 1e5, "separatrix": 3e4},
    effort={"standard": 1e11, "separatrix": 1e10},
    long_t_max=1e10,
    traps={"standard": (5 * 10**9, 10**9, 64), "separatrix": (5 * 10**9, 10**9, 32)},
    ensemble={"standard": (800, 10**7, 5 * 10**8), "separatrix": (400, 10**7, 5 * 10**8)},
    from_one_point=("separatrix", "deep"),
)
PAPER = replace(
    SHIPPED,
    name="paper",
    core_hours=150,
    top_steps=1e12,
    steps=1e12,
    from_one_point=(),
    depth=SHIPPED.depth | {800: 7150},  # any more would be sought in single precision, which stalls here
    t_max=_t_max((1e10, 1e11), (1e10, 1e11)),
    recurrence_steps=1e13,
    ulam_t_max={"standard": 1e6, "separatrix": 1e5},
    effort={"standard": 1e11, "separatrix": 1e11},
)
QUICK = Scale(
    name="quick",
    core_hours=0.08,
    M=PAPER_M[:9],
    top_steps=2e9,
    steps=5e8,
    dense_M=70,
    depth={100: 300, 140: 300, 200: 300, 280: 300},
    top_depth={"standard-open": 300, "standard-closed": 350, "separatrix-open": 200, "separatrix-closed": 200},
    N_i=10**6,
    t_max=_t_max((1e6, 1e7), (1e6, 1e7)),
    realizations=10,
    points=1e6,
    recurrence_steps=1e9,
    ulam_t_max={"standard": 1e5, "separatrix": 3e4},
    effort={"standard": 1e8, "separatrix": 1e8},
    long_t_max=1e7,
    traps=dict.fromkeys(MAPS, (10**8, 10**6, 10)),
    ensemble=dict.fromkeys(MAPS, (20, 10**6, 5 * 10**7)),
)
TINY = Scale(
    name="tiny",
    core_hours=0.01,
    M=(16, 20, 25, 35, 40, 50, 60, 70),
    top_steps=2e7,
    steps=1e7,
    dense_M=25,
    depth={35: 60, 40: 60, 50: 60, 60: 60},
    top_depth={"standard-open": 60, "standard-closed": 60, "separatrix-open": 60, "separatrix-closed": 60},
    N_i=10**4,
    t_max=_t_max((1e4, 1e4), (1e4, 1e4)),
    realizations=4,
    points=1e4,
    recurrence_steps=1e7,
    ulam_t_max={"standard": 100, "separatrix": 100},
    effort={"standard": 1e7, "separatrix": 1e7},
    long_t_max=1e5,
    traps=dict.fromkeys(MAPS, (10**7, 10**4, 4)),
    ensemble=dict.fromkeys(MAPS, (2, 100, 5 * 10**7)),
)
SCALES = {scale.name: scale for scale in (TINY, QUICK, SHIPPED, PAPER)}
