"""The gate: a wild reading is left out, sensor by sensor, and a lasting step is followed."""

import numpy as np
import pytest

import uiokit as uk
from kalman_support import cart, constant, noisy, pendulum, plain, varying

COLORED = uk.ColoredNoise(1e-6, 1e-3, 0.5, 1)
DESIGNS = {
    "steady": (uk.disturbance_observer, cart, {}),
    "started": (uk.disturbance_observer, cart, {"P0": 0.1, "window": 3}),
    "tuned": (uk.disturbance_observer, cart, {"bandwidth": 5}),
    "extended": (uk.disturbance_observer, lambda: noisy(pendulum().sample(0.02)), {"P0": 0.01}),
    "decoupling": (uk.umv_filter, cart, {}),
    "scheduled": (uk.umv_filter, varying, {"P0": 0.1}),
    "colored": (uk.colored_filter, lambda: plain().replace(noise=COLORED), {}),
}


def spiked(plant, size=50):
    """Return a log with wild readings, one of them in two sensors at once, and their places."""
    u = np.sin(np.arange(100) / 9) if plant.model.inputs else None
    log = uk.simulate(plant, u, t=np.arange(100) * plant.dt, seed=0)
    wild = np.zeros(log.y.shape, bool)
    wild[0, [20, 60, 61, 62]] = wild[1, [40, 60]] = True
    return log.y + size * wild, log.u, wild


@pytest.mark.parametrize("name", DESIGNS)
def test_a_wild_reading_counts_as_a_missing_one(name, tmp_path):
    design, make, options = DESIGNS[name]
    y, u, wild = spiked(make())
    design(make(), gate=6, **options).save(tmp_path / "e.json")
    gated = uk.load(tmp_path / "e.json")
    run = gated.run(y, u)
    expected = design(make(), **options).run(np.where(wild, np.nan, y), u)
    np.testing.assert_array_equal(run.rejected, wild)
    for key in ("x", "P", "residual", "statistic"):
        np.testing.assert_allclose(getattr(run, key), getattr(expected, key), atol=1e-8)
    tracker = gated.start()
    for k in range(y.shape[1]):
        tracker.correct(y[:, k] + 99, u[:, k])
        estimate = tracker.correct(y[:, k], u[:, k])
        tracker.predict(u[:, k])
        np.testing.assert_allclose(estimate.x, run.x[:, k], atol=1e-8)
        assert (estimate.rejected == wild[:, k]).all()


@pytest.mark.parametrize("name", ["steady", "tuned", "extended"])
def test_the_smoother_leaves_wild_readings_out_too(name):
    design, make, options = DESIGNS[name]
    y, u, wild = spiked(make())
    found = design(make(), gate=6, **options).smooth(y, u)
    expected = design(make(), **options).smooth(np.where(wild, np.nan, y), u)
    np.testing.assert_allclose(found.x, expected.x, atol=1e-8)
    assert found.to_pandas().filter(like="rejected").to_numpy().sum() == wild.sum()


def test_a_lasting_step_is_followed_and_the_gate_then_closes_again():
    plant = uk.Plant(0.9, None, 1, Ey=1, dt=1, disturbance_model=constant(drift=0.01))
    y = 100.0 * (np.arange(1500) >= 50)
    y[1400] += 100
    run = uk.disturbance_observer(noisy(plant), gate=4).run(y)
    assert np.flatnonzero(run.rejected).tolist() == [*range(50, 60), 1400]
    np.testing.assert_allclose(run.d[0, 1300:], 100, rtol=1e-6)


def test_the_level_is_in_standard_deviations():
    plant = uk.Plant(0, None, 1, dt=1, noise=uk.WhiteNoise(9, 16))
    run = uk.umv_filter(plant, gate=3).run([14.9, 15.1, -15.1, -14.9])
    assert run.rejected[0].tolist() == [False, True, True, False]


def test_of_two_sensors_that_only_check_each_other_both_are_left_out():
    plant = uk.Plant(0.5, None, [[1], [1]], E=1, dt=1, noise=uk.WhiteNoise(1, [1, 4]))
    run = uk.umv_filter(plant, gate=5).run([[0, 0, 99, 0], [0, 0, 0, 0]])
    assert run.rejected[:, 2].all()
    assert not run.x.any()
    assert not run.valid[2]


@pytest.mark.parametrize(
    ("plant", "options", "words"),
    [
        (cart(), {"gate": 0}, "gate"),
        (cart(), {"gate": 5, "lag": 2}, "no lag"),
        (cart(noise=None), {"gate": 5}, "WhiteNoise"),
        (pendulum().sample(0.02), {"gate": 5, "P0": 1}, "WhiteNoise"),
    ],
)
def test_a_gate_that_cannot_work_is_refused(plant, options, words):
    with pytest.raises(uk.InputError, match=words):
        uk.disturbance_observer(plant, **options)


def test_a_gate_needs_a_degree_of_freedom():
    with pytest.raises(uk.InputError, match="used up"):
        uk.umv_filter(noisy(uk.Plant(0.5, None, 1, E=1, dt=1)), gate=5)
