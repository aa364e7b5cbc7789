"""Cumulative sums, tests from logs, the latch, the likeliest fault and the start-up."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import uiokit as uk
from bank_support import disks, four_faults, gaddouna, motor, scenario
from export_support import needs
from uiokit.base.system import System
from uiokit.runtime.detection.cusum import CEILING, clipped_sums
from uiokit.synthesis.detection.design import DetectorSpec, design_detector
from uiokit.synthesis.detection.healthy import Modelled
from uiokit.synthesis.detection.limits import Sums, joint_limits

WHITE = uk.WhiteNoise(1e-4, 1e-3)


@cache
def cusum_bank(**options):
    return uk.uio_bank(four_faults(WHITE), 0.6, fault_size=0.15, **options)


def coloured(pole):
    """A residual of unit variance and this correlation from one sample to the next."""
    return System(*np.reshape([pole, (1 - pole**2) ** 0.5, 1, 0], (4, 1, 1)))


def test_blocked_sums_follow_the_recursion():
    steps, sums = np.random.default_rng(0).normal(size=(2, 2500)) ** 3, [np.array([0.0, 1.5])]
    for step in steps.T:
        sums.append((sums[-1] + step).clip(0, CEILING))
    assert np.allclose(clipped_sums(steps, sums[0]), np.transpose(sums[1:]))


@pytest.mark.parametrize("drift", [0.02, 0.1, 0.5])
def test_the_limit_for_white_noise_is_siegmunds(drift):
    [limit] = joint_limits(Sums(Modelled(coloured(0))), np.ones((1, 1)), np.array([drift]), 1e-6)
    assert 2 * np.exp(-2 * drift * (limit + 0.583)) == pytest.approx(1e-6, rel=0.25)


@pytest.mark.parametrize("pole", [-0.7, 0.8])
def test_the_limit_for_a_coloured_residual(pole):
    [limit] = joint_limits(Sums(Modelled(coloured(pole))), np.ones((1, 1)), np.array([0.3]), 0.02)
    white = np.random.default_rng(0).normal(size=1_000_000)
    total = np.cumsum(lfilter([(1 - pole**2) ** 0.5], [1, -pole], white) - 0.3)
    assert (total - np.minimum.accumulate(total) > limit).mean() == pytest.approx(0.01, rel=0.2)


def test_false_alarms_and_delays_are_as_predicted():
    plant, bank = four_faults(WHITE), cusum_bank(false_alarm=0.003)
    log = uk.simulate(plant, samples=200_000, seed=1)
    assert bank.run(log.y, log.u).alarm.mean() == pytest.approx(0.003, rel=0.3)
    f = np.outer([0, 0, 0.15, 0], np.arange(500) >= 200)
    runs = [bank.run(log.y, log.u) for log in (uk.simulate(plant, f=f, seed=i) for i in range(60))]
    alarm = np.mean([run.alarm[200:].argmax() for run in runs])
    named = np.mean([(run.decision[200:] == "y3 fault").argmax() for run in runs])
    assert alarm == pytest.approx(bank.expected_delays()["y3 fault"], rel=0.25, abs=0.5)
    assert named == pytest.approx(bank.expected_delays(isolated=True)["y3 fault"], rel=0.25)


def test_a_slip_of_a_few_deviations_is_named_from_a_log():
    plant = disks().with_faults(sensors=True)
    noisy, k = plant.replace(noise=uk.WhiteNoise(0, 1e-4)), np.arange(3000)
    signals = {"u": [0.3 * np.sin(k / 125), 0 * k], "d": 0.07 * np.sign(np.sin(k / 125 - 1))}
    healthy = uk.simulate(noisy, **signals, seed=0)
    log = uk.simulate(noisy, **signals, f=np.outer([0, -0.025, 0], k >= 1500), seed=1)
    bank = uk.uio_bank(plant, fault_size=0.025, false_alarm=1e-4, healthy=healthy, least_order=True)
    run = bank.run(log.y, log.u)
    assert not run.alarm[:1500].any() and (run.decision[1550:] == "y2 fault").mean() > 0.99
    assert bank.expected_delays()["y2 fault"] < 12


def test_a_fault_that_is_too_small_is_refused_with_a_size_that_works():
    plant = gaddouna(WHITE)
    with pytest.raises(uk.InputError, match="'u1 fault' can be found at 1") as refusal:
        uk.uio_bank(plant, 0.6, fault_size={"u2 fault": 1e-4, "u1 fault": 1})
    enough = float(str(refusal.value).rpartition("but can at ")[2][:-1])
    assert uk.uio_bank(plant, 0.6, fault_size=[1, enough]).expected_delays()["u2 fault"] < 1e5


def test_a_fault_that_dies_out_is_refused_or_warned_of():
    plant = uk.Plant(1, 1, 1, dt=True, noise=WHITE).with_faults(sensors=True)
    with pytest.raises(uk.InputError, match="no lasting effect"):
        uk.uio_bank(plant, 0.5, fault_size=0.01)
    with pytest.warns(UserWarning, match="only by its onset"):
        assert uk.uio_bank(plant, 0.5, fault_size=1).expected_delays() == {"y1 fault": 0}


@pytest.mark.parametrize(
    ("plant", "size", "message"),
    [
        (motor(WHITE), 1, r"plant.sample\(dt\)"),
        (gaddouna(WHITE), {"u1 fault": 1}, "a size for each"),
        (gaddouna(WHITE), [1, 0], "positive"),
        (four_faults(uk.WhiteNoise(0, [0, 0, 1, 0])), 1, "No noise reaches the member r3"),
    ],
)
def test_bad_fault_sizes(plant, size, message):
    with pytest.raises(uk.InputError, match=message):
        uk.uio_bank(plant, 0.5 if plant.dt else None, fault_size=size)


def test_an_alarm_ends_soon_after_its_fault_and_no_initial_state_raises_one():
    bank = cusum_bank(false_alarm=1e-7)
    log = scenario(four_faults(WHITE), {2: 5}, 1500, slice(300, 1000), x0=[1e6, -1e6, 0, 1])
    alarm = bank.run(log.y, log.u).alarm
    assert not alarm[:300].any() and alarm[300:1000].all() and not alarm[1300:].any()


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=needs("gcc"))])
def test_a_latch_holds_until_it_is_reset(compiled):
    bank = cusum_bank(false_alarm=1e-7, latch=True, most_likely=True)
    log = scenario(four_faults(WHITE), {2: 5}, 900, slice(300, 320))
    whole = bank.run(log.y, log.u)
    tracker = (uk.compile_estimator(bank) if compiled else bank).start()
    first = tracker.feed(log.y[:, :800], log.u[:, :800], None)
    assert set(first["decision"][330:]) == {"y3 fault"}
    assert np.array_equal(first["decision"], whole.decision[:800])
    assert np.array_equal(first["valid"], whole.valid[:800])
    assert np.allclose(first["statistic"], whole.statistic[:, :800])
    tracker.reset_alarm()
    assert whole.alarm[-1] and not tracker.feed(log.y[:, 800:], log.u[:, 800:], None)["alarm"].any()


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=needs("gcc"))])
def test_the_likeliest_fault_is_named_where_the_pattern_is_incomplete(compiled):
    plant = four_faults(WHITE)
    plain, guessing = (uk.uio_bank(plant, window=20, most_likely=flag) for flag in (False, True))
    size = 0.7 * plain.smallest_faults(isolated=True)["y3 fault"]
    log = scenario(plant, {2: size}, 2000, slice(100, None))
    guessing = uk.compile_estimator(guessing) if compiled else guessing
    before, after = (bank.run(log.y, log.u).decision for bank in (plain, guessing))
    unknown = before == "unknown pattern"
    assert np.array_equal(before[~unknown], after[~unknown])
    assert unknown.mean() > 0.2 and (after[unknown] == "y3 fault").mean() > 0.8


def test_a_bank_is_not_valid_until_it_watches():
    plant = uk.Plant(np.diag([0.99, 0.98]), np.eye(2), np.eye(2), dt=True, noise=WHITE)
    plant = plant.with_faults(sensors=True)
    bank = uk.uio_bank(plant, 0.98, false_alarm=1e-6)
    start, log = bank.detector.settle, uk.simulate(plant, samples=600, seed=0)
    assert start <= 12 and "smallest constant faults" in str(bank)
    assert np.array_equal(bank.run(log.y, log.u).valid, np.arange(600) >= start)
    late = bank.run(log.y + np.outer([20, 0], np.arange(600) >= start), log.u)
    assert late.decision[start] == "y1 fault"
    # A bias from the first sample on passes for a transient, and is missed only while not valid.
    early = bank.run(log.y + np.array([[20], [0]]), log.u)
    assert set(early.decision[early.valid]) == {"y1 fault"} and early.valid[-1]


def test_a_continuous_bank_has_the_flag_and_the_latch():
    plant, t = motor(uk.WhiteNoise(1e-6, 1e-6)), np.arange(900) / 100
    bank = uk.uio_bank(plant, latch=True, false_alarm=1e-7)
    log, tracker = scenario(plant, {1: 5}, 900, slice(300, 320), t=t), bank.start()
    first = tracker.feed(log.y[:, :800], log.u[:, :800], t[:800])
    assert not first["valid"][:5].any() and first["valid"][250:].all() and first["alarm"][-1]
    tracker.reset_alarm()
    assert not tracker.feed(log.y[:, 800:], log.u[:, 800:], t[800:])["alarm"].any()
    assert "if sampled every" in str(bank)


@pytest.mark.parametrize("design", [uk.umv_filter, uk.uio_bank])
def test_a_log_allows_for_a_residual_that_is_not_white(design):
    plant = gaddouna(WHITE)
    real = plant.replace(noise=uk.ColoredNoise(1e-4, 1e-3, 0.9, 1))
    healthy, log = (uk.simulate(real, samples=n, seed=n) for n in (10_000, 50_000))
    believed, learned = (design(plant, window=20, healthy=h) for h in (None, healthy))
    assert believed.run(log.y, log.u).alarm.mean() > 0.1
    assert 0.003 < learned.run(log.y, log.u).alarm.mean() < 0.02


def test_a_filter_with_a_cusum_steps_as_it_runs_and_skips_gaps(tmp_path):
    plant = uk.examples.khemiri()
    uk.umv_filter(plant, P0=1, fault_size=0.3, false_alarm=1e-5).save(tmp_path / "filter.json")
    found, log = uk.load(tmp_path / "filter.json"), scenario(plant, {0: 0.3}, 200, slice(100, None))
    y = np.where(np.arange(200) == 50, np.nan, log.y)
    run, tracker = found.run(y, log.u), found.start()
    assert not run.alarm[:100].any() and run.alarm[150:].all()
    assert np.allclose(
        [tracker.step(*pair).statistic for pair in zip(y.T, log.u.T, strict=True)], run.statistic
    )


def test_short_logs_warn_and_keep_the_false_alarms_down():
    spec, rng = DetectorSpec.of(window=20), np.random.default_rng(0)
    residual = lfilter([1], [1, -0.7], rng.normal(size=(2, 30_000)))
    with pytest.warns(UserWarning, match="healthy log is short: 200 samples"):
        detectors = [design_detector(spec, part) for part in np.hsplit(residual[:, :2000], 10)]
    rates = [tests.start().advance(residual, 0)["fired"].mean() for tests in detectors]
    assert 0.001 < np.mean(rates) < 0.02


def test_a_continuous_plant_is_sampled_at_the_period_of_its_log():
    plant = motor()
    sampled = plant.sample(0.05)
    log = uk.simulate(sampled.replace(noise=WHITE), samples=2000, seed=0)
    bank = uk.uio_bank(plant, -2, fault_size=0.2, healthy=(log.y, log.u, log.t), settle=1.5)
    same = uk.uio_bank(sampled, np.exp(-0.1), fault_size=0.2, healthy=log, settle=30)
    assert (bank.dt, bank.detector.settle) == (0.05, 30)
    assert np.allclose(*(e.run(log.y, log.u, t=log.t).statistic for e in (bank, same)))
    for healthy in (log.y, log.u), (log.y, log.u, log.t**1.1):
        with pytest.raises(uk.InputError, match="with even times"):
            uk.uio_bank(plant, fault_size=0.2, healthy=healthy)


@pytest.mark.parametrize("design", [uk.uio, uk.uio_bank, uk.umv_filter])
def test_a_healthy_log_at_another_period_is_questioned(design):
    plant = uk.Plant([[0.9, 0.1], [0, 0.8]], np.eye(2), np.eye(2), dt=0.1, noise=WHITE)
    log = uk.simulate(plant, samples=1000, seed=0)
    with pytest.warns(UserWarning, match=r"advances by 1, but the plant's dt is 0\.1"):
        design(plant, healthy=(log.y, log.u, 10 * log.t))
