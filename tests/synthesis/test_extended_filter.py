"""The disturbance observer and the bank of plants that are nonlinear or vary in time."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import uiokit as uk

constant = uk.DisturbanceModel.constant
angle, speed, torque, load = sympy.symbols("angle speed torque load")
DT = 0.02
Q = np.diag([1e-8, 1e-5, 0.5**2 * DT])
R = np.diag([1e-4, 4e-4])


def pendulum(**changes):
    """A camera sees the bob's two coordinates, and the load is a sideways wind."""
    rates = [speed, torque - 9 * sympy.sin(angle) - speed / 2 + load * sympy.cos(angle)]
    plant = uk.NonlinearPlant(
        rates, None, [sympy.sin(angle), sympy.cos(angle)], dt=0, states=[angle, speed],
        inputs=[torque], disturbances=[load], disturbance_model=constant(rms=1, drift=0.5),
    ).sample(DT)  # fmt: skip
    return plant.replace(**{"noise": uk.WhiteNoise(Q[:2, :2], R)} | changes)


def swing(z, u):
    a, w, d = z
    return z + DT * np.array([w, u - 9 * np.sin(a) - w / 2 + d * np.cos(a), 0])


def swing_slopes(z):
    a, _, d = z
    rates = [[0, 1, 0], [-9 * np.cos(a) - d * np.sin(a), -0.5, np.cos(a)], [0, 0, 0]]
    return np.eye(3) + DT * np.array(rates)


def camera(z):
    return np.array([np.sin(z[0]), np.cos(z[0])])


def camera_slopes(z):
    return np.array([[np.cos(z[0]), 0, 0], [-np.sin(z[0]), 0, 0]])


def swinging(samples=400):
    """Return [x; d], y and u."""
    rng = np.random.default_rng(0)
    u = 3 * np.sin(np.arange(samples) * DT * 2)
    z = [np.array([1.0, 0, 0.5])]
    for applied in u[:-1]:
        z.append(swing(z[-1], applied) + rng.normal(size=3) * Q.diagonal() ** 0.5)
    z = np.transpose(z)
    return z, camera(z) + R**0.5 @ rng.normal(size=(2, samples)), u


def test_it_equals_the_filter_of_filterpy():
    peer = pytest.importorskip("filterpy.kalman").ExtendedKalmanFilter(3, 2)
    _, y, u = swinging(150)
    run = uk.disturbance_observer(pendulum(), P0=[0.1, 1]).run(y, u, x0=[0.7, 0])
    peer.x = np.array([0.7, 0, 0])
    peer.P = np.diag([0.1, 1, 1])
    peer.R = R
    for k in range(len(u)):
        peer.update(y[:, k], camera_slopes, camera)
        assert_allclose([*run.x[:, k], *run.d[:, k]], peer.x, atol=1e-10)
        assert_allclose(run.P[..., k], peer.P[:2, :2], rtol=1e-8, atol=1e-14)
        assert_allclose(run.Pd[0, 0, k], peer.P[2, 2], rtol=1e-8)
        A = swing_slopes(peer.x)
        peer.x = swing(peer.x, u[k])
        peer.P = A @ peer.P @ A.T + Q


