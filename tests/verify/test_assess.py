"""`assess` against Monte Carlo runs, closed forms and simulations of a wrong model."""

import shutil
import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import matrix_balance, solve_continuous_are, solve_continuous_lyapunov
from scipy.signal import lfilter

import uiokit as uk
from support import planted
from uiokit.design.lti.scales import typical_scales
from uiokit.design.lti.transfer import balancing

WHITE = uk.WhiteNoise(1e-3, [1e-3, 2e-3, 1e-3, 4e-3, 1e-3])
COLORED = uk.ColoredNoise(1e-3, 1e-3, 0.5, 1)
CASES = {
    "uio": ("uio", WHITE, {}),
    "reduced": ("uio", COLORED, {"reduced": True}),
    "functional": ("uio", uk.BoundedNoise(0.05, 0.1), {"target": np.ones((1, 7))}),
    "delayed": ("delayed_uio", WHITE, {}),
    "cascade": ("cascade_estimator", WHITE, {}),
    "steady": ("umv_filter", WHITE, {}),
    "transient": ("umv_filter", WHITE, {"P0": 1.0}),
    "colored": ("colored_filter", COLORED, {}),
    "optimal": ("disturbance_observer", WHITE, {}),
    "lagged": ("disturbance_observer", WHITE, {"bandwidth": 5, "lag": 3}),
    "bank": ("uio_bank", WHITE, {}),
}
LOAD = uk.DisturbanceModel.low_pass(2.0, rms=0.5)


@cache
def designed(case):
    method, noise, options = CASES[case]
    degrees, spare = ((3,), (1, 1, 1, 1)) if case == "delayed" else ((1,), (2, 2, 1, 1))
    plant = planted(np.random.default_rng(4), degrees, (), spare, dt=0.1, inputs=2, units=0).plant
    plant = plant.replace(D=0, noise=noise).with_faults(actuators=True)
    plant = plant.replace(disturbance_model=LOAD)
    return getattr(uk, method)(plant, **options), plant


def load(samples, dt=0.1):
    """Draw `LOAD` by its definition."""
    pole = np.exp(-2 * dt)
    return lambda rng: lfilter([0.5 * np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=samples))


def servo(dt=1e-3, **changes):
    labels = {"states": ["angle", "speed"], "inputs": ["volts"], "disturbances": ["load"]}
    plant = uk.Plant([[0, 1], [0, -0.5]], [0, 20], [1, 0], E=[0, -100], **labels)
    return plant.sample(dt).replace(**changes)


def tacho(dt, **changes):
    """An integrating plant whose UIO is well posed at any rate."""
    plant = uk.Plant([[0, 1], [0, -0.5]], [0, 20], np.eye(2), E=[0, -100])
    return (plant.sample(dt) if dt else plant).replace(**changes)


@pytest.mark.parametrize("case", [case for case in CASES if case != "bank"])
def test_rms_errors_agree_with_monte_carlo(case):
    estimator, plant = designed(case)
    found = uk.assess(estimator, plant)
    measured = uk.monte_carlo(estimator, plant, d=load(6000), runs=4, settle=200, seed=1)
    assert measured.errors
    for name, errors in measured.errors.items():
        assert_allclose(found.rms[name], errors.rms.value, rtol=0.04, err_msg=name)
    assert found.decoupled == (
        estimator.method not in ("cascade_estimator", "disturbance_observer")
    )


@pytest.mark.parametrize("case", CASES)
def test_noise_gains_are_the_energy_of_the_impulse_responses(case):
    estimator, plant = designed(case)
    found = uk.assess(estimator, plant)
    for sensor in range(5):
        y = np.zeros((5, 400))
        y[sensor, 20] = 1
        run = estimator.steady.run(y, np.zeros((2, 400)))
        for name, gains in found.noise_gain.items():
            energy = np.nansum(getattr(run, name) ** 2, axis=1)
            assert_allclose(gains[:, sensor] ** 2, energy, rtol=1e-8, atol=1e-20)


def test_the_residuals_of_a_bank_have_the_predicted_size():
    bank, plant = designed("bank")
    log = uk.simulate(plant, d=load(30_000)(np.random.default_rng(0)), seed=1)
    measured = bank.run(log.y, log.u).residual[:, 200:].std(axis=1)
    assert_allclose(uk.assess(bank, plant).rms["residual"], measured, rtol=0.04)


@pytest.mark.parametrize("dt", [0, 1e-3, 1e-6])
def test_a_kalman_filter_for_a_wandering_load_has_its_riccati_covariance(dt):
    A, C = np.array([[0, 1, 0], [0, -0.5, -100], [0, 0, 0]]), np.eye(1, 3)
    P = solve_continuous_are(A.T, C.T, np.diag([0, 1e-4, 1e-4]), 1e-6)
    walk = uk.DisturbanceModel.constant(drift=0.01)
    plant = uk.Plant(A[:2, :2], None, [1, 0], E=A[:2, 2], noise=uk.WhiteNoise([0, 1e-4], 1e-6))
    plant = (plant.sample(dt) if dt else plant).replace(disturbance_model=walk)
    rms = uk.assess(uk.disturbance_observer(plant), plant, dt=None if dt else 1e-6).rms
    assert_allclose([*rms["x"], *rms["d"]], np.sqrt(np.diag(P)), rtol=10 * (dt or 1e-6))


