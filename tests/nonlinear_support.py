"""Nonlinear plants with their regions, and the observers that several tests share."""

from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

import uiokit as uk

a, b, c, e, u, v, speed = sp.symbols("a b c e u v speed")


class Case(NamedTuple):
    """A plant, what is asked for it, and a run: x0, a wrong x0, the times, u and the size of d."""

    plant: uk.NonlinearPlant
    region: dict
    decay: float
    x0: list
    guess: list
    t: np.ndarray
    u: np.ndarray
    d: float


def _joint():
    """A motor that drives a link through a spring, with an unknown torque on the motor."""
    g = [b, 50 * (c - a) - b + 20 * u, e, 20 * (a - c) - 3 * sp.sin(c)]
    plant = uk.NonlinearPlant(
        g, None, np.eye(3, 4), E=[0, 20, 0, 0], dt=0, states=[a, b, c, e], inputs=[u]
    )
    t = np.arange(200) / 400
    return Case(plant, {}, 10, [1, 0, 2, 0], [0, 1, 0, 9], t, np.sin(9 * t)[None], 100)


def _motor():
    """Currents and fluxes of an induction motor that reverses, with both voltages unknown."""
    g = [
        -360 * a + 750 * c + 160 * speed * e,
        -360 * b + 750 * e - 160 * speed * c,
        1.3 * a - 9 * c - 2 * speed * e,
        1.3 * b - 9 * e + 2 * speed * c,
    ]
    plant = uk.NonlinearPlant(
        g, None, np.eye(2, 4), E=87 * np.eye(4, 2), dt=0, states=[a, b, c, e], inputs=[speed]
    )
    t = np.arange(500) / 2500
    sweep = np.linspace(-300, 300, len(t))[None]
    return Case(plant, {speed: (-300, 300)}, 8, [0, 0, 0.1, 0], [0, 0, -1, 1], t, sweep, 300)


def _tanks():
    """Three tanks in a row by Torricelli's law, with a leak from the last and two gauges."""
    first, second = (sp.sqrt(2 * 9.81 * drop) / 300 for drop in (a - b, b - c))
    g = [u - first, first - second, second - sp.sqrt(c) / 90]
    plant = uk.NonlinearPlant(
        g, None, np.eye(3)[::2], E=[0, 0, 1], dt=0, states=[a, b, c], inputs=[u]
    )
    region = dict.fromkeys([a - b, b - c, c], (0.01, 0.8))
    t = np.arange(150) / 2
    return Case(
        plant, region, 0.06, [0.9, 0.6, 0.3], [0.89, 0.7, 0.2], t, 0.008 + 0 * t[None], 0.01
    )


@cache
def case(name):
    """Return a case; "discrete" is the flexible joint, sampled."""
    if name == "discrete":
        joint = case("joint")
        return joint._replace(plant=joint.plant.sample(joint.t[1]))
    return {"joint": _joint, "motor": _motor, "tanks": _tanks}[name]()


@cache
def designed(name):
    return uk.nonlinear_uio(case(name).plant, region=case(name).region, decay=case(name).decay)


@cache
def logged(name, size=1.0):
    """Return a run under a d that jumps at random every few samples."""
    plant, _, _, x0, _, t, inputs, d = case(name)
    levels = np.random.default_rng(0).uniform(-1, 1, (len(plant.model.disturbances), len(t) // 5))
    return uk.simulate(plant, inputs, d=size * d * levels.repeat(5, axis=1), x0=x0, t=t)


NAMES = "joint", "motor", "tanks", "discrete"


#: Every operation that a tape can have, made small enough for the set to stay bounded.
MIXED = (
    sp.tan(a / 4) * sp.cos(b * u)
    + sp.Piecewise((sp.sqrt(a), a > 0.3), (sp.sinh(a), True))
    + sp.Max(a, b) * sp.Min(a, 1)
    + sp.asin(sp.tanh(b) / 2) / sp.cosh(a)
    + sp.log(1 + b**2) * sp.exp(-abs(a))
    + sp.atan(sp.sin(b)) * sp.sign(a)
    + sp.atan2(b, 2 + sp.sin(a)) * sp.asinh(a) * sp.atanh(sp.sin(b) / 2)
)
EVERYTHING = uk.NonlinearPlant(
    [a / 2 + b / 5, b / 2 + MIXED / 20],
    [sp.sin(u), 0],
    [[1, 0], [1, 0.1]],
    [[0], [1]],
    E=[1, 0],
    noise=uk.BoundedNoise(1e-3, 1e-3),
    states=[a, b],
    inputs=[u],
)
