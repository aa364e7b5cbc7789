from dataclasses import FrozenInstanceError
from fractions import Fraction

import control
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad_vec
from scipy.linalg import expm

import uiokit as uk

A, B, C = [[0, 1], [-2, -3]], [0, 1], [1, 0]


def test_flat_lists_and_missing_matrices_take_their_shapes():
    plant = uk.Plant(A, B, C, 0, E=[1, 2], Fy=[[1, 0, 2]])
    shapes = [getattr(plant, name).shape for name in ("B", "C", "D", "E", "Ey", "F", "Fy")]
    assert shapes == [(2, 1), (1, 2), (1, 1), (2, 1), (1, 1), (2, 3), (1, 3)]
    assert uk.Plant(A, None, C).B.shape == uk.Plant(A, [[], []], C, 0).B.shape == (2, 0)


def test_plant_is_frozen_and_owns_its_numbers():
    given = np.array(A, float)
    plant = uk.Plant(given, B, C)
    given[0, 0] = 9
    assert plant.A[0, 0] == plant.entries["A"][0, 0] == 0
    with pytest.raises(ValueError, match="read-only"):
        plant.A[0, 0] = 1
    with pytest.raises(FrozenInstanceError):
        plant.dt = 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": [[1, 2, 3], [4, 5, 6]]}, "A has shape .* square"),
        ({"A": [[1, 2], [3]]}, "A has rows of different lengths"),
        ({"A": [[1, np.nan], [0, 1]]}, r"A\[0, 1\] is NaN"),
        ({"B": [1j, 0]}, "B has complex"),
        ({"B": [sympy.I, 0]}, "B has the complex"),
        ({"B": ["1", "0"]}, "B holds text"),
        ({"B": [sympy.Symbol("k"), "k"]}, "B holds text"),
        ({"B": [None, 0]}, "B"),
        ({"C": [1, 0, 0]}, r"C has shape \(1, 3\)"),
        ({"C": []}, "C is empty"),
        ({"E": [[1, 0]]}, "E has shape"),
        ({"E": [1, 0], "Ey": [[1, 1]]}, "Ey has shape"),
        ({"dt": None}, "dt must be"),
        ({"dt": -1}, "dt must be"),
        ({"dt": False}, "dt must be"),
        ({"states": ["a", "a"]}, "duplicate label 'a'"),
        ({"states": ["a"]}, "1 labels, but there are 2 states"),
        ({"states": ["a", 2]}, "labels are non-empty text"),
        ({"inputs": "v", "outputs": "v"}, "duplicate label 'v'"),
        ({"noise": 0.1}, "noise must be"),
        ({"noise": uk.WhiteNoise(np.eye(3), 1)}, "Q has shape"),
        ({"noise": uk.BoundedNoise([1, 1, 1], 1)}, "bound w has shape"),
        ({"noise": uk.ColoredNoise(1, 1, 0.5, 1)}, "discrete model"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(uk.InputError, match=message):
        uk.Plant(**{"A": A, "B": B, "C": C, **changes})


def test_covariances_forgive_rounding_but_not_indefiniteness_in_any_units():
    assert_array_equal((Q := uk.WhiteNoise([[1, 0.5], [0.5 + 1e-15, 1]], 1).Q), Q.T)
    assert uk.WhiteNoise([[1, 1], [1, 1]], 0).Q[0, 1] == 1
    with pytest.raises(uk.InputError, match="Q is indefinite"):
        uk.WhiteNoise([[1e12, 2], [2, 1e-12]], 1)
    with pytest.raises(uk.InputError, match="R is not symmetric"):
        uk.WhiteNoise(1, [[1, 0.5], [0, 1]])
    with pytest.raises(uk.InputError, match="bound v has the negative"):
        uk.BoundedNoise(1, -1)


def test_from_statespace_sorts_inputs_by_label_or_index():
    system = control.ss(A, [[0, 1, 2], [3, 4, 5]], C, [[6, 7, 8]], 0.1, inputs=["v", "w", "z"])
    plant = uk.Plant.from_statespace(system, disturbances=["z"], faults=[0])
    assert (plant.inputs, plant.disturbances, plant.faults, plant.dt) == (
        ("w",),
        ("z",),
        ("v",),
        0.1,
    )
    assert_array_equal(np.hstack([plant.F, plant.B, plant.E]), system.B)
    assert_array_equal(np.hstack([plant.Fy, plant.D, plant.Ey]), system.D)
    with pytest.raises(uk.InputError, match="not one of 'v', 'w', 'z'"):
        uk.Plant.from_statespace(system, disturbances=["load"])
    with pytest.raises(uk.InputError, match="both as a disturbance and as a fault"):
        uk.Plant.from_statespace(system, disturbances=["v"], faults=[0])


@pytest.mark.parametrize("method", ["zoh", "euler"])
def test_sampling_agrees_with_python_control(method):
    plant = uk.Plant(A, B, C, E=[1, 2], F=[3, 4], states=["p", "v"]).sample(0.3, method)
    peer = control.ss(A, [[0, 1, 3], [1, 2, 4]], C, 0).sample(0.3, method)
    assert_allclose(plant.A, peer.A, atol=1e-14)
    assert_allclose(np.hstack([plant.B, plant.E, plant.F]), peer.B, atol=1e-14)
    assert (plant.dt, plant.states) == (0.3, ("p", "v"))


def test_sampled_noise_follows_its_definition_on_a_stiff_plant():
    stiff = np.array([[-1, 2], [-3, -4000.0]])
    white = uk.Plant(stiff, B, C, noise=uk.WhiteNoise([2, 3], 5)).sample(0.5).noise
    integral = quad_vec(lambda t: (M := expm(stiff * t)) * [2, 3] @ M.T, 0, 0.5)[0]
    assert_allclose(white.Q, integral, rtol=1e-7)
    assert white.R.item() == 10
    bounded = uk.Plant(stiff, B, C, noise=uk.BoundedNoise([2, 3], 5)).sample(0.5).noise
    worst = quad_vec(lambda t: abs(expm(stiff * t)) @ [2, 3], 0, 0.5)[0]
    assert (worst <= bounded.w).all() and (bounded.w < 3 * worst).all()


def test_with_faults_adds_actuator_and_sensor_columns():
    plant = uk.Plant(A, B, np.eye(2), [5, 6], inputs="pump").with_faults("pump", sensors=[1])
    assert plant.faults == ("pump fault", "y2 fault")
    assert_array_equal(plant.F, [[0, 0], [1, 0]])
    assert_array_equal(plant.Fy, [[5, 0], [6, 1]])


def test_parameters_stay_exact_until_they_get_values():
    k = sympy.Symbol("k", positive=True)
    plant = uk.Plant([[0, 1], [-k, -0.1]], [0, Fraction(1, 3)], C)
    assert plant.parameters == (k,)
    assert plant.sample(0.1, "euler").A[1, 1] == sympy.Rational(99, 100)
    assert_array_equal(plant.subs(k=2).A, [[0, 1], [-2, -0.1]])
    assert plant.subs({k: 2}).entries["B"][1, 0] == sympy.Rational(1, 3)
    for values, message in [({"k": -1}, "contradicts"), ({"m": 1}, "no parameter 'm'")]:
        with pytest.raises(uk.InputError, match=message):
            plant.subs(values)
    with pytest.raises(uk.InputError, match="text"):
        plant.subs(k="2")


def test_labels_stay_text_in_html():
    plant = uk.Plant(A, B, C, E=B, disturbances="<script>", outputs="a&b")
    for shown in (plant, uk.check(plant)["uio"]):
        assert "<script>" not in shown._repr_html_()
        assert "&lt;script&gt;" in shown._repr_html_()


def test_time_varying_plant_names_the_step_that_does_not_fit():
    steps = [uk.Plant(A, B, C, dt=1), uk.Plant(A, B, np.eye(2), dt=1)]
    with pytest.raises(uk.InputError, match="Step 1 has 2 outputs"):
        uk.TimeVaryingPlant(steps)
    with pytest.raises(uk.InputError, match="needs horizon"):
        uk.TimeVaryingPlant(lambda k: steps[0])
