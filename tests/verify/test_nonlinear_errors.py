"""`assess` and `monte_carlo` on an extended Kalman filter."""

import numpy as np
import pytest
import sympy

import uiokit as uk

angle, speed, torque, load = sympy.symbols("angle speed torque load")
NOISE = uk.WhiteNoise([0, 1e-6], 1e-5)


def pendulum():
    g = [speed, torque + load - 9 * sympy.sin(angle) - speed]
    signals = {"states": [angle, speed], "inputs": [torque], "disturbances": [load]}
    model = uk.DisturbanceModel.constant(rms=0.05, drift=0.05)
    plant = uk.NonlinearPlant(g, None, [sympy.sin(angle)], dt=0, disturbance_model=model, **signals)
    return plant.sample(0.05, "zoh").replace(noise=NOISE)


def test_at_a_point_it_is_assessed_as_the_linear_filter_there():
    plant = pendulum()
    observer = uk.disturbance_observer(plant, P0=1e-4)
    linear = plant.linearize([1, 0], 9 * np.sin(1))
    found = uk.assess(observer, linear)
    want = uk.assess(uk.disturbance_observer(linear), linear)
    for name in "xd":
        np.testing.assert_allclose(found.rms[name], want.rms[name], rtol=1e-6)
        np.testing.assert_allclose(found.noise_gain[name], want.noise_gain[name], rtol=1e-6)
    with pytest.raises(uk.InputError, match=r"plant.linearize\(x, u, d\)"):
        uk.assess(observer, plant)


def test_a_campaign_tells_honest_covariances_from_others():
    plant = pendulum().replace(noise=None)
    stated = plant.replace(noise=NOISE)
    observer = uk.disturbance_observer(stated, P0=1e-3)
    given = {"u": 0, "runs": 12, "samples": 40, "seed": 1}
    assert uk.monte_carlo(observer, stated, **given).honest
    # The first state is drawn from P0, so the first sample is neither flattered nor wronged.
    first = uk.monte_carlo(observer, stated, **given | {"samples": 1, "runs": 100})
    assert first.errors["x"].variance_ratio.covers(1).all()
    shaken = stated.replace(noise=uk.WhiteNoise([0, 2e-3], 1e-5))
    result = uk.monte_carlo(observer, shaken, **given)
    assert result.honest is False
    assert "x[speed]" in str(result).partition("understate the errors of")[2]
