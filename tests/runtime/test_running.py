import subprocess
import sys

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import uiokit as uk
from support import planted
from uiokit.runtime.lti import hold_matrices
from uiokit.runtime.recursion import propagate


@pytest.fixture(scope="module")
def observer():
    return uk.uio(uk.examples.gaddouna(), [0.7, 0.75, 0.8, 0.9])


@pytest.fixture
def log():
    return np.split(np.random.default_rng(0).normal(size=(5, 300)), [3])


@pytest.fixture(scope="module")
def motor():
    plant = uk.examples.dc_motor()
    return plant.replace(C=np.eye(3)[:2], D=[1, 2])


@pytest.mark.parametrize("samples", [1, 63, 64, 100, 1009])
def test_blocks_equal_the_plain_recursion(samples):
    rng = np.random.default_rng(samples)
    A, drive, states = rng.normal(size=(3, 3)) / 3, rng.normal(size=(3, samples)), [np.ones(3)]
    for push in drive.T:
        states.append(A @ states[-1] + push)
    assert_allclose(propagate(A, drive, states[0]), np.transpose(states), atol=1e-12)


@pytest.mark.parametrize("speed", [1e-6, 1, 1e5])
def test_hold_matrices_agree_with_scipy(speed):
    A = np.array([[-1, 3], [-2, -speed]])
    whole = expm(np.block([[A, np.eye(2, 4)], [np.zeros((4, 2)), np.eye(4, k=2) / 0.7]]) * 0.7)
    assert_allclose(np.hstack(hold_matrices(A, 0.7)), whole[:2], rtol=1e-9, atol=1e-15)


def test_run_agrees_with_python_control(observer, log):
    system = observer.to_statespace()
    assert system.input_labels == ["y1", "y2", "y3", "u1", "u2"]
    peer = control.forced_response(system, U=np.vstack(log)).outputs
    assert_allclose(observer.run(*log).x, peer, atol=1e-11)


def test_first_estimate_is_x0_and_residual_is_the_output_error(observer, log):
    found = observer.run(*log, x0=[1, 2, 3, 4])
    assert_allclose(found.x[:, 0], [1, 2, 3, 4])
    assert_allclose(found.residual, log[0] - found.x[:3], atol=1e-12)


def test_stream_equals_run_even_with_delays_and_tiny_blocks():
    observer = uk.delayed_uio(planted(np.random.default_rng(0), (3,), dt=0.1, units=0).plant)
    y, u = np.split(np.random.default_rng(0).normal(size=(3, 20)), [2])
    cuts = [1, 2, 9, 19]
    blocks = zip(np.hsplit(y, cuts), np.hsplit(u, cuts), [None] * 5, strict=True)
    parts, whole = list(observer.stream(blocks)), observer.run(y, u)
    for name in ("t", "x", "d", "residual"):
        joined = np.concatenate([getattr(part, name) for part in parts], axis=-1)
        assert_allclose(joined, getattr(whole, name), atol=1e-12)


def test_nan_is_named_and_leaves_the_tracker_as_it_was(observer, log):
    y, u = log
    y[1, 7] = np.nan
    with pytest.raises(uk.InputError, match="y is NaN at sample 7, in 'y2'"):
        observer.run(y, u)
    tracker, other = observer.start(), observer.start()
    other.step(y[:, 5], u[:, 5])
    with pytest.raises(uk.InputError, match="u is infinite at sample 0, in 'u1'"):
        tracker.step(y[:, 0], [np.inf, 0])
    assert_array_equal(tracker.step(y[:, 0], u[:, 0]).x, observer.run(y[:, :1], u[:, :1]).x[:, 0])


