"""Click an eigenvalue, and see its mode."""

from collections.abc import Mapping
from typing import Any

import ipywidgets as w
import numpy as np

from .. import checks, views
from ..checks import Point
from ..decay import Decay, times_to
from ..errors import BadArgumentError, UlamLabError
from ..grid import band_profile
from ..holes import Hole
from ..maps import Map
from ..orbits.resonances import resonance
from ..spectrum import Expansion, Spectrum, spectrum
from ..ulam.evolution import Evolution
from ..ulam.matrix import UlamMatrix
from ..views.curves import ring
from ..views.layers import RED
from ..views.text import to_its_error
from . import script
from .base import Explorer
from .controls import MapControls
from .lanes import report, stop_if_cancelled
from .matrices import describe, full_matrix, label, puzzle, rough_matrix
from .widgets import button, on_change, row, tick, toggle

_DRAFT_M, _DRAFT_MODES, _DRAFT_CELLS = 40, 8, 400


def rough_spectrum(map: Map, M: int, opening: dict[str, Any], j: int) -> Spectrum:
    """A few modes, up to number j, of a matrix that is small enough to diagonalise at once."""
    S = rough_matrix(map, min(M, _DRAFT_M))
    if S.size > _DRAFT_CELLS:
        S = rough_matrix(map, int(S.M * (_DRAFT_CELLS / S.size) ** 0.5))
    return spectrum(S.absorb(**opening) if opening else S, max(_DRAFT_MODES, j + 1))


def modes_recipe(found: Spectrum) -> list[str]:
    assert found.S is not None
    return [*script.matrix(found.S), f"modes = ul.spectrum(S, k={len(found)})"]


