"""What `bandwidth=` and "optimal" deliver, whatever the period, the units and the sensors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

import uiokit as uk

Model = uk.DisturbanceModel
pytestmark = pytest.mark.filterwarnings("error")


def chain(n, pushed, rate=1):
    """Integrators in a row, with every state measured."""
    return uk.Plant(rate * np.eye(n, k=1), np.eye(n)[-1], np.eye(n), E=np.eye(n)[pushed])


def decay(observer):
    return -np.log(np.abs(observer.poles).max()) / observer.dt


@pytest.mark.parametrize("dt", [1e-2, 1e-4])
@pytest.mark.parametrize(("n", "pushed"), [(2, 0), (3, 0), (3, 1), (4, 2)])
def test_a_sampled_chain_has_the_bandwidth(n, pushed, dt):
    plant = chain(n, pushed).sample(dt)
    observer = uk.disturbance_observer(plant, bandwidth=3)
    assert decay(observer) == pytest.approx(3, rel=0.02)
    assert observer.tuning.startswith("bandwidth = 3; slowest time constant 0.3")
    assert uk.certify(observer, plant).ok


@pytest.mark.parametrize("rate", [1, 1e3])
def test_the_sampled_filter_tends_to_one_that_knows_no_unit_of_time(rate):
    def rates(rate, dt):
        plant = chain(3, 1, rate).sample(dt / rate)
        poles = uk.disturbance_observer(plant, bandwidth=3 * rate, lag=1).inner.poles
        return np.sort(np.log(np.abs(poles))) / dt

    assert_allclose(rates(rate, 1e-5), rates(1, 1e-3), rtol=0.01)


@pytest.mark.parametrize("ratio", [1e-6, 1e6])
def test_a_mode_that_d_mimics_is_told_from_it_with_unlike_sensors(ratio):
    plant = chain(2, 0).sample(0.01).replace(noise=uk.WhiteNoise(0, [1e-4, 1e-4 * ratio]))
    assert decay(uk.disturbance_observer(plant, bandwidth=3)) == pytest.approx(3, rel=0.01)
    assert decay(uk.disturbance_observer(plant, bandwidth=3, lag=1).inner) > 0.25


def test_a_pole_far_slower_than_the_bandwidth_is_a_warning():
    hidden = uk.Plant(np.diag([-1, -0.01]), None, [1, 0], E=[1, 1])
    with pytest.warns(UserWarning, match="far slower .* slowest time constant 100"):
        uk.disturbance_observer(hidden, bandwidth=3)


@pytest.mark.parametrize("dt", [1e-4, 1e-5])
@pytest.mark.parametrize(
    ("A", "C"),
    [
        ([[2, -2, -1], [-2, -1, -1], [-2, 2, -1]], [1, 0, 1]),
        ([[2, 1, 0], [-1, -1, -2], [-2, -2, -2]], [1, 1, 1]),
    ],
)
def test_optimal_at_fast_sampling_is_the_kalman_bucy_filter(A, C, dt):
    plant = uk.Plant(A, None, C, E=[0, 0, 1], disturbance_model=Model.ramp(drift=1)).sample(dt)
    observer = uk.disturbance_observer(plant.replace(noise=uk.WhiteNoise(1e-3 * dt, 1e-8 / dt)))
    extended = np.eye(5, k=1)
    extended[:3, :3] = A
    X = solve_continuous_are(extended.T, np.c_[[*C, 0, 0]], np.diag([1e-3] * 3 + [0, 1]), 1e-8)
    assert_allclose(observer.covariance.diagonal(), X.diagonal()[:4], rtol=0.02)
    assert not observer.fallbacks


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1, 1e6])
def test_assess_and_compare_do_not_depend_on_the_unit_of_d(unit):
    plant = uk.Plant([[0, 1], [0, -0.5]], [0, 20], [1, 0], E=[0, -100 * unit]).sample(1e-3)
    load = Model.sinusoids(3, drift=0.02 / unit)
    plant = plant.replace(noise=uk.WhiteNoise(0, 1e-6), disturbance_model=load)
    observer = uk.disturbance_observer(plant)
    own = observer.covariances["Pd"].item() ** 0.5
    assert uk.assess(observer, plant).rms["d"][0] == pytest.approx(own, rel=1e-4)
    assert uk.compare(plant)[0].method == "disturbance_observer"


@pytest.mark.parametrize("dt", [0, 1e-3])
@pytest.mark.parametrize("method", ["disturbance_observer", "uio"])
def test_accelerometers_alone_are_offered_a_low_pass_model(method, dt):
    plant = uk.Plant([[0, 1], [-900, -3]], None, [-900, -3], E=[0, 1], Ey=[[1]])
    remedy = uk.check(plant.sample(dt) if dt else plant)[method].remedies[-1]
    assert "low_pass(30)" in remedy.text
    assert uk.certify(uk.disturbance_observer(remedy.plant), remedy.plant).ok


def test_no_model_is_offered_for_disturbances_that_look_alike_at_every_frequency():
    plant = uk.Plant([[-1]], None, [1], E=[[1, 2]])
    assert "low_pass" not in str(uk.check(plant)["disturbance_observer"])


@pytest.mark.parametrize("seed", range(3))
def test_assess_is_finite_for_high_gains_on_an_unstable_plant(seed):
    A = np.random.default_rng(seed).normal(size=(5, 5)) + np.eye(5)
    plant = uk.Plant(A, None, np.eye(5)[0], noise=uk.WhiteNoise(1, 1))
    observer = uk.uio(plant, poles=-30.0 * np.arange(1, 6))
    X = solve_continuous_lyapunov(observer.N, -np.eye(5))
    assert_allclose(uk.assess(observer, plant).budget["process"]["x"] ** 2, X.diagonal(), rtol=1e-3)
