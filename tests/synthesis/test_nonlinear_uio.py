"""The nonlinear UIO: its proof against simulation and against the Jacobian, and its verdicts."""

import pickle
import subprocess
import sys
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal

import uiokit as uk
from nonlinear_support import NAMES, a, b, c, case, designed, logged, speed, u
from uiokit.design.nonlinear.polytope import Polytope
from uiokit.synthesis.nonlinear import lmi
from uiokit.synthesis.nonlinear.vertices import _branch_and_bound, violated
from uiokit.verify.nonlinear import _decay

each_plant = pytest.mark.parametrize("name", NAMES)
DUFFING = uk.NonlinearPlant([b, -(a**3) - b], None, [1, 0], dt=0, states=[a, b])


@each_plant
def test_the_error_decays_at_the_proved_rate_whatever_d_does(name):
    observer, log = designed(name), logged(name)
    run = observer.run(log.y, log.u, case(name).guess, t=log.t)
    sizes = np.linalg.norm(observer.metric @ (run.x - log.x), axis=0)
    assert (sizes <= sizes[0] * np.exp(-observer.decay * log.t) * (1 + 1e-9)).all()
    assert observer.region.holds(np.vstack([run.x, log.u])).all() and run.valid[-1]
    assert uk.certify(observer, case(name).plant).ok
    assert_allclose(observer.P, np.eye(len(log.x)) + observer.E @ observer.model.C)


def test_in_discrete_time_d_leaves_no_trace_in_the_error():
    errors = []
    for log in (logged("discrete", 0.0), logged("discrete", 1000.0)):
        errors.append(designed("discrete").run(log.y, log.u, log.x[:, 0]).x - log.x)
    assert np.abs(errors).max() < 1e-9


@pytest.mark.parametrize("dt", [0, 0.01])
def test_d_is_read_through_its_lag_even_with_feedthrough(dt):
    matrices = {"E": [[1, 0], [2, 1]], "Ey": [[0, 0], [0, 0], [1, 0]], "states": [a, b]}
    C, D = [[1, 0], [0, 1], [1, 1]], [[0], [2], [0]]
    plant = uk.NonlinearPlant([b, u - sp.sin(a)], None, C, D, **matrices, dt=0, inputs=[u])
    plant, t, d = plant.sample(dt) if dt else plant, np.arange(60) / 100, np.c_[[3, -2]]
    log = uk.simulate(plant, np.cos(9 * t), d=d + 0 * t, x0=[1, 0], t=t)
    run = uk.nonlinear_uio(plant, decay=2, bandwidth=7).run(log.y, log.u, [1, 0], t=t)
    assert_allclose(run.x, log.x, atol=1e-3)
    assert_allclose(run.d[:, :-1], d * -np.expm1(-7 * (t[:-1] + dt)), atol=5e-3)
    assert np.abs(run.residual).max() < 1e-3


def test_mixed_units_change_nothing():
    plant, region, decay, *_ = case("tanks")
    sx, sy = np.array([1e-5, 1, 1e4]), np.array([1e6, 1e-3])
    rule = {x: x * scale for x, scale in zip((a, b, c), sx.tolist(), strict=True)}
    g = [
        right.xreplace(rule) / scale for right, scale in zip(plant.equations.right, sx, strict=True)
    ]
    other = plant.replace(g=g, C=sy[:, None] * plant.model.C * sx, E=plant.model.E / sx[:, None])
    ranges = {key.xreplace(rule): ends for key, ends in region.items()}
    K, expected = uk.nonlinear_uio(other, region=ranges, decay=decay).K, designed("tanks").K
    assert_allclose(sx[:, None] * K * sy, expected, atol=0.02 * np.abs(expected).max())


@pytest.mark.parametrize("dt", [0, 0.01])
def test_multipliers_prove_no_more_than_holds_at_the_vertices(dt, monkeypatch):
    """Three terms of a large plant, one of rank two, with a limit that a small one meets."""
    monkeypatch.setattr(lmi, "_LARGE", 0)
    g = [b + sp.sin(c) / 2, speed * c - 2 * b + sp.tanh(a), sp.sin(b) / 2 - speed * b - 3 * c]
    plant = uk.NonlinearPlant(g, None, [1, 0, 0], dt=0, states=[a, b, c], inputs=[speed])
    plant = plant.sample(dt) if dt else plant
    observer = uk.nonlinear_uio(plant, region={speed: (-2, 2)}, decay=1.5)
    assert uk.certify(observer, plant).ok
    assert not uk.certify(replace(observer, decay=2.0), plant).ok


@pytest.mark.parametrize("dt", [0, 1])
def test_the_certificate_finds_the_worst_of_many_vertices(dt):
    centre, *spans = np.random.default_rng(0).normal(size=(13, 3, 3))
    loop = Polytope(centre, np.array(spans))
    N = loop.vertex(np.array([*product((-1, 1), repeat=12)]))
    growth = np.log(np.linalg.norm(N, 2, (1, 2))) if dt else np.linalg.eigvalsh(N + N.mT) / 2
    assert _decay(loop, np.eye(3), dt) == pytest.approx(-growth.max())


