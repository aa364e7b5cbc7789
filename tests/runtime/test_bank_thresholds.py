import numpy as np
import pytest
from scipy.stats import chi2

import uiokit as uk
from bank_support import four_faults, gaddouna, motor, scenario
from uiokit.runtime.detection.levels import gaussian_thresholds
from uiokit.runtime.detection.startup import Transient, start_up

WHITE = uk.WhiteNoise(1e-4, 1e-3)


def alarm_rate(bank, plant, samples=100_000):
    t = None if plant.dt else 0.01 * np.arange(samples)
    log = scenario(plant, samples=samples, seed=1, t=t)
    return bank.run(log.y, log.u, t=t).alarm[1000:].mean()


@pytest.mark.parametrize("probability", [0.6, 1e-2, 1e-12])
def test_levels_against_chi_square(probability):
    lags = np.zeros((3, 3, 3))
    lags[0] = np.eye(3)
    apart = gaussian_thresholds(lags, (1, 2), probability)
    either = -np.expm1(np.log1p(-chi2.sf(apart, [3, 6])).sum())
    assert either == pytest.approx(probability, rel=0.06)
    # Two copies of one residual raise no more alarms than one does.
    copies = gaussian_thresholds(np.ones((1, 2, 2)), (1, 1), probability)
    assert chi2.sf(copies, 1) == pytest.approx(probability, rel=0.06)


def test_a_long_window_of_a_coloured_residual():
    from scipy.signal import lfilter

    level = gaussian_thresholds(0.7 ** np.arange(700)[:, None, None], (1,), 0.05)
    white = np.random.default_rng(0).normal(size=(4000, 730))
    sums = (lfilter([0.51**0.5], [1, -0.7], white)[:, 30:] ** 2).sum(axis=1)
    assert (sums > level).mean() == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (four_faults(WHITE), {}),
        (four_faults(WHITE), {"poles": 0.6, "window": 4, "simultaneous": 2}),
        (four_faults(uk.WhiteNoise(1e-4, 0)), {}),
        (four_faults(uk.ColoredNoise(1e-4, 1e-3, 0.8, 1)), {"window": 3}),
        (motor(uk.WhiteNoise(1e-3, 1e-5)), {"poles": -4}),
    ],
)
def test_false_alarms_are_as_asked(plant, options):
    bank = uk.uio_bank(plant, false_alarm=0.03, **options)
    assert alarm_rate(bank, plant) == pytest.approx(0.03, rel=0.12)


@pytest.mark.parametrize(
    ("samples", "probability", "error"), [(30_000, 0.03, 0.15), (2000, 0.002, 0.6)]
)
@pytest.mark.parametrize("make", [four_faults, motor])
def test_thresholds_from_a_log_with_a_large_transient(make, samples, probability, error):
    plant, t = make(WHITE), 0.01 * np.arange(samples)
    log = scenario(plant, samples=samples, x0=np.full(len(plant.states), 10.0), t=t)
    bank = uk.uio_bank(make(), healthy=(log.y, log.u, t), false_alarm=probability, window=2)
    assert alarm_rate(bank, plant) == pytest.approx(probability, rel=error)


def test_a_log_with_heavy_tails_is_believed():
    rng = np.random.default_rng(0)
    (first, second), u = rng.standard_t(3, (2, 3, 50_000)), np.zeros((2, 50_000))
    bank = uk.uio_bank(gaddouna(), healthy=(first, u), false_alarm=0.005)
    assert bank.run(second, u).alarm.mean() == pytest.approx(0.005, rel=0.3)


def test_a_log_without_noise_teaches_nothing():
    plant = gaddouna()
    bank, log = uk.uio_bank(plant, healthy=scenario(plant)), scenario(plant, {0: 1e-3}, seed=1)
    found = bank.run(1e3 * log.y, 1e3 * log.u).decision
    assert set(found[:101]) == {"healthy"} and found[120] == "u1 fault"


@pytest.mark.parametrize(
    "noise", [uk.WhiteNoise(0, [0, 0, 1, 0]), uk.BoundedNoise(0, [0, 0, 1, 0])]
)
def test_a_member_that_no_noise_reaches(noise):
    plant = four_faults(noise)
    bank, log = uk.uio_bank(plant), scenario(plant)
    assert (bank.detector.thresholds > 0).tolist() == [True, True, False, True]
    assert not bank.run(log.y, log.u).fired[2].any()


def test_bounded_noise_can_reach_the_threshold_but_not_cross_it():
    plant = gaddouna(uk.BoundedNoise(0, [0.01, 0.02, 0.03]))
    bank, u = uk.uio_bank(plant), np.zeros((2, 200))
    impulses = [bank.run(np.outer(row, np.arange(200) == 0), u).residual[0] for row in np.eye(3)]
    worst = bank.run(plant.noise.v[:, None] * np.sign(impulses)[:, ::-1], u)
    assert 0.999 < worst.statistic[0, -1] / worst.threshold[0, -1] < 1
    assert not worst.alarm.any()


