"""Interval arithmetic and the outer ellipsoids, against sampling and the paper's formulas."""

import dataclasses

import numpy as np
import pytest
import sympy as sp

import uiokit as uk
from uiokit.design.plants.slopes import plain
from uiokit.design.plants.tapes import tape
from uiokit.runtime.ellipsoid.enclosure import outer_sum, strip

x, y = sp.symbols("x y")
FORMULAS = [
    x**2 * y - x**5 / 7,
    1 / (1 + x**2) + y**-3,
    sp.sqrt(x) + y**1.5 + x**0.3,
    x**y + 2**x,
    sp.sin(3 * x) * sp.cos(x * y),
    sp.tan(x) + sp.atan(y),
    sp.exp(-x) * sp.log(y),
    sp.sinh(x) - sp.cosh(y) * sp.tanh(x),
    sp.asin(x / 2) + sp.acos(y / 2),
    sp.sign(x - y) * sp.sqrt(abs(x - y)),
    sp.Max(x, y, 0) - sp.Min(x * y, sp.pi / 4),
    y * sp.Heaviside(x),
    abs(sp.sqrt(x) - 1) + abs(sp.exp(y)) + sp.Max(1 / x, 1),
    sp.Piecewise((x**2, x >= 0), (-3 * x**2, True)) + y**2 * sp.sign(y),
    sp.Piecewise((sp.sqrt(x), (x > 0.1) & (y < 2)), (y, (x < -1) | (y > 3)), (x, True)),
    sp.atan2(y, x) + sp.asinh(x) * sp.sech(y),
    sp.atan2(y - 1, x - 2),
    sp.atanh(x / 2) * y,
    # The derivatives of these cancel across a jump or a pole of an inner term.
    sp.atan(sp.tan(2 * x)),
    y * sp.atan(sp.tan(2 * x + y)),
    sp.sin(sp.atan(1 / (x - 1)) + sp.atan(x - 1)),
    sp.exp(2 * sp.Heaviside(x - 1) + sp.sign(1 - x) * y),
    sp.Piecewise((x, x < 1), (x + 1, True)),
]


@pytest.mark.parametrize("formula", FORMULAS, ids=str)
def test_ranges_and_linearisations_hold_over_the_box(formula):
    rng, function = np.random.default_rng(0), sp.lambdify([x, y], formula)
    dynamics = uk.NonlinearPlant([formula, 0], None, [1, 0], states=[x, y]).dynamics
    whole, checked = tape("g", [plain(formula)], [x, y]), 0
    for _ in range(60):
        centre, half = rng.normal(size=2) + 0.7, 10 ** rng.uniform(-3, 0.5, 2)
        moves = half * np.vstack([rng.uniform(-1, 1, (50, 2)), rng.choice([-1, 1], (8, 2))])
        with np.errstate(all="ignore"):
            values = function(*(centre + moves).T)
            value, A, error = dynamics.linearised(centre, half, None)
        defined = np.isfinite(values)
        if not defined.any() or not np.isfinite(error[0]):
            continue
        middle, radius = whole.enclose(centre, half)
        assert (np.abs(values[defined] - middle) <= radius).all()
        left = (values - value[0] - moves @ A[0])[defined]
        assert (np.abs(left) <= error[0] + 1e-14 * np.abs(values[defined])).all()
        checked += 1
    assert checked > 20


@pytest.mark.parametrize("formula", FORMULAS, ids=str)
def test_the_linearisation_error_is_of_second_order(formula):
    plant = uk.NonlinearPlant([formula, 0], None, [1, 0], states=[x, y])
    point = {x: 0.6, y: 1.1}
    value, A, error = plant.dynamics.linearised(np.array([0.6, 1.1]), np.full(2, 1e-5), None)
    assert error[0] < 1e-8
    assert value[0] == pytest.approx(float(formula.subs(point)), rel=1e-14)
    slope = (formula.subs({x: 0.6 + 1e-7, y: 1.1}) - formula.subs(point)) / 1e-7
    assert A[0, 0] == pytest.approx(float(slope), abs=1e-4)


def test_rounding_is_outwards():
    middle, radius = tape("g", [x / 3 + sp.exp(x) - y], [x, y]).enclose(np.array([1.0, 3.0]))
    exact = sp.Rational(1, 3) + sp.E - 3
    assert abs(exact - sp.Rational(middle[0])) < radius[0] < 1e-13


@pytest.mark.parametrize("step", [("eval", 0), ("add", 0), ("sin", 1), ("sin", -1), ("sin", 0.5)])
def test_a_tape_holds_known_instructions_only(step):
    with pytest.raises(uk.InputError):
        dataclasses.replace(tape("g", [sp.sin(x)], [x]), instructions=(step,))


def test_the_outer_sum_holds_the_sum_with_nearly_the_least_trace():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(3, 7))
    L, directions = outer_sum(Z, Z, 0.0, 0.03), rng.normal(size=(2000, 3))
    support = np.linalg.norm(directions @ Z[:, :3], axis=1) + abs(directions @ Z[:, 3:]).sum(axis=1)
    assert (support <= np.linalg.norm(directions @ L, axis=1)).all()
    least = (np.linalg.norm(Z[:, :3]) + np.linalg.norm(Z[:, 3:], axis=0).sum()) ** 2
    assert least <= np.trace(L @ L.T) < 1.001 * least


@pytest.mark.parametrize("seed", range(12))
def test_a_strip_is_cut_as_in_the_corrected_paper(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 3
    L, c = rng.normal(size=(n, n)), rng.normal(size=n)
    P = L @ L.T
    g = c @ P @ c
    low, high = np.sort(rng.uniform(-1, 1, 2)) * np.sqrt(g)
    e, d = (high + low) / 2, (high - low) / 2

    def cut(q):  # (27) and (28)
        S = P - q * np.outer(P @ c, P @ c) / (d**2 + q * g)
        return q * S @ c * e / d**2, (1 + q - q * e**2 / (d**2 + q * g)) * S

    quadratic = (n - 1) * g**2, ((2 * n - 1) * d**2 - g + e**2) * g, (n * (d**2 - e**2) - g) * d**2
    centre, shape = cut(max(np.roots(quadratic).real.max(), 0))
    found, factor, _ = strip(L, c, e, d, None, 40)
    np.testing.assert_allclose(found, centre, atol=1e-6)
    np.testing.assert_allclose(factor @ factor.T, shape, atol=1e-6)
    least = min(np.trace(cut(q)[1]) for q in [0, *np.geomspace(1e-4, 1e3, 200)])
    assert (strip(L, c, e, d, np.eye(n), 40)[1] ** 2).sum() == pytest.approx(least, rel=1e-3)
