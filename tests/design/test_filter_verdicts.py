import numpy as np
import pytest
import sympy

import uiokit as uk
from support import planted

WHITE, FLIGHT, COLOURED = uk.WhiteNoise(0.01, 0.01), uk.examples.khemiri(), uk.examples.sawada()


def failing(plant, method="umv_filter", **options):
    verdict = uk.check(plant, **options)[method]
    return {c.name: c for c in verdict.conditions if c.holds is False}


@pytest.mark.parametrize("exact", [False, True])
def test_flight_examples_meet_every_condition(exact):
    verdict = uk.check(FLIGHT, exact=exact)["umv_filter"]
    assert verdict.exists
    assert verdict["feedthrough"].numbers["rank(Fy)"] == 1
    assert verdict["zeros"].numbers["zeros"] == pytest.approx([0.1834], abs=5e-5)
    assert verdict.margin > 0
    assert not failing(COLOURED, "colored_filter", exact=exact)


def test_7a_and_7b_do_not_imply_37():
    plant = FLIGHT.replace(E=2 * FLIGHT.B)
    found = failing(plant)
    assert list(found) == ["separable"]
    direction = found["separable"].witness.direction
    assert direction == pytest.approx({"elevator fault": 1, "model error": -0.5})
    with pytest.raises(uk.NoEstimatorError, match="rank\\(G_k\\) = 1"):
        uk.umv_filter(plant)


@pytest.mark.parametrize(
    ("name", "matrix", "culprit"), [("faults", "F", "f1"), ("rank", "E", "d1")]
)
def test_an_input_that_only_a_faulty_sensor_sees_is_named(name, matrix, culprit):
    plant = uk.Plant(0.5 * np.eye(2), None, np.eye(2), **{matrix: [1, 0]}, dt=1, noise=WHITE)
    found = failing(plant.with_faults(sensors=[0]))
    assert found[name].witness.direction == {culprit: 1}
    assert "separable" in found


def test_a_fault_with_no_effect_cannot_be_estimated_but_such_a_disturbance_is_harmless():
    plant = uk.Plant(0.5, None, 1, dt=1, noise=WHITE)
    assert failing(plant.replace(F=[0]))["separable"].witness.direction == {"f1": 1}
    assert uk.umv_filter(plant.replace(E=[0])).dof == 1


@pytest.mark.parametrize("degrees", [(1,), (0, 1), (2,)])
@pytest.mark.parametrize("zero", [0.6, -1.3])
def test_verdict_and_synthesis_agree_with_planted_structure(degrees, zero):
    made = planted(np.random.default_rng(0), degrees, [zero], dt=1)
    plant = made.plant.replace(noise=uk.WhiteNoise(made.x[:, 0] ** 2, made.y[:, 0] ** 2))
    verdict = uk.check(plant)["umv_filter"]
    assert verdict.exists == (max(degrees) < 2 and abs(zero) < 1)
    if verdict.exists:
        assert np.abs(uk.umv_filter(plant).poles - zero).min() < 1e-6
    elif max(degrees) < 2:
        assert verdict["zeros"].witness.zero == pytest.approx(zero)


def test_an_output_with_no_noise_at_all_is_named():
    found = failing(FLIGHT.replace(noise=uk.WhiteNoise([1, 0, 1], [1, 0, 1])))
    assert found["noise"].witness.direction == {"rate gyro": 1}


def test_the_first_failing_step_is_named():
    bad = FLIGHT.replace(E=FLIGHT.B)
    plant = uk.TimeVaryingPlant(lambda k: bad if k in (7, 9) else FLIGHT, 12)
    assert failing(plant)["separable"].step == 7
    assert "finite horizon" in str(uk.check(plant)["umv_filter"])
    with pytest.raises(uk.NoEstimatorError, match="k = 7"):
        uk.umv_filter(plant, P0=1)


def test_conditions_pair_each_step_with_the_next_ones_sensors():
    def step(k):
        return uk.Plant(
            np.eye(2), None, np.eye(2)[k % 2], E=np.eye(2)[1 - k % 2], dt=1, noise=WHITE
        )

    plant = uk.TimeVaryingPlant(step, 6)
    assert not uk.check(plant[0])["umv_filter"].exists
    assert uk.certify(uk.umv_filter(plant, P0=1), plant).ok
    with pytest.raises(uk.InputError, match="Give P0"):
        uk.umv_filter(plant)


def coloured(S, D, **matrices):
    noise = uk.ColoredNoise(0.01, 0.01, S, D)
    return uk.Plant(
        **{"A": 0.5 * np.eye(2), "B": None, "C": np.eye(2)} | matrices, dt=1, noise=noise
    )


@pytest.mark.parametrize(
    ("plant", "name", "direction", "exists"),
    [
        (coloured(0.2, 1, C=[1, 0]), "observable", {"x2": 1}, True),
        (coloured(0.2, 1, E=[[1, -1], [0, 0]]), "independent", {"d1": 1, "d2": 1}, True),
        (coloured(0.2, [[1], [0]]), "covering", {"y2": 1}, False),
        (coloured(0.2, 1, C=[[1, 0], [1, 0]], E=[0, 1]), "rank", {"d1": 1}, False),
        (coloured(np.eye(3, k=1), np.eye(2, 3)), "kernel", {"noise state 3": 1}, False),
        (coloured([1, 0], 1, A=np.diag([1, 0])), "zeros", {"x1": 1, "noise state 1": 1}, False),
    ],
)
def test_each_of_sawadas_conditions_has_its_witness(plant, name, direction, exists):
    witness = failing(plant, "colored_filter")[name].witness
    assert {k: abs(v) for k, v in witness.direction.items()} == pytest.approx(direction)
    assert uk.check(plant)["colored_filter"].exists == exists
    if exists:
        assert uk.certify(uk.colored_filter(plant), plant).ok


def test_a_wide_noise_matrix_is_fine_if_its_kernel_stays_hidden():
    plant = coloured(np.eye(3, k=-1), np.eye(2, 3), E=[1, 0])
    assert uk.certify(uk.colored_filter(plant, P0=1), plant).ok


def test_conditions_on_a_parameter():
    a = sympy.Symbol("a", real=True)
    white = uk.Plant([[0, 1], [0, a]], None, [1, 0], F=[1, 0], dt=1, noise=WHITE)
    for plant, method in ((white, "umv_filter"), (coloured(a, 1, E=np.eye(2)), "colored_filter")):
        when = uk.check(plant)[method].when
        assert [bool(when.subs(a, value)) for value in (-2, 0.5, 1)] == [False, True, False]


def test_methods_say_what_they_need():
    assert "discrete" in uk.check(uk.examples.dc_motor())["umv_filter"].needs
    assert "WhiteNoise" in uk.check(COLOURED)["umv_filter"].needs
