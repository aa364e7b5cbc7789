"""A pass of the filter gives the same innovations in C, in NumPy and in filterpy."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from filterpy.kalman import KalmanFilter
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag

import uiokit as uk
from uiokit.export.compiler import chosen_compiler
from uiokit.export.passes import compile_pass
from uiokit.synthesis.fitting.passes import Candidate, Engine, Linear, Nonlinear, Record

needs_compiler = pytest.mark.skipif(not chosen_compiler(), reason="no C compiler")
SAMPLES = 400
PERIOD = 0.02


@pytest.fixture(params=["NumPy", pytest.param("C", marks=needs_compiler)])
def engine(request):
    engine = Engine(compile_pass if request.param == "C" else None)
    yield engine
    assert engine.name.startswith(request.param), engine.name


def linear(seed=0):
    rng = np.random.default_rng(seed)
    A, B, C, D, G, H = (
        rng.normal(size=shape) for shape in [(3, 3), (3, 1), (2, 3), (2, 1), (3, 3), (2, 2)]
    )
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    candidate = Candidate(Linear(A, B, C, D), G @ G.T, H @ H.T, rng.normal(size=3), 9 * np.eye(3))
    y = rng.normal(size=(2, SAMPLES))
    y[0, [5, 200]] = y[1, 200:204] = np.nan
    return candidate, Record(y, rng.normal(size=(1, SAMPLES)))


def by_filterpy(candidate, record, sense=None, advance=None):
    """Return e and std from the Cholesky factor of filterpy's S."""
    if sense is None:
        A, B, C, D = candidate.equations
        sense = lambda s, u: (C @ s + D @ u, C)  # noqa: E731
        advance = lambda s, u: (A @ s + B @ u, A)  # noqa: E731
    e, std = np.full((2, *record.y.shape), np.nan)
    s, P = candidate.x0, candidate.P0
    for k, (y, u) in enumerate(zip(record.y.T, record.u.T, strict=True)):
        seen = ~np.isnan(y)
        peer = KalmanFilter(len(s), max(seen.sum(), 1))
        peer.x, peer.P = np.zeros(len(s)), P
        if seen.any():
            outputs, slopes = sense(s, u)
            peer.update((y - outputs)[seen], R=candidate.R[seen][:, seen], H=slopes[seen])
            L = np.linalg.cholesky(peer.S)
            std[seen, k] = L.diagonal()
            e[seen, k] = L.diagonal() * np.linalg.solve(L, peer.y)
        s, slopes = advance(s + peer.x, u)
        peer.predict(F=slopes, Q=candidate.Q)
        P = peer.P
    return e, std


def assert_same(found, expected, tolerance=1e-10):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.squeeze(), theirs.squeeze(), rtol=tolerance, atol=tolerance)


def test_linear_candidates_with_gaps_and_correlated_sensors_equal_filterpy(engine):
    record = linear()[1]
    candidates = [linear(seed)[0] for seed in range(3)]
    found = engine.run(candidates, record)
    for candidate, *ours in zip(candidates, *found, strict=True):
        assert_same(ours, by_filterpy(candidate, record))


def test_a_plant_may_have_no_input(engine):
    candidate, record = linear()
    A, B, C, D = candidate.equations
    candidate = candidate._replace(equations=Linear(A, B[:, :0], C, D[:, :0]))
    record = Record(record.y, record.u[:0])
    assert_same(engine.run([candidate], record), by_filterpy(candidate, record))


def test_delays_equal_a_filter_with_added_states(engine):
    candidate, record = linear()
    A, B, C, D = candidate.equations
    record.y[1, :3] = np.nan
    e, _ = engine.run([candidate._replace(lags=np.array([0, 2.25, 1.5]))], record)
    u = np.append([record.u[0, 0]] * 2, record.u)
    # The added states hold the second output of one, two and three samples ago.
    longer = block_diag(A, np.eye(3, k=-1))
    longer[3, :3] = C[1]
    sensors = block_diag(C[:1], [[0, 0.75, 0.25]])
    equations = Linear(longer, np.vstack([B, D[1], [0], [0]]), sensors, D * [[1], [0]])
    R = np.diag(candidate.R.diagonal())
    Q, P0 = (np.pad(matrix, (0, 3)) for matrix in (candidate.Q, candidate.P0))
    peer = Candidate(equations, Q, R, np.pad(candidate.x0, (0, 3)), P0)
    expected = by_filterpy(peer, Record(record.y, (u[None, :-2] + u[1:-1]) / 2))
    assert np.array_equal(np.isnan(e[0]), np.isnan(record.y))
    found = engine.run([candidate._replace(R=R, lags=np.array([0, 2.25, 1.5]))], record)
    assert cost(*found) == pytest.approx(cost(*expected), rel=1e-11)


