import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import uiokit as uk

Q, R = np.array([[1.0, 2], [2, 4]]), np.array([[2.0, -1], [-1, 3]])
S, D = np.array([[0.8, 0.3], [0, -0.5]]), np.array([[1, 0.5], [0, 2]])


def silent(noise, **options):
    return uk.Plant(np.zeros((2, 2)), None, np.eye(2), **{"dt": 1} | options, noise=noise)


def test_white_noise_has_its_covariances_and_a_singular_one_stays_singular():
    log = uk.simulate(silent(uk.WhiteNoise(Q, R)), samples=50_000, seed=0)
    both = np.cov(np.vstack([log.x, log.y - log.x]))
    assert_allclose(both, np.block([[Q, 0 * Q], [0 * Q, R]]), atol=0.08)
    assert_allclose(log.x[1], 2 * log.x[0], atol=1e-12)


def test_coloured_noise_starts_at_zero_and_has_its_autocovariance():
    v = uk.simulate(silent(uk.ColoredNoise(0, R, S, D)), samples=100_000, seed=0).y
    steady = solve_discrete_lyapunov(S, R)
    assert not v[:, 0].any()
    assert_allclose(np.cov(v), D @ steady @ D.T, atol=0.3)
    assert_allclose(v[:, 1:] @ v[:, :-1].T / v.shape[1], D @ S @ steady @ D.T, atol=0.3)


def test_varying_coloured_noise_uses_the_last_s_and_the_present_r():
    def step(k):
        return silent(uk.ColoredNoise(0, float(k == 1), k + 1, 1))

    v = uk.simulate(uk.TimeVaryingPlant(step, 4), seed=0).y
    assert v[:, 1].all()
    assert_allclose(v, np.outer(v[:, 1], [0, 1, 2, 6]))


def test_bounded_noise_fills_or_sits_on_its_bounds():
    plant = silent(uk.BoundedNoise([1, 2], 0))
    inside, corners = (
        uk.simulate(plant, samples=500, seed=0, draw=d).x for d in ("uniform", "corners")
    )
    assert_allclose(np.abs(corners[:, 1:]).T, np.tile([1, 2], (499, 1)))
    assert (np.abs(inside).max(axis=1) <= [1, 2]).all()
    assert_allclose(inside.std(axis=1), np.array([1, 2]) / np.sqrt(3), rtol=0.1)


def test_continuous_noise_intensities_become_variances():
    plant = uk.Plant(-2, None, 0, noise=uk.WhiteNoise(3, 0.5))
    log = uk.simulate(plant, t=np.arange(50_000) / 4, seed=0)
    assert log.x.var() == pytest.approx(3 / 4, rel=0.05)
    assert log.y.var() == pytest.approx(2, rel=0.05)


def test_a_nonlinear_plant_follows_its_equations():
    def g(x):
        return np.array([np.sin(x[1]), x[0] * x[1] / 2])

    matrices = {"E": [1, 0], "F": [0, 1], "Fy": [2], "Ey": [3]}
    plant = uk.NonlinearPlant(g, [[1], [-1]], [1, 1], 0.5, **matrices, states=["a", "b"], dt=0.1)
    u, d, f = np.random.default_rng(0).uniform(-0.3, 0.3, (3, 20))
    log, x = uk.simulate(plant, u, d=d, f=f, x0=[0.2, 0.4]), np.array([0.2, 0.4])
    for k in range(20):
        assert_allclose(log.x[:, k], x, atol=1e-12)
        assert log.y[0, k] == pytest.approx(x.sum() + u[k] / 2 + 3 * d[k] + 2 * f[k])
        x = g(x) + np.array([u[k] + d[k], f[k] - u[k]])


def test_a_state_that_escapes_is_reported():
    plant = uk.NonlinearPlant(lambda x: x**2, None, [1], states=["a"], dt=1)
    with pytest.raises(uk.InputError, match="finite"):
        uk.simulate(plant, x0=10, samples=20)
