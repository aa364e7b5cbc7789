import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_are, solve_discrete_are
from scipy.signal import butter, tf2ss

import uiokit as uk
from disturbance_support import SERVO, Model, rig
from filter_support import assert_same, driven, noisy_plant, stepped

SAMPLED = SERVO.sample(1e-3)
NOISY = SAMPLED.replace(noise=uk.WhiteNoise(0, 2e-7), disturbance_model=Model.constant(drift=0.02))


def rms(error):
    return np.sqrt(np.mean(np.square(error), axis=-1))


def rates(observer):
    return np.log(observer.poles + 1e-300) / observer.dt if observer.dt else observer.poles


def test_a_servo_with_an_encoder_gives_its_speed_and_load():
    t, count = np.arange(20_000) * 1e-3, 2 * np.pi / 4096
    log = uk.simulate(
        SAMPLED, np.sin(2 * t) + 0.25 * (t > 5), d=0.05 * (t > 5) + 0.02 * np.sin(3 * t)
    )
    y, observer = np.round(log.y / count) * count, uk.disturbance_observer(SAMPLED, bandwidth=60)
    run, smooth = observer.run(y, log.u), observer.smooth(y, log.u)
    assert rms(run.x - log.x)[1] < 0.012 and rms(run.d - log.d) < 0.004
    assert rms(smooth.x - log.x)[1] < 0.003 and rms(smooth.d - log.d) < 0.0015
    assert smooth.P is None


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("omega", [0.01, 1e4])
def test_a_chain_of_integrators_gets_gaos_binomial_gains(order, omega):
    last = np.eye(order)[-1]
    plant = uk.Plant(np.eye(order, k=1), last, last[::-1], E=last)
    observer = uk.disturbance_observer(plant, bandwidth=omega)
    assert_allclose(observer.gains["L"].ravel(), np.poly([-omega] * (order + 1))[1:], rtol=1e-7)
    assert uk.certify(observer, plant).ok


@pytest.mark.parametrize("noise", [None, uk.WhiteNoise(0, 1e-6)])
def test_fast_sampling_tends_to_the_continuous_gains(noise):
    gains = uk.disturbance_observer(SERVO.sample(1e-6).replace(noise=noise), bandwidth=60).gains
    expected = uk.disturbance_observer(SERVO, bandwidth=60).gains["L"]
    assert_allclose(gains["Lx" if noise else "L"] / 1e-6, expected, rtol=1e-3)


@pytest.mark.parametrize("noise", [None, uk.WhiteNoise(0, 1e-6)])
def test_the_estimate_uses_the_current_sample(noise):
    plant = SERVO.sample(0.1).replace(noise=noise)
    log = uk.simulate(SERVO.sample(0.1), np.ones(8), d=0.3, x0=[1, 2])
    run = uk.disturbance_observer(plant, [0, 0, 0]).run(log.y, log.u)
    # Three samples determine three states.
    assert_allclose(run.x[:, 2:], log.x[:, 2:], atol=1e-7)
    assert_allclose(run.d[:, 2:], 0.3)


def test_fast_modes_stay_and_several_sensors_are_weighed():
    A = [[0, 1, 0], [0, -0.1, 50], [0, -20, -5000]]
    motor = uk.Plant(A, [0, 0, 1e3], [[1, 0, 0], [0, 0, 1]], E=[0, -100, 0]).sample(1e-3)
    observer = uk.disturbance_observer(motor, bandwidth=50)
    assert_allclose(np.sort(rates(observer).real), [-4999.8, -50, -50, -50], rtol=1e-3)
    one = motor.replace(C=[1, 0, 0])
    alone = uk.assess(uk.disturbance_observer(one, bandwidth=50), one).noise_gain["d"]
    assert np.linalg.norm(uk.assess(observer, motor).noise_gain["d"]) < 1.1 * np.linalg.norm(alone)


