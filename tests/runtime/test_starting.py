"""How a disturbance observer starts, and how it comes through gaps."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_released_designs import declarations

import uiokit as uk
from disturbance_support import SERVO, Model, rig
from export_support import run_c

CART = uk.Plant([[0, 1], [0, 0]], [0, 1], [1, 0], E=[0, -1]).sample(0.05)
CART = CART.replace(
    noise=uk.WhiteNoise([1e-6, 1e-4], 0.25), disturbance_model=Model.constant(drift=0.1, rms=1)
)
SHAFT = SERVO.sample(1e-3).replace(noise=uk.WhiteNoise(0, 1e-6))


def textbook_filter(observer, P, y, u, gain=None):
    """Yield the extended state and its covariance, by Joseph's form."""
    model, noise = observer.inner.model, observer.inner.noise
    A, C = model.A, model.C
    x = np.zeros(len(A))
    for reading, push in zip(y.T, u.T, strict=True):
        if np.isfinite(reading).all():
            K = P @ C.T @ np.linalg.inv(C @ P @ C.T + noise.R) if gain is None else gain
            x = x + K @ (reading - C @ x)
            kept = np.eye(len(A)) - K @ C
            P = kept @ P @ kept.T + K @ noise.R @ K.T
        yield x, P
        x = A @ x + model.B @ push
        P = A @ P @ A.T + noise.Q


@pytest.mark.parametrize(("every", "bandwidth"), [(1, None), (20, None), (1, 2)])
def test_a_run_starts_from_P0_and_the_rms_of_d(every, bandwidth, tmp_path):
    log = uk.simulate(CART, np.sin(0.1 * np.arange(300)), d=0.3, x0=[2, -1], seed=0)
    y = np.where(np.arange(300) % every, np.nan, log.y)
    uk.disturbance_observer(CART, P0=[9, 4], bandwidth=bandwidth).save(tmp_path / "o.json")
    observer = uk.load(tmp_path / "o.json")
    run = observer.run(y, log.u)
    gain = observer.gains["Kx"] if bandwidth else None
    x, P = zip(*textbook_filter(observer, np.diag([9.0, 4, 1]), y, log.u, gain), strict=True)
    assert_allclose(np.vstack([run.x, run.d]).T, x, atol=1e-8)
    assert_allclose(run.Pd[0, 0], np.array(P)[:, 2, 2], rtol=1e-8)


def test_the_rms_counts_without_P0_and_steady_leaves_it_out():
    observer = uk.disturbance_observer(CART)
    assert observer.run([0], [0]).Pd.item() == pytest.approx(1)
    assert observer.steady.run([0], [0]).Pd.item() == pytest.approx(
        observer.covariances["Pd"].item()
    )


@pytest.mark.parametrize("plant", [CART, rig(3, arbitrary=True), CART.replace(delays={"y1": 0.1})])
def test_c_starts_as_python_does(plant):
    observer = uk.disturbance_observer(plant, P0=9)
    log = uk.simulate(plant, np.ones(800), seed=0)
    ours, theirs = (e.run(log.y, log.u) for e in (uk.compile_estimator(observer), observer))
    for name in ("x", "d", "P", "Pd", "statistic", "alarm"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("plant", "lag"),
    [(CART, 2), (CART.replace(noise=None), 0), (SERVO.replace(noise=SHAFT.noise), 0)],
)
def test_constant_gains_refuse_P0(plant, lag):
    with pytest.raises(uk.InputError, match="P0 needs a discrete plant"):
        uk.disturbance_observer(plant, P0=1, lag=lag)


def test_constant_gains_warn_of_an_rms_that_they_pass_over():
    plant = CART.replace(disturbance_model=Model.constant(drift=1e-3, rms=1))
    with pytest.warns(UserWarning, match="starts as if it had settled"):
        uk.disturbance_observer(plant, lag=2)


def test_a_steady_covariance_is_kept_once():
    run = uk.disturbance_observer(CART).steady.run(np.zeros(99), np.zeros(99))
    assert np.shares_memory(run.P[..., 0], run.P[..., -1])


K = np.arange(2000)
PRESENT = {
    "every 20th": K % 20 == 0,
    "every 100th": K % 100 == 0,
    "bursts": K % 150 < 4,
    "random": np.random.default_rng(1).random(K.size) < 0.03,
}


