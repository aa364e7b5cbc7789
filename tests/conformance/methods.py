"""The rows of the table: each design function, with the options that change what it builds."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import sympy

import uiokit as uk
from support import planted


def noiseless(on=1):
    """Like each kind of noise below, it takes a 1 for each equation that has noise, or a 0."""


def white(on=1):
    return uk.WhiteNoise(1e-4 * on, 1e-4)


def colored(on=1):
    return uk.ColoredNoise(1e-4 * on, 1e-4, 0.5, 1)


def bounded(on=1):
    return uk.BoundedNoise(0.01 * on, 0.01)


def linear():
    """Six states, five sensors and two actuators that may fail; stable, and without feedthrough."""
    rng = np.random.default_rng(4)
    plant = planted(rng, (1,), (), (2, 1, 1, 1), dt=0.1, inputs=2, units=0).plant
    return plant.replace(D=0).with_faults(actuators=True)


def drifting():
    """With sizes for d and f, a linear and an extended Kalman filter are the same."""
    model = uk.DisturbanceModel.constant(rms=1, drift=0.1)
    plant = linear()
    return plant.replace(disturbance_model=dict.fromkeys(plant.disturbances + plant.faults, model))


def constrained():
    """The last equation gives way to a constraint: the last state is half the first."""
    plant = linear()
    M = np.diag([1, 1, 1, 1, 1, 0])
    A = np.vstack([plant.A[:5] / 2, [1, 0, 0, 0, 0, -2]])
    return uk.DescriptorPlant(M, A, M @ plant.B, plant.C, E=M @ plant.E, F=M @ plant.F, dt=0.1)


def nonlinear():
    """The linear plant with a sine, whose slope is bounded so that it needs no region."""
    plant = linear()
    x = sympy.symbols(plant.states)
    g = list(plant.A @ x)
    g[1] += 0.1 * sympy.sin(x[0])
    return uk.NonlinearPlant(g, plant.B, plant.C, E=plant.E, F=plant.F, dt=0.1, states=x)


@dataclass(frozen=True, eq=False)
class Method:
    """A design function with its options, and the plain plant and noise that it is tried on."""

    function: str
    noise: Callable = noiseless
    options: dict = field(default_factory=dict)
    plant: Callable = linear
    constant_d: bool = False  # Its estimate of d lags, so it is exact for a constant one only.
    costly: bool = False  # Its steps and its C code take long, so most of its cells are slow.

    def design(self, plant):
        return getattr(uk, self.function)(plant, **self.options)


METHODS = {
    "uio": Method("uio"),
    "tested uio": Method("uio", white, {"false_alarm": 1e-3, "latch": True}),
    "reduced": Method("uio", options={"reduced": True}),
    "constrained": Method("uio", plant=constrained),
    "delayed": Method("delayed_uio"),
    "bank": Method("uio_bank", white, {"persistence": 2}),
    "least order bank": Method("uio_bank", white, {"least_order": True, "frequencies": 0}),
    "cusum bank": Method("uio_bank", white, {"poles": 0.5, "fault_size": 0.5, "most_likely": True}),
    "ellipsoid bank": Method("uio_bank", bounded, {"P0": 1.0}, costly=True),
    "steady": Method("umv_filter", white),
    "transient": Method("umv_filter", white, {"P0": 1.0, "window": 3}),
    "colored": Method("colored_filter", colored, {"P0": 1.0}),
    "oddo": Method("colored_filter", colored, {"variant": "oddo"}),
    "bandwidth": Method("disturbance_observer", noiseless, {"bandwidth": 8.0}, constant_d=True),
    "modelled": Method(
        "disturbance_observer", white, {"bandwidth": 8.0, "window": 3}, constant_d=True
    ),
    "started": Method(
        "disturbance_observer", white, {"bandwidth": 8.0, "P0": 1.0}, constant_d=True
    ),
    "gated": Method("disturbance_observer", white, {"P0": 1.0, "gate": 6}, drifting, True),
    "lagged": Method("disturbance_observer", white, {"bandwidth": 8.0, "lag": 3}, constant_d=True),
    "cascade": Method("cascade_estimator", constant_d=True),
    "ellipsoid": Method("ellipsoid_observer", bounded, {"P0": 1.0}),
    "nonlinear ellipsoid": Method(
        "ellipsoid_observer", bounded, {"P0": 1.0}, plant=nonlinear, costly=True
    ),
    "extended": Method(
        "disturbance_observer", white, {"P0": 1.0, "window": 3}, nonlinear, constant_d=True
    ),
    "gated extended": Method(
        "disturbance_observer", white, {"P0": 1.0, "gate": 6}, nonlinear, True, costly=True
    ),
    "extended bank": Method("uio_bank", white, {"P0": 1.0}, nonlinear, costly=True),
    "nonlinear": Method("nonlinear_uio", white, {"decay": 5.0}, plant=nonlinear, constant_d=True),
}