def test_given_thresholds_window_and_persistence():
    log = scenario(gaddouna(WHITE), {0: 0.3})
    bank = uk.uio_bank(gaddouna(), threshold=[9, 0.02], window=2, persistence=3, settle=0)
    run = bank.run(log.y, log.u)
    assert np.allclose(run.statistic[1], np.convolve(run.residual[1] ** 2, [1, 1])[:300])
    above = run.statistic[1] > 0.02
    assert np.array_equal(run.fired[1], np.convolve(above, [1, 1, 1])[:300] == 3)
    assert 0 < run.fired[1].sum() < above.sum() and (run.threshold.T == [9, 0.02]).all()


@pytest.mark.parametrize("noise", [None, WHITE, uk.BoundedNoise(1e-3, 1e-2)])
@pytest.mark.parametrize("options", [{}, {"poles": 0.9, "window": 5}, {"poles": 0}])
def test_no_alarm_from_any_initial_state(noise, options):
    plant = four_faults(noise)
    bank = uk.uio_bank(plant, **options, **({"false_alarm": 1e-6} if noise is WHITE else {}))
    for size in 0.1, 10, 1e6:
        for x0 in size * np.eye(4):
            log = scenario(plant, x0=x0)
            assert not bank.run(log.y, log.u).alarm.any()


def test_a_small_transient_does_not_delay_detection():
    plant = gaddouna()
    bank = uk.uio_bank(plant, 0.9)
    start = bank.detector.settle
    log = scenario(plant, {1: 1e-4}, during=slice(start, None))
    assert start < 100 and bank.run(log.y, log.u).decision[start + 1] == "u2 fault"


def test_monte_carlo_gives_the_false_alarms_and_a_diagonal_confusion_matrix():
    plant = four_faults(uk.WhiteNoise(1e-6, 1e-5))
    bank = uk.uio_bank(plant, false_alarm=0.02)
    sizes = 3 * np.array([*bank.smallest_faults(isolated=True).values()])

    def fault(rng):
        return np.outer(sizes * (np.arange(4) == rng.integers(5)), np.arange(400) >= 300)

    def load(rng):
        return 10 * rng.normal(size=400)

    result = uk.monte_carlo(bank, plant, d=load, f=fault, runs=150, seed=0, settle=50)
    assert result.false_alarm.value == pytest.approx(0.02, rel=0.12)
    assert set(result.confusion) == {"healthy", *plant.faults}
    for truth, row in result.confusion.items():
        assert row[truth] > 0.85 * sum(row.values())
        assert row[truth] + row.get("unknown pattern", 0) == sum(row.values())


@pytest.mark.parametrize("seed", range(6))
def test_the_start_up_bounds_a_transient_that_first_grows_by_orders(seed):
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    N = turn @ (np.diag([0.5, 0.6, 0.7, 0.8, 0.9]) + 10 * np.eye(5, k=1)) @ turn.T
    transient = Transient(N, turn.T[:1])
    length, fade = start_up([transient], 1, None)["settle"], transient.fade
    errors, energies = np.hstack([turn, rng.normal(size=(5, 20))]), []
    for _ in range(400):
        energies.append((turn.T[0] @ errors) ** 2)
        errors = N @ errors
    early, late = np.split(np.array(energies), [length])
    assert length < 200
    assert (late <= 0.01 * early.sum(axis=0) * fade ** np.arange(len(late))[:, None]).all()
    for brief in 10, 20, 40:
        early, late = np.split(np.array(energies), [brief])
        bound = transient.after(brief).peak * early.sum(axis=0)
        assert (late <= bound * fade ** np.arange(len(late))[:, None]).all()


@pytest.mark.parametrize("noise", [None, uk.WhiteNoise(1e-4, 1e-6)])
def test_a_gap_in_the_times_does_not_spoil_a_continuous_bank_for_good(noise):
    A, B = [[-1, 1, 0], [0, -2, 1], [0, 0, -3]], [[1, 0], [0, 1], [0, 1]]
    plant, t = uk.Plant(A, B, np.eye(3), E=[0, 0, 1], noise=noise), np.arange(5000) / 100
    bank, kept = uk.uio_bank(plant), np.r_[:500, 510:5000]
    log = uk.simulate(plant, 1, f=np.outer([0.5, 0], t > 45), t=t, seed=0)
    whole, gapped = bank.run(log.y, log.u, t=t), bank.run(log.y[:, kept], log.u[:, kept], t=t[kept])
    assert (gapped.decision[-1000:] == whole.decision[-1000:]).all()
    assert (whole.decision[-100:] == "u1 fault").mean() > 0.9


def test_little_process_noise_does_not_make_the_start_up_endless():
    noise = uk.WhiteNoise(0, 1e-4)
    plant = uk.Plant([[1, 0.01], [0, 1]], [[0, 0.01], [0.01, 0]], np.eye(2), dt=0.01, noise=noise)
    log = uk.simulate(plant, f=np.outer([10, 0], np.arange(2000) > 1000), seed=0)
    bank = uk.uio_bank(plant, false_alarm=1e-6)
    assert bank.run(log.y, log.u).decision[[900, -1]].tolist() == ["healthy", "u1 fault"]
    with pytest.warns(UserWarning, match="No member fires in the first"):
        bank.run(log.y[:, :5], log.u[:, :5])
