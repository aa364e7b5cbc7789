"""Members of the least order, with any poles, and for faults that sampling barely parts."""

import numpy as np
import pytest

import uiokit as uk
from bank_support import (
    disks,
    four_faults,
    in_series,
    motor,
    rescaled,
    xiong_saif,
    yuan,
)


def assert_has_signature(bank, plant, row):
    s = np.exp((0.1 + 0.7j) * plant.dt) if plant.dt else 0.1 + 0.7j
    faults = np.abs(in_series(bank, plant, s, "F", "Fy")[0]) * plant.model.units["f"]
    assert np.array_equal(faults > 1e-8 * faults.max(), row)
    assert uk.certify(bank, plant).ok


@pytest.mark.parametrize(
    ("make", "orders"),
    [(yuan, [1, 2, 2, 2, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2]), (xiong_saif, [1, 2, 1])],
)
def test_the_least_orders_that_varga_publishes(make, orders):
    plant = rescaled(make(), 0)
    bank = uk.uio_bank(plant, signatures=uk.signatures(plant), least_order=True)
    assert [member.V.shape for member in bank.members] == [(1, order) for order in orders]
    assert np.array_equal(bank.occurrence, bank.signatures)


@pytest.mark.parametrize(("n", "p", "q"), [(3, 2, 0), (9, 3, 1), (8, 3, 2), (11, 5, 1)])
@pytest.mark.parametrize("dt", [0, 0.1, 1e-4])
def test_a_generic_plant_shares_its_order_evenly(n, p, q, dt):
    rng = np.random.default_rng(n)
    A, B, C, E, F = (rng.normal(size=s) for s in [(n, n), (n, 1), (p, n), (n, q), (n, 2)])
    plant = uk.Plant(A, B, C, E=E, F=F)
    plant = rescaled(plant.sample(dt) if dt else plant, n)
    bank = uk.uio_bank(plant, signatures=[1, 1], least_order=True, frequencies=0)
    assert len(bank.poles) == (n - q) // (p - q)
    assert_has_signature(bank, plant, [1, 1])


def test_a_frequency_can_cost_an_order():
    # The first two sensors agree at once, but the fault shows between them only while it changes.
    A, C = [[-1, 0, 0], [0, -2, 1], [0, 0, -3]], [[1, 0, 0], [0, 1, 0]]
    plant = uk.Plant(A, None, C, F=[1, 0, 1], Fy=[-1, 0])
    weak, strong = (uk.uio_bank(plant, least_order=True, frequencies=w) for w in (None, 0))
    assert (len(weak.poles), len(strong.poles)) == (1, 2)
    assert abs(weak.fault_map().dcgain()) < 1e-12 and abs(strong.fault_map().dcgain()) > 0.1


def test_a_fault_that_cannot_show_at_a_frequency_is_named():
    with pytest.raises(uk.NoEstimatorError, match=r"cannot show 'f\d.* at the frequency 0"):
        uk.uio_bank(yuan(), signatures=[1, 1, 1, 0, 0, 1, 1, 0], frequencies=[1, 0])


@pytest.mark.parametrize("least_order", [False, True])
def test_a_mode_that_nothing_drives_is_left_out_only_if_it_hides_a_fault(least_order):
    plant = uk.Plant([[-1, 1], [0, 0]], [1, 0], [1, 0.5], Fy=1)
    assert len(uk.uio_bank(plant, least_order=least_order).poles) == 2
    with pytest.warns(UserWarning, match="must be at rest"):
        bank = uk.uio_bank(plant, least_order=least_order, frequencies=0)
    assert len(bank.poles) == 1 and abs(bank.fault_map().dcgain()) > 0.1
    assert uk.certify(bank, plant).ok


@pytest.mark.parametrize("poles", [0, 0.9, 0.98, 0.999, [0.9 + 0.1j, 0.9 - 0.1j] * 3])
def test_any_stable_poles_on_a_sampled_plant(poles):
    plant = disks().with_faults(sensors=True)
    bank = uk.uio_bank(plant, poles)
    if np.isscalar(poles):
        assert np.abs(bank.poles - poles).max() < 1e-12
    assert np.abs(np.abs(bank.poles) - np.abs(poles).max()).max() < 1e-6
    assert uk.certify(bank, plant).ok


@pytest.mark.parametrize("least_order", [False, True])
@pytest.mark.parametrize("noise", [None, uk.WhiteNoise(1e-4, 1e-3)])
def test_pole_regions(noise, least_order):
    poles = uk.uio_bank(motor(noise), decay=2, radius=9, damping=0.8, least_order=least_order).poles
    assert (
        (poles.real < -2).all()
        and (abs(poles) < 9).all()
        and (-poles.real > 0.8 * abs(poles)).all()
    )
    poles = uk.uio_bank(four_faults(noise), radius=0.1, center=0.5, least_order=least_order).poles
    assert (abs(poles - 0.5) < 0.1).all()


def test_a_nearly_unobservable_quotient_gives_way_to_moderate_gains():
    springs = 1250 * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
    A, torque = np.block([[0 * springs, np.eye(3)], [-springs, -np.eye(3) / 2]]), 500 * np.eye(6)[3]
    plant = uk.Plant(A, torque, np.eye(3, 6), E=-torque).sample(0.004).with_faults(sensors=True)
    with pytest.warns(UserWarning, match="ignores that noise"):
        bank = uk.uio_bank(plant.replace(noise=uk.WhiteNoise(0, 1e-4)), decay=5)
    assert max(np.abs(gain).max() for gain in bank.gains.values()) < 1e3


def test_faults_that_only_sampling_tells_apart_are_named_together():
    plant = disks().with_faults([1], True)
    assert "Only sampling tells 'u2 fault', 'y1 fault' apart" in str(uk.check(plant)["uio_bank"])
    bank = uk.uio_bank(plant, 0.8)
    assert "only sampling tells them apart" in str(bank)
    assert max(np.abs(gain).max() for gain in bank.gains.values()) < 1e3
    assert uk.certify(bank, plant).ok and uk.certify(bank, plant, exact=True).ok
    for fault, name in enumerate(["u2 fault or y1 fault"] * 2 + ["y2 fault", "y3 fault"]):
        log = uk.simulate(plant, f=np.outer(np.eye(4)[fault], np.arange(200) >= 100))
        assert set(bank.run(log.y, log.u).decision[120:]) == {name}
    assert "sampling" not in str(uk.check(disks().with_faults(sensors=True))["uio_bank"])
