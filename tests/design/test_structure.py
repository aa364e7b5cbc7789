import numpy as np
import pytest
from numpy.testing import assert_allclose

import uiokit as uk
from support import planted, same_values
from uiokit import design


def distance(U, V):
    """How far the columns of U are from the span of the orthonormal V."""
    return np.abs(U - V @ V.T @ U).max(initial=0)


def quadruple(plant):
    return plant.A, plant.E, plant.C, plant.Ey


def test_subspace_algebra_on_planted_subspaces():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(7, 7)))[0]
    U, V = basis[:, :3] @ np.triu(np.ones((3, 4))), basis[:, 2:5] * [1, 1e-9, 1e4]
    found = {
        (0, 3): design.image(U),
        (3, 7): design.kernel(U.T),
        (0, 5): design.subspace_sum(U, V),
        (2, 3): design.intersection(U, V),
        (0, 6): design.preimage(basis[:, [2, 6]] @ basis[:, 5:].T, V),
    }
    for (first, last), result in found.items():
        assert_allclose(result.T @ result, np.eye(last - first), atol=1e-12)
        assert distance(result, basis[:, first:last]) < 1e-12


def test_trivial_subspaces():
    assert design.image(np.zeros((3, 2))).shape == (3, 0)
    assert design.kernel(np.zeros((0, 3))).shape == (3, 3)
    assert design.intersection([1, 0], [0, 1]).shape == (2, 0)
    assert design.preimage(np.eye(2), np.eye(2)).shape == (2, 2)


def test_zeros_of_the_slicot_ab08nd_example():
    A = np.diag([1, 1, 3, -4, -1, 3])
    B = [[0, -1], [-1, 0], [1, -1], [0, 0], [0, 1], [-1, -1]]
    C = [[1, 0, 0, 1, 0, 0], [0, 1, 0, 1, 0, 1], [0, 0, 1, 0, 0, 1]]
    assert_allclose(design.invariant_zeros(A, B, C), [-1, 2], atol=1e-12)
    assert_allclose(design.invariant_zeros(A.T, np.transpose(C), np.transpose(B)), [-1, 2])
    assert design.input_delay(A, B, C) == 1
    assert not design.is_observable(A, C) and design.is_detectable(A, C)
    assert not design.is_detectable(A, C, dt=True)


@pytest.mark.parametrize("seed", range(40))
def test_planted_zeros_and_delays_survive_any_basis_and_units(seed):
    rng = np.random.default_rng(seed)
    degrees = rng.integers(0, 4, rng.integers(1, 4))
    zeros = rng.choice([-1, 2.5, -0.3 + 1j, 0, 0.7], rng.integers(0, 4), replace=False)
    made = planted(rng, degrees, zeros, rng.integers(1, 4, rng.integers(1, 3)))
    system = quadruple(made.plant)
    assert same_values(design.invariant_zeros(*system), made.zeros, 1e-7)
    assert design.input_delay(*system) == max(degrees)
    sizes = [
        f(*system).basis.shape[1] for f in (design.vstar, design.rstar, design.wstar, design.sstar)
    ]
    assert sizes == [len(made.zeros), 0, sum(degrees), sum(degrees) + len(made.zeros)]
    A, E, C, Ey = system
    assert same_values(design.invariant_zeros(A.T, C.T, E.T, Ey.T), made.zeros, 1e-7)
    assert not design.is_left_invertible(A.T, C.T, E.T, Ey.T)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("transposed", [False, True])
def test_each_subspace_has_its_friend(seed, transposed):
    rng = np.random.default_rng(seed)
    A, B, C, D = quadruple(planted(rng, (0, 2, 1), (-1, 1j), (3,), units=0).plant)
    if transposed:
        A, B, C, D = A.T, C.T, B.T, D.T
    for V, F in (design.vstar(A, B, C, D), design.rstar(A, B, C, D)):
        assert distance((A + B @ F) @ V, V) < 1e-9
        assert np.abs((C + D @ F) @ V).max(initial=0) < 1e-9
    for W, G in (design.wstar(A, B, C, D), design.sstar(A, B, C, D)):
        assert distance(np.hstack([(A + G @ C) @ W, B + G @ D]), W) < 1e-9
    V, W = design.vstar(A, B, C, D).basis, design.wstar(A, B, C, D).basis
    assert design.rstar(A, B, C, D).basis.shape[1] == 3 * transposed
    assert distance(np.hstack([V, W]), design.sstar(A, B, C, D).basis) < 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_a_fast_zero_behind_a_long_chain_is_not_lost_to_rounding(seed):
    made = planted(np.random.default_rng(seed), (1,), (6,), (25,), dt=1, units=0)
    assert same_values(design.invariant_zeros(*quadruple(made.plant)), [6], 1e-6)
    assert uk.check(made.plant)["uio"].exists is False
