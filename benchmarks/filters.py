"""The Gaussian filters beside filterpy's Kalman filter, and their covariances over a long run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter
from timing import compare, seconds

import uiokit as uk

FLIGHT = uk.examples.khemiri()


def peer(plant: uk.Plant) -> KalmanFilter:
    """Return the plain Kalman filter of a plant; it knows nothing of d and f."""
    kalman = KalmanFilter(len(plant.states), len(plant.outputs), len(plant.inputs))
    kalman.F, kalman.B, kalman.H = plant.A, plant.B, plant.C
    kalman.Q, kalman.R, kalman.x = plant.noise.Q, plant.noise.R, np.zeros(len(plant.states))
    return kalman


def batch(samples: int = 100_000) -> None:
    """Time `run` on the flight example, from P0."""
    log = uk.simulate(FLIGHT, np.full(samples, 10.0), seed=0)
    design = uk.umv_filter(FLIGHT, P0=0.01)
    ours = seconds(lambda: design.run(log.y, log.u))
    theirs = seconds(lambda: peer(FLIGHT).batch_filter(log.y.T, us=log.u.T), 2)
    compare(f"run over {samples:,} samples", ours, "batch_filter", theirs, "20 times faster")


def varying(names: str, samples: int = 500) -> uk.TimeVaryingPlant:
    """Return the flight model with some matrices different at every step."""

    def step(k: int) -> uk.Plant:
        changed = {name: getattr(FLIGHT, name) * (1 + 0.05 * np.sin(k)) for name in names.split()}
        return FLIGHT.replace(**changed)

    return uk.TimeVaryingPlant(step, samples)


def stepping(names: str) -> None:
    """Time the online tracker and the frozen schedule on a plant whose matrices vary."""
    plant = varying(names)
    log = uk.simulate(plant, np.full(len(plant), 10.0), seed=0)
    design, samples = (
        uk.umv_filter(plant, P0=0.01),
        [*zip(log.y.T, log.u.T, plant.steps, strict=True)],
    )

    def online() -> None:
        tracker = design.online()
        for y, u, now in samples:
            tracker.step(y, u, now)

    def scheduled() -> None:
        tracker = design.start()
        for y, u, _ in samples:
            tracker.step(y, u)

    def kalman() -> None:
        tracker = peer(FLIGHT)
        for y, u, now in samples:
            tracker.update(y, now.noise.R, now.C)
            tracker.predict(u, now.B, now.A, now.noise.Q)

    def each(action: Callable[[], Any]) -> float:
        return seconds(action, 20) / len(samples)

    for what, action in (("online", online), ("scheduled", scheduled)):
        title = f"{what} step, varying {names}"
        compare(title, each(action), "predict and update", each(kalman), "within 3 times")


def endurance(steps: int = 1_000_000) -> None:
    """Run the covariance recursion on a varying plant with a singular Q and lost samples."""
    noise = uk.WhiteNoise([0.01, 0, 0], 0.01)
    plants = [step.replace(noise=noise) for step in varying("A", 44).steps]
    tracker, rng = uk.umv_filter(plants[0], P0=1e6).online(), np.random.default_rng(0)
    asymmetry, least, checked = 0.0, np.inf, 0
    for start in range(0, steps, 10_000):
        y = np.where(rng.random((10_000, 3)) < 1e-3, np.nan, 0.0)
        found = [tracker.step(row, 0, plants[(start + k) % 44]) for k, row in enumerate(y)]
        for name in ("P", "Pf"):
            P = np.array([getattr(estimate, name) for estimate in found])
            P = P[np.isfinite(P).all(axis=(1, 2))]
            values = np.linalg.eigvalsh(P)
            asymmetry = max(asymmetry, np.abs(P - P.mT).max())
            least, checked = min(least, (values[:, 0] / values[:, -1]).min()), checked + len(P)
    print(
        f"{steps:,} steps, {checked:,} covariances: largest asymmetry {asymmetry:.1e}, "
        f"least eigenvalue {least:.1e} of the largest (target: symmetric and not negative)"
    )


if __name__ == "__main__":
    batch()
    stepping("A B")
    stepping("A B C E F Fy")
    endurance()
