"""No pattern of gaps makes a bank, a cascade, a delayed or a nonlinear observer diverge."""

import numpy as np
import pytest
import sympy

import uiokit as uk

K = np.arange(600)
x, v = sympy.symbols("x v")
LINEAR = uk.examples.gaddouna().replace(noise=uk.WhiteNoise(1e-4, 1e-4))
SPRING = uk.NonlinearPlant(
    [v, -4 * sympy.sin(x) - v - x**3], [0, 1], np.eye(2), E=[0, 1], dt=0, states=[x, v]
).sample(0.02)
CASES = {
    "bank": (uk.uio_bank, LINEAR, {}),
    "cascade": (uk.cascade_estimator, LINEAR, {}),
    "delayed": (uk.delayed_uio, LINEAR, {}),
    "nonlinear": (uk.nonlinear_uio, SPRING, {"region": {"x": (-1, 1), "v": (-2, 2)}}),
    "extended": (uk.disturbance_observer, SPRING, {"bandwidth": 10, "region": {"x": (-1, 1)}}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_estimates_stay_bounded_and_recover(case):
    method, plant, options = CASES[case]
    estimator = method(plant, **options)
    u = np.tile(np.sin(0.03 * K), (len(plant.inputs), 1))
    log = uk.simulate(plant, u, seed=0)
    sensor = np.arange(len(log.y))[:, None]
    random = np.random.default_rng(0).random(log.y.shape) < 0.8
    field = "x" if "x" in estimator.labels else "residual"
    whole = getattr(estimator.run(log.y, u), field)
    for gaps in (K % 20 > 0) & (sensor == 0), (K + sensor) % len(sensor) > 0, random, K > 50:
        y = np.where(gaps & (K < 300), np.nan, log.y)
        for missing in estimator.policies:
            if missing != "raise":
                found = getattr(estimator.run(y, u, missing=missing), field)
                assert np.nanmax(abs(found)) < 20 * abs(log.x).max()
                assert found[:, -10] == pytest.approx(whole[:, -10], abs=1e-3)