def test_a_filter_has_the_errors_that_it_reports():
    steady, plant = designed("steady")
    found = uk.assess(steady, plant)
    assert_allclose(found.rms["x"] ** 2, np.diag(steady.P), rtol=1e-8)
    assert_allclose(found.rms["f"] ** 2, np.diag(steady.Pf), rtol=1e-8)
    assert_allclose(sum(part["x"] ** 2 for part in found.budget.values()), found.rms["x"] ** 2)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_compiled_estimator_is_assessed_as_its_original():
    estimator, plant = designed("functional")
    found = uk.assess(uk.compile_estimator(estimator), plant)
    assert_allclose(found.rms["x"], uk.assess(estimator, plant).rms["x"])


@pytest.mark.parametrize("dt", [1e-2, 1e-5, 1e-8])
def test_a_slow_filter_on_an_integrator_has_its_closed_form_at_any_rate(dt):
    plant = uk.Plant(0, 1, 1, noise=uk.WhiteNoise(3.0, 5.0)).sample(dt)
    observer = uk.Observer.from_gains(plant, 1 - 2 * dt, 2 * dt, dt, 0)
    found = uk.assess(observer, plant)
    assert_allclose(found.noise_gain["x"], np.sqrt(dt / (1 - dt)), rtol=1e-6)
    assert_allclose(found.rms["x"] ** 2, (3 + 4 * 5) / (4 - 4 * dt), rtol=1e-6)
    assert found.settling_time == pytest.approx(np.log(50) / 2, rel=0.04)


def test_the_servo_has_the_error_that_its_encoder_causes():
    plant = servo(1e-2, noise=uk.WhiteNoise(0, 1e-6))
    observer = uk.uio(plant)
    measured = uk.monte_carlo(observer, plant, samples=30_000, runs=8, settle=2000, seed=0)
    assert_allclose(uk.assess(observer, plant).rms["x"][1], measured.errors["x"].rms.value[1], 0.1)


@pytest.mark.parametrize("dt", [0, 1e-2, 1e-6])
def test_an_endless_drift_counts_only_where_it_shows(dt):
    walk = uk.DisturbanceModel.ramp(drift=1.0)
    plant = tacho(dt, noise=uk.WhiteNoise(1e-6, 1e-6), disturbance_model=walk)
    poles = np.exp(dt * np.array([-5, -6])) if dt else [-5, -6]
    observer = uk.uio(plant, poles)
    found = uk.assess(observer, plant)
    assert (found.budget["disturbance"]["x"] < 1e-4 * found.rms["x"]).all()
    # With a wrong gain on the sensor of an angle that wanders, the angle's error wanders too.
    wrong = uk.assess(observer, plant.replace(C=np.diag([1.01, 1])))
    assert np.isinf(wrong.rms["x"][0]) and np.isfinite(wrong.budget["sensors"]["x"]).all()


def test_a_fast_observer_of_a_constant_falls_behind_a_wandering_slope_in_every_estimate():
    plant = servo(disturbance_model=uk.DisturbanceModel.ramp(drift=0.1))
    rms = uk.assess(uk.disturbance_observer(servo(), bandwidth=60), plant).rms
    assert np.isinf([*rms["x"], *rms["d"]]).all()
    assert np.isfinite(
        uk.assess(uk.disturbance_observer(plant, bandwidth=60), plant).rms["x"]
    ).all()


def test_a_plant_that_differs_from_the_design_is_assessed_as_it_is():
    observer, plant = designed("delayed")
    plant = plant.replace(A=0.8 * plant.A, E=1.2 * plant.E)
    found = uk.assess(observer, plant)
    measured = uk.monte_carlo(observer, plant, d=load(6000), runs=4, settle=200, seed=1)
    assert not found.decoupled
    for name in "xd":
        assert_allclose(found.rms[name], measured.errors[name].rms.value, rtol=0.04)


def test_a_continuous_observer_reads_fresh_noise_every_dt():
    plant = tacho(0, noise=uk.WhiteNoise([1e-3, 1e-2], 1e-5))
    observer, t = uk.uio(plant, [-5, -6]), np.arange(20_000) * 0.01
    measured = uk.monte_carlo(observer, plant, t=t, runs=4, seed=0).errors["x"].rms.value
    assert_allclose(uk.assess(observer, plant, dt=0.01).rms["x"], measured, rtol=0.04)
    assert "read every 0.002" in str(uk.assess(observer, plant))
    sampled = uk.assess(observer.sample(0.01), plant.sample(0.01))
    assert_allclose(sampled.rms["x"], measured, rtol=0.04)


