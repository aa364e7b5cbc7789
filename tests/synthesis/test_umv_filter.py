import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose
from scipy.stats import binomtest

import uiokit as uk
from filter_support import assert_same, driven, noisy_plant, stepped, vague_kalman

FLIGHT = uk.examples.khemiri()
# The number of faults, the rank of Fy, the number of disturbances and the rank of Ey.
SHAPES = [
    (2, 0, 1, 0),
    (2, 1, 1, 0),
    (2, 2, 1, 0),
    (2, 1, 2, 1),
    (1, 1, 2, 2),
    (0, 0, 2, 1),
    (3, 2, 0, 0),
]


def agrees_with_vague_kalman(plant, design, y, u):
    run, peer = design.run(y, u), vague_kalman(plant, y, u, design.P0)
    healthy, ok = vague_kalman(plant, y, u, design.P0, faults=False), run.valid
    close = {"rtol": 1e-3, "atol": 1e-4}
    assert_allclose(run.x[:, ok], peer.x[:, ok], **close)
    assert_allclose(run.P[..., ok], peer.P[..., ok], **close)
    assert_allclose(run.statistic, healthy.statistic, **close)
    assert (peer.P[..., ~ok].max(axis=(0, 1)) > 1e3).all()
    for name in ("f", "Pf", "Pxf") if plant.model.faults else ():
        ours, theirs = getattr(run, name), getattr(peer, name)
        if design.delays["f"]:
            ours, theirs = ours[..., :-1], getattr(peer, f"late_{name}")[..., 1:]
        known = np.isfinite(ours) & (ok[: ours.shape[-1]] | (name != "Pxf"))
        assert known.mean() > 0.5
        assert_allclose(ours[known], theirs[known], **close)
    return run


def test_flight_example_has_the_reference_values():
    steady = uk.umv_filter(FLIGHT)
    assert_allclose(np.sqrt(np.diag(steady.P)), [0.1, 0.1, 0.1135], atol=5e-5)
    assert_allclose(np.sqrt(np.diag(steady.Pf)), [0.3989, 0.1512], atol=5e-5)
    assert np.abs(steady.poles - 0.1834).min() < 5e-5
    assert isinstance(steady, uk.LinearEstimator)


