"""Nonlinear plants with sensors, disturbances and parameters in their expressions."""

import dataclasses
import pickle

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import uiokit as uk

soc, v, i, bias, R0 = sympy.symbols("soc v i bias R0")
CHARGES = [0, 0.1, 0.5, 0.9, 1]
VOLTS = [3.0, 3.4, 3.7, 4.0, 4.2]


def cell(resistance=0.05):
    current = i - bias
    return uk.NonlinearPlant(
        [-current / 3600, (0.02 * current - v) / 30],
        None,
        [uk.table(soc, CHARGES, VOLTS) - v - resistance * current],
        dt=0,
        states=[soc, v],
        inputs=[i],
        disturbances=[bias],
        outputs=["voltage"],
        disturbance_model=uk.DisturbanceModel.constant(rms=0.1, drift=2e-4),
    )


def pendulum(**stated):
    g = [v, -9 * sympy.sin(soc) - 0.1 * v + i + bias]
    return uk.NonlinearPlant(
        g, None, [soc], dt=0, states=[soc, v], inputs=[i], disturbances=[bias], **stated
    )


@pytest.mark.parametrize(
    ("charge", "volts", "slope"), [(-0.1, 2.6, 4), (0.3, 3.55, 0.75), (1.1, 4.4, 2)]
)
def test_a_table_is_linear_between_its_points_and_beyond(charge, volts, slope):
    y, jacobian = cell().functions.measurement([charge, 0.1], [2], [1])
    np.testing.assert_allclose(y, volts - 0.1 - 0.05)
    np.testing.assert_allclose(jacobian, [[slope, -1, 0.05]])
    falling = uk.table(soc, CHARGES[::-1], VOLTS[::-1])
    assert sympy.lambdify(soc, falling)(charge) == pytest.approx(volts)
    assert float(falling.diff(soc).subs(soc, charge)) == pytest.approx(slope)


@pytest.mark.parametrize("fastest", [1, 1e3, 1e9])
def test_integrating_a_linear_plant_is_exact_however_stiff(fastest):
    linear = uk.Plant(
        [[-1, 2], [fastest / 4, -fastest]], [0, fastest], [1, 0], E=[1, 3], dt=0,
        noise=uk.WhiteNoise([1, 2], 3),
    )  # fmt: skip
    g = list(linear.A @ [soc, v] + linear.E[:, 0] * bias)
    plant = uk.NonlinearPlant(
        g, linear.B, linear.C, dt=0, states=[soc, v], disturbances=[bias], noise=linear.noise
    ).sample(0.5, "zoh")
    want = linear.sample(0.5)
    x, jacobian = plant.functions.transition([1, 2], [3], [4])
    np.testing.assert_allclose(x, want.A @ [1, 2] + want.B @ [3] + want.E @ [4], rtol=1e-7)
    np.testing.assert_allclose(jacobian, np.hstack([want.A, want.E]), rtol=1e-6)
    np.testing.assert_allclose(plant.noise.Q, want.noise.Q)


def test_the_integrator_has_order_four():
    def rate(_, x):
        return [x[1], -9 * np.sin(x[0]) - 0.1 * x[1] + 0.5]

    want = solve_ivp(rate, (0, 0.2), [1, 2], rtol=1e-12, atol=1e-12).y[:, -1]
    plants = [pendulum().sample(0.2, "zoh", substeps=count) for count in (4, 8)]
    coarse, fine = (abs(p.functions.transition([1, 2], [0], [0.5])[0] - want).max() for p in plants)
    assert 12 < coarse / fine < 20
    np.testing.assert_allclose(plants[0].advance([1, 2], [0.5]), want, rtol=1e-8)


def test_parameters_change_without_new_tapes():
    plant = cell(R0).sample(1, "zoh")
    assert plant.parameters == (R0,)
    changed = dataclasses.replace(plant.functions_at([1.0]), parameters=np.array([0.05]))
    point = [0.3, 0.1], [2], [1]
    for functions in (changed, pickle.loads(pickle.dumps(plant.subs(R0=0.05))).functions):
        np.testing.assert_allclose(functions.measurement(*point)[0], 3.4)
    with pytest.raises(uk.InputError, match="values for the parameters 'R0'"):
        uk.simulate(plant, [1, 1])


def test_expressions_that_are_linear_become_matrices():
    linear = pendulum().linear
    np.testing.assert_array_equal(linear.C, [[1, 0]])
    np.testing.assert_array_equal(linear.E, [[0], [1]])
    np.testing.assert_allclose(pendulum().sample(0.1).linear.E, [[0], [0.1]])


