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
