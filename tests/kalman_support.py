"""Kalman filters whose C code carries a covariance, each with a log that has gaps."""

from functools import cache

import numpy as np
import sympy as sp

import uiokit as uk

constant = uk.DisturbanceModel.constant
CORRELATED = 1e-3 * np.array([[1, 0.6, 0.3], [0.6, 2, -0.5], [0.3, -0.5, 1]])


def pendulum(rate=9, **changes):
    angle, speed, torque, wind = sp.symbols("angle speed torque wind")
    rates = [speed, torque - rate * sp.sin(angle) - rate * speed / 9 + wind * sp.cos(angle)]
    sensors = [sp.sin(angle), sp.cos(angle), speed + torque / 10]
    signals = {"states": [angle, speed], "inputs": [torque], "disturbances": [wind]}
    model = {"disturbance_model": constant(rms=1, drift=0.5)} | changes
    return uk.NonlinearPlant(rates, None, sensors, dt=0, **signals, **model)


def noisy(plant, R=1e-3):
    return plant.replace(noise=uk.WhiteNoise(1e-6, R))


def cart(R=1e-3, **changes):
    """Position, speed and acceleration are measured; d is a force."""
    plant = uk.Plant(
        [[0, 1], [-1, -0.5]], [0, 1], [[1, 0], [0, 1], [-1, -0.5]], [0, 0, 1], E=[0, 1],
        Ey=[0, 0, 1], disturbance_model=constant(drift=0.5),
    )  # fmt: skip
    return noisy(plant.sample(0.02), R).replace(**changes)


def late(delays):
    return noisy(pendulum(delays=delays).sample(0.02, "zoh"))


def varying():
    return uk.TimeVaryingPlant(lambda k: cart(1e-3 * (2 + np.sin(k)), B=[0, k / 99]), horizon=120)


def plain():
    return noisy(uk.Plant([[0.9, 0.1], [0, 0.8]], None, np.eye(2), dt=0.1))


def hyperbolic():
    x, u, d = sp.symbols("x u d")
    sensors = [sp.asinh(x), sp.atanh(x / 9), sp.asinh(-50 * x) / 50]
    signals = {"states": [x], "inputs": [u], "disturbances": [d]}
    model = constant(rms=0.1, drift=0.1)
    plant = uk.NonlinearPlant([(x + u + d) / 2], None, sensors, dt=0.1, **signals)
    return noisy(plant.replace(disturbance_model=model))


def observer(plant, **options):
    return lambda: (uk.disturbance_observer(plant(), **options), plant())


def logged(plant):
    log = uk.simulate(plant, np.sin(np.arange(800) / 20), seed=0)
    bare = plant.replace(noise=None)
    return uk.disturbance_observer(bare, bandwidth=5, healthy=(log.y, log.u)), bare


CASES = {
    "euler": observer(lambda: noisy(pendulum().sample(0.02)), P0=0.1),
    "stiff": observer(
        lambda: noisy(pendulum(900).sample(0.05, "zoh", substeps=2), CORRELATED),
        P0=0.1, window=4, persistence=2, latch=True,
    ),
    "no noise": observer(lambda: pendulum().sample(0.02, "zoh"), bandwidth=5, P0=0.1),
    "arbitrary": observer(
        lambda: noisy(pendulum(disturbance_model=uk.DisturbanceModel.arbitrary()).sample(0.02)),
        P0=0.1,
    ),
    "ramp": observer(
        lambda: noisy(pendulum(disturbance_model=uk.DisturbanceModel.ramp(drift=1)).sample(0.02)),
        P0=0.1,
    ),
    "hyperbolic": observer(hyperbolic, P0=0.1),
    "tuned": observer(cart, bandwidth=20, window=2),
    "placed": observer(lambda: cart(CORRELATED), poles=[0.5, 0.6, 0.7]),
    "cusum": observer(lambda: noisy(pendulum().sample(0.02)), P0=0.1, fault_size=1),
    "logged": lambda: logged(noisy(pendulum().sample(0.02))),
    "linear cusum": observer(lambda: cart(F=[0, 0], Fy=[0, 1, 0]), fault_size=0.3, latch=True),
    "varying": observer(varying, P0=0.1),
    "steady": observer(lambda: cart(CORRELATED), window=3),
    "started": observer(lambda: cart([1e-3, 0, 1e-2]).about(x=[3, 0], u=3), P0=0.1),
    "gated": observer(lambda: cart(CORRELATED), gate=3, window=2),
    "gated and tuned": observer(cart, bandwidth=20, gate=3),
    "late": observer(lambda: late({"y1": 0.13, "y3": 0.04, "torque": 0.05}), P0=0.1, gate=3),
    "just late": observer(lambda: late({"y1": 0.02}), P0=0.1),
    "late input": observer(lambda: late({"torque": 0.01}), P0=0.1),
    "filter": lambda: (uk.umv_filter(plain(), P0=1), plain()),
}  # fmt: skip


@cache
def case(name):
    """Return an estimator, and a log whose first sensor is slow and whose others have gaps."""
    estimator, plant = CASES[name]()
    u = np.sin(np.arange(120) / 9) * np.ones((len(estimator.model.inputs), 1))
    log = uk.simulate(plant, u, t=np.arange(120) * plant.dt, seed=0)
    y = log.y.copy()
    y[0, np.arange(120) % 10 > 0] = y[1:, 30:35] = y[1, 60:70] = np.nan
    y[0, 90:] = log.y[0, 90:]
    y[-1, 100:] += 0.3
    return estimator, y, log.u
