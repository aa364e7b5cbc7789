"""The two updates of the Kalman filter, against filterpy."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter
from numpy.testing import assert_allclose
from scipy.stats import norm

from uiokit.runtime.filters.updates import measurement_update, time_update


def assert_same(posterior, peer):
    assert_allclose(posterior.x, peer.x, rtol=1e-11, atol=1e-13)
    assert_allclose(posterior.sqrt_P @ posterior.sqrt_P.T, peer.P, rtol=1e-11, atol=1e-14)
    assert_allclose(posterior.K, peer.K, rtol=1e-11, atol=1e-13)
    assert_allclose(posterior.log_likelihood, peer.log_likelihood, rtol=1e-11)


def test_they_are_filterpys_kalman_filter_and_the_root_stays_narrow():
    rng = np.random.default_rng(0)
    A, sqrt_Q, sqrt_P = rng.normal(size=(3, 4, 4)) / 2
    C, sqrt_R, x = rng.normal(size=(2, 4)), rng.normal(size=(2, 2)), rng.normal(size=4)
    peer = KalmanFilter(4, 2)
    peer.x, peer.F, peer.H = x, A, C
    peer.P, peer.Q, peer.R = sqrt_P @ sqrt_P.T, sqrt_Q @ sqrt_Q.T, sqrt_R @ sqrt_R.T
    for y in rng.normal(size=(100, 2)):
        posterior = measurement_update(x, sqrt_P, y - C @ x, C, sqrt_R)
        peer.update(y)
        assert_same(posterior, peer)
        x, sqrt_P = A @ posterior.x, time_update(posterior.sqrt_P, A, sqrt_Q)
        peer.predict()
    assert sqrt_P.shape[1] < 110


def test_they_are_filterpys_extended_filter_on_a_pendulum():
    def f(x):
        return x + 0.05 * np.array([x[1], -9.81 * np.sin(x[0])])

    def h(x):
        return np.sin(x[:1])

    def h_jacobian(x):
        return np.array([[np.cos(x[0]), 0]])

    rng = np.random.default_rng(1)
    x, sqrt_P, sqrt_Q, sqrt_R = np.array([0.5, 0]), np.eye(2), 0.05 * np.eye(2), 0.1 * np.eye(1)
    peer = ExtendedKalmanFilter(2, 1)
    peer.x, peer.Q, peer.R = x, sqrt_Q**2, sqrt_R**2
    peer.predict_x = lambda u: setattr(peer, "x", f(peer.x))
    for k in range(100):
        y = np.sin(0.7 * np.cos(0.15 * k)) + 0.1 * rng.normal(size=1)
        posterior = measurement_update(x, sqrt_P, y - h(x), h_jacobian(x), sqrt_R)
        peer.update(y, h_jacobian, h)
        assert_same(posterior, peer)
        peer.F = np.array([[1, 0.05], [-0.05 * 9.81 * np.cos(posterior.x[0]), 1]])
        x, sqrt_P = f(posterior.x), time_update(posterior.sqrt_P, peer.F, sqrt_Q)
        peer.predict()


def update(innovation, C, sqrt_R):
    return measurement_update(np.zeros(2), np.eye(2), *map(np.array, (innovation, C, sqrt_R)))


def test_nan_leaves_a_sensor_out():
    one = update([np.nan, 2], np.eye(2), [[1, 0], [0.6, 0.8]])
    assert_allclose(one.x, [0, 1], atol=1e-15)
    assert_allclose(one.log_likelihood, norm.logpdf(2, scale=2**0.5))
    none = update([np.nan, np.nan], np.eye(2), np.eye(2))
    assert_allclose(none.sqrt_P @ none.sqrt_P.T, np.eye(2))
    assert not none.x.any() and none.log_likelihood == 0


@pytest.mark.parametrize("unit", [1e-18, 1e18])
def test_the_unit_of_a_sensor_only_shifts_the_likelihood(unit):
    C, units = np.array([[1.0, 1], [0, 1]]), np.diag([1, unit])
    plain, scaled = update([1.0, 2], C, np.eye(2)), update(units @ [1, 2], units @ C, units)
    assert_allclose(scaled.x, plain.x, atol=1e-14)
    assert_allclose(scaled.log_likelihood, plain.log_likelihood - np.log(unit))


def test_two_exact_sensors_of_one_state_count_once():
    posterior = update([3.0, 3], [[1.0, 0], [1, 0]], np.zeros((2, 2)))
    assert_allclose(posterior.x, [3, 0], atol=1e-14)
    assert_allclose(posterior.sqrt_P @ posterior.sqrt_P.T, np.diag([0, 1]), atol=1e-14)
    assert len(posterior.white) == 1
