"""Nonlinear plants, and the ellipsoid observer on them."""

import subprocess
import sys

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import uiokit as uk
from ellipsoid_support import VARIANTS, assert_guaranteed, contained

a, b, c, torque = sympy.symbols("a b c torque")
SENSING = {"C": np.eye(3)[::2], "E": [0, 0, 1], "noise": uk.BoundedNoise(1e-3, 1e-3)}


def swing(x, lib=np):
    return [x[0] + 0.1 * x[1], 0.9 * x[1] - 0.5 * lib.sin(x[0]), 0.5 * x[2] + 0.1 * x[0] * x[1]]


FORMULAS = uk.NonlinearPlant(
    swing([a, b, c], sympy), [0, torque**3 / 2, 0], states=[a, b, c], inputs=[torque], **SENSING
)
FUNCTIONS = uk.NonlinearPlant(swing, lambda u: [0, u[0] ** 3 / 2, 0], inputs=1, **SENSING)
TANKS, LEVELS = uk.examples.witczak(), [0.48, 0.16, 0.32]


def record(seed=0, x0=None):
    """A log of the Python functions, so that it owes nothing to the formulas' evaluation."""
    rng = np.random.default_rng(seed)
    u, d = np.sin(np.arange(60) / 4), rng.normal(size=60)
    return uk.simulate(FUNCTIONS, u, d=d, x0=x0, seed=rng, draw="corners")


def pumped(samples, flows=0.04, x0=LEVELS, leak=0.1, plant=TANKS):
    d = leak * (-1.0) ** np.arange(samples)
    return uk.simulate(plant, np.full((2, samples), flows), d=d, x0=x0, seed=0, draw="corners")


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([0.01, 1, 3]), st.sampled_from(VARIANTS))
def test_interval_arithmetic_keeps_the_state_in_the_set(seed, radius, variant):
    rim = np.random.default_rng(seed).normal(size=3)
    truth = record(seed, radius * rim / np.linalg.norm(rim))
    run = uk.ellipsoid_observer(FORMULAS, P0=radius**2, **variant).run(truth.y, truth.u)
    assert_guaranteed(truth, run)
    assert (run.upper - run.lower)[:, -1].max() < 0.1


def test_gamma_serves_functions_and_formulas_alike():
    def jacobian(x):
        return [[1, 0.1, 0], [-0.5 * np.cos(x[0]), 0.9, 0], [0.1 * x[1], 0.1 * x[0], 0.5]]

    truth = record(x0=[0, 0.1, 0])
    plants = FORMULAS, FUNCTIONS, FUNCTIONS.replace(jacobian=jacobian)
    runs = [uk.ellipsoid_observer(p, P0=0.01, gamma=0.025).run(truth.y, truth.u) for p in plants]
    for run in runs:
        assert_guaranteed(truth, run)
        np.testing.assert_allclose(run.upper, runs[0].upper, atol=1e-5)


def test_neglecting_the_linearisation_error_loses_the_state():
    plant = uk.NonlinearPlant([a**2], None, [0], states=[a], noise=uk.BoundedNoise(0, 0))
    truth = uk.simulate(plant, x0=[0.5], samples=5)
    runs = (uk.ellipsoid_observer(plant, P0=0.25, gamma=g).run(truth.y) for g in (None, 0.5, 0))
    assert [contained(truth, run).all() for run in runs] == [True, True, False]


@pytest.mark.parametrize(("x0", "leak"), [(LEVELS, 0.1), ([0, 0, 0], 0)], ids=["leak", "empty"])
def test_the_tanks_are_bounded_even_where_a_flow_has_no_slope(x0, leak):
    truth = pumped(120, x0=x0, leak=leak)
    assert_guaranteed(truth, uk.ellipsoid_observer(TANKS, P0=1).run(truth.y, truth.u))


@pytest.mark.parametrize(("pump", "onset", "gain"), [(0, 250, 0.75), (1, 100, 1.3)])
def test_the_papers_actuator_faults_are_detected(pump, onset, gain):
    commanded = np.full((2, onset + 30), 0.04)
    delivered = commanded.copy()
    delivered[pump, onset:] *= gain
    run = uk.ellipsoid_observer(TANKS, P0=1).run(pumped(onset + 30, delivered).y, commanded)
    assert onset < run.alarm.argmax() <= onset + 3
    outside = np.abs(run.residual) > run.residual_bound
    assert outside.any(axis=1).tolist() == [pump == 0, pump == 1]


