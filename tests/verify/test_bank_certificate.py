from dataclasses import replace

import numpy as np
import pytest

import uiokit as uk
from bank_support import four_faults, gaddouna, motor


@pytest.mark.parametrize("plant", [uk.examples.gaddouna(), four_faults(), motor()])
@pytest.mark.parametrize("options", [{}, {"dtype": "float32"}, {"exact": True}])
def test_a_designed_bank_passes(plant, options):
    assert uk.certify(uk.uio_bank(plant), plant, **options).ok


def test_a_member_that_sees_an_ignored_fault_fails():
    plant = gaddouna()
    swapped = plant.replace(F=plant.F + 1e-3 * plant.F[:, ::-1])
    assert not uk.certify(uk.uio_bank(plant), swapped)["leak"].ok


def test_a_member_that_misses_a_fault_fails():
    plant = gaddouna()
    bank = uk.uio_bank(plant)
    mute = replace(bank.members[1], W=0 * bank.members[1].W, V=0 * bank.members[1].V)
    certificate = uk.certify(replace(bank, members=(bank.members[0], mute)), plant)
    assert [check.name for check in certificate.checks if not check.ok] == ["sensitive"]
    masked = plant.replace(F=np.hstack([plant.E, plant.B[:, 1:]]))
    assert not uk.certify(bank, masked)["sensitive"].ok


def test_one_unstable_member_fails():
    plant = gaddouna()
    bank = uk.uio_bank(plant)
    members = bank.members[0], replace(bank.members[1], N=3 * bank.members[1].N)
    assert not uk.certify(replace(bank, members=members), plant).stable


def test_an_ellipsoid_bank():
    plant = gaddouna(uk.BoundedNoise(1e-3, 1e-3))
    bank = uk.uio_bank(plant, P0=1)
    assert uk.certify(bank, plant).ok
    assert not uk.certify(bank, plant.replace(F=plant.F[:, ::-1]))["leak"].ok


def test_the_faults_must_match():
    with pytest.raises(uk.InputError, match="2 faults; the plant has 3"):
        uk.certify(uk.uio_bank(gaddouna()), gaddouna().with_faults(sensors=[0]))
