"""Every method with a test takes the same eight options, and they mean the same for each."""

import inspect
import json
from functools import cache, partial

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal

import uiokit as uk

OPTIONS = {
    *("false_alarm", "threshold", "window", "persistence"),
    *("settle", "latch", "healthy", "fault_size"),
}
A = np.array([[0.6, 0.2, 0], [-0.1, 0.7, 0.2], [0.1, 0, 0.5]])
WHITE = uk.WhiteNoise(1e-4, 1e-2)
PLANT = uk.Plant(A, None, np.eye(3), E=[1, 0.5, 0], Fy=[0, 0, 1], dt=0.1, noise=WHITE)
COLOURED = PLANT.replace(noise=uk.ColoredNoise(1e-4, 1e-2, 0.3 * np.eye(3), np.eye(3)))
X = sp.symbols("a b c")
NONLINEAR = uk.NonlinearPlant(
    list(sp.Matrix(A) * sp.Matrix(X) + sp.Matrix([0, 0.05 * sp.sin(X[0]), 0])),
    None,
    np.eye(3),
    E=[1, 0.5, 0],
    Fy=[0, 0, 1],
    dt=0.1,
    noise=WHITE,
    states=X,
)
METHODS = {
    "uio": (uk.uio, PLANT),
    "delayed": (uk.delayed_uio, PLANT),
    "bank": (uk.uio_bank, PLANT),
    "steady": (uk.umv_filter, PLANT),
    "transient": (partial(uk.umv_filter, P0=1.0), PLANT),
    "coloured": (uk.colored_filter, COLOURED),
    "disturbance": (partial(uk.disturbance_observer, bandwidth=2.0), PLANT),
    "lagged": (partial(uk.disturbance_observer, bandwidth=2.0, lag=2), PLANT),
    "nonlinear": (partial(uk.nonlinear_uio, decay=2.0), NONLINEAR),
}
every_method = pytest.mark.parametrize("name", METHODS)


@cache
def design(name, logged=False, **options):
    method, plant = METHODS[name]
    if logged:
        options["healthy"] = uk.simulate(plant, samples=800, seed=1)
    return method(plant, **options)


def pulse(name, start, stop, size=5.0):
    """The outputs of 120 samples, with a fault of 50 standard deviations for a while."""
    y = uk.simulate(METHODS[name][1], samples=120, seed=0).y.copy()
    y[2, start:stop] += size
    return y


def test_the_methods_with_a_test_take_the_eight_options():
    for method, _ in METHODS.values():
        assert set(inspect.signature(method).parameters) >= OPTIONS


@every_method
def test_latch_only_holds_the_alarm(name):
    y = pulse(name, 1, 6) + pulse(name, 80, 85)
    plain = design(name, false_alarm=1e-6).run(y)
    latched = design(name, false_alarm=1e-6, latch=True).run(y)
    assert plain.alarm.any()
    assert_array_equal(latched.statistic, plain.statistic)
    assert_array_equal(latched.threshold, plain.threshold)
    assert_array_equal(latched.alarm, np.logical_or.accumulate(plain.alarm))


@every_method
def test_a_latched_alarm_steps_as_it_runs_and_can_be_reset(name):
    estimator = design(name, false_alarm=1e-6, latch=True)
    y = pulse(name, 60, 61)
    tracker = estimator.start()
    # A sample that is taken anew must not leave its alarm behind.
    alarms = []
    for sample in y.T:
        tracker.correct(sample + 100)
        alarms.append(tracker.correct(sample).alarm)
        tracker.predict()
    assert_array_equal(alarms, estimator.run(y).alarm)
    assert alarms[-1]
    tracker.reset_alarm()
    assert not tracker.step(y[:, -1]).alarm


