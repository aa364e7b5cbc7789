"""Plants that are sampled fast, short of sensors or ill-conditioned."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

import uiokit as uk
from support import planted
from uiokit.synthesis.gains.poles import PoleSpec
from uiokit.synthesis.uio.full_order import full_order

NOISE = uk.WhiteNoise(0.01, 0.01)
OVEN = uk.Plant(
    [[-0.02, 0.01, 0], [0.01, -0.03, 0.01], [0, 0.01, -0.02]],
    [1, 0, 0],
    np.eye(3)[:2],
    E=[1, 0.2, 0],
)


def rates(observer):
    return np.log(observer.poles) / observer.dt


@pytest.mark.parametrize("dt", [1e-3, 1e-5])
@pytest.mark.parametrize("options", [{}, {"decay": 0.1}, {"reduced": True}, {"target": ["x3"]}])
def test_the_design_for_fast_sampling_tends_to_the_continuous_one(dt, options):
    continuous, sampled = (uk.uio(plant, **options) for plant in (OVEN, OVEN.sample(dt)))
    whole = len(continuous.N) == 3
    assert_allclose(rates(sampled), continuous.poles, rtol=2e-3 if whole else 0.05)
    if whole:
        assert_allclose(sampled.L / dt, continuous.L, atol=2e-3 * np.abs(continuous.L).max())


def test_so_does_the_design_for_noise_of_the_same_intensity():
    continuous = uk.uio(OVEN.replace(noise=uk.WhiteNoise(1e-4, 1)))
    sampled = uk.uio(OVEN.sample(1e-4).replace(noise=uk.WhiteNoise(1e-8, 1e4)))
    assert_allclose(rates(sampled), continuous.poles, rtol=2e-3)


def test_slow_poles_are_placed_to_six_digits_of_their_speed():
    speeds = np.array([0.3, 0.2, 0.1])
    observer = uk.uio(OVEN.sample(1e-5), np.exp(-1e-5 * speeds))
    assert_allclose(rates(observer), -speeds, rtol=1e-6)
    # These miss by far more than that, though by less than 1e-6 of the unit circle.
    plant = uk.Plant(-np.diag(np.arange(1.0, 13)), None, np.ones(12)).sample(1e-6)
    with pytest.raises(uk.IllConditionedError, match="poles that it needs"):
        uk.uio(plant, np.exp(-1e-6 * (30 + 2 * np.arange(12))))


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(4))
def test_noise_loses_no_design_with_as_many_sensors_as_unknown_inputs(seed, dt):
    zero = 0.4 if dt else -2
    plant = planted(np.random.default_rng(seed), (1, seed % 2), [zero], (), dt, units=0).plant
    noisy = plant.replace(noise=NOISE)
    for method in (uk.uio, uk.delayed_uio)[: 1 + dt]:
        observer = method(noisy)
        assert uk.certify(observer, noisy).ok
        assert np.abs(observer.poles - zero).min() < 1e-9
    # The design for the noise itself succeeds, without falling back on the one that ignores it.
    ranks = uk.check(noisy)["uio"]["rank"].facts
    assert uk.certify(next(full_order(noisy, ranks, PoleSpec(noisy.dt), None)), noisy).ok


@pytest.mark.filterwarnings("ignore:Floating point cannot deliver the gain")
def test_a_design_outlives_noise_for_which_no_gain_is_optimal():
    plant = uk.Plant([[1, 1], [0, 1]], None, [1, 0], dt=1, noise=uk.WhiteNoise(1e-60, 1))
    for observer in (uk.uio(plant), uk.delayed_uio(plant)):
        assert uk.certify(observer, plant).ok and np.abs(observer.poles).max() < 1 - 1e-9


@pytest.mark.parametrize("dt", [0, 1])
def test_the_gain_on_the_quotient_has_the_least_variance(dt):
    # The sensors' noise is correlated, so it drives z and the residual together.
    rng = np.random.default_rng(1)
    plant = planted(rng, (1,), (), (2, 1), dt, units=0).plant
    Q, R = 0.01 * np.eye(4), np.array([[1, 0.6, -0.5], [0.6, 2, 0.3], [-0.5, 0.3, 1]])
    best = uk.uio(plant.replace(noise=uk.WhiteNoise(Q, R)), target=np.eye(4))

    def variance(change):
        N, L = best.N - change @ best.V, best.L + change @ best.W
        drive = best.P @ Q @ best.P.T + L @ R @ L.T
        return np.trace(
            solve_discrete_lyapunov(N, drive) if dt else solve_continuous_lyapunov(N, -drive)
        )

    changes = 1e-3 * rng.normal(size=(10, *best.V.T.shape))
    assert variance(0 * changes[0]) < min(map(variance, [*changes, *-changes]))


def weakly_coupled(seed, weakness, dt):
    rng = np.random.default_rng(seed)
    A, C, E = rng.normal(size=(4, 4)) / 2.5, rng.normal(size=(2, 4)), rng.normal(size=(4, 1))
    C -= (1 - weakness) * C @ E @ E.T / (E.T @ E)
    return uk.Plant(A, rng.normal(size=4), C, E=E, dt=dt)


@pytest.mark.filterwarnings("ignore:Floating point delivers")
@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(4))
def test_a_weak_ce_is_delivered(seed, dt):
    plant = weakly_coupled(seed, 1e-3, dt)
    observer = uk.uio(plant)
    assert uk.certify(observer, plant, exact=True).ok and observer.labels["x"] == plant.states


def test_the_loss_of_the_residual_is_announced():
    plant = weakly_coupled(0, 1e-6, 0)
    with pytest.warns(UserWarning, match="only in reduced order") as caught:
        observer = uk.uio(plant)
    assert uk.certify(observer, plant).ok and caught[0].filename == __file__


@pytest.mark.parametrize("seed", range(6))
def test_an_ill_conditioned_square_c_gets_a_full_order_observer(seed):
    rng = np.random.default_rng(seed)
    left, right = np.linalg.qr(rng.normal(size=(2, 3, 3)))[0]
    C = left * [1, 3e-4, 1e-7] @ right
    plant = uk.Plant(rng.normal(size=(3, 3)), np.ones(3), C, E=rng.normal(size=(3, 2)))
    observer = uk.uio(plant)
    assert uk.certify(observer, plant).ok and observer.N.shape == (3, 3)


def test_a_refusal_names_a_sensor_that_works():
    plant = weakly_coupled(0, 1e-9, 1)
    with pytest.raises(uk.IllConditionedError, match="measured as well") as caught:
        uk.uio(plant)
    state = plant.states.index(re.search(r"With '(\w+)'", str(caught.value))[1])
    mended = uk.Plant(plant.A, plant.B, [*plant.C, np.eye(4)[state]], E=plant.E, dt=1)
    assert uk.certify(uk.uio(mended), mended).ok


def residual_of(observer):
    """The residual for outputs and inputs that no plant would give."""
    y, u = np.vsplit(np.random.default_rng(0).normal(size=(5, 20)), [3])
    return observer.run(y, u).residual


def test_a_free_matrix_that_blinds_the_residual_is_announced():
    plant = uk.examples.gaddouna()
    with pytest.warns(UserWarning, match="blind to every fault"):
        blind = uk.uio(plant, free=-np.linalg.pinv(plant.C))
    assert np.abs(residual_of(blind)).max() < 1e-12
    with pytest.warns(UserWarning, match="keeps 1 of the 2"):
        uk.uio(plant, free=np.outer([1, 2, 3, 0], [1, 0, 1]) / 9 - np.linalg.pinv(plant.C))


@pytest.mark.filterwarnings("error")
def test_an_ordinary_free_matrix_is_not():
    plant = uk.examples.gaddouna()
    assert np.abs(residual_of(uk.uio(plant, free=np.ones((4, 3))))).max() > 0.01


@pytest.mark.parametrize("wish", [{"radius": 0.2, "center": 0.5}, {"damping": 0.9, "decay": 0.5}])
def test_the_delayed_observer_takes_regions(wish):
    plant = planted(np.random.default_rng(0), (2,), (0.4,), (3,), dt=1).plant
    observer = uk.delayed_uio(plant, **wish)
    poles = observer.core.poles
    s = np.log(poles)
    assert uk.certify(observer, plant).ok and len(poles) == 4
    assert (abs(poles - 0.5) < 0.2 if "radius" in wish else -s.real > 0.9 * abs(s)).all()
    with pytest.raises(uk.NoEstimatorError, match=r"radius above 0\.4"):
        uk.delayed_uio(plant, radius=0.3)


@pytest.mark.parametrize("dt", [1e-3, 1e-4])
def test_the_large_taps_of_a_fast_sampled_servo_cancel(dt):
    servo = uk.Plant([[0, 1], [0, -0.5]], [0, 20], [1, 0], E=[0, -100]).sample(dt)
    assert uk.certify(uk.delayed_uio(servo), servo, tolerance=1e-7 if dt > 1e-4 else None).ok


def test_the_full_order_is_kept_while_it_passes_the_certificate(monkeypatch):
    leaks = lambda observer: 5e-7 if len(observer.N) == 3 else 0.0  # noqa: E731
    monkeypatch.setattr("uiokit.synthesis.uio.request.observer_leak", leaks)
    assert uk.uio(OVEN).N.shape == (3, 3)


@pytest.mark.filterwarnings("ignore:Floating point delivers")
@pytest.mark.parametrize(("seed", "weakness"), [(7, 1e-4), (9, 1e-4), (8, 1e-5)])
def test_a_design_at_the_limit_passes_its_certificate(seed, weakness):
    plant = weakly_coupled(seed, weakness, seed % 2)
    assert uk.certify(uk.uio(plant), plant).ok


@pytest.mark.filterwarnings("ignore:.*(far slower|reduced order)")
@pytest.mark.parametrize(
    ("coupling", "n", "dt"), [(1e-2, 4, 0), (1e-3, 4, 0), (1e-2, 5, 0), (1e-4, 6, 0.01)]
)
@pytest.mark.parametrize("method", [uk.uio, uk.disturbance_observer])
def test_a_weakly_coupled_chain_is_certified_or_refused(method, coupling, n, dt):
    plant = uk.Plant(coupling * np.eye(n, k=1), np.eye(n)[-1], np.eye(n)[0])
    plant = plant.sample(dt) if dt else plant
    options = {"decay": 2}
    if method is uk.disturbance_observer:
        plant = plant.replace(E=plant.B)
        options = {"bandwidth": 2}
    try:
        observer = method(plant, **options)
    except uk.IllConditionedError as error:
        assert coupling ** (n - 1) < 1e-7 and "rounding" in str(error)
    else:
        assert uk.certify(observer, plant).ok


def test_a_reduced_observer_says_that_it_ignores_the_noise():
    with pytest.warns(UserWarning, match="reduced=True the gain ignores the stated noise"):
        uk.uio(OVEN.replace(noise=NOISE), reduced=True)
