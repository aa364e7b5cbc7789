"""`correct` and `predict` give what `step` does, however a program mixes the three."""

from functools import cache

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose, assert_array_equal

import uiokit as uk
from uiokit.runtime import OnlineTracker

EXACT = uk.examples.gaddouna()
WHITE = EXACT.replace(noise=uk.WhiteNoise(1e-4, 1e-4))
BOUNDED = EXACT.replace(noise=uk.BoundedNoise(0.01, 0.02))
DRIFTING = WHITE.replace(disturbance_model=uk.DisturbanceModel.constant(drift=0.1))
FLOWING = uk.Plant([[-1, 1], [1, -2]], [1, 0], np.eye(2)).with_faults(sensors=True)
SAMPLES = 80


def pendulum():
    x, v, u = sympy.symbols("x v u")
    equations = [v, u - sympy.sin(x) - v]
    return uk.NonlinearPlant(equations, None, np.eye(2), E=[0, 1], dt=0, states=[x, v], inputs=[u])


DESIGNS = {
    "latching uio": lambda: uk.uio(WHITE, window=3, persistence=2, latch=True),
    "cusum": lambda: uk.uio(WHITE, fault_size=0.1),
    "filter": lambda: uk.umv_filter(WHITE, P0=1, window=3, persistence=2),
    "feedthrough": lambda: uk.umv_filter(WHITE.replace(D=np.ones(WHITE.D.shape)), P0=1),
    "lag": lambda: uk.disturbance_observer(DRIFTING, lag=2),
    "bank without noise": lambda: uk.uio_bank(EXACT),
    "continuous bank": lambda: uk.uio_bank(FLOWING.replace(noise=uk.WhiteNoise(1e-4, 1e-4))),
    "ellipsoid": lambda: uk.ellipsoid_observer(BOUNDED, P0=1),
    "ellipsoid bank": lambda: uk.uio_bank(BOUNDED, P0=1, persistence=2),
    "nonlinear": lambda: uk.nonlinear_uio(pendulum()),
    "compiled": lambda: uk.compile_estimator(uk.uio_bank(EXACT, latch=True)),
}


@cache
def designed(name):
    return DESIGNS[name]()


def samples(estimator):
    """Yield y, u and t. The input keeps growing, and the outputs jump near the end."""
    rng = np.random.default_rng(0)
    p, m = estimator.model.D.shape
    for k in range(SAMPLES):
        y = 1e-3 * rng.normal(size=p) + (k > 60)
        yield y, np.full(m, 1e-5 * k), None if estimator.dt else 0.1 * k


def assert_same(found, expected):
    assert found.present().keys() == expected.present().keys()
    for name, values in expected.present().items():
        assert_array_equal(getattr(found, name), values, name)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_sample_that_is_replaced_leaves_no_trace(name):
    estimator = designed(name)
    whole, halves = estimator.start(), estimator.start()
    for k, (y, u, t) in enumerate(samples(estimator)):
        given = u if estimator.feedthrough else None
        expected = whole.step(y, u, t=t)
        halves.correct(y + 5, given, t=t)
        if k % 3:
            assert_same(halves.correct(y, given, t=t), expected)
            halves.predict(u)
        else:
            assert_same(halves.step(y, u, t=t), expected)


@pytest.mark.parametrize("name", ["latching uio", "feedthrough", "ellipsoid", "compiled"])
def test_predict_has_the_last_word_on_u_and_on_a_reset(name):
    estimator = designed(name)
    whole, halves = (estimator.start(missing="hold") for _ in range(2))
    for k, (y, u, _) in enumerate(samples(estimator)):
        if k % 2 == 0:
            assert_same(halves.step(y, u), whole.step(y, u))
            continue
        halves.correct(y, u + 1)
        if k == 71:
            halves.reset_alarm()
            whole.reset_alarm()
        applied = u * np.nan if k == 11 else u
        halves.predict(applied)
        whole.step(y, applied)


def test_a_refused_correction_keeps_the_one_before():
    estimator = designed("latching uio")
    whole, halves = estimator.start(), estimator.start()
    for y, u, _ in samples(estimator):
        assert_same(halves.correct(y), whole.step(y, u))
        with pytest.raises(uk.InputError, match="NaN"):
            halves.correct(y * np.nan)
        halves.predict(u)


def test_an_online_tracker_is_made_with_or_without_a_covariance():
    design, x0 = designed("filter"), np.arange(4.0)
    y, u, _ = next(samples(design))
    expected = design.online(x0).step(y, u, WHITE)
    for tracker in (
        OnlineTracker(design, x0, "skip"),
        OnlineTracker(design, x0, missing="skip"),
        OnlineTracker(design=design, x0=x0, missing="skip"),
        OnlineTracker(design, design.P0, x0, "skip"),
        OnlineTracker(design=design, P0=design.P0, x0=x0, missing="skip"),
    ):
        assert_same(tracker.step(y, u, WHITE), expected)
    assert_same(
        OnlineTracker(design, None, "skip").step(y, u, WHITE), design.online().step(y, u, WHITE)
    )
    certain = OnlineTracker(design, 0 * design.P0, x0, "skip")
    assert_allclose(certain.step(y, u, WHITE).x, x0)
    with pytest.raises(uk.InputError, match="NaN"):
        OnlineTracker(design, x0, "raise").step(y * np.nan, u, WHITE)
