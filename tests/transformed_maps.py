"""Maps in other units, origins, ranges, copies, twists, orders and accuracies. The disguise is a set of parameters."""

import math
from typing import NamedTuple

import numpy as np

import ulamlab as ul


def rotor(x, y, K, x_unit, y_unit, x_origin, y_origin, twist, grain, exchanged):
    x, y = (y, x) if exchanged else (x, y)
    u, v = (x - x_origin) / x_unit, (y - y_origin) / y_unit * twist
    v += K / math.tau * ul.sin2pi(u)
    v = np.rint(v / grain) * grain if grain else v
    x, y = x_origin + x_unit * (u + v), y_origin + y_unit * v * twist
    return (y, x) if exchanged else (x, y)


def quadratic(x, y, c, x_unit, y_unit, x_origin, y_origin, twist, grain, exchanged):
    x, y = (y, x) if exchanged else (x, y)
    u, v, s = (x - x_origin) / x_unit, (y - y_origin) / y_unit * twist, math.sqrt(1 - c * c)
    v -= u * u
    v = np.rint(v / grain) * grain if grain else v
    x, y = x_origin + x_unit * (c * u - s * v), y_origin + y_unit * twist * (s * u + c * v)
    return (y, x) if exchanged else (x, y)


def attractor(x, y, a, x_unit, y_unit, x_origin, y_origin, twist, grain, exchanged):
    """Hénon's, with b = 0.3."""
    x, y = (y, x) if exchanged else (x, y)
    u, v = (x - x_origin) / x_unit, (y - y_origin) / y_unit * twist
    v += 1 - a * u * u
    v = np.rint(v / grain) * grain if grain else v
    x, y = x_origin + x_unit * v, y_origin + y_unit * twist * 0.3 * u
    return (y, x) if exchanged else (x, y)


def damped(t, state, drive, x_unit, y_unit, x_origin, y_origin, twist, exchanged):
    """A driven pendulum with a friction of 0.5, its angle in turns. A flow is smooth, so it takes no grain."""
    x, y = state[::-1] if exchanged else state
    u, v = (x - x_origin) / x_unit, (y - y_origin) / y_unit * twist
    turn, pull = x_unit * v / math.tau, y_unit * twist * (drive * np.cos(2 * t / 3) - 0.5 * v - ul.sin2pi(u))
    return (pull, turn) if exchanged else (turn, pull)


class Transform(NamedTuple):
    x_unit: float = 1.0
    y_unit: float = 1.0
    x_origin: float = 0.0
    y_origin: float = 0.0
    twist: float = 1.0  # -1 mirrors y, which turns the twist round
    grain: float = 0.0  # to which the rule rounds
    exchanged: int = 0  # whether the angle comes second
    copies: int = 1
    looser: float = 1.0

    @property
    def units(self):
        return np.array([self.x_unit, self.y_unit * self.twist])

    def ordered(self, x, y):
        return (y, x) if self.exchanged else (x, y)

    def point(self, x, y):
        return self.ordered(*(self.units * (x, y) + (self.x_origin, self.y_origin)).tolist())

    def back(self, points):
        return (np.asarray(points)[..., self.ordered(0, 1)] - (self.x_origin, self.y_origin)) / self.units

    def span(self, axis, ends):
        return tuple(sorted(self.ordered(*self.point(end, end))[axis] for end in ends))

    def window(self, x, y):
        return dict(zip(("x_range", "y_range"), self.ordered(self.span(0, x), self.span(1, y)), strict=True))

    def box(self, x=None, y=None):
        return ul.Box(*self.ordered(x and self.span(0, x), y and self.span(1, y)))

    def with_like_cells(self):
        """With n copies, a range of y that is n times as wide gives n M columns the cells of M."""
        return self._replace(looser=self.looser * self.copies)

    def made(self, rule, strength, start, x, y, wrap, open):
        options = {**self.window(x, y), "wrap": wrap and "xy"[self.exchanged], "open": open}
        return ul.CustomMap(rule, (strength, *self[:7]), orbit_start=self.point(*start), **options)

    def rotor(self, K=0.9):
        """Below K_g, so that the chaotic layer keeps within |y| < 0.5 and needs no wall."""
        top = 0.625 * self.looser
        return self.made(rotor, K, (0.001, 0.001), (0, self.copies), (-top, top), wrap="x", open=False)

    def open_rotor(self, K=3.0):
        top = 0.625 * self.looser
        return self.made(rotor, K, (0.001, 0.001), (0, self.copies), (-top, top), wrap="x", open=True)

    def quadratic(self, c=0.24):
        ends = (-self.looser, self.looser)
        return self.made(quadratic, c, (0.72, -0.2), ends, ends, wrap="", open=True)

    def attractor(self, a=1.4, open=True):
        x, y = self.looser * np.array([(-1.5, 1.5), (-0.45, 0.45)])
        return self.made(attractor, a, (0.1, 0.1), x, y, wrap="", open=open)

    def pendulum(self, drive):
        """It has a sink at a drive of 0.9, and a strange attractor at 1.5. Loose ranges would make it stiff."""
        params = drive, *self[:5], bool(self.exchanged)
        place = {"wrap": "xy"[self.exchanged], **self.window((-0.5, 0.5), (-4, 4)), "tolerance": 1e-7}
        return ul.stroboscopic_map(damped, params, period=3 * math.pi, orbit_start=self.point(0.02, 0.1), **place)


PLAIN = Transform()
TRANSFORMS = {
    "small x, large y": Transform(1e-6, 1e6),
    "large x, small y": Transform(1e6, 1e-6),
    "other origins": Transform(math.tau, 3e-3, -40.0, 0.7),
    "opposite twist": Transform(twist=-1.0),
    "good to 1e-10": Transform(grain=1e-10),
    "exchanged": Transform(2.0, 0.5, exchanged=1),
    "three copies": Transform(copies=3),
    "loose ranges": Transform(looser=1000.0),
}
