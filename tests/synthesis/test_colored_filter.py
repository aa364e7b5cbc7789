import numpy as np
import pytest
from numpy.testing import assert_allclose

import uiokit as uk
from filter_support import assert_same, driven, noisy_plant, stepped, vague_kalman

FLIGHT = uk.examples.sawada()


@pytest.mark.parametrize(
    ("variant", "variances"),
    [("optimal", [0.00253, 0.00257, 0.00124]), ("oddo", [0.00253, 0.00260, 0.00177])],
)
def test_flight_example_has_the_reference_values(variant, variances):
    steady = uk.colored_filter(FLIGHT, variant=variant)
    assert_allclose(np.diag(steady.P), variances, atol=5e-6)
    assert steady.dof == 1
    # The first sample has no noise, so the optimal P starts at zero.
    assert uk.certify(uk.colored_filter(FLIGHT, P0=0.01, variant=variant), FLIGHT).ok


def printed_observer(plant, y, u, P):
    """Equations (4) to (16) and (20) of Sawada and Tanikawa, with the identity for the weight."""
    n, noise, zero = len(plant.A), plant.noise, 0 * plant.A
    A = np.block([[zero, np.eye(n)], [zero, plant.A]])
    B, E, G = (np.vstack([0 * M, M]) for M in (plant.B, plant.E, np.eye(n)))
    difference, V = noise.D @ noise.S @ np.linalg.pinv(noise.D), noise.D @ noise.R @ noise.D.T
    C = np.hstack([-difference @ plant.C, plant.C])
    y = y - difference @ np.pad(y, ((0, 0), (1, 0)))[:, :-1]
    H = E @ np.linalg.pinv(C @ E)
    T, z, last_H, rows = np.eye(2 * n) - H @ C, np.zeros(2 * n), 0 * H, []
    for k in range(y.shape[1]):
        v = z + last_H @ y[:, k]
        rows.append((v[n:], P[n:, n:], y[:, k] - C @ v))
        cross, spread = P @ C.T - last_H @ V, C @ P @ C.T + V
        K = T @ A @ cross @ np.linalg.inv(spread)
        F = T @ A - K @ C
        z = F @ z + T @ B @ u[:, k] + (K + F @ last_H) @ y[:, k]
        P = T @ A @ (P - cross @ np.linalg.solve(spread, cross.T)) @ A.T @ T.T
        P, last_H = P + T @ G @ noise.Q @ G.T @ T.T + H @ V @ H.T, H
    return [np.stack(field, axis=-1) for field in zip(*rows, strict=True)]


def test_oddo_is_the_printed_observer_once_the_start_is_forgotten():
    log = driven(FLIGHT, 60, np.random.default_rng(0))
    run = uk.colored_filter(FLIGHT, P0=0.01, variant="oddo").run(log.y, log.u)
    printed = printed_observer(FLIGHT, log.y, log.u, 0.01 * np.eye(6))
    for ours, theirs in zip((run.x, run.P, run.residual), printed, strict=True):
        assert_allclose(ours[..., 30:], theirs[..., 30:], atol=1e-9)