@pytest.mark.parametrize("shape", SHAPES)
def test_constant_plant_agrees_with_a_vague_kalman_filter(shape):
    rng = np.random.default_rng(shape)
    plant = noisy_plant(rng, *shape)
    design, log = uk.umv_filter(plant, P0=0.5), driven(plant, 40, rng)
    run = agrees_with_vague_kalman(plant, design, log.y, log.u)
    assert run.valid.all()
    assert design.delays.get("f", 0) == (shape[1] < shape[0])
    assert design.steady.dof == 5 - shape[2]
    assert_allclose(run.P[..., -1], design.steady.P, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_varying_plant_whose_feedthrough_changes_rank(seed):
    rng = np.random.default_rng(seed)
    plant = uk.TimeVaryingPlant(lambda k: noisy_plant(rng, 2, k % 3, 1, k // 2 % 2), 12)
    design, log = uk.umv_filter(plant, P0=0.5), driven(plant, 12, rng)
    run = agrees_with_vague_kalman(plant, design, log.y, log.u)
    assert run.valid.all()
    assert_same(run, stepped(design.online(), log, plant), design.delays)
    log.y[0, 3] = log.y[:, 6] = np.nan
    run = agrees_with_vague_kalman(plant, design, log.y, log.u)
    assert not run.valid[6]
    assert run.valid[-1]
    assert_same(run, stepped(design.online(), log, plant), design.delays)


@pytest.mark.parametrize("shape", SHAPES[:4])
def test_missing_sensors_are_left_out_optimally(shape):
    rng = np.random.default_rng(shape)
    plant = noisy_plant(rng, *shape, p=6)
    log = driven(plant, 30, rng)
    log.y[0, [0, 5, 6]] = log.y[1:, 12] = log.y[:, 20] = np.nan
    run = agrees_with_vague_kalman(plant, uk.umv_filter(plant, P0=0.5), log.y, log.u)
    assert run.valid[[0, 5, 6, 29]].all()
    assert not run.valid[[12, 20]].any()


def test_with_no_fault_and_no_disturbance_it_is_filterpys_kalman_filter():
    rng = np.random.default_rng(0)
    plant = noisy_plant(rng, 0, 0, 0, p=2)
    log, x0 = driven(plant, 150, rng), rng.normal(size=5)
    run = uk.umv_filter(plant, P0=2).run(log.y, log.u, x0)
    peer = KalmanFilter(5, 2, 1)
    peer.x, peer.P, peer.F, peer.B, peer.H = x0, 2 * np.eye(5), plant.A, plant.B, plant.C
    peer.Q, peer.R = plant.noise.Q, plant.noise.R
    for k in range(150):
        peer.update(log.y[:, k] - plant.D @ log.u[:, k])
        assert_allclose(run.x[:, k], peer.x, atol=1e-9)
        assert_allclose(run.P[..., k], peer.P, atol=1e-9)
        assert_allclose(run.residual[:, k], peer.y, atol=1e-9)
        assert_allclose(run.statistic[k], peer.mahalanobis**2, rtol=1e-7)
        peer.predict(log.u[:, k])
    assert run.f is None


@pytest.mark.parametrize("seed", range(3))
def test_results_do_not_depend_on_units(seed):
    rng = np.random.default_rng(seed)
    plant = noisy_plant(rng, 2, 1, 2, 1)
    x, y, d, f = (10 ** rng.uniform(-6, 6, (size, 1)) for size in (5, 5, 2, 2))
    noise = uk.WhiteNoise(x * plant.noise.Q * x.T, y * plant.noise.R * y.T)
    scaled = uk.Plant(
        *(x * plant.A / x.T, x * plant.B, y * plant.C / x.T, y * plant.D),
        **{"E": x * plant.E / d.T, "Ey": y * plant.Ey / d.T},
        **{"F": x * plant.F / f.T, "Fy": y * plant.Fy / f.T},
        dt=0.1,
        noise=noise,
    )
    log, design = driven(plant, 80, rng), uk.umv_filter(scaled, P0=x[:, 0] ** 2)
    ours, theirs = design.run(y * log.y, log.u), uk.umv_filter(plant, P0=1).run(log.y, log.u)
    assert_allclose(ours.x / x, theirs.x, atol=1e-7)
    assert_allclose(ours.f / f, theirs.f, atol=1e-7)
    assert_allclose(ours.statistic, theirs.statistic, rtol=1e-6)
    assert uk.certify(design, scaled).ok


def test_simultaneous_faults_are_estimated_without_bias_under_a_huge_disturbance():
    f = np.zeros((2, 100))
    f[0, 20:60], f[1, 30:70] = 4, -2
    design = uk.umv_filter(FLIGHT, P0=0.01)
    result = uk.monte_carlo(
        design,
        FLIGHT,
        np.full(100, 10),
        d=lambda rng: 1e6 * rng.uniform(0, 1, 100),
        f=f,
        runs=80,
        seed=0,
        confidence=0.999,
    )
    for errors in result.errors.values():
        assert errors.bias.covers(0).all()
        assert errors.variance_ratio.covers(1).all()
        assert_allclose(errors.covariance, errors.predicted, atol=0.05 * errors.predicted.max())
    assert result.false_alarm.covers(0.01)
    # The elevator shows a sample later, and one run in a hundred has a false alarm just before.
    assert result.detection_delay.covers(0.99)


@pytest.mark.parametrize("window", [1, 6])
def test_false_alarm_rate_is_the_one_asked_for_even_with_gaps(window):
    design = uk.umv_filter(FLIGHT, false_alarm=0.05, window=window)
    result = uk.monte_carlo(design, FLIGHT, samples=2000, runs=40, seed=0, confidence=0.99)
    assert result.false_alarm.covers(0.05)
    assert result.false_alarm.high - result.false_alarm.low < 0.01
    log = driven(FLIGHT, 1800, np.random.default_rng(0), 1e3, faulty=False)
    log.y[0, np.random.default_rng(1).random(1800) < 0.7] = np.nan
    independent = design.run(log.y, log.u).alarm[::window]
    assert binomtest(independent.sum(), len(independent), 0.05).pvalue > 0.01


def test_no_degree_of_freedom_is_said_and_not_hidden():
    plant = uk.Plant(0.5, 1, 1, E=1, dt=1, noise=uk.WhiteNoise(1, 1))
    design = uk.umv_filter(plant, P0=1)
    assert design.steady.dof == 0
    assert design.run([1, 2], [0, 0]).alarm is None
    assert "no degree of freedom" in str(design)
    assert "no degree of freedom" in str(uk.check(plant)["umv_filter"])
    with pytest.raises(uk.NoEstimatorError, match="no degree of freedom"):
        uk.umv_filter(plant, false_alarm=0.01)


@pytest.mark.parametrize(
    "changes",
    [
        {"noise": uk.WhiteNoise(0, 0.01)},
        {"noise": uk.WhiteNoise(0.01, [0, 0.01, 0.01])},
        {"noise": uk.WhiteNoise(0.01, 0)},
        {"noise": uk.WhiteNoise(np.eye(3) + 1e-17 * np.eye(3, k=1), 1e-12)},
        {"E": [[0, 0], [1, 2], [0, 0]]},
        {"A": np.zeros((3, 3))},
        {"B": None},
    ],
)
@pytest.mark.parametrize("P0", [0, 1e12])
def test_singular_and_extreme_data_are_ordinary(changes, P0):
    plant = FLIGHT.replace(**changes)
    design = uk.umv_filter(plant, P0=P0)
    log = driven(plant, 60, np.random.default_rng(0), 100)
    run = design.run(log.y, log.u)
    # An exact x0 and exact sensors leave the test no degree of freedom at the first sample.
    assert run.valid[1:].all() and run.valid[0] == (run.threshold[0] > 0)
    assert (np.abs(run.x - log.x) <= 5 * np.sqrt(np.diagonal(run.P)).T + 1e-9).all()
    assert np.array_equal(run.P[..., -1], design.steady.P)


def test_an_integrator_that_no_noise_drives_gets_a_stable_filter_with_true_covariances():
    plant = uk.Plant([[0.5, 1], [0, 1]], None, [1, 0], dt=1, noise=uk.WhiteNoise([1, 0], 1))
    design = uk.umv_filter(plant, P0=1)
    assert np.abs(design.poles).max() < 0.999
    assert uk.certify(design, plant).ok
    # The transient filter is the true optimum, which goes on improving.
    assert design.run(np.zeros(1000)).P[1, 1, -1] < design.steady.P[1, 1]


def test_a_schedule_that_diverges_is_refused():
    plant = uk.Plant(np.diag([0.5, 3]), None, [1, 0], dt=1, noise=uk.WhiteNoise(1, 1))
    short = uk.TimeVaryingPlant([plant] * 15)
    assert uk.certify(uk.umv_filter(short, P0=1), short).ok
    with pytest.raises(uk.IllConditionedError, match="unstable along this horizon"):
        uk.umv_filter(uk.TimeVaryingPlant([plant] * 50), P0=1)


def test_a_feedthrough_that_passes_through_zero_by_rounding():
    base = noisy_plant(np.random.default_rng(0), 1, 1)
    plant = uk.TimeVaryingPlant(lambda k: base.replace(Fy=base.Fy * np.sin(np.pi * k / 4)), 10)
    assert uk.certify(uk.umv_filter(plant), plant).ok


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"P0": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "P0 is indefinite"),
        ({"P0": np.eye(2)}, "P0 has shape"),
        ({"false_alarm": 1}, "probability"),
        ({"false_alarm": 0.1, "threshold": 3}, "not both"),
        ({"window": 0}, "window"),
        ({"persistence": 1.5}, "persistence"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(uk.InputError, match=message):
        uk.umv_filter(FLIGHT, **options)
