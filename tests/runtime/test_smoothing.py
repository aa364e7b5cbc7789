import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import uiokit as uk
from disturbance_support import SERVO, least_squares, rig
from uiokit.runtime.filters.smoothing import LagTracker
from uiokit.runtime.linear import LinearTracker
from uiokit.synthesis.disturbance.extended import Problem


@pytest.mark.parametrize("arbitrary", [False, True])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("start", ["settled", "unknown", "P0"])
def test_smooth_is_the_least_squares_fit_of_the_whole_log(arbitrary, gaps, start):
    plant, x0 = rig(3, arbitrary), np.array([1.0, -1, 2])
    observer = uk.disturbance_observer(plant, P0=4 if start == "P0" else None)
    # The states are x, the ramp's two, the low-pass signal with its rms of 0.5, and the fault.
    variances = [4 if start == "P0" else np.inf] * 3 + [np.inf] * 2 + [0.25] * (not arbitrary)
    prior = np.diag([*variances, np.inf])
    if start == "settled":
        observer, prior = observer.steady, None
    log = uk.simulate(plant, np.cos(np.arange(70)), x0=x0, seed=0)
    if gaps:
        log.y[1, 5:8] = log.y[0, -1] = np.nan
        log.y[: 1 if arbitrary else 3, 12] = np.nan
    states, P = least_squares(observer.inner, log.y, log.u, x0 * (prior is None), prior)
    found, C = observer.smooth(log.y, log.u, x0 if prior is None else None), observer.readout
    assert_allclose(np.vstack([found.x, found.d, found.f]), C @ states, atol=1e-7)
    joint = np.einsum("ia,abk,jb->ijk", C, P, C)
    for ours, theirs in (
        (found.P, joint[:3, :3]),
        (found.Pd, joint[3:-1, 3:-1]),
        (found.Pf, joint[-1:, -1:]),
        (found.Pxf, joint[:3, -1:]),
    ):
        assert_allclose(ours, theirs, atol=1e-7)
    assert found.missing.sum() == 5 * gaps


@pytest.mark.parametrize("arbitrary", [False, True])
def test_a_lag_gives_what_smoothing_the_log_so_far_gives(arbitrary):
    plant = rig(3, arbitrary)
    log = uk.simulate(plant, np.cos(np.arange(400)), seed=0)
    observer = uk.disturbance_observer(plant, lag=3)
    run = observer.run(log.y, log.u, [1, 2, 3])
    assert np.isnan(run.d[:, -3:]).all()
    for k in (0, 5, 396):
        smooth = observer.steady.smooth(log.y[:, : k + 4], log.u[:, : k + 4], [1, 2, 3])
        for name in ("x", "d", "f", "P", "Pd", "Pf", "Pxf"):
            ours, theirs = getattr(run, name)[..., k], getattr(smooth, name)[..., k]
            assert_allclose(ours, theirs, atol=1e-8, err_msg=name)


def test_a_long_log_settles_on_the_covariance_of_a_long_lag():
    plant = rig()
    smooth = uk.disturbance_observer(plant).smooth(np.zeros((3, 3000)), np.zeros(3000))
    expected = uk.disturbance_observer(plant, lag=200).covariances["Pd"]
    assert_allclose(smooth.Pd[..., 1500], expected, atol=1e-9)


def test_smooth_honours_the_operating_point_and_a_frames_index():
    plant = rig()
    log, moved = uk.simulate(plant, np.ones(30), seed=0), plant.about(x=[1, 2, 3], u=4, d=[5, 6])
    table = np.vstack([log.y + moved.point.y[:, None], log.u + 4]).T
    frame = pd.DataFrame(table, np.arange(30) + 100, plant.outputs + plant.inputs)
    found = uk.disturbance_observer(moved).smooth(frame, x0=[2, 2, 3])
    expected = uk.disturbance_observer(plant).smooth(log.y, log.u, [1, 0, 0])
    assert_allclose(found.d.T - [5, 6], expected.d.T, atol=1e-10)
    assert found.to_pandas().index.equals(frame.index)


def test_smoothing_by_bandwidth_has_no_phase_lag_and_halves_that_frequency():
    plant, t = SERVO.sample(1e-3), np.arange(4000) * 1e-3
    log = uk.simulate(plant, 0 * t, d=np.sin(40 * t))
    found = uk.disturbance_observer(plant, bandwidth=40).smooth(log.y, log.u)
    assert_allclose(found.d[0, 1000:3000], 0.5 * log.d[0, 1000:3000], atol=0.03)


def test_smooth_refuses_what_it_cannot_weigh():
    with pytest.raises(uk.InputError, match="which poles do not say"):
        uk.disturbance_observer(SERVO.sample(0.01), [0.5] * 3).smooth([0], [0])
    with pytest.raises(uk.InputError, match=r"plant\.sample"):
        uk.disturbance_observer(SERVO).smooth([0], [0])


@pytest.mark.parametrize("dt", [1e-2, 1e-4])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_smooth_finds_a_first_state_that_is_not_given(dt, unit):
    plant = uk.Plant([[0, unit], [0, 0]], [0, 1], np.eye(2), E=[1, 0]).sample(dt)
    log = uk.simulate(plant, np.zeros(2000), d=0.5 * unit, x0=[3 * unit, 1])
    found = uk.disturbance_observer(plant).smooth(log.y, log.u)
    assert_allclose(found.d, log.d, rtol=1e-4)
    assert_allclose(found.x, log.x, rtol=1e-4)