def test_the_settling_time_allows_for_repeated_poles():
    plant = uk.Plant(np.eye(3, k=1), None, [1, 0, 0]).sample(0.01)
    observer = uk.uio(plant, [0.95] * 3)
    starts = [
        observer.run(np.zeros((1, 600)), None, x0).x
        for x0 in np.diag(typical_scales(plant.model).x)
    ]
    size = np.linalg.norm(starts, axis=0)
    last = np.flatnonzero((size > 0.02 * size.max(axis=1, keepdims=True)).any(axis=0))[-1]
    assert uk.assess(observer, plant).settling_time == pytest.approx(0.01 * last, rel=0.05)


def test_the_worst_model_errors_do_what_is_predicted():
    observer, plant = designed("delayed")
    found = uk.assess(observer, plant).sensitivities
    assert [s.share for s in found] == sorted((s.share for s in found), reverse=True)
    signals = plant.states + plant.inputs + plant.disturbances
    for worst in found[:6]:
        matrix, row, column = worst.entry.replace("[", ", ").rstrip("]").split(", ")
        entries = getattr(plant, matrix).copy()
        entries[int(row[1:]) - 1, int(column[1:]) - 1] *= 1.01
        wave = np.cos(worst.frequency * 0.1 * np.arange(3000))
        log = uk.simulate(plant.replace(noise=None, **{matrix: entries}), [wave, wave], d=wave)
        name, label = worst.estimate.rstrip("]").split("[")
        error = getattr(observer.run(log.y, log.u), name) - getattr(log, name)
        signal = np.vstack([log.x, log.u, log.d])[signals.index(worst.signal)]
        ratio = error[int(label[1:]) - 1, 100:-5].std() / signal[100:-5].std()
        assert ratio == pytest.approx(worst.gain, rel=0.03)


def test_the_order_of_model_errors_does_not_depend_on_units():
    plant, x = servo(), np.array([[1e3], [1e-2]])
    other = plant.replace(A=x * plant.A / x.T, B=x * plant.B, C=7 * plant.C / x.T, E=x * plant.E)
    first, second = (uk.assess(uk.delayed_uio(p), p).sensitivities for p in (plant, other))
    assert_allclose([s.share for s in first], [s.share for s in second], rtol=1e-2)


def test_the_plot_and_the_text_show_every_field():
    found = uk.assess(*designed("cascade"))
    figure = found.plot()
    assert len(figure.axes) == 2 * len(found.noise_gain)
    plt.close(figure)
    assert all(word in str(found) for word in ("x[x1]", "d[d1]", "process", "Settling", "1 %"))


def test_what_cannot_be_assessed_is_refused_with_the_cause():
    plant = tacho(0.1, noise=uk.BoundedNoise(0.1, 0.1))
    observer = uk.uio(plant)
    for arguments, cause in [
        ((plant, observer), "estimator first"),
        ((uk.ellipsoid_observer(plant, P0=1.0), plant), "monte_carlo"),
        ((observer, tacho(0)), "continuous time"),
        ((observer, uk.examples.gaddouna()), "states"),
        ((uk.Observer.from_gains(plant, np.eye(2), np.eye(2), [0, 0], np.eye(2)), plant), "stable"),
    ]:
        with pytest.raises(uk.InputError, match=cause):
            uk.assess(*arguments)
    with pytest.raises(uk.InputError, match="dt is for a continuous"):
        uk.assess(observer, plant, dt=0.1)


def test_a_descriptor_plant_is_assessed_in_the_users_signals():
    M, A = np.diag([1.0, 1, 0]), [[0.5, 0.1, 0], [0, 0.6, 0.2], [1, 1, -1]]
    noise = uk.WhiteNoise([1e-3, 1e-3, 0], 1e-3)
    plant = uk.DescriptorPlant(M, A, [1, 0, 0], np.eye(3)[1:], E=[0, 1, 0], dt=1, noise=noise)
    observer = uk.uio(plant)
    found = uk.assess(observer, plant)
    log = uk.simulate(plant, d=load(20_000)(np.random.default_rng(0)), seed=0)
    measured = (observer.run(log.y, log.u).x - log.x)[:, 100:].std(axis=1)
    assert found.noise_gain["x"].shape == (3, 2) and found.decoupled
    assert_allclose(found.rms["x"], measured, rtol=0.04)


def test_large_gains_do_not_make_a_followed_drift_look_infinite():
    A = [[0, 0, 0, 0], [1e-8, -2, 1, 0], [0, 1, -2, 1], [0, 0, 1, -2]]
    plant = uk.Plant(A, None, [0, 0, 0, 1], E=[1, 0, 1, 0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        observer = uk.disturbance_observer(plant, bandwidth=30)
    drifting = plant.replace(disturbance_model=uk.DisturbanceModel.constant(drift=1))
    N, (units, _) = matrix_balance(observer.gains["N"], permute=False, separate=True)
    X = solve_continuous_lyapunov(N, -np.diag([0, 0, 0, 0, units[-1] ** -2]))
    assert_allclose(uk.assess(observer, drifting).rms["d"], units[-1] * X[-1, -1] ** 0.5, rtol=1e-2)


def test_units_beyond_the_integers_are_balanced_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        balanced, _ = balancing(np.array([[0, 1e60], [1e-60, 0]]))
    assert np.abs(balanced).max() < 4
