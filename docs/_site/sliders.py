"""Write a slider page for each explorer that a notebook has shown. This runs in the notebook's kernel."""

from pathlib import Path
from typing import Any

_SHARES = (1, 1.1, 1.2, 1.3, 1.4)  # of a parameter's value. Each frame is computed in full, so they are few
_DPI = 170


def slider_of(explorer: Any) -> tuple[str, list[float]]:
    """The slider that shows most of this explorer for little work, and the values to stop at."""
    from ulamlab import explorers

    settings = explorer.settings
    match explorer:
        case explorers.EvolutionExplorer():
            return "t", [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000]
        case explorers.SpectrumExplorer():
            return "j", list(range(min(settings["k"], 12)))
        case explorers.RecurrenceExplorer():
            return "t", [t for t in (10**2, 10**3, 10**4, 10**5) if t <= settings["t_max"]]
        case explorers.SweepExplorer():
            step = (settings["last"] - settings["first"]) / 4
            return settings["vary"], [settings["first"] + n * step for n in range(5)]
        case explorers.PortraitExplorer():
            name = next(iter(settings["map"].parameters))
        case _:
            name = next(name for name, value in settings.items() if isinstance(value, float))
    return name, [float(f"{share * settings[name]:.2g}") for share in _SHARES]


def write_all(results: dict[int, Any], folder: str) -> None:
    """`results` are the values of the cells, by their execution counts. Each page is named for its cell's count.

    A HoloViews plot needs its kernel and the network, so it becomes a picture.
    """
    from ulamlab import explorers, views
    from ulamlab.views.export.user_plots import is_holoviews

    for count, result in results.items():
        if is_holoviews(result):
            views.export(result, Path(folder, f"{count}.png"), dpi=_DPI)
        elif isinstance(result, explorers.Explorer):
            name, values = slider_of(result)
            views.export_movie(result.frames(name, values), Path(folder, f"{count}.html"), label=name, fps=2, dpi=_DPI)
