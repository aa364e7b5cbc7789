"""The shared tools for linear systems, against SciPy and their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import cont2discrete

from uiokit.base.frequencies import frequency_grid, on_boundary, resolve, z_to_s
from uiokit.base.system import System
from uiokit.design.lti.covariance import output_variances, steady_covariance
from uiokit.runtime.lti import first_order_hold

A = np.array([[-0.5, 0.3, 0], [-0.4, -0.2, 0.1], [0, 0.2, -0.7]])
B = np.array([[1.0, 0], [0, 2], [-1, 1]])
C = np.array([[1.0, -1, 0], [0, 1, 3]])
D = np.zeros((2, 2))


def test_a_grid_grows_with_its_decades_up_to_a_limit():
    assert_allclose(frequency_grid(1, 100, least=3), [1, 10, 100])
    assert len(frequency_grid(1, 2000, per_decade=2)) == 8
    assert len(frequency_grid(1, 2000, per_decade=2, most=5)) == 5


@pytest.mark.parametrize("dt", [0, True, 0.01])
def test_z_to_s_undoes_sampling(dt):
    omega = np.array([0.1, 3.0])
    assert_allclose(z_to_s(on_boundary(omega, dt), dt), 1j * omega)


def test_a_deadbeat_pole_has_a_finite_s():
    assert_allclose(z_to_s(np.array([0, -1.0]), True, np.exp(-2)), [-2, 1j * np.pi])


@pytest.mark.parametrize("refine", [False, True])
def test_resolve_solves_each_matrix_of_a_stack_at_each_point(refine):
    points = np.array([0, 1j, 2 + 3j])
    solved = resolve(np.stack([A, A.T]), B, points, refine=refine)
    for s, (first, second) in zip(points, solved, strict=True):
        assert_allclose(s * first - A @ first, B, atol=1e-14)
        assert_allclose(s * second - A.T @ second, B, atol=1e-14)


@pytest.mark.parametrize("discrete", [False, True])
def test_the_steady_covariance_solves_the_lyapunov_equation(discrete):
    X = steady_covariance(A, B, discrete)
    change = A @ X @ A.T - X if discrete else A @ X + X @ A.T
    assert_allclose(change, -B @ B.T, atol=1e-13)
    assert_allclose(output_variances(System(A, B, C, D), discrete), np.diag(C @ X @ C.T))
    assert np.isinf(steady_covariance(-3 * A, B, discrete)).all()


def test_the_first_order_hold_is_scipys():
    Ad, Bd, shift = first_order_hold(A, B, B, 0.3)
    expected = cont2discrete((A, B, C, D), 0.3, "foh")
    for ours, theirs in zip((Ad, Bd, C, C @ shift), expected[:4], strict=True):
        assert_allclose(ours, theirs, atol=1e-14)
