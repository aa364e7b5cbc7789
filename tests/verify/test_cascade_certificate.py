from dataclasses import replace

import numpy as np
import pytest

import uiokit as uk
from cascade_support import two_parts

YANG = uk.examples.yang()


@pytest.fixture(scope="module")
def yang():
    return uk.cascade_estimator(YANG)


def failed(estimator, plant=YANG):
    return {check.name for check in uk.certify(estimator, plant).checks if not check.ok}


def test_the_design_passes_and_its_lmi_proves_a_radius_above_the_floor(yang):
    certificate = uk.certify(yang, YANG)
    assert certificate.ok and 0.986 - yang.radius <= certificate["lmi"].value < 0


def test_each_kind_of_damage_fails_its_own_check(yang):
    assert failed(replace(yang, radius=0.2)) == {"lmi"}
    assert failed(replace(yang, P2=-yang.P2)) == {"lmi"}
    assert {"lmi", "stable"} <= failed(replace(yang, K1=2.5 * np.eye(2)))
    assert "leak" in failed(replace(yang, Ed=yang.Ed * 1.001))
    assert "fault" in failed(replace(yang, fault=replace(yang.fault, taps=yang.fault.taps * 1.001)))


@pytest.mark.parametrize(
    ("name", "check"),
    [("A", "L C = P A - N P"), ("B", "known input"), ("E", "leak"), ("F", "fault")],
)
def test_another_plant_fails(yang, name, check):
    assert check in failed(yang, YANG.replace(**{name: getattr(YANG, name) * 1.001}))


def test_a_fault_that_reaches_the_filter_is_named(yang):
    assert "P F = L Fy" in failed(yang, YANG.replace(F=YANG.F + 1e-6))
    with pytest.raises(uk.InputError, match="2 faults; the plant has 1"):
        uk.certify(yang, YANG.replace(F=YANG.F[:, :1]))


def test_a_constant_disturbance_is_judged_though_it_drives_an_integrator():
    plant = uk.Plant([[1, 1], [0, 1]], [1, 0], np.eye(2), E=[0, 1], dt=True)
    estimator = uk.cascade_estimator(plant)
    assert uk.certify(estimator, plant).leak < 1e-12
    assert "leak" in failed(estimator, plant.replace(E=[0, 1.001]))


def test_single_precision_is_judged_on_the_rounded_recursion():
    plant = two_parts(np.random.default_rng(0), (2,), zeros=(0.5,)).plant
    certificate = uk.certify(uk.cascade_estimator(plant), plant, dtype="float32")
    assert certificate.ok and certificate.leak > 1e-9
