"""Estimators for plants whose inputs and outputs are late."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
import sympy

import uiokit as uk

DT = 0.05
constant = uk.DisturbanceModel.constant
RIG = uk.Plant(
    [[0, 1], [-2, -0.4]], [0, 3], np.eye(2), E=[0, 1], inputs=["force"], outputs=["x", "v"]
)
NOISY = RIG.sample(DT).replace(
    noise=uk.WhiteNoise([1e-6, 1e-5], [1e-3, 4e-3]), disturbance_model=constant(drift=0.1)
)
U = np.random.default_rng(0).normal(size=400)
FRACTIONS = {"force": 1.4 * DT, "x": 2.3 * DT, "v": 0.7 * DT}


def by_hand(plant, late_u, late_y):
    """Return the plant with a shift register for its input, and one for each sensor."""
    size = 2 + late_u + sum(late_y)
    A = np.eye(size, k=-1)
    A[:2] = np.pad(plant.A, ((0, 0), (0, size - 2)))
    B = np.pad(plant.B, ((0, size - 2), (0, 0)))
    C = np.eye(2, size)
    if late_u:
        A[2] = 0
        A[:2, 1 + late_u] = plant.B[:, 0]
        B = np.eye(size)[:, 2]
    first = 2 + late_u
    for i, late in enumerate(late_y):
        if late:
            A[first] = C[i]
            first += late
            C[i] = np.eye(size)[first - 1]
    return uk.Plant(
        A, B, C, E=np.pad(plant.E, ((0, size - 2), (0, 0))), dt=DT,
        noise=uk.WhiteNoise(np.pad(plant.noise.Q, (0, size - 2)), plant.noise.R),
        disturbance_model=plant.disturbance_model,
    )  # fmt: skip


def stated(late_u, late_y):
    times = DT * np.array([late_u, *late_y])
    return NOISY.replace(delays=dict(zip(["force", "x", "v"], times, strict=True)))


@pytest.mark.parametrize(
    "method, late_u, late_y",
    [
        (uk.disturbance_observer, 3, (0, 0)),
        (uk.disturbance_observer, 2, (5, 5)),
        (uk.disturbance_observer, 1, (4, 0)),
        (uk.umv_filter, 3, (0, 0)),
    ],
)
def test_whole_samples_equal_the_plant_with_states_added_by_hand(method, late_u, late_y):
    plant = stated(late_u, late_y)
    longer = by_hand(NOISY, late_u, late_y)
    quiet = [uk.simulate(p.replace(noise=None), U, d=np.sin(U)).y for p in (plant, longer)]
    np.testing.assert_allclose(*quiet, atol=1e-12)
    y = uk.simulate(plant, U, seed=1).y
    ours, theirs = (method(p).run(y, U) for p in (plant, longer))
    np.testing.assert_allclose(ours.x[:, 300:], theirs.x[:2, 300:], atol=1e-6)
    np.testing.assert_allclose(ours.d[:, 300:], theirs.d[:, 300:], atol=1e-6)
    np.testing.assert_allclose(ours.P[..., -1], theirs.P[:2, :2, -1], rtol=1e-5)


def test_parts_of_a_sample_are_those_of_the_plant_sampled_ten_times_faster():
    late = RIG.replace(delays=FRACTIONS)
    fine = uk.simulate(RIG.sample(DT / 10), np.r_[np.zeros(14), U.repeat(10)], d=0.0)
    for log in (uk.simulate(late.sample(DT), U), uk.simulate(late, U, t=DT * np.arange(400))):
        np.testing.assert_allclose(log.x, fine.x[:, :4000:10], atol=1e-10)
        np.testing.assert_allclose(log.y[0, 3:], fine.y[0, 7:3977:10], atol=1e-10)
        np.testing.assert_allclose(log.y[1, 1:], fine.y[1, 3:3993:10], atol=1e-10)


@pytest.mark.parametrize("tuning", [{"bandwidth": 8}, {"poles": [0.5, 0.6, 0.7]}])
def test_a_disturbance_observer_gives_the_present_exactly_in_every_way_of_running(tuning, tmp_path):
    plant = RIG.replace(delays=FRACTIONS).sample(DT).about(x=[3, 0], u=2)
    observer = uk.disturbance_observer(plant, **tuning)
    log = uk.simulate(plant, U + 2, d=0.5)
    run = observer.run(log.y, log.u, x0=[3, 0])
    np.testing.assert_allclose(run.x[:, 200:], log.x[:, 200:], atol=1e-8)
    observer.save(tmp_path / "late.json")
    tracker = pickle.loads(pickle.dumps(uk.load(tmp_path / "late.json"))).start([3, 0])
    for k in range(20):
        np.testing.assert_allclose(tracker.correct(log.y[:, k]).x, run.x[:, k], atol=1e-10)
        tracker.predict(log.u[:, k])
    compiled = uk.compile_estimator(observer, dtype="float32").run(log.y, log.u, x0=[3, 0])
    np.testing.assert_allclose(compiled.x, run.x, atol=1e-3)


def test_a_uio_says_that_it_waits_for_a_late_sensor():
    plant = RIG.replace(delays={"force": 1.4 * DT, "v": 3 * DT}).sample(DT)
    with pytest.warns(UserWarning, match="3 samples later"):
        observer = uk.uio(plant)
    log = uk.simulate(plant, U, d=U[::-1])
    assert observer.delay == 3
    assert observer.N.shape == (2, 2)
    np.testing.assert_allclose(observer.run(log.y, U).x[:, :-3], log.x[:, :-3], atol=1e-9)


def test_smoothing_and_a_closed_loop_honour_the_delays():
    plant = RIG.replace(delays=FRACTIONS).sample(DT)
    observer = uk.disturbance_observer(plant, bandwidth=8)
    loop = uk.simulate(plant, U, estimator=observer, controller=lambda t, y, now: -0.3 * now.x[1])
    np.testing.assert_allclose(uk.simulate(plant, loop.u).y, loop.y, atol=1e-10)
    np.testing.assert_allclose(observer.smooth(loop.y, loop.u, [0, 0]).x, loop.x, atol=1e-8)


def test_a_nonlinear_plant_is_simulated_with_its_delays():
    x, u = sympy.symbols("x u")
    plant = uk.NonlinearPlant([x / 2 + u**2], None, [1], states=[x], inputs=[u])
    prompt = uk.simulate(plant, U[:20])
    late = uk.simulate(plant.replace(delays={"u": 2, "y1": 1.5}), U[:20])
    np.testing.assert_allclose(late.x[0, 2:], prompt.x[0, :-2])
    np.testing.assert_allclose(late.y[0, 4:], (prompt.y[0, :-4] + prompt.y[0, 1:-3]) / 2)


@pytest.mark.parametrize("late_y", [0, 6])
def test_c_skips_the_gaps_of_a_slow_sensor(late_y):
    plant = stated(2, (late_y, late_y))
    observer = uk.disturbance_observer(plant)
    y = uk.simulate(plant, U, seed=0).y
    y[0, np.arange(400) % 5 > 0] = np.nan
    with pytest.warns(UserWarning, match="first samples") if late_y else nullcontext():
        compiled = uk.compile_estimator(observer).run(y, U, missing="skip")
    np.testing.assert_allclose(compiled.x[:, 300:], observer.run(y, U).x[:, 300:], atol=1e-6)


def test_the_c_tables_grow_as_the_delay_does(tmp_path):
    sizes = []
    for late in (100, 200):
        observer = uk.disturbance_observer(stated(late, (late, late)))
        sizes.append(uk.to_c(observer, tmp_path / str(late)).memory["constants"])
    assert sizes[1] < 2.1 * sizes[0]


@pytest.mark.parametrize("assumed", [(0, (0, 0)), (2, (3, 3)), (2, (5, 5))])
def test_assess_and_certify_hold_an_estimator_against_other_delays(assumed):
    plant = stated(2, (5, 5))
    observer = uk.disturbance_observer(stated(*assumed))
    fits = assumed == (2, (5, 5))
    assert uk.certify(observer, plant).ok == fits
    found = uk.assess(observer, plant)
    assert any("unit sine in 'force'" in note for note in found.notes) != fits
    log = uk.simulate(plant, samples=40_000, seed=2)
    errors = observer.run(log.y, log.u).x - log.x
    np.testing.assert_allclose(found.rms["x"], errors.std(axis=1), rtol=0.1)
    if fits:
        np.testing.assert_allclose(found.rms["x"] ** 2, observer.covariances["P"].diagonal(), 1e-6)


def test_delays_follow_their_signals_and_take_values():
    tau = sympy.Symbol("tau", positive=True)
    plant = RIG.replace(delays={"force": tau, "v": 0.1})
    assert plant.parameters == (tau,)
    changed = plant.subs(tau=0.2).sample(DT).about(u=0).with_faults(True).replace(inputs=["push"])
    assert changed.delays == {"push": 0.2, "v": 0.1}


@pytest.mark.parametrize(
    "delays, words",
    [({"x": -1}, "'x' is -1.*negative"), ({"x": 1e4}, "200000 samples"), ({"z": 1}, "has 'z'")],
)
def test_a_bad_delay_is_named(delays, words):
    with pytest.raises(uk.InputError, match=words):
        NOISY.replace(delays=delays)


def test_a_continuous_design_is_refused():
    with pytest.raises(uk.InputError, match="sample"):
        uk.uio(RIG.replace(delays={"force": 0.1}))