def test_a_first_state_that_the_log_cannot_tell_has_a_huge_variance():
    plant = uk.Plant(np.diag([0.9, 0.5]), None, [1, 0], E=[1, 0], dt=1, noise=uk.WhiteNoise(1, 1))
    plant = plant.replace(disturbance_model=uk.DisturbanceModel.constant(drift=1))
    found = uk.disturbance_observer(plant).smooth(np.full(200, 10.0))
    assert_allclose(found.d, 1, atol=1e-6)
    assert_allclose(found.x[1], 0, atol=1e-3)
    assert found.P[1, 1, 0] > 1e9
    assert found.P[1, 1, -1] == pytest.approx(4 / 3)


def test_smooth_holds_a_missing_input_as_its_refusal_advises():
    observer = uk.disturbance_observer(SERVO.sample(0.01))
    log = uk.simulate(SERVO.sample(0.01), np.ones(50), d=0.1)
    log.u[0, 20] = np.nan
    with pytest.raises(uk.InputError, match="missing='hold'"):
        observer.smooth(log.y, log.u)
    assert_allclose(observer.smooth(log.y, log.u, missing="hold").d, 0.1, atol=1e-6)


def test_a_lag_runs_and_steps_as_its_one_recursion_does():
    observer = uk.disturbance_observer(rig(3), lag=5)
    log = uk.simulate(rig(3), np.cos(np.arange(30)), seed=0)
    system = observer.recursion
    state = np.zeros(len(system.A))
    run = observer.run(log.y, log.u)
    tracker = observer.start()
    for k, (y, u) in enumerate(zip(log.y.T, log.u.T, strict=True)):
        tracker.correct(y + 1, u)
        found = tracker.correct(y, u).d
        tracker.predict(u)
        expected = (system.C @ state + system.D @ np.append(y, u))[system.rows["d"]]
        state = system.A @ state + system.B @ np.append(y, u)
        if k >= 5:
            assert_allclose([found, run.d[:, k - 5]], [expected, expected], atol=1e-10)


@pytest.mark.parametrize("zero", [0.1, -0.1])
def test_a_slow_zero_does_not_slow_the_filter_of_smooth_or_of_a_lag(zero):
    plant = uk.Plant([[0, 1], [-2, -3]], None, [-zero, 1], E=[0, 1]).sample(0.01)
    prompt, late = (uk.disturbance_observer(plant, bandwidth=3, lag=lag) for lag in (0, 20))
    for design in (prompt.smoother, late):
        assert np.log(abs(design.poles).max()) / 0.01 < -1.5
    log = uk.simulate(plant, np.zeros((0, 1500)), d=0.5, x0=[0, 1])
    assert_allclose(late.run(log.y).d[0, 1000:-20], 0.5, atol=1e-3)


def test_a_lag_delays_the_input_that_sets_an_algebraic_state():
    circuit = uk.DescriptorPlant(
        np.diag([0.5, 0.25, 0]), [[0, -1, 1], [1, -1, 0], [-1, 0, -2]], [0, 0, 1], np.eye(2, 3),
        E=[-1, 0, 0],
    ).sample(0.05)  # fmt: skip
    log = uk.simulate(circuit, np.random.default_rng(0).normal(size=400), d=0.5)
    observer = uk.disturbance_observer(circuit, bandwidth=4, lag=3)
    run = observer.run(log.y, log.u)
    assert_allclose(run.x[:, 300:-3], log.x[:, 300:-3], atol=1e-6)
    assert_allclose(run.d[:, 300:-3], 0.5, atol=1e-6)
    assert uk.certify(observer, circuit).ok

    # The run does not go through the one large recursion, which the C code has, but equals it.
    y = log.y + np.random.default_rng(1).normal(size=log.y.shape)
    tracker = observer.start()
    assert isinstance(tracker, LagTracker)
    found = tracker.feed(y, log.u, None)
    for name, values in LinearTracker(observer, None, "raise").feed(y, log.u, None).items():
        assert_allclose(found[name], values, atol=1e-9)


def test_a_lagged_run_holds_its_covariances_only_once():
    observer = uk.disturbance_observer(rig(3), lag=5)
    log = uk.simulate(rig(3), np.cos(np.arange(30)), seed=0)
    assert observer.start().feed(log.y, log.u, None)["P"].strides[-1] == 0
    P = observer.run(log.y, log.u).P
    assert np.isnan(P[..., -5:]).all() and (P[..., :-5].T == observer.covariances["P"].T).all()
    assert np.isnan(observer.start().step(log.y[:, 0], log.u[:, 0]).P).all()


def test_a_smoother_that_cannot_keep_pace_is_refused_and_not_left_slow(monkeypatch):
    plant = uk.Plant([[0, 1], [-2, -3]], None, [0.1, 1], E=[0, 1]).sample(0.01)
    optimal = Problem.optimal

    def failing(problem, weights):
        if not np.array_equal(problem.plant.A[:2, :2], plant.A):
            raise uk.IllConditionedError("no faster filter")
        return optimal(problem, weights)

    monkeypatch.setattr(Problem, "optimal", failing)
    with pytest.raises(uk.InputError, match="moderate bandwidth"):
        uk.disturbance_observer(plant, bandwidth=3).smooth(np.ones(9))
    with pytest.raises(uk.IllConditionedError):
        uk.disturbance_observer(plant, bandwidth=3, lag=2)