def test_a_discrete_error_may_die_almost_at_once():
    henon = uk.NonlinearPlant([1 - 1.4 * a**2 + b, 0.3 * a], None, [1, 0], E=[1, 0], states=[a, b])
    observer = uk.nonlinear_uio(henon, decay=5)
    assert uk.certify(observer, henon).ok


def test_with_no_decay_the_gain_is_moderate():
    observer = uk.nonlinear_uio(DUFFING, region={"a": (-2, 2)})
    assert 0.5 < observer.decay < 4 and np.abs(observer.K).max() < 100


def test_valid_marks_the_estimate_outside_the_region_and_the_observer_returns():
    log = logged("tanks")
    # Without a start-up, only the region counts.
    observer = replace(designed("tanks"), tuning=replace(designed("tanks").tuning, settle=0))
    run = observer.run(log.y, log.u, [0.9, 1.2, 0.3], t=log.t)
    assert_array_equal(run.valid, run.x[0] - run.x[1] >= 0.01)
    assert not run.valid[0] and run.valid[-1]
    assert_allclose(run.x[:, -1], log.x[:, -1], atol=0.01)
    log = logged("motor")
    assert_array_equal(
        designed("motor").run(log.y[:, :3], [[0, 301, 0]], t=log.t[:3]).valid, [True, False, True]
    )


@cache
def failing_pump():
    given, t = case("tanks"), np.arange(720.0)
    plant, fault = given.plant.with_faults([0]), -0.002 * (t >= 690)
    return uk.simulate(plant, 0.008, d=0.002 * np.sin(t / 9), f=fault, x0=given.x0, t=t)


@pytest.mark.parametrize("source", ["no noise", "noise model", "healthy log"])
def test_the_detector_ignores_d_and_the_start_and_sees_a_fault(source):
    given, log = case("tanks"), failing_pump()
    observer, y = designed("tanks"), log.y
    if source != "no noise":
        y = y + 1e-4 * np.random.default_rng(0).normal(size=y.shape)
        plant, healthy = given.plant, (y[:, :690], log.u[:, :690], log.t[:690])
        if source == "noise model":
            plant, healthy = plant.replace(noise=uk.WhiteNoise(0, 1e-8)), None
        asked = {"region": given.region, "decay": given.decay, "false_alarm": 1e-4}
        observer = uk.nonlinear_uio(plant, **asked, healthy=healthy)
    alarm = observer.run(y[:, 490:], log.u[:, 490:], given.guess, t=log.t[490:]).alarm
    assert 200 < alarm.argmax() < 210 and alarm[210:].all()


def test_a_12_bit_gauge_and_a_wrong_model_cost_accuracy_in_proportion():
    observer, log, step = designed("tanks"), failing_pump(), 2.0**-12
    y, u, x, t = (signal[..., :150] for signal in (log.y, log.u, log.x, log.t))
    run = observer.run(np.round(y / step) * step, u, x[:, 0], t=t)
    assert np.abs(run.x - x).max() < 4 * step
    assert run.alarm.any() and "quantised sensors will raise alarms" in str(observer)
    weak = observer.run(y, 1.03 * u, x[:, 0], t=t)
    assert np.abs(weak.x / x - 1).max() < 0.03


@pytest.mark.parametrize("name", ["tanks", "discrete"])
def test_stepping_sampling_and_a_file_change_nothing(name, tmp_path):
    observer, log = designed(name), logged(name)
    run, tracker = observer.run(log.y[:, :60], log.u[:, :60], t=log.t[:60]), observer.start()
    for k in range(60):
        last = tracker.correct(log.y[:, k], t=log.t[k])
        tracker.predict(log.u[:, k])
    assert_allclose([*last.x, last.threshold], [*run.x[:, -1], run.threshold[-1]], rtol=1e-9)
    (observer if observer.dt else observer.sample(log.t[1])).save(tmp_path / "observer.json")
    again = uk.load(tmp_path / "observer.json").run(log.y[:, :60], log.u[:, :60])
    assert_allclose(again.x, run.x, rtol=1e-12)


def test_a_bad_sample_is_refused_or_marked_and_leaves_the_tracker_whole():
    observer, log = designed("discrete"), logged("discrete")
    y = log.y[:, :20].copy()
    y[1, 9] = np.nan
    with pytest.raises(uk.InputError, match="sample 9, in 'y2'"):
        observer.run(y, log.u[:, :20])
    held = observer.run(y, log.u[:, :20], missing="hold")
    assert np.flatnonzero(held.missing).tolist() == [9]
    tracker = designed("tanks").start()
    tracker.step([0.9, 0.3], 0.008, t=0)
    copy = pickle.loads(pickle.dumps(tracker))
    with (
        pytest.warns(UserWarning, match="unit of time"),
        pytest.raises(uk.InputError, match="long"),
    ):
        tracker.step([0.9, 0.3], 0.008, t=1e6)
    assert_array_equal(*(one.step([0.9, 0.3], 0.008, t=1).x for one in (tracker, copy)))