def test_many_slow_modes_are_not_dragged_to_the_bandwidth():
    A, first = np.eye(20, k=1) + np.eye(20, k=-1) - 2 * np.eye(20), np.eye(20)[0]
    rod = uk.Plant(A, first, np.eye(20)[3], E=first)
    observer = uk.disturbance_observer(rod, bandwidth=1)
    assert "slower poles remain" in str(observer) and np.abs(observer.gains["L"]).max() < 1e3
    log = uk.simulate(rod, np.zeros(400), d=1.0, t=np.arange(400) * 0.1)
    assert_allclose(observer.run(log.y, log.u, t=log.t).d[0, 150:], 1, atol=0.1)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_it_follows_its_model_on_a_plant_with_an_unstable_zero(dt):
    model = Model.ramp() + Model.sinusoids(9)
    plant = uk.Plant([[0, 1], [-2, -3]], [0, 1], [1, -1], E=[0, 1], disturbance_model=model)
    plant, t = plant.sample(dt) if dt else plant, np.arange(12_000) * (dt or 1e-3)
    assert not uk.check(plant)["uio"]
    observer = uk.disturbance_observer(plant, bandwidth=3)
    assert_allclose(np.sort(rates(observer).imag)[[0, -1]], [-9, 9], rtol=1e-6)
    log = uk.simulate(plant, np.sin(t), d=1 + 0.2 * t + np.sin(9 * t + 1), t=t)
    run = observer.run(log.y, log.u, t=t)
    # A continuous run holds d between samples, which shifts it by half of one.
    assert_allclose(run.d[:, -500:], log.d[:, -500:], atol=1e-7 if dt else 6e-3)
    assert uk.certify(observer, plant, exact=bool(dt)).ok


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("tuning", [{"bandwidth": 6}, {"decay": 4}, {"radius": 0.6}, {}])
def test_one_disturbance_is_decoupled_while_the_rest_are_modelled(noisy, tuning):
    plant, k = rig(3, arbitrary=True).about(x=[1, 2, 3], u=4, d=[5, 6]), np.arange(300)
    wild = 1e3 * np.random.default_rng(0).normal(size=300)
    log = uk.simulate(plant.replace(noise=None), np.cos(k), d=[2 + 0.01 * k, wild], f=0.7)
    plant = plant if noisy else plant.replace(noise=None)
    observer = uk.disturbance_observer(plant, **tuning)
    run = observer.run(log.y, log.u)
    assert run.labels["d"] == ("d1",)
    for found, truth in ((run.x, log.x), (run.d, log.d[:1]), (run.f, log.f)):
        assert_allclose(found[:, -20:], truth[:, -20:], atol=1e-6)
    assert uk.certify(observer, plant).ok


def test_the_optimum_is_the_kalman_filter_of_the_plant_extended_by_hand():
    A, C = np.block([[SAMPLED.A, SAMPLED.E], [0, 0, 1]]), np.eye(1, 3)
    X = solve_discrete_are(A.T, C.T, np.diag([0, 0, 0.02**2 * 1e-3]), [[2e-7]])
    P = X - X[:, :1] @ X[:1] / (X[0, 0] + 2e-7)
    run = uk.disturbance_observer(NOISY).run([0], [0])
    assert_allclose(run.P[..., 0], P[:2, :2], rtol=1e-7)
    assert_allclose(run.Pd[..., 0], P[2:, 2:], rtol=1e-7)
    plant = SERVO.replace(noise=uk.WhiteNoise(0, 1e-4), disturbance_model=Model.constant(drift=2))
    A = np.block([[SERVO.A, SERVO.E], [0, 0, 0]])
    X = solve_continuous_are(A.T, C.T, np.diag([0, 0, 4.0]), [[1e-4]])
    assert_allclose(uk.disturbance_observer(plant).covariances["Pd"], X[2:, 2:], rtol=1e-7)


@pytest.mark.parametrize("options", [{}, {"bandwidth": 3, "window": 4}, {"bandwidth": 3, "lag": 4}])
def test_covariances_and_false_alarms_are_as_reported(options):
    plant = rig()
    drift = np.cumsum(0.3 * 0.1**0.5 * np.random.default_rng(2).normal(size=40_000))
    log = uk.simulate(plant, np.zeros(40_000), f=drift, seed=1)
    run = uk.disturbance_observer(plant, false_alarm=0.05, **options).run(log.y, log.u)
    for name, P in (("x", run.P), ("d", run.Pd), ("f", run.Pf)):
        error = (getattr(run, name) - getattr(log, name))[:, 100:-4]
        assert_allclose(rms(error), P[..., 100].diagonal() ** 0.5, rtol=0.05, err_msg=name)
    assert run.alarm[100:].mean() == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize("options", [{}, {"bandwidth": 5}])
def test_missing_samples_are_skipped_and_the_steady_gains_return(options):
    plant = rig()
    observer, log = uk.disturbance_observer(plant, **options), uk.simulate(plant, np.ones(300))
    whole = observer.run(log.y, log.u)
    log.y[0, 10:14] = log.y[:, 20] = np.nan
    run = observer.run(log.y, log.u)
    assert_same(run, stepped(observer.start(), log))
    assert np.isfinite(run.d).all() and run.Pd[0, 0, 20] > 1.1 * whole.Pd[0, 0, 20]
    assert_allclose(run.Pd[..., -1], whole.Pd[..., -1], rtol=1e-8)
    assert_allclose(run.d[:, -1], whole.d[:, -1], atol=1e-6)