def test_hold_carries_on_with_the_last_good_value_and_marks_it(observer, log):
    y, u = log
    filled = y.copy()
    y[1, 7:9], filled[1, 7:9] = np.nan, y[1, 6]
    found, tracker = observer.run(y, u, missing="hold"), observer.start(missing="hold")
    assert_array_equal(found.x, observer.run(filled, u).x)
    assert np.flatnonzero(found.missing).tolist() == [7, 8]
    assert_allclose([tracker.step(y[:, k], u[:, k]).x for k in range(12)], found.x[:, :12].T)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda y, u: {"y": y.T, "u": u}, r"transposed: pass y\.T"),
        (lambda y, u: {"y": y}, "u is missing"),
        (lambda y, u: {"y": y, "u": u[:, 1:]}, "u has 299 samples"),
        (lambda y, u: {"y": y * 1j, "u": u}, "y has complex"),
        (lambda y, u: {"y": y[:, :0], "u": u[:, :0]}, "no samples"),
        (lambda y, u: {"y": y, "u": u, "x0": [1]}, "x0 has shape"),
        (lambda y, u: {"y": y, "u": u, "missing": "skip"}, "missing must be one of"),
    ],
)
def test_bad_signals_name_their_cause(observer, log, arguments, message):
    with pytest.raises(uk.InputError, match=message):
        observer.run(**arguments(*log))


def test_continuous_observer_on_uneven_samples(motor):
    observer, rng = uk.uio(motor, [-20, -30]), np.random.default_rng(0)
    t = np.cumsum(rng.uniform(1e-4, 1e-3, 1500))
    run = uk.simulate(motor, np.sign(np.sin(30 * t)), d=np.sin(9 * t), x0=[1, 2, 3], t=t)
    found, tracker = observer.run(run.y, run.u, t=t), observer.start()
    assert abs(found.x - run.x)[:, -100:].max() < 1e-3 * abs(run.x).max()
    steps = [tracker.step(run.y[:, k], run.u[:, k], t=t[k]).x for k in range(20)]
    assert_allclose(steps, found.x[:, :20].T, atol=1e-10)
    with pytest.raises(uk.InputError, match="needs the sample times"):
        observer.run(run.y, run.u)
    with pytest.raises(uk.InputError, match="t must increase"):
        tracker.step(run.y[:, 0], run.u[:, 0], t=0)


def test_sampled_observer_equals_the_continuous_run_and_leaks_with_dt_squared(motor):
    observer, errors = uk.uio(motor, [-20, -30]), []
    for dt in (1e-3, 5e-4):
        t = np.arange(0, 1, dt)
        run = uk.simulate(motor, np.ones(len(t)), d=np.sin(9 * t), x0=[1, 2, 3], t=t)
        sampled = observer.sample(dt).run(run.y, run.u, x0=[1, 2, 3])
        assert_allclose(sampled.x, observer.run(run.y, run.u, [1, 2, 3], t=t).x, atol=1e-8)
        errors.append(abs(sampled.x - run.x).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_results_as_table_and_plot_keep_labels_as_text():
    plant = uk.Plant(0.5, 1, 1, dt=0.1, states=[r"$\cost$"], outputs=["_a.b"])
    observer = uk.uio(plant)
    found = observer.run([1, 2, 3], [0, 0, 0])
    assert found.to_pandas()[r"x[$\cost$]"].loc[0.2] == found.x[0, 2]
    assert observer.to_statespace().input_labels == ["_a_b", "u1"]
    figure = found.plot()
    figure.canvas.draw()
    assert_array_equal(figure.axes[0].lines[0].get_ydata(), found.x[0])


def test_loading_and_running_imports_numpy_alone(observer, tmp_path):
    observer.save(tmp_path / "o.json")
    script = (
        "import sys, uiokit\n"
        "uiokit.load('o.json').run([[1.0]] * 3, [[1.0]] * 2)\n"
        "print({'scipy', 'sympy', 'control', 'cvxpy', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "set()\n", done.stderr


def test_times_must_agree_with_the_period(motor):
    observer, y, u = uk.uio(motor.sample(0.01)), np.ones((2, 5)), np.ones(5)
    assert observer.run(y, u, t=7 + np.arange(5) / 100).t[0] == 7
    with pytest.raises(uk.InputError, match=r"t advances by 1, but the estimator's dt is 0\.01"):
        observer.run(y, u, t=np.arange(5))
