"""The ellipsoid observer: a step beside filterpy's, a long run, and widths beside exact ones."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter
from timing import compare, seconds

import uiokit as uk

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from ellipsoid_support import VARIANTS, contained, feasible_range

PLANT = uk.examples.gaddouna().replace(noise=uk.BoundedNoise(w=0.01, v=0.02))


def record(plant: uk.Plant, samples: int, draw: str) -> uk.Simulation:
    """Simulate with an unknown input a thousand times the noise."""
    rng = np.random.default_rng(0)
    u, d = rng.normal(size=(2, samples)), 1e3 * plant.noise.v[0] * rng.normal(size=samples)
    return uk.simulate(plant, u, d=d, seed=rng, draw=draw)


def stepping(blocks: int = 500, length: int = 20) -> None:
    """Time one step at 4 states and 3 outputs; the two take turns, so that they meet one load."""
    log = record(PLANT, blocks * length, "uniform")
    rows = [*zip(log.y.T, log.u.T, strict=True)]
    tracker, peer = uk.ellipsoid_observer(PLANT, P0=4).start(), KalmanFilter(4, 3, 2)
    peer.F, peer.B, peer.H, peer.x = PLANT.A, PLANT.B, PLANT.C, np.zeros(4)

    def ours(start: int) -> None:
        for y, u in rows[start : start + length]:
            tracker.step(y, u)

    def kalman(start: int) -> None:
        for y, u in rows[start : start + length]:
            peer.predict(u)
            peer.update(y)

    starts = range(0, len(rows), length)
    times = [[seconds(partial(action, k), 1) for action in (ours, kalman)] for k in starts]
    step, theirs = np.min(times, axis=0) / length
    compare("one step", step, "predict and update", theirs, "within 5 times")


def endurance(samples: int = 100_000) -> None:
    """Run with noise at the corners, and compare the last tenth of the run with the first."""
    log = record(PLANT, samples, "corners")
    run = uk.ellipsoid_observer(PLANT, P0=4).run(log.y, log.u)
    spread, tenth = np.sqrt(np.diagonal(run.P)), samples // 10
    growth = (spread[-tenth:].mean(axis=0) / spread[100:tenth].mean(axis=0)).max()
    drift = np.abs(((run.x - log.x).T / spread)[-tenth:].mean(axis=0)).max()
    print(
        f"{samples:,} steps: {(~contained(log, run)).sum()} outside the set, {run.alarm.sum()} "
        f"alarms; at the end the set is {growth:.4f} times as wide as at the start, and the mean "
        f"error {drift:.4f} of its half-width (target: no drift or growth)"
    )


def relative_widths(plant: uk.Plant, draw: str, late: range) -> np.ndarray:
    """Return mean widths over exact ones, by variant, intervals or ellipsoid, and state."""
    log = record(plant, late.stop, draw)
    exact = np.mean([np.diff(feasible_range(plant, log, k, 1.0), axis=0)[0] for k in late], axis=0)
    designs = (uk.ellipsoid_observer(plant, P0=len(plant.A), **variant) for variant in VARIANTS)
    runs = (design.run(log.y, log.u) for design in designs)
    widths = np.array([[(r.upper - r.lower).T, 2 * np.sqrt(np.diagonal(r.P))] for r in runs])
    return widths[:, :, late].mean(axis=2) / exact


def random_plant(seed: int) -> uk.Plant:
    """Return a stable plant with 4 states, 3 mixed outputs and one unknown input."""
    rng = np.random.default_rng(seed)
    A, B, C, E = (rng.normal(size=shape) for shape in ((4, 4), (4, 2), (3, 4), 4))
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    return uk.Plant(A, B, C, E=E, dt=True, noise=PLANT.noise)


def tightness(draw: str) -> None:
    """Print the widths relative to those of the exact feasible set."""
    random = [relative_widths(random_plant(seed), draw, range(20, 60, 8)) for seed in range(12)]
    tables = {
        "gaddouna, by state": relative_widths(PLANT, draw, range(20, 60)),
        "tanks, by state": relative_widths(uk.examples.tanks(), draw, range(20, 60)),
        "12 random plants, geometric mean": np.exp(np.log(random).mean(axis=(0, 3))),
    }
    for name, table in tables.items():
        print(f"Widths over exact ones, noise drawn as {draw!r}: {name}")
        for variant, (intervals, ellipsoid) in zip(VARIANTS, table.round(2), strict=True):
            print(
                f"  {', '.join(variant.values()):13} intervals {intervals}, ellipsoid {ellipsoid}"
            )


if __name__ == "__main__":
    stepping()
    endurance()
    tightness("uniform")
    tightness("corners")