@pytest.mark.parametrize("pattern", PRESENT)
@pytest.mark.parametrize("tuning", [{"bandwidth": 30}, {"poles": [0.9, 0.95, 0.97]}])
def test_no_gaps_make_a_tuned_observer_diverge_or_stop_following(pattern, tuning):
    log = uk.simulate(SHAFT, 0.0 * K, d=0.01 * (K > 600), seed=0)
    observer = uk.disturbance_observer(SHAFT, **tuning)
    run = observer.run(np.where(PRESENT[pattern], log.y, np.nan), log.u)
    assert np.abs(run.x - log.x)[1, 1600:].max() < 0.5
    clean = np.where(PRESENT[pattern], log.x[0], np.nan)
    assert_allclose(observer.run(clean, log.u).d[0, 1600:], 0.01, rtol=0.02)
    # Before d steps, the log follows the model, so the covariance must hold.
    assert (np.abs(run.x - log.x)[1] < 5 * np.sqrt(run.P[1, 1]))[:600].all()


def test_the_tuned_gain_returns_after_the_gaps_whether_run_or_stepped():
    log = uk.simulate(SHAFT, 0.0 * K[:900], seed=0)
    y = np.where(PRESENT["every 20th"][:900] | (K[:900] > 200), log.y, np.nan)
    observer = uk.disturbance_observer(SHAFT, bandwidth=100)
    run = observer.run(y, log.u)
    assert_allclose(run.d[:, 800:], observer.run(log.y, log.u).d[:, 800:], atol=1e-9)
    tracker = observer.start()
    for k in range(300):
        tracker.correct([1.0])
        assert_allclose(tracker.correct(y[:, k]).d, run.d[:, k], atol=1e-10)
        tracker.predict([0.0])


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_start_of_any_length_is_small_in_c_and_has_the_steady_header(dtype, tmp_path):
    plant = CART.replace(disturbance_model=Model.constant(drift=1e-6, rms=1))
    observer = uk.disturbance_observer(plant, window=3)
    headers = []
    for design in (observer.steady, observer):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*float32")
            export = uk.to_c(design, tmp_path, dtype="float64" if not headers else dtype)
        text = export.files[0].read_text().replace("float ", "double ")
        headers.append(declarations(text))
    assert headers[0] <= headers[1]
    assert export.memory["constants"] < 1000
    assert "pass NaN" not in text
    assert run_c(tmp_path, "estimator.c", "estimator_test.c").returncode == 0


def test_c_that_carries_a_start_still_refuses_nan():
    compiled = uk.compile_estimator(uk.disturbance_observer(CART))
    with pytest.raises(uk.InputError):
        compiled.run([0, np.nan], [0, 0])


def test_an_unstable_plant_that_the_covariance_kernel_cannot_test_starts_from_tables(tmp_path):
    plant = uk.Plant([[5]], [1], [1], E=[1], dt=1, noise=uk.WhiteNoise(1e-2, 1e-2))
    plant = plant.replace(disturbance_model=Model.constant(drift=0.1, rms=1))
    export = uk.to_c(uk.disturbance_observer(plant), tmp_path)
    assert "follow a schedule" in export.files[0].read_text()


def test_a_start_that_c_cannot_hold_is_left_out_with_a_warning(monkeypatch):
    plant = rig(3, arbitrary=True)
    observer = uk.disturbance_observer(plant, P0=9)
    log = uk.simulate(plant, np.ones(50), seed=0)
    monkeypatch.setattr("uiokit.export.filters._MOST_NUMBERS", 100)
    with pytest.warns(UserWarning, match=r"that of observer\.steady"):
        compiled = uk.compile_estimator(observer)
    assert_allclose(compiled.run(log.y, log.u).x, observer.steady.run(log.y, log.u).x, atol=1e-9)


def test_a_long_start_with_delays_is_carried_by_the_covariance(monkeypatch):
    plant = CART.replace(delays={"y1": 0.1})
    observer = uk.disturbance_observer(plant, P0=9)
    log = uk.simulate(plant, np.ones(300), seed=0)
    monkeypatch.setattr("uiokit.export.filters._MOST_NUMBERS", 100)
    with pytest.warns(UserWarning, match="most in the first samples"):
        compiled = uk.compile_estimator(observer)
    ours, theirs = (e.run(log.y, log.u).d[:, 100:] for e in (compiled, observer))
    assert_allclose(ours, theirs, atol=0.01)