def test_the_cell_is_simulated_and_linearised():
    plant = cell().sample(10, "zoh")
    log = uk.simulate(plant, 2, d=0.5, x0=[0.8, 0], samples=50)
    charge = 0.8 - 1.5 * log.t / 3600
    lag = 0.03 * (1 - np.exp(-log.t / 30))
    np.testing.assert_allclose(log.y[0], np.interp(charge, CHARGES, VOLTS) - lag - 0.075)
    linear = plant.linearize([0.3, 0], 1, 1)
    np.testing.assert_allclose(linear.A, np.diag([1, np.exp(-1 / 3)]), atol=1e-12)
    np.testing.assert_allclose(
        np.hstack([linear.C, linear.D, linear.Ey]), [[0.75, -1, -0.05, 0.05]]
    )
    np.testing.assert_allclose(linear.point.y, 3.55)
    assert linear.disturbance_model.keys() == {"bias"}


def test_methods_that_need_matrices_name_what_works():
    with pytest.raises(uk.NoEstimatorError, match=r"linear sensors.*disturbance_observer"):
        uk.nonlinear_uio(cell())
    with pytest.raises(uk.InputError, match="linear sensors"):
        uk.TimeVaryingPlant([cell().sample(1)] * 2)


def test_an_actuator_fault_acts_wherever_its_input_does():
    plant = cell().with_faults(actuators=True, sensors=True).sample(5, "zoh")
    given = {"d": 0.1, "x0": [0.8, 0], "samples": 5}
    faulty = uk.simulate(plant, 2, f=np.tile([[1], [0.2]], 5), **given)
    np.testing.assert_allclose(faulty.y, uk.simulate(plant, 3, f=0, **given).y + 0.2)


def test_a_table_may_have_parameters_among_its_values():
    curve = uk.table(soc, [0, 1, 2], [1, R0, 5])
    assert float(curve.subs({soc: 1.5, R0: 3})) == 4


@pytest.mark.parametrize(
    ("points", "values", "cause"),
    [([0], [1], "two or more"), ([0, 1], [1], "a value for each"), ([0, 1, 1], [1, 2, 3], "at 1")],
)
def test_a_bad_table_is_refused(points, values, cause):
    with pytest.raises(uk.InputError, match=cause):
        uk.table(soc, points, values)


def test_a_table_is_enclosed_for_the_methods_that_need_bounds():
    g = [uk.table(soc, CHARGES, VOLTS)]
    plant = uk.NonlinearPlant(g, None, [1], states=[soc])
    _, slope, error = plant.dynamics.linearised(np.array([0.3]), np.array([0.1]), None)
    np.testing.assert_allclose([slope.item(), error.item()], [0.75, 0], atol=1e-12)


def test_a_symbol_that_only_looks_like_a_signal_is_refused():
    with pytest.raises(uk.InputError, match="named like signals"):
        uk.NonlinearPlant([-sympy.Symbol("v", real=True)], None, [1], states=[v])


@pytest.mark.parametrize("suffix", [".toml", ".json", ".npz", ".mat"])
def test_all_of_it_goes_through_a_file(tmp_path, suffix):
    plant = cell(R0).with_faults(actuators=True).sample(5, "zoh", substeps=3)
    path = tmp_path / f"cell{suffix}"
    uk.write_plant(plant, path)
    back = uk.read_plant(path, kind=uk.NonlinearPlant)
    assert (back.substeps, back.parameters, back.faults) == (3, (R0,), ("i fault",))
    logs = [uk.simulate(p.subs(R0=0.1), [1, 2, 3], f=0.3, seed=1) for p in (plant, back)]
    np.testing.assert_allclose(logs[0].y, logs[1].y)
    assert suffix != ".toml" or "version = 3" in path.read_text()


def test_a_label_shared_with_an_input_does_not_take_its_symbol():
    signals = {"states": [v], "inputs": [i]}
    plant = uk.NonlinearPlant([v * i], None, [1], E=[2], **signals, disturbances=["i"])
    np.testing.assert_array_equal(plant.advance([3], [4]), 12)
    np.testing.assert_array_equal(plant.linear.E, 2)
    with pytest.raises(uk.InputError, match="list of symbols"):
        uk.NonlinearPlant([v * i], None, [1], **signals, disturbances=[i])


def test_a_new_label_does_not_turn_a_disturbance_into_a_parameter():
    with pytest.raises(uk.InputError, match="still have 'bias'"):
        cell().replace(disturbances=["offset"])


def test_too_few_substeps_are_shown_and_enough_follow_a_stiff_jump():
    g = [-1e4 * (v**3 + v - i), v - soc]
    plant = uk.NonlinearPlant(g, None, [0, 1], dt=0, states=[v, soc], inputs=[i])
    with pytest.warns(UserWarning, match="substeps=1 an estimator would predict 'v'"):
        uk.simulate(plant.sample(0.01, "zoh"), [2, 2])
    fine = plant.sample(0.01, "zoh", substeps=32)
    want = uk.simulate(fine, [2, 2]).x[:, 1]
    np.testing.assert_allclose(fine.functions.transition([0, 0], [2])[0], want, rtol=1e-4)