@pytest.mark.parametrize("kind", ["nonlinear", "varying"])
@pytest.mark.parametrize(("P0", "rms"), [(None, None), (0.5, None), (None, 2), (0.5, 2)])
def test_on_a_linear_plant_it_equals_the_linear_filter(kind, P0, rms):
    A = np.array([[0.9, 0.1], [-0.2, 0.8]])
    stated = {
        "E": [0, 0.1], "Fy": [0, 1], "dt": 0.1, "noise": uk.WhiteNoise(1e-4, [1e-3, 1e-2]),
        "disturbance_model": [constant(rms=rms, drift=1), uk.DisturbanceModel.ramp(drift=0.1)],
    }  # fmt: skip
    linear = uk.Plant(A, [0, 1], np.eye(2), [0.5, 0], **stated)
    plant = uk.TimeVaryingPlant(80 * [linear])
    if kind == "nonlinear":
        x = [angle, speed]
        plant = uk.NonlinearPlant(list(A @ x), [0, 1], np.eye(2), [0.5, 0], states=x, **stated)
    log = uk.simulate(linear, np.sin(np.arange(80)), seed=0)
    y = log.y.copy()
    y[0, 20:25] = y[:, 40] = np.nan
    ours, theirs = (uk.disturbance_observer(one, P0=P0, window=3) for one in (plant, linear))
    found, expected = (one.run(y, log.u, x0=[0, 0]).present() for one in (ours, theirs))
    assert sorted(found) == sorted(expected)
    first = 0 if P0 or rms else 2  # A steady filter starts with its window full.
    for name, values in expected.items():
        assert_allclose(found[name][..., first:], values[..., first:], atol=1e-7, err_msg=name)
    found, expected = (one.smooth(y, log.u, x0=[0, 0]).present() for one in (ours, theirs))
    for name, values in expected.items():
        assert_allclose(found[name], values, atol=1e-7, err_msg=name)


def test_its_covariances_are_honest_and_smoothing_beats_them():
    z, y, u = swinging(1500)
    y[:, 300:320] = np.nan
    observer = uk.disturbance_observer(pendulum(), P0=[0.1, 1])
    errors = []
    for estimates in (method(y, u, x0=[0.7, 0]) for method in (observer.run, observer.smooth)):
        errors.append(np.mean((estimates.d - z[2]) ** 2))
        assert 0.6 < np.mean((estimates.d - z[2]) ** 2 / estimates.Pd) < 1.6
        assert estimates.valid[320:].all()
    assert errors[1] < errors[0] / 2


@pytest.mark.parametrize("P0", [None, 0.1])
def test_a_bandwidth_needs_no_noise_figures_and_claims_no_covariance(P0):
    z = [np.array([0.3, 0, 0])]
    for k in range(199):
        z.append(swing(z[-1], 0) + np.array([0, 0, k == 99]))
    plant = pendulum(noise=None, disturbance_model=None)
    region = {"angle": (-1, 1), "speed": (-3, 3)}
    observer = uk.disturbance_observer(plant, bandwidth=10, region=region, P0=P0)
    run = observer.run(camera(np.transpose(z)), np.zeros(200), x0=[0.3, 0])
    assert 1 < 10 * DT * np.argmax(run.d[0, 100:] > 0.63) < 4
    assert run.d[0, -1] == pytest.approx(1, abs=0.01)
    assert run.P is None and run.alarm is None


def test_a_bandwidth_that_hangs_on_its_point_asks_for_a_region():
    plant = uk.NonlinearPlant(
        [angle / 2 + torque * load], None, [1], states=[angle], inputs=[torque], disturbances=[load]
    )
    with pytest.warns(UserWarning, match="Pass region"):
        uk.disturbance_observer(plant, bandwidth=0.1)


def test_innovations_that_contradict_the_covariance_are_not_valid_and_warn():
    _, y, u = swinging()
    observer = uk.disturbance_observer(pendulum(), P0=[0.1, 1])
    y[0, 50] += 5e-1
    y[:, 200:] *= 1.2
    with pytest.warns(UserWarning, match="contradict the filter's covariance from sample 20"):
        valid = observer.run(y, u, x0=[1, 0]).valid
    assert valid[:50].all() and not valid[50] and valid[120:200].all()
    assert not valid[210:].any()


def test_an_estimate_where_the_equations_are_undefined_is_held_and_not_valid():
    plant = uk.NonlinearPlant(
        [angle - sympy.sqrt(angle) / 10 + 0.1], None, [1], states=[angle], E=[1],
        noise=uk.WhiteNoise(1e-2, 1e-2), disturbance_model=constant(rms=0.01, drift=1e-3),
    )  # fmt: skip
    with pytest.warns(UserWarning, match="no finite value"):
        run = uk.disturbance_observer(plant, P0=1).run(np.r_[-0.2, np.ones(60)], x0=[0])
    assert not run.valid[1] and run.valid[-1]
    assert run.x[0, -1] == pytest.approx(1, abs=0.02)


