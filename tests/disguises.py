"""Maps in other units, origins, ranges, copies, twists and accuracies. The disguise is a set of parameters."""

import math
from typing import NamedTuple

import numpy as np

import ulamlab as ul


def rotor(x, y, K, x_unit, y_unit, x_origin, y_origin, twist, grain):
    u, v = (x - x_origin) / x_unit, (y - y_origin) / y_unit * twist
    v += K / math.tau * ul.sin2pi(u)
    v = np.rint(v / grain) * grain if grain else v
    return x_origin + x_unit * (u + v), y_origin + y_unit * v * twist


def quadratic(x, y, c, x_unit, y_unit, x_origin, y_origin, twist, grain):
    u, v, s = (x - x_origin) / x_unit, (y - y_origin) / y_unit * twist, math.sqrt(1 - c * c)
    v -= u * u
    v = np.rint(v / grain) * grain if grain else v
    return x_origin + x_unit * (c * u - s * v), y_origin + y_unit * twist * (s * u + c * v)


class Disguise(NamedTuple):
    x_unit: float = 1.0
    y_unit: float = 1.0
    x_origin: float = 0.0
    y_origin: float = 0.0
    twist: float = 1.0  # -1 mirrors y, which turns the twist round
    grain: float = 0.0  # to which the rule rounds
    copies: int = 1
    looser: float = 1.0

    @property
    def units(self):
        return np.array([self.x_unit, self.y_unit * self.twist])

    def point(self, x, y):
        return tuple((self.units * (x, y) + (self.x_origin, self.y_origin)).tolist())

    def back(self, points):
        return (np.asarray(points) - (self.x_origin, self.y_origin)) / self.units

    def span(self, axis, ends):
        return tuple(sorted(self.point(end, end)[axis] for end in ends))

    def box(self, x=None, y=None):
        return ul.Box(x and self.span(0, x), y and self.span(1, y))

    def with_like_cells(self):
        """With n copies, a range of y that is n times as wide gives n M columns the cells of M."""
        return self._replace(looser=self.looser * self.copies)

    def made(self, rule, strength, start, x, y, **options):
        ranges = {"x_range": self.span(0, x), "y_range": self.span(1, y)}
        return ul.CustomMap(rule, (strength, *self[:6]), orbit_start=self.point(*start), **ranges, **options)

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


PLAIN = Disguise()
DISGUISES = {
    "small x, large y": Disguise(1e-6, 1e6),
    "large x, small y": Disguise(1e6, 1e-6),
    "other origins": Disguise(math.tau, 3e-3, -40.0, 0.7),
    "opposite twist": Disguise(twist=-1.0),
    "good to 1e-10": Disguise(grain=1e-10),
    "three copies": Disguise(copies=3),
    "loose ranges": Disguise(looser=1000.0),
}