def cost(e, std):
    return np.nansum((e / std) ** 2 / 2 + np.log(std))


def test_the_likelihood_is_continuous_where_a_delay_is_whole(engine):
    candidate, record = linear()
    record.y[:, :3] = np.nan
    candidate = candidate._replace(R=np.eye(2))
    for whole in (1e-9, 1):
        lags = [np.array([whole + step, 0, whole + step]) for step in (-1e-9, 1e-9)]
        e, std = engine.run([candidate._replace(lags=lag) for lag in lags], record)
        assert cost(e[0], std[0]) == pytest.approx(cost(e[1], std[1]), rel=1e-7)


def test_whole_turns_of_a_sensor_that_wraps_change_nothing(engine):
    candidate, record = linear()
    turns = np.random.default_rng(0).integers(-3, 3, SAMPLES) * np.array([[1000.0], [0]])
    found = engine.run([candidate], Record(record.y + turns, record.u, np.array([1000.0, 0])))
    assert_same(found, by_filterpy(candidate, record))


def pendulum(dt=0):
    q, w, u, d, a = sympy.symbols("q w u d a")
    rates = [w, u + d - a * sympy.sin(q)]
    if dt:
        rates = [q + dt * rates[0], w + dt * rates[1]]
    names = {"states": [q, w], "inputs": [u], "disturbances": [d]}
    plant = uk.NonlinearPlant(rates, None, [q, sympy.cos(q) + a * d], dt=dt, **names)
    functions = plant.functions_at([4.0])
    if not dt:
        functions = replace(functions, substeps=2, period=PERIOD)
    equations = Nonlinear(functions, np.array([[0.9]]), np.array([[2.0]]))
    candidate = Candidate(
        equations, 1e-3 * np.eye(3), 0.01 * np.eye(2), np.array([1.0, 0, 0]), np.eye(3)
    )
    time = np.arange(60) * PERIOD
    y = np.array([np.cos(2 * time), 0.7 + 0.1 * np.sin(9 * time)])
    y[0, 7] = np.nan
    return candidate, Record(y, np.array([np.sin(5 * time), 0.1 * time]))


def with_parameter(candidate, a):
    functions = replace(candidate.equations.functions, parameters=np.array([a]))
    return candidate._replace(equations=candidate.equations._replace(functions=functions))


@pytest.mark.parametrize(("dt", "tolerance"), [(PERIOD, 1e-10), (0, 1e-3)])
def test_nonlinear_candidates_with_a_recorded_d_equal_filterpy(engine, dt, tolerance):
    candidate, record = pendulum(dt)
    a = 7.0

    def sense(s, u):
        outputs = [s[0], np.cos(s[0]) + a * (2 * s[2] + u[1])]
        return np.array(outputs), np.array([[1, 0, 0], [-np.sin(s[0]), 0, 2 * a]])

    def advance(s, u):
        def rates(_, z):
            J = np.array([[0, 1, 0], [-a * np.cos(z[0]), 0, 2], [0, 0, 0]])
            rate = [z[1], u.sum() + 2 * z[2] - a * np.sin(z[0]), 0]
            return np.append(rate, J @ z[3:].reshape(3, 3))

        z = np.append(s, np.eye(3))
        z = z + dt * rates(0, z) if dt else solve_ivp(rates, (0, PERIOD), z, rtol=1e-9).y[:, -1]
        decay = np.array([1, 1, 0.9])
        return decay * z[:3], decay[:, None] * z[3:].reshape(3, 3)

    e, std = engine.run([candidate, with_parameter(candidate, a)], record)
    assert_same((e[1], std[1]), by_filterpy(candidate, record, sense, advance), tolerance)