def test_a_file_runs_on_numpy_alone(tmp_path):
    designed("tanks").save(tmp_path / "observer.json")
    script = (
        "import sys, uiokit; observer = uiokit.load('observer.json');"
        "assert (observer.run([[0.9] * 3, [0.3] * 3], [0.008] * 3, t=[0, 1, 2]).x > 0).all();"
        "assert not {'sympy', 'scipy', 'cvxpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_the_certificate_fails_for_other_gains_regions_and_plants():
    observer, plant = designed("tanks"), case("tanks").plant

    def failing(observer, plant=plant):
        return {check.name for check in uk.certify(observer, plant).checks if not check.ok}

    assert failing(replace(observer, decay=3 * observer.decay)) == {"decay"}
    assert "stable" in failing(replace(observer, K=-observer.K))
    assert "leak" in failing(replace(observer, E=0.99 * observer.E))
    for low in (1e-6, 0.0):
        region = replace(observer.region, low=np.full(3, low))
        assert "stable" in failing(replace(observer, region=region))
    assert "model" in failing(observer, plant.replace(g=[2 * g for g in plant.equations.right]))
    with pytest.raises(uk.InputError, match="before sample"):
        uk.certify(observer.sample(1), plant.sample(1))


def test_none_exists_if_the_rank_condition_fails():
    with pytest.raises(uk.NoEstimatorError, match=r"exists: rank\(CE\) = 0(.|\n)*drives 'b'"):
        uk.nonlinear_uio(DUFFING.replace(E=[0, 1]))


def test_a_frozen_zero_is_a_witness_and_a_limit():
    plant = DUFFING.replace(g=[b, (speed - 3) * b], E=[1, 0], C=[1, 0], inputs=[speed])
    verdict = uk.check(plant, region={speed: (0, 4)})["nonlinear_uio"]
    assert verdict.exists is False and verdict["zeros"].numbers["point"]["speed"] == 4
    assert verdict["zeros"].witness.zero == pytest.approx(1)
    assert uk.check(plant, region={speed: (0, 2)})["nonlinear_uio"].exists is True
    assert uk.nonlinear_uio(plant, region={speed: (0, 2)}, decay=0.99).decay == 0.99
    with pytest.raises(uk.NoEstimatorError, match=r"speed = 2\)\. Ask for a decay below 1"):
        uk.nonlinear_uio(plant, region={speed: (0, 2)}, decay=1.01)


def test_the_lmi_may_find_none_though_every_frozen_plant_is_stable():
    """No sensor helps, and switching between the two stiffnesses can pump the swing up."""
    plant = DUFFING.replace(g=[b, -speed * a - b / 10], C=[0, 0], inputs=[speed])
    with pytest.raises(uk.NoEstimatorError, match=r"was found.*no decay at all") as error:
        uk.nonlinear_uio(plant, region={speed: (1, 9)})
    assert error.value.verdict.exists is None and "none found" in str(error.value.verdict)
    with pytest.raises(uk.NoEstimatorError, match="but does prove") as error:
        uk.nonlinear_uio(plant, region={speed: (1, 1.1)}, decay=0.045)
    assert 0.015 < error.value.verdict["lmi"].numbers["decay"] < 0.045


def test_other_plants_and_too_many_states_are_refused():
    x = sp.symbols("x:17")
    plants = {
        "a NonlinearPlant": uk.examples.gaddouna(),
        "SymPy expressions": DUFFING.replace(g=np.sin),
        "at most 16 states": uk.NonlinearPlant(x, None, np.eye(17), states=x),
    }
    for message, plant in plants.items():
        assert message in uk.check(plant)["nonlinear_uio"].needs
        with pytest.raises(uk.NoEstimatorError, match=message):
            uk.nonlinear_uio(plant)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_for_vertices_misses_none(seed):
    M = np.random.default_rng(seed).normal(size=(9, 4, 4))
    M = M + M.mT
    signs = np.array([*product((-1, 1), repeat=9)])
    peaks = np.linalg.eigvalsh(np.tensordot(signs, M, 1))[:, -1]
    assert not len(violated(-(peaks.max() + 1e-9) * np.eye(4), M, 4))
    assert_array_equal(
        _branch_and_bound(-(peaks.max() - 1e-9) * np.eye(4), M), [signs[peaks.argmax()]]
    )


def scheduled(n, terms, rank):
    """Return a plant in which the sine of each input scales a matrix of this rank."""
    rng = np.random.default_rng(0)
    x, inputs = sp.symbols(f"x:{n}"), sp.symbols(f"u:{terms}")
    g = [-state for state in x]
    for signal in inputs:
        for i, j in zip(rng.permutation(n)[:rank], rng.permutation(n), strict=False):
            g[i] += sp.sin(signal) * x[j] / 20
    return uk.NonlinearPlant(g, None, np.eye(n)[: n // 2], dt=0, states=x, inputs=inputs)


def test_terms_of_high_rank_get_multipliers_or_are_refused_at_once():
    plant = scheduled(9, 12, 4)
    assert uk.certify(uk.nonlinear_uio(plant), plant).ok
    with pytest.raises(uk.UiokitError, match="ranks that add up to at most 64"):
        uk.nonlinear_uio(scheduled(12, 10, 7))
