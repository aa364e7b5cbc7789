"""`correct` with `predict` against `step`, for each kind of tracker.

Given the interpreter of an environment with another release, it also compares the two steps.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
import sympy
from timing import compare

import uiokit as uk

SAMPLES = 100
ROUNDS = 30


def estimators() -> Iterator[tuple[str, uk.Estimator, uk.Plant]]:
    """Yield an estimator of each kind, and the plant that makes its log."""
    exact = uk.examples.gaddouna()
    white = exact.replace(noise=uk.WhiteNoise(1e-4, 1e-4))
    bounded = exact.replace(noise=uk.BoundedNoise(0.01, 0.02))
    drifting = white.replace(disturbance_model=uk.DisturbanceModel.constant(drift=0.1))
    yield "uio", uk.uio(exact), exact
    yield "uio with a test", uk.uio(white, false_alarm=0.01), white
    yield "steady filter", uk.umv_filter(white), white
    yield "steady filter with a window", uk.umv_filter(white, window=10, persistence=3), white
    yield "disturbance observer", uk.disturbance_observer(drifting), drifting
    yield "bank", uk.uio_bank(white), white
    yield "ellipsoid observer", uk.ellipsoid_observer(bounded, P0=1), bounded
    yield "ellipsoid bank", uk.uio_bank(bounded, P0=1), bounded
    yield "compiled uio", uk.compile_estimator(uk.uio(exact)), exact
    x, v, u = sympy.symbols("x v u")
    equations = [0.9 * x + 0.1 * v, 0.8 * v - 0.1 * sympy.sin(x) + u]
    pendulum = uk.NonlinearPlant(
        equations, None, np.eye(2), E=[0, 1], dt=1, states=[x, v], inputs=[u]
    )
    yield "nonlinear uio", uk.nonlinear_uio(pendulum), pendulum


def step(tracker: uk.Tracker, y: np.ndarray, u: np.ndarray) -> None:
    """Take a sample whole."""
    tracker.step(y, u)


def halves(tracker: uk.Tracker, y: np.ndarray, u: np.ndarray) -> None:
    """Take a sample in two halves."""
    tracker.correct(y)
    tracker.predict(u)


def per_sample(take: Callable[..., None], estimator: uk.Estimator, log: uk.Simulation) -> float:
    """Return the processor time that one sample takes."""
    tracker = estimator.start()
    samples = list(zip(log.y.T.copy(), log.u.T.copy(), strict=True))
    start = time.process_time()
    for y, u in samples:
        take(tracker, y, u)
    return (time.process_time() - start) / len(samples)


def measure() -> dict[str, list[float]]:
    """Return the least time per sample in halves and whole, for each estimator."""
    times = {}
    for name, estimator, plant in estimators():
        rates = 1 + np.arange(len(estimator.model.inputs))
        log = uk.simulate(plant, np.sin(np.outer(rates, np.arange(SAMPLES))), seed=0)
        rounds = [[per_sample(f, estimator, log) for f in (halves, step)] for _ in range(ROUNDS)]
        times[name] = np.min(rounds, axis=0).tolist()
    return times


def main(*arguments: str) -> None:
    """Print the comparisons, or with --json the bare times."""
    ours = measure()
    if arguments == ("--json",):
        print(json.dumps(ours))
        return
    for name, (in_halves, whole) in ours.items():
        compare(f"{name}, correct and predict", in_halves, "step", whole, "at most 1.5 times")
    for python in arguments:
        theirs = json.loads(subprocess.check_output([python, __file__, "--json"]))
        for name, (_, whole) in ours.items():
            compare(f"{name}, step", whole, "the other release", theirs[name][1], "no slower")


if __name__ == "__main__":
    main(*sys.argv[1:])