def test_a_healthy_log_sets_the_test_where_no_noise_is_stated():
    quiet = NOISY.replace(disturbance_model=None)
    healthy, later = (uk.simulate(quiet, np.ones(8000), seed=seed) for seed in (0, 1))
    observer = uk.disturbance_observer(SAMPLED, bandwidth=60, healthy=healthy, latch=True)
    assert not observer.run(later.y[:, :20], later.u[:, :20]).alarm.any()
    observer = uk.disturbance_observer(SAMPLED, bandwidth=60, healthy=healthy, false_alarm=0.05)
    later.y[0, 7000:] += 0.01
    alarm = observer.run(later.y, later.u).alarm
    assert 0.02 < alarm[1000:7000].mean() < 0.06 and alarm[7000]


@pytest.mark.parametrize("direct", [0, 1])
def test_a_white_and_large_disturbance_gives_the_umv_filter(direct):
    rng = np.random.default_rng(0)
    plant = noisy_plant(rng, faults=0, rank=0, direct=direct)
    log = driven(plant, 60, rng)
    limit, gaps = uk.umv_filter(plant).run(log.y, log.u), []
    for variance in (1e2, 1e6):
        white = plant.replace(disturbance_model=Model(0, 1, variance, dt=True))
        run = uk.disturbance_observer(white).run(log.y, log.u)
        late = uk.disturbance_observer(white, lag=1 - direct).run(log.y, log.u)
        pairs = (run.x, limit.x), (run.P, limit.P), (late.d, limit.d), (late.Pd, limit.Pd)
        gaps.append(max(np.abs(ours - theirs)[..., 30:-1].max() for ours, theirs in pairs))
    assert gaps[1] < 1e-6 and gaps[1] < 1e-3 * gaps[0]


def test_a_sampled_observer_errs_with_the_square_of_the_period():
    observer, errors = uk.disturbance_observer(SERVO, bandwidth=20), []
    for dt in (4e-3, 1e-3):
        t = np.arange(0, 2, dt)
        log = uk.simulate(SERVO.sample(dt), np.sin(5 * t), d=0.1)
        errors.append(rms((observer.sample(dt).run(log.y, log.u).d - 0.1)[0, t > 1]))
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.1)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_formulas_give_the_numeric_gains(dt):
    b, omega = sp.symbols("b omega", positive=True)
    plant = SERVO.replace(A=[[0, 1], [0, -b]])
    plant = plant.sample(dt, "euler") if dt else plant
    formulas = uk.disturbance_observer(plant, bandwidth=omega)
    if not dt:
        assert sp.expand(formulas.L[0] - (3 * omega - b)) == 0
    found = formulas.subs(b=2).subs(omega=30)
    expected = uk.disturbance_observer(plant.subs(b=2), bandwidth=30)
    assert found.labels == expected.labels and found.gains.keys() == expected.gains.keys()
    for name, gain in expected.gains.items():
        assert_allclose(found.gains[name], gain, atol=1e-8, err_msg=name)


def test_the_verdict_is_exact_and_symbolic_and_in_the_users_labels():
    k = sp.Symbol("k", real=True)
    plant = uk.Plant([[0, 1], [-2, -3]], None, [k, 1], E=[0, 1], disturbances=["wind"])
    assert uk.check(plant)["disturbance_observer"].when == sp.Ne(k, 0)
    verdict = uk.check(plant.subs(k=0), exact=True)["disturbance_observer"]
    assert verdict["zeros"].exact and set(verdict["zeros"].witness.direction) == {"x1", "wind"}
    with pytest.raises(uk.NoEstimatorError, match=r"too many modelled.*'load', 'u1 fault'"):
        uk.disturbance_observer(SERVO.with_faults(actuators=True))


def test_the_certificate_says_what_is_promised_and_fails_for_another_model():
    plant = SAMPLED.replace(disturbance_model=Model.sinusoids(10))
    observer = uk.disturbance_observer(plant, bandwidth=30)
    assert "while d follows its model" in uk.certify(observer, plant)["leak"].statement
    assert uk.certify(observer, SAMPLED).ok
    assert not uk.certify(observer, plant.replace(disturbance_model=Model.sinusoids(10.1))).ok
    assert not uk.certify(observer, plant.replace(E=1.01 * plant.E)).ok


