"""The bank of extended Kalman filters, on three tanks whose levels move far under a fault."""

import numpy as np
import pytest
import sympy

import uiokit as uk


def tanks():
    a, b, c, left, right = sympy.symbols("a b c left right")
    root = sympy.sqrt
    rates = [left - root(a) / 5 + (b - a) / 20, (a + c - 2 * b) / 20, right - root(c) / 5]
    rates[2] += (b - c) / 20
    plant = uk.NonlinearPlant(rates, None, np.eye(3), dt=0, states=[a, b, c], inputs=[left, right])
    plant = plant.with_faults(actuators=True, sensors=True).sample(1)
    return plant.replace(noise=uk.WhiteNoise(1e-4, 0.01))


PLANT = tanks()
REST = [25, 25, 25]


@pytest.mark.parametrize("fault", range(5))
def test_a_large_fault_is_named(fault):
    bank = uk.uio_bank(PLANT, false_alarm=1e-3, window=10)
    f = np.zeros((5, 140))
    f[fault, 40:] = -0.8 if fault < 2 else 8
    log = uk.simulate(PLANT, np.ones((2, 140)), f=f, x0=REST, seed=fault)
    decision = bank.run(log.y, log.u, x0=REST).decision
    assert (decision[:40] == "healthy").all()
    assert np.mean(decision[70:] == PLANT.faults[fault]) > 0.9


def test_the_members_share_the_stated_rate_of_false_alarms():
    bank = uk.uio_bank(PLANT, false_alarm=0.25)
    log = uk.simulate(PLANT, np.ones((2, 800)), x0=REST, seed=0)
    fired = bank.run(log.y, log.u, x0=REST).fired
    assert fired.mean(axis=1) == pytest.approx(0.05, abs=0.025)
    assert uk.certify(bank, PLANT).ok


def test_options_of_linear_members_are_refused():
    with pytest.raises(uk.InputError, match="extended Kalman filters; drop poles"):
        uk.uio_bank(PLANT, 0.5)
