import numpy as np
import pytest
from scipy.linalg import null_space, orth, subspace_angles

import uiokit as uk
from cascade_support import STRUCTURES, two_parts
from support import same_values
from uiokit.design import invariant_zeros, rstar, sstar


def same_space(U, V):
    return U.shape == V.shape and subspace_angles(U, V).max(initial=0) < 1e-7


def by_definition(A, B, C):
    """Massoumnia's recursions: first for W*, then ``S = W* + (A^-1 S and Ker C)`` from above."""
    W = orth(B)
    for _ in A:
        W = orth(np.hstack([B, A @ W @ kernel(C @ W)]), 1e-9)
    S = np.eye(len(A))
    for _ in A:
        S = orth(np.hstack([W, kernel(np.vstack([null_space(S.T).T @ A, C]))]), 1e-9)
    return S


def kernel(M):
    _, s, Vt = np.linalg.svd(M)
    return Vt[(s > 1e-9).sum() :].T


def assert_blocks_fit(plant, parts):
    T, Gamma, G = parts.T, parts.Gamma, parts.G
    (p1, n1), n2 = parts.C11.shape, len(parts.A22)
    A = np.block([[parts.A11, np.zeros((n1, n2))], [parts.A21, parts.A22]])
    C = np.block([[parts.C11, np.zeros((p1, n2))], [parts.C21, parts.C22]])
    pairs = [
        (T, A, (plant.A + G @ plant.C) @ T),
        (Gamma, C, plant.C @ T),
        (T, np.vstack([parts.E1, parts.E2]), plant.E + G @ plant.Ey),
        (T, np.pad(parts.F2, ((n1, 0), (0, 0))), plant.F + G @ plant.Fy),
        (Gamma, np.vstack([parts.Ey1, parts.Ey2]), plant.Ey),
        (Gamma, np.pad(parts.Fy2, ((p1, 0), (0, 0))), plant.Fy),
    ]
    for basis, block, whole in pairs:
        error = np.linalg.solve(basis, whole) - block
        assert np.abs(error).max(initial=0) <= 1e-8 * np.abs(block).max(initial=0)


@pytest.mark.parametrize("seed", range(len(STRUCTURES)))
def test_both_spectra_are_assigned_and_the_blocks_are_the_plant(seed):
    case = two_parts(np.random.default_rng(seed), **STRUCTURES[seed])
    plant, x = case.plant, case.units["x"]
    n2 = case.sstar.shape[1]
    first, second = np.linspace(0.1, 0.6, len(x) - n2), np.linspace(-0.5, -0.1, n2)
    parts = uk.decompose(plant, first, second)
    assert_blocks_fit(plant, parts)
    assert same_space(parts.sstar / x, case.sstar / x)
    assert same_values(np.linalg.eigvals(parts.A11), first, 1e-5)
    assert same_values(np.linalg.eigvals(parts.A22), second, 1e-5)
    assert len(parts.C22) == len(plant.faults) and np.abs(parts.C21).max() > 1e-3
    assert same_values(invariant_zeros(parts.A11, parts.E1, parts.C11), case.zeros, 1e-5)
    found = invariant_zeros(parts.A22, parts.F2, parts.C22, parts.Fy2)
    assert same_values(found, case.fault_zeros, 1e-5)


@pytest.mark.parametrize("structure", [s for s in STRUCTURES if all(s["degrees"])])
def test_sstar_agrees_with_its_definition_and_is_dual_to_rstar(structure):
    plant = two_parts(np.random.default_rng(1), **structure, units=0).plant
    A, F, C = plant.A, plant.F, plant.C
    parts = uk.decompose(plant)
    assert same_space(parts.sstar, by_definition(A, F, C))
    assert same_space(parts.sstar, sstar(A, F, C).basis)
    assert same_space(parts.sstar, null_space(rstar(A.T, C.T, F.T).basis.T))
    # It is the unobservable subspace of (H1 C, A + G C).
    seen, closed = np.linalg.inv(parts.Gamma)[: len(parts.C11)] @ C, A + parts.G @ C
    hidden = kernel(np.vstack([seen @ np.linalg.matrix_power(closed, k) for k in range(len(A))]))
    assert same_space(parts.sstar, hidden)
    assert np.abs(np.linalg.eigvals(closed)).max() < 1


def test_in_the_papers_example_sstar_is_the_image_of_b():
    plant = uk.examples.yang()
    parts = uk.decompose(plant.replace(F=None))
    assert same_space(parts.sstar, plant.B) and "dimension 2 of 5" in str(parts)
    with pytest.raises(ValueError, match="read-only"):
        parts.G[0, 0] = 0


@pytest.mark.parametrize(("faults", "size"), [(0, 0), (1, 1), (3, 4), (4, 4)])
def test_continuous_plants_with_feedthrough_and_any_number_of_faults(faults, size):
    rng = np.random.default_rng(faults)
    A, C, E, Ey, F = (rng.normal(size=s) for s in [(4, 4), (3, 4), (4, 1), (3, 1), (4, faults)])
    plant = uk.Plant(A, None, np.vstack([C, C[0]]), E=E, Ey=np.vstack([Ey, Ey[0]]), F=F)
    parts = uk.decompose(plant)
    assert_blocks_fit(plant, parts)
    assert parts.sstar.shape == (4, size)
    assert np.linalg.eigvals(A + parts.G @ plant.C).real.max() < 0


def test_bad_requests_name_their_cause():
    with pytest.raises(uk.InputError, match="fault_poles has 3 entries"):
        uk.decompose(uk.examples.yang(), fault_poles=[0.1, 0.2, 0.3])
    with pytest.raises(uk.InputError, match="fault_poles has the unstable 2"):
        uk.decompose(uk.examples.yang(), fault_poles=[0.1, 2])
    with pytest.raises(uk.InputError, match="unobservable mode"):
        uk.decompose(uk.Plant(np.eye(2), [1, 0], [1, 0]))