@needs_compiler
def test_c_equals_numpy_on_an_integrated_plant_with_delays():
    candidate, record = pendulum()
    candidates = [candidate, candidate._replace(lags=np.array([1.3, 0.2, 0.5]))]
    compiled = Engine(compile_pass)
    assert_same(compiled.run(candidates, record), Engine().run(candidates, record))
    assert compiled.name == "C"


def test_a_diverging_candidate_is_infinitely_unlikely_and_spoils_no_other(engine):
    sound, record = linear()
    blind = sound.equations._replace(A=9 * np.eye(3), C=np.zeros((2, 3)))
    lost = [
        sound._replace(equations=blind),
        sound._replace(Q=np.full((3, 3), np.inf)),
        sound._replace(R=np.nan * sound.R),
        sound._replace(Q=0 * sound.Q, R=0 * sound.R, P0=0 * sound.P0),
    ]
    e, std = engine.run([sound, *lost], record)
    assert_same((e[0], std[0]), by_filterpy(sound, record))
    assert [*map(cost, e[1:], std[1:])] == [np.inf] * len(lost)
    sound, record = pendulum()
    e, std = engine.run([with_parameter(sound, a) for a in (1e200, -1e12)], record)
    assert [*map(cost, e, std)] == [np.inf] * 2


@pytest.mark.parametrize(
    ("command", "cause"), [("no-such-cc", "not found"), ("false", "no library")]
)
def test_without_a_working_compiler_numpy_runs_and_says_why(monkeypatch, command, cause):
    monkeypatch.setenv("CC", command)
    candidate, record = linear()
    engine = Engine(compile_pass)
    assert_same(engine.run([candidate], record), by_filterpy(candidate, record))
    assert engine.name.startswith("NumPy")
    assert cause in engine.name


@needs_compiler
def test_a_fit_is_the_same_without_a_compiler_and_shows_its_engine(monkeypatch):
    a = sympy.Symbol("a")
    plant = uk.Plant(a, 1, 1, dt=1).with_ranges({a: (0.1, 0.3, 0.95)})
    rig = plant.subs({a: 0.7}).replace(noise=uk.WhiteNoise(0.01, 0.01))
    log = uk.simulate(rig, np.random.default_rng(0).normal(size=200), seed=1)
    compiled = uk.calibrate(plant, log.y, log.u)
    monkeypatch.setenv("CC", "no-such-cc")
    plain = uk.calibrate(plant, log.y, log.u)
    assert plain.ranges[a] == pytest.approx(compiled.ranges[a], rel=1e-7)
    assert pytest.approx(compiled.noise.R, rel=1e-6) == plain.noise.R
    assert "engine: C" in str(compiled.calibration)
    assert "engine: NumPy" in str(plain.calibration)
    assert "no-such-cc" in plain.calibration.engine


@needs_compiler
def test_a_first_reading_close_to_an_exact_x0_does_not_hold_the_sensor_noise_down():
    q, w, u, J, k, b = sympy.symbols("q w u J k b")
    rates = [w, (u - k * sympy.sin(q) - b * w) / J]
    plant = uk.NonlinearPlant(rates, None, [q], dt=0, states=[q, w], inputs=[u])
    true = {J: 0.5, k: 4.0, b: 0.3}
    rig = plant.subs(true).sample(PERIOD, "zoh").replace(noise=uk.WhiteNoise([1e-8, 1e-4], 1e-4))
    rng = np.random.default_rng(8)
    log = uk.simulate(rig, rng.uniform(-1.5, 1.5, 40).repeat(25), seed=8)
    guesses = np.array([*true.values()]) * 3.0 ** rng.choice([-1, 1], 3)
    ranges = {name: (x / 10, x, x * 10) for name, x in zip(true, guesses, strict=True)}
    fitted = uk.calibrate(plant.with_ranges(ranges).sample(PERIOD, "zoh"), log.y, log.u, x0=[0, 0])
    assert fitted.noise.R.item() == pytest.approx(1e-4, rel=0.2)
