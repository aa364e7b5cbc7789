"""Delays in the extended Kalman filter, against plants that have them as states."""

import numpy as np
import pytest
import sympy as sp

import uiokit as uk
from export_support import needs
from kalman_support import CORRELATED, constant, noisy, pendulum

x, v, u, d = sp.symbols("x v u d")
DT = 0.1


def plants(bend, input_lag, lags):
    """Return a plant with delays, and the same with a chain of states for each."""
    signals = {"dt": DT, "inputs": [u], "disturbances": [d], "outputs": ["y", "z"]}
    signals["disturbance_model"] = constant(rms=1, drift=0.5)
    states = [x, v]
    chains = []

    def delayed(signal, lag):
        taps = [signal]
        for _ in range(int(np.ceil(lag))):
            chains.append(taps[-1])
            taps.append(sp.Symbol(f"s{len(states)}"))
            states.append(taps[-1])
        return taps[-1] + (-lag % 1) * (taps[-2] - taps[-1]) if lag else signal

    def motion(force):
        return [x + v / 10, 0.9 * v - x / 10 - bend * sp.sin(x) + (force + d) / 10]

    sensors = [x, v + d / 2]
    delays = dict(zip("uyz", DT * np.array([input_lag, *lags]), strict=True))
    stated = uk.NonlinearPlant(motion(u), None, sensors, states=[x, v], delays=delays, **signals)
    g = motion(delayed(u, input_lag))
    late = [delayed(*pair) for pair in zip(sensors, lags, strict=True)]
    by_hand = uk.NonlinearPlant(g + chains, None, late, states=states, **signals)
    Q = [0, 1e-4] + [0] * len(chains)
    return (
        stated.replace(noise=uk.WhiteNoise(Q[:2], 1e-3)),
        by_hand.replace(noise=uk.WhiteNoise(Q, 1e-3)),
    )


# Where the filter goes back, it takes its slopes anew, which the added states cannot do.
@pytest.mark.parametrize(
    ("bend", "input_lag", "lags", "error"),
    [
        (0, 2, (4, 1), 1e-9),
        (0, 0.3, (2.6, 0), 1e-9),
        (0.1, 2.5, (0, 0), 1e-9),
        (0.1, 1, (3, 0), 1e-3),
    ],
)
def test_delays_equal_states_added_by_hand(bend, input_lag, lags, error, tmp_path):
    stated, by_hand = plants(bend, input_lag, lags)
    log = uk.simulate(by_hand, np.sin(np.arange(60) / 4), d=np.ones(60), seed=0)
    y = np.where(np.random.default_rng(0).random(log.y.shape) < 0.4, np.nan, log.y)
    y[0, : int(np.ceil(lags[0]))] = np.nan
    uk.disturbance_observer(stated, P0=0.1).save(tmp_path / "e.json")
    ours = uk.load(tmp_path / "e.json")
    theirs = uk.disturbance_observer(by_hand, P0=[0.1, 0.1] + [0] * (len(by_hand.states) - 2))
    for method in ("run", "smooth"):
        found, expected = (getattr(e, method)(y, log.u) for e in (ours, theirs))
        np.testing.assert_allclose(found.x, expected.x[:2], atol=error)
        np.testing.assert_allclose(found.d, expected.d, atol=10 * error)
        np.testing.assert_allclose(found.P, expected.P[:2, :2], atol=error)


def test_a_sample_can_be_taken_anew_and_a_late_wild_reading_is_flagged_when_it_arrives():
    plant, by_hand = plants(0.1, 1.5, (4, 0))
    log = uk.simulate(by_hand, np.sin(np.arange(40) / 4), seed=0)
    y = log.y.copy()
    y[0, 20] += 9
    observer = uk.disturbance_observer(plant, P0=0.1, gate=5)
    run = observer.run(y, log.u)
    assert np.argwhere(run.rejected).tolist() == [[0, 20]]
    assert np.argwhere(observer.smooth(y, log.u).rejected).tolist() == [[0, 20]]
    tracker = observer.start()
    for k in range(40):
        tracker.correct(y[:, k] + 0.01)
        np.testing.assert_array_equal(tracker.correct(y[:, k]).x, run.x[:, k])
        tracker.predict(log.u[:, k])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"noise": uk.WhiteNoise(1e-6, CORRELATED)}, "cannot share noise"),
        ({"disturbance_model": uk.DisturbanceModel.arbitrary()}, "no signal is arbitrary"),
    ],
)
def test_a_late_sensor_that_the_filter_cannot_take_is_refused(changes, words):
    plant = noisy(pendulum().sample(0.02)).replace(delays={"y1": 0.1}, **changes)
    with pytest.raises(uk.InputError, match=words):
        uk.disturbance_observer(plant, P0=0.1)


def turntable(**changes):
    plant = uk.Plant([[0, 1], [0, -0.5]], [0, 20], np.eye(2), E=[0, -20], outputs=["y", "z"])
    plant = plant.replace(disturbance_model=constant(rms=0.2, drift=0.1), **changes)
    return plant.sample(0.01).replace(noise=uk.WhiteNoise(0, [1e-4, 1e-2]))


@needs("gcc")
@pytest.mark.parametrize("delays", [{}, {"u1": 0.014, "y": 0.025, "z": 0.05}])
def test_wraps_delays_and_the_gate_work_together(delays):
    plant = turntable(delays=delays)
    log = uk.simulate(plant, np.full(300, 1.1), d=np.full(300, 0.1), x0=[0, 40], seed=0)
    y = log.y.copy()
    y[1, np.arange(300) % 10 > 0] = np.nan
    wild = y.copy()
    wild[0, 100] += 3
    wild[1, 200] = 1e30
    wild[0] %= 2 * np.pi
    y[0, 100] = y[1, 200] = np.nan
    expected = uk.disturbance_observer(plant, P0=1, gate=1e3).run(y, log.u, x0=[0, 40])
    observer = uk.disturbance_observer(plant.replace(wraps={"y": 2 * np.pi}), P0=1, gate=5)
    for estimator in (observer, uk.compile_estimator(observer, dtype="float32")):
        run = estimator.run(wild, log.u, x0=[0, 40])
        assert np.argwhere(run.rejected).tolist() == [[0, 100], [1, 200]]
        np.testing.assert_allclose(run.d, expected.d, atol=1e-3)
        assert np.abs(run.x[0]).max() < 10
    assert np.abs(expected.d[0, 100:] - 0.1).max() < 0.05
