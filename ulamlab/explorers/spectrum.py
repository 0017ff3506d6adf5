"""The explorer of the spectrum, in which a click on an eigenvalue shows its mode."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .. import checks, views
from ..checks import Point
from ..methods.decay import Decay
from ..methods.orbits.periodic import PeriodicOrbit
from ..methods.orbits.resonances import Resonance
from ..methods.spectrum import Expansion, Spectrum
from ..methods.ulam.evolution import ulam_survival
from ..methods.ulam.matrix import UlamMatrix
from ..systems.grid import band_profile
from ..systems.holes import Hole
from ..views.layers import RED
from ..views.results.curves import ring
from ..views.text import format_with_error
from .chains import chain_under
from .engine.runner import ChangeSource
from .engine.work import Fact, Settings, Step, Work
from .mapped import MapExplorer
from .matrices import label, modes_of, title
from .page.map_controls import map_of
from .page.widgets import button, checkbox, group, menu, row, set_visible, toggle

_SCALES = {"linear": "modulus", "log": "modulus, by decades", "phase": "phase", "signed": "real part"}
# The settings that leave the spectrum as it is, by their names and by the beginnings of their names.
_DISPLAY_SETTINGS = (
    "errors",
    "j",
    "near",
    "side",
    "scale",
    "chain",
    "N_m",
    "x0",
    "start",
    "cmap",
    "clim",
    "guide",
    "shading",
)
_DISPLAY_PREFIXES = ("zoom", "pixels", "export_")


class SpectrumExplorer(MapExplorer):
    """The leading modes, their band profiles, and the expansion of P(t) over them.

    The status line gives each mode's decay rate γ = −2 ln|λ|, which is twice the usual escape rate.

    Parameters
    ----------
    map : Map, tracks, or a matrix of tracks, optional
        The standard map at K_g by default. Tracks are as `recorded_matrix` takes them, and get a slider for the lag.
    M : int, default 400
        Columns of cells in the Ulam matrix. A slow rule's default is lower.
    y_cut : float, optional
        The hole is the band below this y. By default it is the map's own.
    k : int, default 51
        How many modes to find, up to 400.
    steps : int, optional
        Transitions to count, by default as for `ulam_matrix`.
    ranges : dict, optional
        The ends of the parameters' sliders, as in ``{"K": (0.5, 2)}``.
    hole : Box, Disc or a combination, optional
        In place of `y_cut`.
    **reading
        For tracks, the keywords of `recorded_matrix`, such as ``columns``, ``interval`` and ``open``.

    Examples
    --------
    >>> explorer = explorers.SpectrumExplorer(M=35, k=10)
    """

    name = "spectrum"
    _default_M = (400, 100)
    _takes_tracks = True

    def __init__(
        self,
        map: Any = None,
        *,
        M: int | None = None,
        y_cut: float | None = None,
        k: int = 51,
        steps: int | None = None,
        ranges: Mapping[str, Point] | None = None,
        hole: Hole | None = None,
        **reading: Any,
    ) -> None:
        super().__init__(map, M, y_cut, ranges, hole, **reading)
        k = checks.count("k", k, 1, 400)
        self._add_steps_setting(steps)
        self._add_map_setting("followed", None, _check_followed)
        self.k = self._bind_integer("k", k, (1, max(k, 200)), 400, "How many modes to find")
        self.k.follows_drag = False
        self.j = self._bind_integer("j", 0, (0, k - 1), 399, "The mode to show, from the slowest")
        self.N_m = self._bind_integer("N_m", k, (1, k), 400, "How many modes go into the sum p(t)")
        self.matrix = self._bind("matrix", toggle({"open": "With the hole", "closed": "Without the hole"}))
        tooltip = "The right vector is the shape that decays. The left one is how much a start in each cell feeds it"
        self.side = self._bind("side", menu("vector", {"right": "right", "left": "left"}, tooltip))
        self.scale = self._bind("scale", menu("show", _SCALES, "What the colours show. A faint phase is dark"))
        self.chain = self._bind("chain", checkbox("chain", False, "Show the mode's periodic orbits and manifolds"))
        # The eigenvalue that was clicked in a draft, as a pair. Its index in the full spectrum is not known yet.
        self._add_map_setting("near", None, lambda near: near and checks.pair("near", near))
        self._add_setting("errors", False, bool)
        self._add_map_setting("x0", None, lambda x0: None if x0 is None else checks.number("x0", x0))
        self._field_panel("mode", self._mode).on_click = self.click_mode
        self._panel("eigenvalues", self._eigenvalues).on_click = self.click_eigenvalue
        self._panel("band profile", self._profile, drafts=False)
        self._panel("projections", self._projections, drafts=False)
        self._panel("p(t)", self._partial_sum, drafts=False).legend_inside = True
        self.bar.add_numbers("spectrum", "mode", "modes")
        self.bar.add_numbers("expansion", "projections", "expansion")
        self._find_errors = button("Errors", self.find_errors, "Replay the orbits, to find how many digits of λ hold")
        controls = self.controls
        self._assemble(
            [controls.widget, controls.M],
            row(controls.band, controls.drawing, self.j, self.scale, self.chain, self._find_errors),
            more=[
                group("Modes", self.k, self.side, self.matrix),
                group("Sum of modes, p(t)", self.N_m),
                self._start_controls(),
            ],
            places=[(62, "mode"), (38, "eigenvalues", "band profile", "projections", "p(t)")],
        )
        self._more_drawer.add_class("ulamlab-left")  # Its controls are for the plots on the right.

    @property
    def spectrum(self) -> Spectrum | None:
        """The spectrum that is shown."""
        return self._result("modes")

    @property
    def expansion(self) -> tuple[Expansion, Decay] | None:
        """The start as a sum of the modes, and the P(t) that it is compared with."""
        panel = self._panels["p(t)"]
        picture = panel.picture if panel.is_current(self._runner.settings) else None
        return (picture.result("expansion"), picture.result("decay")) if picture else None

    def click_eigenvalue(self, real: float, imaginary: float) -> None:
        """Show the mode whose eigenvalue is nearest.

        Parameters
        ----------
        real, imaginary : float
            A point of the complex plane.
        """
        picture = self._panels["eigenvalues"].picture
        if picture:
            eigenvalues = picture.result("modes").eigenvalues
            j = _nearest(eigenvalues, (real, imaginary))
            self.set(j=j, near=(eigenvalues[j].real, eigenvalues[j].imag) if picture.rough else None)

    def click_mode(self, x: float, y: float) -> None:
        """Take the band profile at this x.

        Parameters
        ----------
        x, y : float
            In the map's units. y is not used.
        """
        self.set(x0=x)

    def find_errors(self) -> None:
        """Find the eigenvalues' sampling errors, and from then on show only the digits that hold."""
        self.set(errors=True)

    def _uses(self, control: str, settings: Settings) -> bool:
        return control == "M" or settings["matrix"] == "open"

    def _show_applicable(self, settings: Settings) -> None:
        super()._show_applicable(settings)
        set_visible(settings["map"].rule.can_step, self.chain)

    def _draw(self) -> None:
        """Once the full spectrum is there, the eigenvalue that was clicked in a draft has its index."""
        with self._binder.lock:
            picture = self._panels["mode"].picture
            settings = self._binder.settings
            if settings["near"] and picture and not picture.rough and picture.matches(settings):
                self._change({"j": picture.result("psi").attrs["j"]}, ChangeSource.LAYOUT)
        super()._draw()

    def _next_settings(self, before: Settings, changes: dict[str, Any]) -> dict[str, Any]:
        after = super()._next_settings(before, ({"near": None} if "j" in changes else {}) | changes)
        if any(name not in _DISPLAY_SETTINGS and not name.startswith(_DISPLAY_PREFIXES) for name in changes):
            # Errors take long, so each new spectrum needs a new request.
            after["errors"] = changes.get("errors", False)
        picture = self._panels["mode"].picture
        if picture and not changes.keys() & {"followed", "map"} and (picture.result("chain") or not picture.rough):
            after["followed"] = _label_and_point(picture.result("chain"))
        k = after["k"]
        all_modes = before["N_m"] == before["k"] and "N_m" not in changes
        after |= {"j": min(after["j"], k - 1), "N_m": k if all_modes else min(after["N_m"], k)}
        with self._binder.updating_widgets():
            self.j.max = k - 1
            self.N_m.max = k
        return after

    def _modes(self, work: Work) -> Spectrum:
        j = work["j"] if work.rough else 0
        return modes_of(work, work["k"], j, work["steps"], closed=work["matrix"] == "closed")

    def _errors(self, work: Work, modes: Spectrum) -> np.ndarray | None:
        is_requested = not work.rough and work["errors"]
        return work(Step(Spectrum.errors, long=True, optional=True), modes) if is_requested else None

    def _psi(self, work: Work) -> tuple[Spectrum, xr.DataArray, float]:
        """The spectrum, the chosen mode, and the x at which its band profile is taken."""
        modes = self._modes(work)
        left = work["side"] == "left"
        side = Step(Spectrum.left if left else Spectrum.right, "psi", long=left, shows_draft=False)
        psi = work(side, modes, _chosen_index(work, modes))
        x0 = _peak_x(psi) if work["x0"] is None else float(np.clip(work["x0"], *map_of(work).x_range))
        return modes, psi, x0

    def _mode(self, work: Work) -> views.View:
        modes, psi, x0 = self._psi(work)
        j = psi.attrs["j"]
        errors = self._errors(work, modes)
        S = modes._checked_matrix()
        value = format_with_error(modes.eigenvalues[j])
        gamma = f"{modes.gamma[j]:.4g}"
        if errors is not None:
            value = format_with_error(modes.eigenvalues[j], errors[j])
            gamma = format_with_error(modes.gamma[j], work(Spectrum.gamma_errors, modes)[j])
        name = "" if work.rough or not S.map.rule.can_step else modes.labels[j]
        numbers = f"mode {j}{f' ({name})' * bool(name)}: eigenvalue λ = {value}, decay rate γ = {gamma}"
        tooltip = f"γ = −2 ln|λ|, which is twice the usual escape rate. The residual is {modes.residuals[j]:.0e}"
        work.facts.insert(0, Fact(numbers, tooltip))
        exported_title = f"$λ_{{{j}}}$ = {value.replace('-', '−')}" + (f" ({name})" if name else "")
        subject = f"{'Left mode' if work['side'] == 'left' else 'Mode'} {j}" + (f" ({name})" if name else "")
        work.label = label(work, subject, M=S.M, y_cut=S.y_cut)
        half_width = 0.005 * float(np.ptp(S.map.x_range))
        work.screen_layers = [] if work.rough else [views.Zone("x", x0 - half_width, x0 + half_width, RED)]
        view = work(views.View.set, work(views.mode, psi, work["scale"]), title=exported_title)
        return _with_chain(work, view, name, psi) if work["chain"] else view

    def _eigenvalues(self, work: Work) -> views.View:
        modes = self._modes(work)
        errors = self._errors(work, modes)
        work.facts = []
        if errors is not None and np.nanmax(errors) < 0.01:
            work.facts.append(f"the errors, {np.nanmax(errors):.1g} at most, are too small to see without a zoom")
        work.label = title(work, "Click one for its mode")
        work.screen_layers = [ring(modes.eigenvalues[_chosen_index(work, modes)])]
        return work(views.eigenvalues, modes, errors=errors is not None or None)

    def _profile(self, work: Work) -> views.View:
        _, psi, x0 = self._psi(work)
        work.label = f"The mode along the red line, x = {x0:.3g}"
        return work(views.profile, work(Step(band_profile, "profile"), psi, x0=x0))

    def _expansion(self, work: Work) -> tuple[Spectrum, Expansion]:
        modes = self._modes(work)
        return modes, work(Step(Spectrum.expand, "expansion", long=True), modes, start=work["start"])

    def _projections(self, work: Work) -> views.View:
        work.label = "The start's share in each mode"
        return work(views.projections, self._expansion(work)[1])

    def _partial_sum(self, work: Work) -> views.View:
        modes, expansion = self._expansion(work)
        work.label = "P(t) as a sum of the first modes"
        S = modes._checked_matrix()
        t_max = int(np.clip(10 / max(modes.gamma[0], 1e-9), 100, 1e6 if S.leaks else 1e3))
        S = S if S.leak else work(UlamMatrix.absorb, S, S.map.y_range[0])
        decay = work(Step(ulam_survival, "decay", long=True), S, t_max=t_max, start=work["start"])
        return work(views.expansion, expansion, decay, min(work["N_m"], expansion.p.size))