@pytest.mark.parametrize("dt", [0, 5e-6])
def test_the_excuse_of_rounding_does_not_cover_a_wrong_plant(dt):
    chain = uk.Plant([[0, 1, 0], [0, 0, 1], [0, 0, -0.5]], [0, 0, 1], [1, 0, 0], E=[0, 0, 1])
    rubbing = chain.replace(A=chain.A * [1, 1, 1.01])
    right, *wrong = (
        p.sample(dt) if dt else p for p in (chain, rubbing, chain.replace(E=1.01 * chain.E))
    )
    observer = uk.disturbance_observer(right, bandwidth=1e4)
    certificate = uk.certify(observer, right)
    assert certificate.ok and "beyond rounding" in certificate["leak"].statement
    assert all(uk.certify(observer, plant)["leak"].value > 1e-3 for plant in wrong)


def test_a_slow_plant_is_judged_and_tuned_alike_at_any_sample_rate():
    A = np.array([[-0.02, 0.01, 0], [0.01, -0.03, 0.01], [0, 0.01, -0.02]])
    oven, leaks = uk.Plant(A, [1, 0, 0], np.eye(3)[:2], E=[1, 0.2, 0]), []
    for dt in (1e-2, 1e-6):
        observer = uk.disturbance_observer(oven.sample(dt), bandwidth=0.1)
        wrong = oven.replace(A=A - np.diag([0, 0, 2e-4])).sample(dt)
        leaks.append(uk.certify(observer, wrong)["leak"].value)
    assert leaks[0] > 1e-4 and leaks[1] == pytest.approx(leaks[0], rel=0.02)
    slow, fast = (uk.disturbance_observer(oven.sample(dt)).tuning for dt in (1e-4, 1e-6))
    assert slow == fast


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_the_units_of_d_do_not_matter(size):
    lags = uk.Plant([[-1, 0], [2, -2]], [0, 1], np.eye(2), E=[1, 0]).sample(0.05)
    usual, other = (
        lags.replace(B=k * lags.B, E=k * lags.E, noise=uk.WhiteNoise(0, 1e-4 * k**2),
                     disturbance_model=Model.low_pass(0.5, rms=1))
        for k in (1, size)
    )  # fmt: skip
    observer = uk.disturbance_observer(other)
    assert_allclose(observer.poles, uk.disturbance_observer(usual).poles, rtol=1e-6)
    assert uk.certify(observer, other).ok


def test_a_sensor_that_is_nearly_blind_to_constants_gets_its_kalman_filter():
    b, a = butter(2, 0.02, "high")
    A, E, C, Ey = tf2ss(b + np.array([1e-5, 0, 0]), a)
    plant = uk.Plant(A, None, C, E=E, Ey=Ey, dt=0.1, noise=uk.WhiteNoise([0.0034, 0.0036], 0.0059))
    # The QZ method fails for some of these.
    for rms_of_d in np.linspace(1, 1.05, 6):
        stated = plant.replace(disturbance_model=Model.low_pass(0.06633, rms=rms_of_d))
        assert uk.certify(uk.disturbance_observer(stated), stated).ok


@pytest.mark.parametrize(
    ("plant", "options", "cause"),
    [
        (SAMPLED, {"bandwidth": 4000}, "beyond the sampling rate"),
        (SAMPLED, {"bandwidth": 1e-100}, "bandwidth must be from"),
        (SERVO, {"bandwidth": 1e300}, "bandwidth must be from"),
        (SAMPLED, {"bandwidth": 0}, "bandwidth must be a positive"),
        (SAMPLED, {"bandwidth": 1, "decay": 1}, "either bandwidth or decay"),
        (SAMPLED, {"poles": [0.5, 0.5]}, "2 entries, but the observer has 3"),
        (SAMPLED, {"poles": [0.5] * 3, "lag": 2}, "Give bandwidth instead"),
        (SAMPLED, {"lag": 10**5}, "use smooth"),
        (SAMPLED, {"lag": -1}, "lag must be a whole number"),
        (SAMPLED, {"false_alarm": 0.1}, "noise=WhiteNoise"),
        (SERVO, {"lag": 2}, "needs a discrete plant"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(plant, options, cause):
    with pytest.raises(uk.InputError, match=cause):
        uk.disturbance_observer(plant, **options)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_formulas_pass_their_self_test_in_c(tmp_path):
    omega = sp.Symbol("omega", positive=True)
    formulas = uk.disturbance_observer(SERVO.sample(0.01, "euler"), bandwidth=omega)
    uk.to_c(formulas, tmp_path, name="eso", nominal={"omega": 30})
    subprocess.run(["cc", "eso.c", "eso_test.c", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.run(["./a.out"], cwd=tmp_path, check=False).returncode == 0