class SpectrumExplorer(Explorer):
    """The leading modes, their band profiles, and the expansion of P(t) over them."""

    name = "spectrum"

    def __init__(
        self, map: Map | None = None, *, M: int = 400, y_cut: float | None = None, k: int = 51,
        steps: int | None = None, ranges: Mapping[str, Point] | None = None, hole: Hole | None = None,
    ) -> None:  # fmt: skip
        super().__init__(MapControls(map, M, y_cut, ranges, hole))
        self.spectrum: Spectrum | None = None
        self.expansion: tuple[Expansion, Decay] | None = None
        self._steps = steps
        self._x0: float | None = None
        self._rough: Spectrum | None = None
        self._errors: tuple[Spectrum, np.ndarray] | None = None
        self._followed: tuple[str, Point] | None = None  # the chain's label, and a point of it
        self._solving, self._showing, self._summing, self._estimating = (self.lane() for _ in range(4))
        k = checks.count("k", k, 1, 400)
        self.k = w.IntSlider(
            k, min=1, max=max(k, 200), continuous_update=False, description="k", tooltip="How many modes to find"
        )
        self.j = w.IntSlider(0, max=k - 1, description="j", tooltip="The mode to show, from the slowest")
        self.N_m = w.IntSlider(k, min=1, max=k, description="N_m", tooltip="How many modes go into the sum p(t)")
        self.hole = toggle({"open": "With the hole", "closed": "Without the hole"})
        self.side = toggle({"right": "The shape that decays", "left": "How much a start in each cell feeds the mode"})
        self.scale = toggle(
            {
                "linear": "The modulus",
                "log": "The modulus over twelve decades",
                "phase": "The phase, dark where it is faint",
            }
        )
        self.chain = tick("chain", False, "Lay the mode's periodic orbits and their manifolds over it")
        errors = button("Errors", self.find_errors, "Replay the orbits, to find how many digits of each λ hold")
        on_change(lambda: self._changed("k"), self.k, self.hole)
        on_change(lambda: self._showing.submit(self._show_mode), self.j, self.side, self.scale, self.chain)
        on_change(lambda: self._summing.submit(self._show_sum), self.N_m)
        self.plot("mode", field=True)
        self.plot("eigenvalues", square=True)
        self.plot("band profile", "y")
        self.plot("projections", "y")
        self.plot("p(t)", "xy")
        self.plots["eigenvalues"].on_click = self.click_eigenvalue
        self.plots["mode"].on_click = self.click_mode
        self.offer("spectrum", lambda: self.spectrum)
        self.offer("expansion", lambda: self.expansion and self.expansion[0])
        steppers = (
            button("◀", lambda: self._step(-1), "The mode before"),
            button("▶", lambda: self._step(1), "The next mode"),
        )
        self.assemble(
            row(self.controls.M, self.controls.y_cut, self.hole, self.k, errors),
            row(self.j, *steppers, self.side, self.scale, self.chain, self.N_m),
            grid='"a a b" "c d e"', columns="1fr 1fr 1fr", heights="61fr 39fr",
        )  # fmt: skip

    def _step(self, by: int) -> None:
        self.j.value += by

    def click_eigenvalue(self, real: float, imaginary: float) -> None:
        """Show the mode whose eigenvalue is nearest."""
        if self.spectrum:
            self.j.value = int(np.argmin(abs(self.spectrum.eigenvalues - complex(real, imaginary))))

    def click_mode(self, x: float, y: float) -> None:
        """Take the band profile at this x."""
        self._x0 = x
        self._showing.submit(self._show_mode)

    def _changed(self, what: str) -> None:
        if what != "y_cut" or self.hole.value == "open":
            self._refusal = ""
            self._showing.supersede()
            self._estimating.submit(lambda: None)  # which clears what it said of the old spectrum
            self._solving.submit(self._solve, draft=None if what == "k" else self._draft)

    def _opening(self) -> dict[str, Any]:
        return self.controls.opening() if self.hole.value == "open" else {}

    def _outdate(self) -> None:
        self.spectrum, self.expansion, self._remark = None, None, ""
        self.outdate(*self.plots, facts=("matrix", "mode", "chain"))

    def _draft(self) -> None:
        self._outdate()
        map = self.controls.map()
        self.spectrum = self._rough = found = rough_spectrum(map, self.controls.M.value, self._opening(), self.j.value)
        self._show_mode()
        self.say(matrix=describe(found._matrix(), "a rough draft"))

    def _solve(self) -> None:
        if self.spectrum is not self._rough:
            self._outdate()
        map = self.controls.map()
        opening, S = self._opening(), full_matrix(map, self.controls.M.value, self._steps)
        S = S.absorb(**opening) if opening else S
        self.say(remark=puzzle(S))
        found = spectrum(S, self.k.value)
        stop_if_cancelled()
        self.spectrum, all_modes = found, self.N_m.value == self.N_m.max
        self.j.max, self.N_m.max = len(found) - 1, len(found)
        self.N_m.value = len(found) if all_modes else self.N_m.value
        self.say(matrix=describe(S))
        self._showing.submit(self._show_mode)
        self._expand(found, S)

    def _expand(self, found: Spectrum, S: UlamMatrix) -> None:
        expansion, evolution = found.expand(), Evolution(S)
        t_max = int(np.clip(10 / max(found.gamma[0], 1e-9), 100, 1e6 if S.leaks else 1e3))
        self.draw(
            "projections", views.projections(expansion),
            lambda: [*modes_recipe(found), "expansion = modes.expand()", "views.projections(expansion)"],
            label="the start's share in each mode",
        )  # fmt: skip
        evolution.reach(t_max, again=False)
        self.expansion = expansion, evolution.decay(times_to(t_max))
        self._summing.submit(self._show_sum)

    def find_errors(self) -> None:
        """Find the eigenvalues' sampling errors, and from then on show only the digits that hold."""

        def task() -> None:
            if (found := self.spectrum) is None or found is self._rough:
                raise UlamLabError("There is no spectrum yet. Wait until the picture is sharp.")
            self._errors = found, found.errors()
            self._showing.submit(self._show_mode)

        self._estimating.submit(task)

    def _show_mode(self) -> None:
        if (found := self.spectrum) is None:
            return
        j, side, scale = min(self.j.value, len(found) - 1), self.side.value, self.scale.value
        if side == "left":
            report("Finding the left modes")
        field, S, rough = found.right(j) if side == "right" else found.left(j), found._matrix(), found is self._rough
        errors = self._errors[1] if self._errors and self._errors[0] is found else None
        up, across = np.unravel_index(np.nanargmax(abs(field.values)), field.shape)
        peak = float(field["x"][across]), float(field["y"][up])
        value = to_its_error(found.eigenvalues[j], np.nan if errors is None else errors[j])
        view, code, chain = self._with_chain(
            views.mode(field, scale), f"views.mode(psi, {scale!r})", S.map, peak, rough
        )
        if found is not self.spectrum:
            return
        low, high = view.limits("x")
        x0, half = peak[0] if self._x0 is None else min(max(self._x0, low), high), 0.005 * (high - low)

        def recipe(*last: str) -> list[str]:
            return [*modes_recipe(found), f"psi = modes.{side}({j})", *last]

        bar = [] if rough else [views.Zone("x", x0 - half, x0 + half, RED)]
        title = f"$λ_{{{j}}}$ = {value.replace('-', '−')} ({found.labels[j]})"
        heading = f"{label(S.map, rough, M=S.M, y_cut=S.y_cut)}: {title}"
        self.draw("mode", view, lambda: recipe(code), *bar, label=heading, title=title)
        self.draw(
            "eigenvalues", views.eigenvalues(found, errors=errors is not None),
            lambda: recipe(script.call("views.eigenvalues", "modes", errors=errors is not None or None)),
            ring(found.eigenvalues[j]), label=label(S.map, rough, M=S.M),
        )  # fmt: skip
        if not rough:
            profile = f"profile = ul.band_profile(psi, x0={x0!r})", "views.profile(profile)"
            self.draw("band profile", views.profile(band_profile(field, x0)), lambda: recipe(*profile))
        gamma = (
            f"{found.gamma[j]:.4g}"
            if errors is None
            else to_its_error(found.gamma[j], 2 * errors[j] / abs(found.eigenvalues[j]))
        )
        self.say(
            mode=f"j = {j}: λ = {value}, γ = {gamma}, {found.labels[j]}, residual {found.residuals[j]:.0e}", chain=chain
        )

    def _with_chain(
        self, view: views.View, code: str, map: Map, peak: Point, rough: bool
    ) -> tuple[views.View, str, str]:
        """The view and its code with the mode's chain laid over them if that is asked for, and what to say of it."""
        if not self.chain.value:
            return view, code, ""
        # A draft is too coarse to name a mode, so the chain that was chosen is followed.
        name, near = self._followed if rough and self._followed else (view.attrs["label"], peak)
        self._followed = self._followed if rough else None
        if "/" not in name:
            return view, code, "this mode lies on no chain"
        try:
            chain = resonance(map, name, near=near)
        except BadArgumentError:
            return view, code, f"no chain {name} was found here"
        self._followed = name, (float(chain.elliptic.x[0]), float(chain.elliptic.y[0]))
        flux = "no flux, since area is not preserved" if np.isnan(chain.area) else f"flux {chain.area:.4g}"
        said = f"chain {chain.label}: residues {chain.elliptic.residue:.4g} and {chain.hyperbolic.residue:.4g}, {flux}"
        return (
            views.skeleton(chain, over=view),
            f"views.skeleton(ul.resonance(system, {name!r}, near={near}), over={code})",
            said,
        )

    def _show_sum(self) -> None:
        if (found := self.spectrum) and (summed := self.expansion):
            (expansion, decay), N_m = summed, min(self.N_m.value, summed[0].p.size)
            opened = "S" if found._matrix().leak else f"S.absorb({found._matrix().map.y_range[0]})"
            iterated = f"decay = ul.ulam_survival({opened}, t_max={decay.t[-1]})"
            last = "expansion = modes.expand()", iterated, f"views.expansion(expansion, decay, {N_m})"
            view = views.expansion(expansion, decay, N_m)
            self.draw("p(t)", view, lambda: [*modes_recipe(found), *last], label="the sum of the first modes")
