"""A figure: its panels, and a line that says at what scale they were computed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..storage.files import PathLike
from ..views import View, export
from ..views.backends.matplotlib_figure import thumbnail
from ..views.text import power_of_ten


@dataclass(frozen=True)
class Figure:
    panels: list[View]
    caption: str
    columns: int = 2

    def export(self, path: PathLike, *, overwrite: bool = False) -> Path:
        return export(self.panels, path, overwrite=overwrite, columns=self.columns, caption=self.caption)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return thumbnail(self.panels, self.columns, self.caption)


def matrix_scale(*results: Any) -> str:
    """A caption's sentence on the steps and the M of these results' matrices, beside the paper's."""
    by_steps: dict[int, set[int]] = {}
    for result in results:
        by_steps.setdefault(result.attrs["steps"], set()).add(result.attrs["M"])
    ours = []
    for steps, sizes in sorted(by_steps.items()):
        M = [str(M) for M in sorted(sizes)]
        ours.append(f"{power_of_ten(steps)} steps at $M$ = {', '.join(M if len(M) < 4 else [*M[:2], '…', M[-1]])}")
    return f"Computed from {' and '.join(ours)} (the paper: $10^{{12}}$ steps, $M$ up to 1600)."


def survival_scale(*decays: Any) -> str:
    """A caption's sentence on the size of these survival runs, beside the paper's."""
    ours = [f"to $t$ = {power_of_ten(decay.attrs['t_max'])} with $N_f$ = {decay.attrs['N_f']}" for decay in decays]
    paper = [f"$10^{{{10 if decay.attrs['N_f'] == 1000 else 11}}}$" for decay in decays]
    attrs = decays[0].attrs
    return (
        f"{attrs['realizations']} realizations of $N_i$ = {power_of_ten(attrs['N_i'])} orbits, "
        f"{' and '.join(ours)} (the paper: to {' and '.join(paper)})."
    )
