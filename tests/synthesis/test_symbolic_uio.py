import numpy as np
import pytest
import sympy as sp

import uiokit as uk
from support import same_values

a, b, s, p1, p2 = sp.symbols("a b s p1 p2")
J, R, L, k, w = sp.symbols("J R L k w", positive=True)
MOTOR = uk.Plant(
    [[0, 1, 0], [0, 0, k / J], [0, -k / L, -R / L]], [0, 0, 1 / L], np.eye(2, 3), E=[0, -1 / J, 0]
)
VALUES = {"J": 0.01, "R": 2, "L": 0.1, "k": 0.5}


def vanishes(M):
    return M.applyfunc(sp.cancel).is_zero_matrix


def test_the_design_equations_and_poles_are_identities():
    o = uk.uio(MOTOR, [p1, p2])
    P = sp.eye(3) + o.E * MOTOR.C
    assert vanishes(o.L * MOTOR.C - P * MOTOR.A + o.N * P)
    assert vanishes(o.G - P * MOTOR.B) and vanishes(P * MOTOR.E)
    assert sp.cancel((s * sp.eye(3) - o.N).det() - (s - p1) * (s - p2) * (s + R / L)) == 0
    assert o.when == (p1 < 0) & (p2 < 0)
    assert o.poles == (p1, p2, -R / L)
    assert o.parameters == (J, L, R, k, p1, p2)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 6, 8])
def test_substituted_formulas_are_certified_and_have_their_poles(seed):
    rng = np.random.default_rng(seed)
    n, p, dt = 4, 2 + seed % 2, seed // 2 % 2
    A, C, E = (rng.integers(-3, 4, size).astype(object) for size in ((n, n), (p, n), (n, 1)))
    A[0, 1], C[1, 2] = a, sp.sin(b) if seed % 4 == 3 else b
    Ey = rng.integers(1, 3, (p, 1)) * (seed % 3 == 0)
    plant = uk.Plant(A, np.ones(n), C, np.ones(p), E=E, Ey=Ey, dt=dt)
    pair = [-w + sp.I / 4, -w - sp.I / 4]
    poles = pair + ([-0.3 + 0.1j, -0.3 - 0.1j] if seed % 8 < 4 else [-w, -0.25])
    observer = uk.uio(plant, poles).subs(a=0.37, b=-1.9, w=0.5)
    assert uk.certify(observer, plant.subs(a=0.37, b=-1.9)).ok
    assert same_values(observer.poles, [complex(sp.S(x).subs(w, 0.5)) for x in poles], 1e-6)


def test_free_means_what_it_means_for_numbers():
    plant, Y = uk.examples.gaddouna(), np.arange(12).reshape(4, 3) / 10
    formulas = uk.uio(plant, [0.7, 0.75, 0.8, 0.9], free=sp.Matrix(Y) * a)
    numeric = uk.uio(plant, [0.7, 0.75, 0.8, 0.9], free=Y)
    assert np.allclose(formulas.subs(a=1).E, numeric.E)
    assert np.allclose(formulas.subs(a=1).G, numeric.G)


def test_poles_default_to_symbols_and_may_list_the_fixed_ones():
    assert [str(pole) for pole in uk.uio(MOTOR).poles] == ["p1", "p2", "-R/L"]
    assert uk.uio(MOTOR, [-w, -R / L, -1]).N == uk.uio(MOTOR, [-w, -1]).N


def test_substitution_in_stages():
    part = uk.uio(MOTOR, [p1, p2]).subs(p1=-w, p2=-2 * w)
    assert part.parameters == (J, L, R, k, w) and part.when == sp.true
    assert same_values(part.subs(VALUES, w=3).poles, [-3, -6, -20], 1e-9)


def test_values_at_which_the_formulas_fail_are_stated_and_refused():
    observer = uk.uio(uk.Plant([[0, a], [0, b]], None, [1, 0]), [-1, -2])
    assert observer.when == sp.Ne(a, 0)
    with pytest.raises(uk.InputError, match=r"hold only when Ne\(a, 0\)"):
        observer.subs(a=0, b=-1)
    with pytest.raises(uk.NoEstimatorError):
        observer.subs(a=0, b=1)
    with pytest.raises(uk.InputError, match="hold only when"):
        uk.uio(MOTOR, [p1, p2]).subs(VALUES, p1=1, p2=-1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"poles": [-1]}, "2 to place, beside the fixed -R/L"),
        ({"poles": [-1, -2, -3]}, "2 to place"),
        ({"poles": [w, -1]}, "never stable"),
        ({"poles": [-w + sp.I, -1]}, "conjugate"),
        ({"poles": ["p1", "p2"]}, "poles"),
        ({"poles": [[-1, -2]]}, "poles"),
        ({"poles": [np.nan, -1]}, "poles"),
        ({"decay": 1}, "'decay' needs numbers"),
        ({"reduced": True}, "'reduced' needs numbers"),
        ({"target": np.eye(3)}, "'target' needs numbers"),
        ({"free": [1, 2]}, "shape"),
        ({"poles": [-sp.Symbol("k"), -1]}, "parameters"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(uk.InputError, match=message):
        uk.uio(MOTOR, **arguments)


def test_plants_with_no_observer_in_general_are_refused():
    with pytest.raises(uk.NoEstimatorError, match=r"rank\(CE\) = 0"):
        uk.uio(MOTOR.replace(C=[1, 0, 0]))
    with pytest.raises(uk.NoEstimatorError, match=r"when Eq\(a, b\)"):
        uk.uio(uk.Plant(-np.eye(2), None, [1, 0], E=[0, a - b]))


def test_display_and_certify_say_what_they_should():
    observer = uk.uio(MOTOR, [p1, p2])
    assert r"\frac{R}{L}" in observer._repr_latex_() and observer._repr_html_() is None
    assert "when (p1 < 0) & (p2 < 0)" in str(observer)
    with pytest.raises(uk.InputError, match="subs"):
        uk.certify(observer, MOTOR, exact=True)


def test_formulas_divide_by_what_must_be_nonzero_anyway():
    plant = uk.Plant(-np.eye(2), None, [a, 1 - a], E=[0, 1])
    assert uk.uio(plant, [-w]).when == uk.check(plant)["uio"].when == sp.Ne(a, 1)


def test_poles_in_polar_form_and_values_as_pairs():
    spring = uk.Plant([[0, 1], [-k, 0]], None, [1, 0])
    turn = sp.exp(sp.I * sp.pi / 4)
    observer = uk.uio(spring, [-w * turn, -w / turn]).subs([(w, 2), (k, 1)])
    assert same_values(observer.poles, np.sqrt(2) * np.array([-1 + 1j, -1 - 1j]), 1e-12)
    with pytest.raises(uk.InputError, match="complex"):
        uk.uio(spring, [-sp.sqrt(a), -1]).subs(a=-1, k=1)
