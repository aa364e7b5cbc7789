"""`calibrate` beside `scipy.optimize` around a hand-written extended Kalman filter in NumPy."""

import time
import tracemalloc
from math import cos, log, sin

import numpy as np
import sympy
from scipy.optimize import minimize
from timing import compare

import uiokit as uk

DT = 0.02
#: The inertia, the moment of the weight and the friction of a pendulum, and a rough guess of them.
TRUE = np.array([0.5, 4.0, 0.3])
ROUGH = TRUE * [2, 0.6, 2.5]
NOISE = uk.WhiteNoise(np.diag([1e-8, 1e-4]), 1e-4)
SYMBOLS = sympy.symbols("J mgl b")


def pendulum() -> uk.NonlinearPlant:
    """Return the pendulum with ranges of a factor of ten about the guess."""
    angle, speed, torque = sympy.symbols("angle speed torque")
    J, mgl, b = SYMBOLS
    rates = [speed, (torque - mgl * sympy.sin(angle) - b * speed) / J]
    plant = uk.NonlinearPlant(rates, None, [angle], dt=0, states=[angle, speed], inputs=[torque])
    ranges = {name: (x / 10, x, x * 10) for name, x in zip(SYMBOLS, ROUGH, strict=True)}
    return plant.with_ranges(ranges).sample(DT, "zoh")


def recording(samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return y and u of the true pendulum under random steps of torque."""
    rig = pendulum().subs(dict(zip(SYMBOLS, TRUE, strict=True))).replace(noise=NOISE)
    torque = np.random.default_rng(0).uniform(-1.5, 1.5, samples // 25).repeat(25)
    run = uk.simulate(rig, torque, seed=0)
    return run.y, run.u


def cost(logarithms: np.ndarray, y: np.ndarray, u: np.ndarray) -> float:
    """Return minus the log-likelihood for each sample, with a Runge-Kutta step between samples."""
    J, mgl, b, *variances, r = np.exp(logarithms).tolist()
    Q = np.diag(variances)
    identity = np.eye(2)

    def rates(x: np.ndarray, torque: float) -> np.ndarray:
        return np.array([x[1], (torque - mgl * sin(x[0]) - b * x[1]) / J])

    x = np.zeros(2)
    P = 0.01 * identity
    total = 0.0
    for reading, torque in zip(y[0].tolist(), u[0].tolist(), strict=True):
        e = reading - x[0]
        S = P[0, 0] + r
        total += (e * e / S + log(S)) / 2
        K = P[:, 0] / S
        x = x + K * e
        P = P - np.outer(K, P[0])
        Z = np.array([[0, DT], [-DT * mgl * cos(x[0]) / J, -DT * b / J]])
        A = identity + Z + Z @ Z / 2
        k1 = rates(x, torque)
        k2 = rates(x + DT / 2 * k1, torque)
        k3 = rates(x + DT / 2 * k2, torque)
        k4 = rates(x + DT * k3, torque)
        x = x + DT / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        P = A @ P @ A.T + Q
    return total / y.size


def ours(y: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the fitted parameters, and the seconds that they took."""
    plant = pendulum()
    start = time.perf_counter()
    fitted = uk.calibrate(plant, y, u, x0=[0, 0], P0=0.01, progress=False)
    return np.array([fitted.ranges[name][1] for name in SYMBOLS]), time.perf_counter() - start


def beside_scipy(samples: int = 5000) -> None:
    """Time both fits of three parameters and three variances; ours includes the compiler."""
    y, u = recording(samples)
    values, seconds = ours(y, u)
    guess = np.log([*ROUGH, 1e-6, 1e-3, 1e-3])
    bounds = [(x - log(10), x + log(10)) for x in guess[:3]] + [(-30, 0)] * 3
    start = time.perf_counter()
    found = minimize(cost, guess, args=(y, u), method="L-BFGS-B", bounds=bounds)
    theirs = time.perf_counter() - start
    compare(f"calibrate, {samples} samples", seconds, "L-BFGS-B", theirs, "20 times faster")
    print(f"true {TRUE}, ours {values.round(4)}, theirs {np.exp(found.x[:3]).round(4)}")


def growth() -> None:
    """Print the time and the peak of memory for each sample, as the log grows."""
    y, u = recording(100_000)
    for samples in (10_000, 30_000, 100_000):
        part = y[:, :samples], u[:, :samples]
        _, seconds = ours(*part)
        tracemalloc.start()
        ours(*part)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        each = f"{1e6 * seconds / samples:.0f} us and {peak / samples:.0f} bytes"
        print(f"{samples} samples: {seconds:.2f} s; {each} for each (target: no growth)")


if __name__ == "__main__":
    beside_scipy()
    growth()