def test_a_sensor_that_reads_u_needs_it_in_correct():
    plant = pendulum(C=[sympy.sin(angle), sympy.cos(angle) + torque**2])
    with pytest.raises(uk.InputError, match="Pass u to correct"):
        uk.disturbance_observer(plant, P0=1).start().correct([0, 1])
    assert not uk.disturbance_observer(pendulum(), P0=1).feedthrough


def test_the_verdict_names_the_point_where_observability_is_lost():
    plant = pendulum()
    assert uk.check(plant, region={"angle": (-1, 1)})["disturbance_observer"]
    region = {"angle": (0, 1), "speed": (-1, 1), "torque": (0, 1)}
    plant = plant.replace(C=[angle**2, angle**3])
    verdict = uk.check(plant, region=region)["disturbance_observer"]
    assert verdict.exists is False and verdict["zeros"].numbers["point"]["angle"] == 0
    with pytest.raises(uk.NoEstimatorError, match="at angle = 0,"):
        uk.disturbance_observer(plant, region=region)


def test_two_unknowns_on_one_sensor_are_found_only_if_the_input_parts_them():
    gain = sympy.Symbol("gain")

    def plant(factor):
        return uk.NonlinearPlant(
            [angle / 2 + gain * factor + load], None, [1], states=[angle], inputs=[torque],
            disturbances=[gain, load], noise=uk.WhiteNoise(0, 1e-6),
            disturbance_model=constant(rms=3, drift=0),
        )  # fmt: skip

    assert not uk.check(plant(2))["disturbance_observer"]
    assert "excited" in uk.check(plant(torque))["disturbance_observer"].caution
    u = np.sin(np.arange(50))
    y = [0.0]
    for applied in u[:-1]:
        y.append(y[-1] / 2 + 2 * applied - 1)
    run = uk.disturbance_observer(plant(torque), P0=1).run(y, u)
    assert_allclose(run.d[:, -1], [2, -1], atol=1e-3)


def test_a_plant_that_varies_is_followed_to_its_horizon():
    def step(k):
        noise = uk.WhiteNoise(1e-6, 1e-4 * (1 + k % 3))
        stated = {"noise": noise, "disturbance_model": constant(rms=1, drift=0.01)}
        return uk.Plant(0.6 + 0.3 * np.sin(k / 5), 1, 1 + k / 50, E=np.cos(k / 9), dt=1, **stated)

    plant = uk.TimeVaryingPlant(step, horizon=100)
    log = uk.simulate(plant, np.ones(100), d=np.ones(100), seed=0)
    observer = uk.disturbance_observer(plant, P0=1)
    assert_allclose(observer.run(log.y, log.u).d[0, 10:], 1, atol=0.06)
    assert uk.certify(observer, plant).ok
    with pytest.raises(uk.InputError, match="ends after 100 samples"):
        observer.run(np.zeros(101), np.zeros(101))


def test_the_certificate_is_for_these_equations_and_claims_no_convergence():
    observer = uk.disturbance_observer(pendulum())
    certificate = uk.certify(observer, pendulum())
    assert certificate.ok and "no proof of convergence" in str(certificate)
    other = pendulum(C=[sympy.sin(angle), 1.001 * sympy.cos(angle)])
    assert not uk.certify(observer, other)["model"].ok


def test_the_nonlinear_uio_and_compare_offer_it():
    plant = pendulum(C=[1, 0], noise=None, g=[angle + DT * speed, speed - sympy.sin(angle) + load])
    with pytest.raises(uk.NoEstimatorError, match=r"disturbance_observer\(plant\) works"):
        uk.nonlinear_uio(plant)
    assert [found.method for found in uk.compare(pendulum())][:1] == ["disturbance_observer"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"decay": 1}, "takes no decay"),
        ({"lag": 2}, "takes no lag"),
        ({"fault_size": 1, "window": 3}, "drop window"),
        ({"P0": [1, 1, 1]}, "P0"),
        ({"bandwidth": 1e3}, "Nyquist"),
    ],
)
def test_what_it_cannot_honour_is_refused(options, words):
    with pytest.raises(uk.InputError, match=words):
        uk.disturbance_observer(pendulum(), **options)