@every_method
def test_settle_threshold_window_and_persistence_mean_the_same(name):
    estimator = design(name, threshold=40.0, window=2, persistence=3, settle=7)
    test = estimator.detector
    assert (test.thresholds.item(), test.window, test.persistence, test.settle) == (40, 2, 3, 7)
    run = estimator.run(pulse(name, 2, 5) + pulse(name, 80, 90))
    above = (np.ravel(run.statistic > run.threshold)) & (np.arange(120) >= 7)
    assert_array_equal(run.alarm, np.convolve(above, np.ones(3))[:120] == 3)
    assert run.alarm[82] and np.ravel(run.threshold)[79] == pytest.approx(40, rel=1e-3)
    assert not run.valid[:7].any() and run.valid[79]


@every_method
@pytest.mark.parametrize("options", [{"logged": True}, {"fault_size": 1.0}], ids=["log", "cusum"])
@pytest.mark.filterwarnings("ignore:.*only by its onset")
def test_the_detector_is_the_test_that_runs_and_valid_shows_its_start_up(name, options, tmp_path):
    design(name, **options).save(tmp_path / "saved.json")
    estimator = uk.load(tmp_path / "saved.json")
    run = estimator.run(pulse(name, 80, 90))
    found = estimator.detector.start().advance(run.residual, 0)
    assert_allclose(np.ravel(run.statistic), found["statistic"][0])
    assert run.alarm[80:90].any()
    settle = estimator.detector.settle
    assert settle and not run.valid[:settle].any() and run.valid[79]


@every_method
@pytest.mark.parametrize("rival", [{"false_alarm": 0.1}, {"fault_size": 1.0}, {"logged": True}])
def test_a_threshold_has_no_rival(name, rival):
    with pytest.raises(uk.InputError, match="threshold takes the place of"):
        design(name, threshold=3.0, **rival)


@pytest.mark.parametrize("name", ["uio", "delayed", "bank", "disturbance"])
def test_with_no_noise_model_a_threshold_is_on_the_sum_of_squares(name):
    run = METHODS[name][0](PLANT.replace(noise=None), threshold=2.0).run(pulse(name, 80, 90))
    assert_allclose(np.ravel(run.statistic), (run.residual**2).sum(axis=0))
    assert run.alarm[80] and not run.alarm[:80].any()


@pytest.mark.parametrize("options", [{}, {"fault_size": 1.0}], ids=["chi-square", "cusum"])
def test_a_filter_is_not_valid_while_no_sensor_can_show_a_fault(options):
    kalman = uk.colored_filter(COLOURED.replace(E=None, Ey=None), false_alarm=1e-6, **options)
    y = pulse("coloured", 0, 0)
    y[:, 70] = np.nan
    tracker = kalman.start()
    valid = kalman.run(y).valid
    assert valid[69:72].tolist() == [True, False, True]
    assert_array_equal([tracker.step(sample).valid for sample in y.T], valid)


def blind_at_times(k):
    C = np.eye(2, 3) * [[1], [k % 4 != 2]]
    return uk.Plant(A, None, C, E=[1, 0.5, 0], Ey=[[0], [k % 4 == 2]], dt=0.1, noise=WHITE)


@pytest.mark.parametrize("name", [*METHODS, "scheduled"])
def test_the_c_code_has_the_same_alarm_and_valid(name):
    if name == "scheduled":
        plant = uk.TimeVaryingPlant(blind_at_times, horizon=120)
        estimator = uk.umv_filter(plant, P0=1.0, settle=1, latch=True, false_alarm=1e-9)
        y = uk.simulate(plant, seed=0).y
        assert not estimator.run(y).valid[1:].all()
    else:
        estimator = design(name, false_alarm=1e-6, settle=7, latch=True)
        y = pulse(name, 2, 5) + pulse(name, 80, 90)
    expected = estimator.run(y)
    found = uk.compile_estimator(estimator).run(y)
    assert_array_equal(found.alarm, expected.alarm)
    assert_array_equal(found.valid, expected.valid)


@pytest.mark.parametrize(
    ("name", "options", "version"),
    [("uio", {"settle": 3}, 1), ("steady", {"window": 2}, 2), ("steady", {"latch": True}, 3)],
)
def test_a_file_needs_version_3_only_for_what_is_new(name, options, version, tmp_path):
    design(name, **options).save(tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text())["version"] == version