def _nearest(eigenvalues: np.ndarray, point: Point) -> int:
    return int(np.argmin(abs(eigenvalues - complex(*point))))


def _chosen_index(work: Work, modes: Spectrum) -> int:
    return _nearest(modes.eigenvalues, work["near"]) if work["near"] else min(work["j"], len(modes) - 1)


def _with_chain(work: Work, view: views.View, name: str, psi: xr.DataArray) -> views.View:
    if work.rough and not work["followed"]:
        return view
    if not work.rough and "/" not in name:
        work.facts.append("this mode lies on no chain")
        return view
    # A draft is too coarse to name a mode, so it keeps the chain of the last full picture.
    return chain_under(work, view, *(work["followed"] if work.rough else (name, abs(psi) ** 2)))


def _label_and_point(chain: Resonance | PeriodicOrbit | None) -> tuple[str, Point] | None:
    """A resonance's label and one of its points, from which a draft finds it again. A lone orbit is not followed."""
    if not isinstance(chain, Resonance):
        return None
    return chain.label, (float(chain.elliptic.x[0]), float(chain.elliptic.y[0]))


def _check_followed(label_and_point: Any) -> tuple[str, Point] | None:
    return label_and_point and (str(label_and_point[0]), checks.pair("followed", label_and_point[1]))


def _peak_x(field: xr.DataArray) -> float:
    return float(field["x"].values[np.nanargmax(abs(field.values)) % field.shape[1]])