def test_the_linear_tanks_are_the_linearisation_of_the_others():
    linear, u = uk.examples.tanks(), [0.04, 0.04]
    np.testing.assert_allclose(TANKS.advance(LEVELS, u), LEVELS, rtol=1e-12)
    slopes = [(TANKS.advance(LEVELS + e, u) - LEVELS) / 1e-7 for e in 1e-7 * np.eye(3)]
    np.testing.assert_allclose(np.transpose(slopes), linear.A, atol=1e-6)


def test_after_a_gap_the_guarantee_returns_only_if_the_sensors_fix_the_state():
    runs = []
    for plant, truth in ((TANKS, pumped(60)), (FORMULAS, record())):
        y = truth.y.copy()
        y[:, 20:24] = np.nan
        run = uk.ellipsoid_observer(plant, P0=1).run(y, truth.u)
        assert contained(truth, run)[run.valid].all() and contained(truth, run)[40:].all()
        assert not run.alarm.any()
        runs.append(np.flatnonzero(~run.valid).tolist())
    assert runs == [[*range(20, 24)], [*range(20, 60)]]


def test_a_blow_up_is_reported():
    truth = record()
    with pytest.raises(uk.IllConditionedError, match=r"blew up at sample \d+ in 'b'.*gamma"):
        uk.ellipsoid_observer(FORMULAS, P0=1, gamma=3).run(truth.y, truth.u)
    pole = uk.NonlinearPlant([1 / a], None, [0], states=[a], noise=uk.BoundedNoise(0, 1))
    with pytest.raises(uk.IllConditionedError, match="sample 1 in 'a'"):
        uk.ellipsoid_observer(pole, P0=4).run(np.zeros(5), x0=1)


def test_formulas_are_saved_as_data_that_numpy_alone_can_run(tmp_path):
    observer, truth = uk.ellipsoid_observer(FORMULAS, P0=1), record()
    observer.save(tmp_path / "observer.json")
    np.savez(tmp_path / "log", y=truth.y, u=truth.u, P=observer.run(truth.y, truth.u).P)
    script = (
        "import sys, numpy, uiokit; log = numpy.load('log.npz');"
        "assert (uiokit.load('observer.json').run(log['y'], log['u']).P == log['P']).all();"
        "assert not {'sympy', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_functions_need_gamma_and_cannot_be_saved(tmp_path):
    with pytest.raises(uk.InputError, match="Pass gamma"):
        uk.ellipsoid_observer(FUNCTIONS, P0=1)
    with pytest.raises(uk.InputError, match="gamma must not be negative"):
        uk.ellipsoid_observer(FUNCTIONS, P0=1, gamma=[0, -1, 0])
    with pytest.raises(uk.InputError, match="Python functions"):
        uk.ellipsoid_observer(FUNCTIONS, P0=1, gamma=0.1).save(tmp_path / "observer.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"g": [a, b]}, "g has 2 entries"),
        ({"g": [a, b, "c"]}, "g holds text"),
        ({"g": "a + b"}, "g has 1 entries"),
        ({"g": [a, b, sympy.floor(c)]}, "floor"),
        ({"g": [a, b, sympy.I * c]}, "real"),
        ({"h": [0, a, 0]}, "h may depend only on the inputs"),
        ({"states": ["a", "b", "c"]}, "pass states="),
        ({"states": [a, a, b]}, "duplicate"),
        ({"h": abs, "inputs": None}, "inputs="),
        ({"jacobian": abs}, "drop jacobian"),
        ({"g": [a, b, sympy.Piecewise((a, a > 0))]}, "must end with the condition True"),
        ({"E": [0, 0, a]}, "keep signals out of the matrices"),
        ({"A": 1}, "no 'A'"),
    ],
)
def test_a_malformed_plant_is_refused(changes, message):
    with pytest.raises(uk.InputError, match=message):
        FORMULAS.replace(**changes)


def test_a_function_of_the_wrong_size_is_named():
    with pytest.raises(uk.InputError, match=r"g\(x\) has shape"):
        FUNCTIONS.replace(g=lambda x: x[:2]).advance(np.ones(3), 1)


def test_the_verdict_checks_the_rank_condition():
    report = uk.check(FORMULAS.replace(E=[0, 1, 0]))
    assert report["ellipsoid_observer"].reason.endswith("rank(CE) = 0 but rank(E) = 1")
    assert report["uio"].needs
    assert "sin(a)" in str(FORMULAS) and "Python function" in FUNCTIONS._repr_html_()
