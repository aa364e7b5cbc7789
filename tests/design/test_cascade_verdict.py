import numpy as np
import pytest
import sympy

import uiokit as uk
from cascade_support import STRUCTURES, two_parts
from support import same_values

YANG = uk.examples.yang()


def verdict(plant, **options):
    return uk.check(plant, **options)["cascade_estimator"]


def failing(found):
    return [condition.name for condition in found.conditions if condition.fails]


@pytest.mark.parametrize("exact", [False, True])
def test_the_papers_example_has_the_floor_of_its_zero(exact):
    found = verdict(YANG, exact=exact)
    assert found.exists and "smallest radius: 0.986" in str(found)
    assert found["disturbance_zeros"].numbers["floor"] == pytest.approx(0.986, abs=1e-12)
    assert found["relative_degree"].numbers == {"rank(C11 E1)": 2, "q": 2}


@pytest.mark.parametrize("step", [1, 0.01])
@pytest.mark.parametrize("seed", range(len(STRUCTURES)))
def test_planted_zeros_go_to_their_own_subsystem(seed, step):
    case = two_parts(np.random.default_rng(seed), **STRUCTURES[seed], step=step)
    found = verdict(case.plant)
    assert found.exists
    assert same_values(found["disturbance_zeros"].numbers["zeros"], case.zeros, 1e-7)
    assert same_values(found["fault_zeros"].numbers["zeros"], case.fault_zeros, 1e-7)
    assert found["invertible"].numbers["fault_delay"] == max(STRUCTURES[seed]["degrees"])


@pytest.mark.parametrize("degrees", [(1,), (2,), (1, 3), (0, 2)])
@pytest.mark.parametrize(
    ("structure", "name", "words"),
    [
        ({"lags": (1, 2)}, "relative_degree", "does not show in the next sample"),
        ({"zeros": (1.2,), "fault_zeros": (0.5,)}, "disturbance_zeros", "zero at 1.2"),
        ({"zeros": (0.5,), "fault_zeros": (-1.5,)}, "fault_zeros", "zero at -1.5"),
    ],
)
def test_a_planted_defect_is_the_one_reported(degrees, structure, name, words):
    found = verdict(two_parts(np.random.default_rng(0), degrees, **structure).plant)
    assert failing(found) == [name] and words in str(found[name].witness)


@pytest.mark.parametrize(
    ("changes", "name", "words"),
    [
        ({"C": YANG.C[:2]}, "redundant", "p = 2 independent outputs but m = 2"),
        ({"C": YANG.C[[0, 1, 2, 2]]}, "count", "q = 2 but p - m = 1"),
        ({"F": YANG.B[:, [0, 0]]}, "invertible", "has no effect on the plant"),
        ({"Ey": np.eye(4, 2) * [0, 1]}, "feedthrough", "'d2' acts on 'y2' directly"),
        ({"E": np.c_[YANG.E[:, 0], YANG.B[:, 0]]}, "relative_degree", "'d2' does nothing"),
        ({"A": 0.5 * np.eye(5)}, "observable", "unobservable mode at 0.5"),
    ],
)
def test_each_assumption_is_refused_by_name(changes, name, words):
    plant = YANG.replace(**changes)
    assert failing(verdict(plant))[0] == name
    with pytest.raises(uk.NoEstimatorError, match=words):
        uk.cascade_estimator(plant)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"dt": 0}, "discrete"), ({"E": None}, "unknown input"), ({"B": None, "F": None}, "faults")],
)
def test_the_method_says_what_it_needs(changes, words):
    assert words in verdict(YANG.replace(**changes)).needs


def test_a_slow_zero_is_printed_with_enough_digits():
    plant = two_parts(np.random.default_rng(0), zeros=(0.7,), step=1e-4).plant
    assert "zeros: 0.99997; smallest radius: 0.99997" in str(verdict(plant))


def test_parameters_give_the_condition_for_assumption_5_and_the_zero():
    a, g = sympy.symbols("a g", real=True)
    plant = uk.Plant(
        [[0, 1, 0], [0, 0, 1], [0, 1, a]], [1, 0, 0], [[1, 0, 0], [0, 1, 0]], E=[0, g, 0], dt=True
    )
    when = verdict(plant).when
    for values, expected in [((0.5, 1), True), ((0.5, 0), False), ((2, 1), False)]:
        assert bool(when.subs(dict(zip((a, g), values, strict=True)))) == expected
        assert verdict(plant.subs(a=values[0], g=values[1])).exists == expected