def test_the_printed_covariance_is_off_where_the_sensors_differ_and_ours_is_not():
    noise = uk.ColoredNoise(FLIGHT.noise.Q, [0.01, 0.3, 0.002], [-0.1, 0.7, -0.8], 0.5)
    plant = FLIGHT.replace(noise=noise, E=[1, 1, 1])
    log = driven(plant, 8000, np.random.default_rng(0))
    x, P, _ = printed_observer(plant, log.y, log.u, np.eye(6))
    run = uk.colored_filter(plant, variant="oddo").run(log.y, log.u)
    ours, theirs = ((estimate - log.x)[:, 50:].var(axis=1) for estimate in (run.x, x))
    assert_allclose(ours, np.diag(run.P[..., -1]), rtol=0.05)
    assert ours.sum() < theirs.sum()
    assert np.abs(theirs / np.diag(P[..., -1]) - 1).max() > 0.1


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("direct", [0, 1])
def test_optimal_variant_agrees_with_a_vague_kalman_filter(varying, direct):
    rng = np.random.default_rng(direct)
    steps = [noisy_plant(rng, 1, 1, 2, direct, p=4, colours=4) for _ in range(20 if varying else 1)]
    plant = uk.TimeVaryingPlant(steps) if varying else steps[0]
    design, log = uk.colored_filter(plant, P0=0.3), driven(plant, 20, rng)
    log.y[1, 5:8] = log.y[:, 11] = np.nan
    run, peer = design.run(log.y, log.u), vague_kalman(plant, log.y, log.u, design.P0, False)
    ok = run.valid
    assert ok[5:8].all()
    assert ok[-1]
    assert not ok[11]
    assert_allclose(run.x[:, ok], peer.x[:, ok], rtol=1e-3, atol=1e-4)
    assert_allclose(run.P[..., ok], peer.P[..., ok], rtol=1e-3, atol=1e-4)
    assert_allclose(run.statistic, peer.statistic, rtol=1e-3, atol=1e-3)
    assert_same(run, stepped(design.online(), log, steps * 20))
    assert uk.certify(design, plant).ok
    assert uk.certify(uk.colored_filter(plant, P0=0.3, variant="oddo"), plant).ok


@pytest.mark.parametrize("variant", ["optimal", "oddo"])
def test_monte_carlo_confirms_the_covariance_and_the_false_alarm_rate(variant):
    design = uk.colored_filter(FLIGHT, variant=variant, false_alarm=0.05, window=3)
    result = uk.monte_carlo(
        design, FLIGHT, d=lambda rng: 1e5 * rng.random((2, 600)), runs=80, seed=0, confidence=0.999
    )
    assert result.errors["x"].bias.covers(0).all()
    assert result.errors["x"].variance_ratio.covers(1).all()
    assert result.false_alarm.covers(0.05)


def test_the_actuator_fault_at_35_is_detected():
    plant = FLIGHT.with_faults(actuators=True)
    design, f = uk.colored_filter(plant, P0=0.01), 2.0 * (np.arange(50) >= 35)
    result = uk.monte_carlo(design, plant, np.full(50, 10), f=f, runs=50, seed=0)
    assert result.detection.value == 1
    assert result.detection_delay.value == pytest.approx(1, abs=0.1)
    assert result.false_alarm.covers(0.01)


def test_a_known_first_state_leaves_nothing_to_test_in_the_noiseless_first_sample():
    log = driven(FLIGHT, 5, np.random.default_rng(0))
    run = uk.colored_filter(FLIGHT, P0=0).run(log.y, log.u)
    assert run.statistic[0] == 0
    assert not run.alarm[0]
    assert_allclose(run.x, log.x, atol=0.3)


def test_unknown_variant_and_wrong_noise_are_refused():
    with pytest.raises(uk.InputError, match="variant"):
        uk.colored_filter(FLIGHT, variant="best")
    with pytest.raises(uk.NoEstimatorError, match="ColoredNoise"):
        uk.colored_filter(uk.examples.khemiri())


@pytest.mark.parametrize("seed", range(10))
def test_mixed_units_give_the_same_covariance_and_no_warning(seed):
    plant, rng = FLIGHT, np.random.default_rng(seed)
    x, y, u, d = (10 ** rng.uniform(-6, 6, (size, 1)) for size in (3, 3, 1, 2))
    noise = plant.noise
    scaled = uk.Plant(
        *(x * plant.A / x.T, x * plant.B / u, y * plant.C / x.T),
        E=x * plant.E / d.T,
        dt=plant.dt,
        noise=uk.ColoredNoise(x * noise.Q * x.T, noise.R, noise.S, y * noise.D),
    )
    variances = np.diag(uk.colored_filter(scaled).P / x / x.T)
    assert_allclose(variances, [0.00253, 0.00257, 0.00124], atol=5e-6)