@pytest.mark.parametrize("noisy", [True, False])
def test_a_healthy_log_sets_the_threshold(noisy, tmp_path):
    plant = pendulum(noise=uk.WhiteNoise(Q[:2, :2], R / 2) if noisy else None)
    _, y, u = swinging(4000)
    log = y[:, :2000].copy()
    log[0, 700:705] = np.nan
    options = {"P0": 1, "bandwidth": None if noisy else 5, "false_alarm": 0.02}
    with pytest.warns(UserWarning, match="gaps"):
        observer = uk.disturbance_observer(plant, healthy=(log, u[:2000]), **options)
    observer.save(tmp_path / "saved.json")
    y[0, -5:] += 0.1
    run = uk.load(tmp_path / "saved.json").run(y, u)
    assert 0.003 < run.alarm[2000:-5].mean() < 0.04 and run.alarm[-5]
    assert (run.P is not None) == noisy and run.valid[2000:-5].all()


def test_fault_size_finds_a_fault_that_the_plain_test_misses():
    rates = [speed, torque - 9 * sympy.sin(angle) - speed]
    plant = uk.NonlinearPlant(rates, None, [1, 0], dt=0, states=[angle, speed], inputs=[torque])
    plant = plant.sample(DT).replace(noise=uk.WhiteNoise([1e-8, 1e-6], 1e-3))
    u = 2 * np.sin(np.arange(1500) * DT)
    y = uk.simulate(plant, u + 0.3 * (np.arange(1500) >= 1000), seed=0).y
    options = {"P0": 0.01, "false_alarm": 1e-4}
    observer = uk.disturbance_observer(plant, fault_size=0.3, **options)
    assert "its test holds near" in str(observer)
    alarm = observer.run(y, u).alarm
    assert not alarm[:1000].any() and alarm[1100:].all()
    assert uk.disturbance_observer(plant, **options).run(y, u).alarm.mean() < 0.01


def test_a_log_and_a_fault_size_need_a_model_of_each_signal():
    plant = pendulum(C=np.eye(2), disturbance_model=uk.DisturbanceModel.arbitrary())
    with pytest.raises(uk.InputError, match="if some signal is arbitrary"):
        uk.disturbance_observer(plant, fault_size=1)
    with pytest.raises(uk.InputError, match="drop fault_size"):
        uk.uio_bank(pendulum(C=np.eye(2)).with_faults(sensors=[0]), fault_size=1)


def test_a_reactor_in_kelvin_needs_no_region_and_exports_to_float32(tmp_path):
    conc, T, coolant, feed = sympy.symbols("conc T coolant feed")
    rate = 1.2e9 * sympy.exp(-8750 / T) * conc
    rates = [(1000 + feed - conc) / 60 - rate, (350 - T) / 60 + rate / 5 + (coolant - T) / 30]
    plant = uk.NonlinearPlant(
        rates, None, [T], dt=0, states=[conc, T], inputs=[coolant], disturbances=[feed],
        disturbance_model=constant(rms=100, drift=0.5), noise=uk.WhiteNoise([3e-3, 3e-5], 0.0075),
    ).sample(3, "zoh")  # fmt: skip
    log = uk.simulate(plant, np.full(200, 295), d=np.full(200, 50), x0=[900, 320], seed=0)
    observer = uk.disturbance_observer(plant, P0=[1e4, 4])
    assert observer.run(log.y, log.u, x0=[800, 322]).d[0, -1] == pytest.approx(50, abs=15)
    export = uk.to_c(observer, tmp_path, dtype="float32")
    assert export.ok
    assert "FAILED" not in str(export)
