"""What a plant states besides its equations is kept, checked and carried alike by every kind."""

import pickle

import numpy as np
import pytest
import sympy

import uiokit as uk
from uiokit.design import Report
from uiokit.design.plants.noise import Source

a, b, pump, q = sympy.symbols("a b pump q")
STATED = {"dt": 0, "outputs": ["level"], "disturbances": ["leak"], "E": [0, 1]}
LABELS = {"states": ["a", "b"], "inputs": ["pump"]}
A = [[-1, 1], [0, -2]]
KINDS = {
    "plain": lambda **more: uk.Plant(A, [0, 1], [1, 0], **STATED, **LABELS, **more),
    "descriptor": lambda **more: uk.DescriptorPlant(
        np.eye(2), A, [0, 1], [1, 0], **STATED, **LABELS, **more
    ),
    "nonlinear": lambda **more: uk.NonlinearPlant(
        [b - a**3, pump - 2 * b], None, [1, 0], states=[a, b], inputs=[pump], **STATED, **more
    ),
}


@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
def test_labels_and_noise_follow_every_change(make):
    plant = make(noise=uk.WhiteNoise([1, 2], 3)).with_faults("pump", "level")
    plant = pickle.loads(pickle.dumps(plant.replace(outputs=["height"]).sample(0.1, "euler")))
    assert (plant.states, plant.inputs, plant.outputs) == (("a", "b"), ("pump",), ("height",))
    assert (plant.disturbances, plant.faults) == (("leak",), ("pump fault", "level fault"))
    assert pytest.approx(np.array([[0, 0], [0.1, 0]])) == plant.model.F
    assert np.diag(plant.noise.Q) == pytest.approx([0.1, 0.2])
    assert plant.noise.R.item() == pytest.approx(30)
    assert not plant.entries["F"].flags.writeable


@pytest.mark.parametrize("kind", ["plain", "descriptor"])
def test_the_point_and_the_models_follow_a_change_of_labels_and_of_values(kind):
    model = uk.DisturbanceModel.low_pass(q)
    plant = KINDS[kind](noise=uk.WhiteNoise(q, 1), disturbance_model=model).about(x=[3, 4], d=5)
    assert plant.parameters == (q,)
    plant = plant.replace(disturbances=["drain"]).with_faults(sensors=True).subs(q=2)
    assert plant.disturbance_model["drain"].A.item() == -2
    assert plant.noise.Q.tolist() == [[2, 0], [0, 2]]
    assert (plant.point.y.item(), plant.point.d.item()) == (3, 5)
    assert "model of drain" in str(plant)
    assert "operating point of x: 3, 4" in str(plant)


def test_a_nonlinear_plant_can_change_its_number_of_states():
    plant = KINDS["nonlinear"]().replace(g=[pump - a**3], states=[a], C=[1], E=[1])
    assert (plant.states, plant.disturbances) == (("a",), ("leak",))
    assert plant.advance([2], [1]).item() == -7


def test_a_kind_refuses_what_it_cannot_state():
    with pytest.raises(uk.InputError, match="A nonlinear plant has no 'A', 'point'"):
        KINDS["nonlinear"]().replace(A=A, point=None)
    with pytest.raises(uk.InputError, match=r"to match g it must have shape \(1, 2\)"):
        KINDS["nonlinear"]().replace(C=[1, 0, 0])


@pytest.mark.parametrize(
    "noise",
    [uk.WhiteNoise(1, [4, 9]), uk.ColoredNoise(1, 2, 0.8, [[1], [3]])],
    ids=["white", "coloured"],
)
def test_drawn_noise_has_the_variance_of_its_shaping_filter(noise):
    noise = uk.Plant(0.5, 1, [[1], [2]], dt=1, noise=noise).noise
    _, R, S, D = noise.shaping_filter()
    _, v = noise.draw(Source(np.random.default_rng(0)), 50_000)
    assert v.var(axis=1) == pytest.approx(np.diag(D @ R @ D.T) / (1 - S[0, 0] ** 2), rel=0.05)


def test_a_report_made_with_three_arguments_is_that_of_check():
    plant = uk.examples.dc_motor()
    report, checked = Report(plant, False, lambda remedy: True), uk.check(plant)
    assert [(v.exists, v.reason) for v in report.values()] == [
        (v.exists, v.reason) for v in checked.values()
    ]
    assert report["uio"].remedies
    assert not Report(plant, False, lambda remedy: False)["uio"].remedies


def test_a_report_that_solves_no_lmi_promises_no_nonlinear_observer():
    # The rank condition holds, but b is unstable and no sensor sees it.
    plant = uk.NonlinearPlant([-(a**3), b], None, [1, 0], E=[1, 0], dt=0, states=[a, b])
    assert uk.check(plant)["nonlinear_uio"].exists is False
    report = Report(plant, False, lambda remedy: True)
    assert report["nonlinear_uio"].exists is None
    assert "nonlinear_uio: not examined" in str(report)
    with pytest.raises(uk.NoEstimatorError, match=r"check\(plant, region=...\)"):
        report["nonlinear_uio"].require()
    unmeasured = Report(plant.replace(E=[0, 1]), False, lambda remedy: True)
    assert unmeasured["nonlinear_uio"].exists is False
