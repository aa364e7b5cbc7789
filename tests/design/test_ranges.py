"""Plants with ranges: each operation commutes with giving the parameters values."""

import pickle

import numpy as np
import pytest
import sympy

import uiokit as uk

J, b, gain, late = sympy.symbols("J b gain late")
angle, speed, torque = sympy.symbols("angle speed torque")
RANGES = {J: (1, 2, 4), "b": (0, 0.5), gain: (0.5, 1.5), late: (0, 0.01, 0.3)}
VALUES = {"J": 3.5, "b": 0.1, "gain": 0.7, "late": 0.2}
STATED = {"inputs": ["torque"], "delays": {"torque": late}, "noise": uk.WhiteNoise(0.1, 0.01)}
A = [[0, 1], [-400 / J, -b / J]]
KINDS = {
    "linear": lambda: uk.Plant(A, [0, 1 / J], [gain, 0], E=[0, -1 / J], **STATED),
    "descriptor": lambda: uk.DescriptorPlant(
        [[1, 0], [0, J]], [[0, 1], [-400, -b]], [0, 1], [gain, 0], E=[0, -1], **STATED
    ),
    "nonlinear": lambda: uk.NonlinearPlant(
        [speed, (torque - 400 * angle - b * speed) / J],
        None,
        [gain, 0],
        E=[0, -1 / J],
        dt=0,
        states=[angle, speed],
        **{**STATED, "inputs": [torque]},
    ),
}
CHANGES = {
    "nothing": lambda plant: plant,
    "faults": lambda plant: plant.with_faults(actuators=True, sensors=True),
    "noise": lambda plant: plant.replace(noise=uk.WhiteNoise(1, 2)),
    "labels": lambda plant: plant.replace(outputs=["encoder"]),
    "pickle": lambda plant: pickle.loads(pickle.dumps(plant)),
}


def assert_same(ours, theirs):
    assert not ours.parameters
    assert not ours.ranges
    assert (ours.dt, ours.delays, ours.faults) == (theirs.dt, theirs.delays, theirs.faults)
    np.testing.assert_allclose(ours.noise.Q, theirs.noise.Q, rtol=1e-12)
    np.testing.assert_allclose(ours.noise.R, theirs.noise.R, rtol=1e-12)
    signals = {"u": np.sin(np.arange(9)), "d": np.cos(np.arange(9))}
    if ours.faults:
        signals["f"] = np.ones((len(ours.faults), 9))
    first, second = (uk.simulate(p.replace(noise=None), **signals).y for p in (ours, theirs))
    np.testing.assert_allclose(first, second, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_sampling_is_exact_at_every_value(kind, change):
    ranged = change(kind().with_ranges(RANGES).sample(0.1, "zoh"))
    exact = change(kind().subs(VALUES).sample(0.1, "zoh"))
    assert ranged.ranges == {
        J: (1, 2, 4),
        b: (0, 0.25, 0.5),
        gain: (0.5, 1, 1.5),
        late: RANGES[late],
    }
    assert_same(ranged.subs(VALUES), exact)
    partly = ranged.subs(J=3.5, late=0.2)
    assert list(partly.ranges) == [b, gain]
    assert_same(partly.subs(b=0.1, gain=0.7), exact)
    moved = ranged.with_ranges({name: (0, value, 5) for name, value in VALUES.items()})
    assert_same(moved.nominal, exact)


@pytest.mark.parametrize("suffix", [".toml", ".json", ".npz", ".mat"])
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_a_file_keeps_the_ranges_and_the_exact_samples(kind, suffix, tmp_path):
    path = tmp_path / f"plant{suffix}"
    ranged = kind().with_ranges(RANGES).sample(0.1, "zoh")
    exact = kind().subs(VALUES).sample(0.1, "zoh")
    change = CHANGES["noise" if suffix == ".json" else "nothing"]
    uk.write_plant(change(ranged), path)
    back = uk.read_plant(path)
    assert back.ranges == ranged.ranges
    assert_same(back.subs(VALUES), change(exact))


FILE = 'version = 3\ndt = 0\nA = "-a"\nC = 1\n[ranges]\n'


def test_ranges_are_typed_in_a_file(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text(FILE + 'a = [1, "3/2", 4]')
    assert uk.read_plant(path).ranges == {sympy.Symbol("a"): (1, 1.5, 4)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a = [2, 1]", "is empty"),
        ("a = [1, 1]", "is empty"),
        ("a = [1, 5, 2]", "without its nominal 5"),
        ("a = 1", r"must be \(low, high\)"),
        ("a = [1, inf]", "infinite"),
        ("k = [1, 2]", "no parameter 'k'"),
        ("a = [1, 2]\n[parameters]\na = 1", "both a range and a value"),
        ("a = [-1, 2]\n[parameters]\na = {positive = true}", "contradicts the sign"),
        ("a = [1, 2]\n[continuous]\nmatrices = true", "needs dt"),
    ],
)
def test_a_bad_range_is_named(text, cause, tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text(FILE + text)
    with pytest.raises(uk.InputError, match=cause):
        uk.read_plant(path)


def test_what_cannot_follow_the_parameters_is_refused():
    plant = KINDS["linear"]()
    with pytest.raises(uk.InputError, match="not defined at its nominal values"):
        plant.with_ranges({J: (-1, 1)})
    with pytest.raises(uk.InputError, match="with_ranges"):
        plant.with_ranges({J: (1, 2)}).sample(0.1)
    with pytest.raises(uk.InputError, match="change 'E' before sample"):
        plant.with_ranges(RANGES).sample(0.1).replace(E=[1, 0])


def test_an_operating_point_follows_the_sensors_gain():
    plant = KINDS["linear"]().with_ranges(RANGES).sample(0.1)
    assert plant.about(x=[2, 0]).nominal.point.y == [2]
    assert plant.about(x=[2, 0]).subs(VALUES).point.y == [1.4]
    assert plant.about(x=[2, 0], y=[5]).subs(VALUES).point.y == [5]


def test_each_result_says_that_it_is_for_the_nominal_values():
    plant = KINDS["linear"]().replace(delays=None).with_ranges({J: (1, 3), b: (1, 2), gain: (1, 2)})
    plant = plant.sample(0.01)
    observer = uk.disturbance_observer(plant, poles=[0.5, 0.6, 0.7])
    results = [
        observer,
        uk.check(plant),
        uk.check(plant)["uio"],
        uk.certify(observer, plant),
        uk.assess(observer, plant=plant),
        uk.simulate(plant, np.ones(5)),
        uk.monte_carlo(observer, plant, samples=50, runs=2, settle=10),
    ]
    for result in results:
        assert "nominal values of 'J', 'b', 'gain' alone" in " ".join(str(result).split())
    assert uk.certify(observer, plant.nominal).ok
    assert "nominal" not in str(uk.assess(observer, plant.nominal))


def test_thresholds_say_that_they_are_for_the_nominal_values():
    plant = uk.Plant(-b, 1, 1, noise=uk.WhiteNoise(1, 1)).with_ranges({b: (1, 2)}).sample(0.1)
    assert "any thresholds hold for the nominal values" in " ".join(str(uk.uio_bank(plant)).split())
