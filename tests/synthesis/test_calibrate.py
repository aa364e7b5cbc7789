import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import uiokit as uk
from uiokit import DisturbanceModel as Model
from uiokit.design.plants.calibration import Calibration
from uiokit.synthesis.fitting.excerpts import excerpts
from uiokit.synthesis.fitting.family import Family
from uiokit.synthesis.fitting.likelihood import Candidate, Log, innovations

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LAGS = uk.Plant([[-1, 0], [2, -2]], [0, 1], np.eye(2), E=[1, 0]).sample(0.05)
LAG = uk.Plant(0.9, None, 1, E=0.1, dt=1, disturbance_model=Model.constant())
NOISE = uk.WhiteNoise([0, 4e-4], [2e-3, 9e-4])


def log_of(model, samples=4000, plant=LAGS, noise=NOISE, **options):
    u = np.random.default_rng(1).normal(size=(len(plant.inputs), samples))
    rig = plant.replace(noise=noise, disturbance_model=model)
    return uk.simulate(rig, u, seed=2, samples=samples, **options)


@pytest.mark.parametrize("gaps", [False, True])
def test_the_cost_is_the_density_of_all_samples_together(gaps):
    rng, T = np.random.default_rng(0), 12
    A, C, Q, R = np.array([[0.9, 0.3], [0, 0.5]]), rng.normal(size=(2, 2)), np.eye(2), np.eye(2) / 4
    y, push = rng.normal(size=(2, T)), rng.normal(size=(2, T))
    y[[0, 0, 1], [3, 7, 7]] += np.nan if gaps else 0
    # x = G [x0; what is added at each step], and a vague x0 outweighs the steady covariance.
    power = [np.linalg.matrix_power(A, k) for k in range(T)]
    G = np.block([[power[i - j] * (j <= i) for j in range(T)] for i in range(T)])
    G, kept = np.kron(np.eye(T), C) @ G, ~np.isnan(y.T.ravel())
    mean, spread = G @ np.r_[0, 0, push.T[:-1].ravel()], G * np.r_[300, 300, np.ones(2 * T - 2)]
    joint = (spread @ spread.T + np.kron(np.eye(T), R))[np.ix_(kept, kept)]
    density = multivariate_normal(mean[kept], joint).logpdf(y.T.ravel()[kept])
    [found] = innovations([Candidate(A, C, Q, R)], Log(y, push, np.zeros(0), 300.0))
    assert_allclose(found.nll, -density - kept.sum() * np.log(2 * np.pi) / 2, atol=1e-3)


def test_a_planted_low_pass_signal_and_the_noise_are_recovered():
    log = log_of(Model.low_pass(1.5, rms=2))
    fitted = uk.calibrate(LAGS, log.y, log.u)
    found = fitted.disturbance_model["d1"]
    assert found.kind == "low_pass"
    assert_allclose([found.arguments["bandwidth"], found.arguments["rms"]], [1.5, 2], rtol=0.15)
    assert_allclose(fitted.noise.R, LAGS.replace(noise=NOISE).noise.R, rtol=0.1)
    assert_allclose(fitted.noise.Q[1, 1], 4e-4, rtol=0.15)
    assert fitted.calibration.p_value > 0.01
    assert "pass for white" in str(fitted)


def test_a_planted_random_walk_stays_one():
    log = log_of(Model.constant(drift=0.5), 10_000)
    found = uk.calibrate(LAGS, log.y, log.u).disturbance_model["d1"]
    assert found.kind == "constant"
    assert_allclose(found.arguments["drift"], 0.5, rtol=0.12)


def test_the_fit_is_the_same_in_any_units_and_about_any_point():
    log = log_of(Model.constant(drift=0.5), 500)
    x, y = np.array([1e-4, 1e3]), np.array([1e5, 1e-2])
    scaled = uk.Plant(
        LAGS.A * x[:, None] / x,
        LAGS.B * x[:, None],
        np.diag(y / x),
        E=LAGS.E * x[:, None] / 50,
        dt=0.05,
    ).about(u=3, y=[7, 8])
    plain = uk.calibrate(LAGS, log.y, log.u, x0=[0, 0])
    other = uk.calibrate(scaled, log.y * y[:, None] + [[7], [8]], log.u + 3, x0=[0, 0])
    drifts = [plant.disturbance_model["d1"].arguments["drift"] for plant in (plain, other)]
    assert_allclose(drifts[1], 50 * drifts[0], rtol=1e-2)
    assert_allclose(other.noise.R, plain.noise.R * np.outer(y, y), rtol=1e-2)


@pytest.mark.parametrize("lost", [0.001, 0.5])
def test_gaps_are_left_out_and_not_bridged(lost):
    y = log_of(Model.constant(drift=0.1), 1500, LAG, uk.WhiteNoise(0, 0.04)).y
    y[0, np.random.default_rng(0).random(1500) < lost] = y[0, 600:700] = np.nan
    assert_allclose(uk.calibrate(LAG, y).noise.R, 0.04, rtol=0.15)


def late_drift(samples):
    """Return the outputs of `LAG` for a d that rests for 60 % of the log, then drifts by 0.1."""
    rng = np.random.default_rng(0)
    d = np.cumsum(0.1 * rng.normal(size=samples) * (np.arange(samples) > 0.6 * samples))
    return lfilter([0, 0.1], [1, -0.9], d)[None] + 0.2 * rng.normal(size=samples)


def test_the_whole_of_a_long_log_counts():
    fitted = uk.calibrate(LAG.replace(noise=uk.WhiteNoise(0, 0.04)), late_drift(90_000))
    assert_allclose(fitted.disturbance_model["d1"].arguments["drift"], 0.1 * 0.4**0.5, rtol=0.1)


def test_with_frequent_gaps_the_fit_keeps_to_parts_in_which_d_moves():
    family, y = Family.of(LAG, np.array([0.2]), 100.0), late_drift(20_000)
    y[0, ::9] = np.nan
    short, long = excerpts(family, family.log(y, np.zeros((0, 20_000)), None, 100.0))
    assert min(short[0], long[0]) > 12_000
    assert 200 < short[1] - short[0] < 500 and 2000 < long[1] - long[0] < 4000


@pytest.mark.parametrize(
    ("stated", "planted", "size"),
    [
        (Model.ramp(), Model.ramp(drift=0.2), "drift"),
        (Model.sinusoids(3), Model.sinusoids(3, drift=0.4), "drift"),
        (Model.low_pass(2), Model.low_pass(2, rms=3), "rms"),
    ],
)
def test_what_the_plant_states_is_kept_and_a_missing_size_is_found(stated, planted, size):
    log, plant = log_of(planted), LAGS.replace(noise=NOISE, disturbance_model=stated)
    fitted = uk.calibrate(plant.with_faults(sensors=[0]), log.y, log.u)
    assert (fitted.noise.R == plant.noise.R).all() and fitted.faults
    assert fitted.disturbance_model["d1"].kind == planted.kind
    assert_allclose(
        fitted.disturbance_model["d1"].arguments[size], planted.arguments[size], rtol=0.15
    )


def test_an_arbitrary_disturbance_does_not_spoil_the_noise():
    plant = LAGS.replace(C=[[1, 0], [1, 0], [0, 1]], noise=None)
    d = 100 * np.random.default_rng(3).normal(size=2000)
    log = log_of(None, 2000, plant, uk.WhiteNoise(0, 1e-2), d=d)
    fitted = uk.calibrate(plant.replace(disturbance_model=Model.arbitrary()), log.y, log.u)
    assert_allclose([fitted.noise.R[:2, :2].trace(), fitted.noise.R[2, 2]], [2e-2, 1e-2], rtol=0.15)


def test_a_sensor_blind_to_constants_gets_a_low_pass_model():
    accelerometer = uk.Plant([[0, 1], [-9, -1]], None, [-9, -1], E=[0, 1], Ey=1).sample(0.1)
    log = log_of(Model.low_pass(4, rms=1), 1500, accelerometer, uk.WhiteNoise(0, 1e-3))
    assert uk.calibrate(accelerometer, log.y).disturbance_model["d1"].kind == "low_pass"
    with pytest.raises(uk.InputError, match="cannot tell the lasting motions"):
        uk.calibrate(accelerometer.replace(disturbance_model=Model.constant()), log.y)


def test_a_wrong_model_warns_and_is_not_explained_away_by_d():
    plant = uk.Plant([[-0.5, 0], [0, -0.01]], [1, 0], [1, 1], E=[0, 0.01]).sample(1)
    rig = plant.replace(B=1.2 * plant.B)
    log = log_of(Model.low_pass(0.01, rms=1), 1500, rig, uk.WhiteNoise(0, 4e-4))
    with pytest.warns(UserWarning, match="does not fit the log.*u explains"):
        fitted = uk.calibrate(plant, log.y, log.u)
    assert uk.disturbance_observer(fitted).run(log.y, log.u).d.std() < 1.5


def test_progress_is_shown_when_asked_for(capsys):
    plant, y = LAG.replace(noise=uk.WhiteNoise(0, 0.04)), late_drift(200)
    uk.calibrate(plant, y)
    assert not capsys.readouterr().err
    uk.calibrate(plant, y, progress=True)
    assert "calibrate" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("plant", "change", "message"),
    [
        (LAGS, lambda y: y[:, :40], "too short to fit: it has 40 values of 'y1'"),
        (LAGS, lambda y: y * [[1], [0]] + 5, "'y2' is constant at 5"),
        (LAGS, lambda y: y * [[np.nan], [1]], "0 values of 'y1'"),
        (LAGS, np.transpose, "transposed"),
        (LAGS.replace(dt=0), np.copy, "needs a discrete plant"),
        (LAGS.replace(noise=uk.BoundedNoise(1, 1)), np.copy, "has BoundedNoise"),
        (LAGS.replace(noise=NOISE, E=None), np.copy, "nothing to fit"),
        (LAGS.replace(A=2 * np.eye(2), C=[[1, 0], [1, 0]]), np.copy, "shows in no output"),
        (LAGS.replace(A=np.diag([0.5, 1]), C=[[1, 0], [1, 0]]), np.copy, "shows in no output"),
    ],
)
def test_what_cannot_be_fitted_names_its_cause(plant, change, message):
    y = change(log_of(None, 100).y)
    with pytest.raises(uk.InputError, match=message):
        uk.calibrate(plant, y, np.zeros(y.shape[1]))


def shaken(storeys, samples):
    """Return a building with two accelerometers, its log, and the white force on its roof."""
    rng = np.random.default_rng(0)
    chain = 2 * np.eye(storeys) - np.eye(storeys, k=1) - np.eye(storeys, k=-1)
    chain[-1, -1] = 1
    A = np.block([[0 * chain, np.eye(storeys)], [-1000 * chain, -chain]])
    plant = uk.Plant(A, None, A[[storeys, -1]], E=np.eye(len(A))[-1], Ey=[[0], [1]]).sample(1e-3)
    d = rng.normal(size=samples)
    return plant, uk.simulate(plant, d=d).y + 0.03 * rng.normal(size=(2, samples)), d


def test_a_broadband_force_is_not_taken_for_sensor_noise():
    plant, y, d = shaken(5, 4000)
    fitted = uk.calibrate(plant, y)
    assert np.std(uk.disturbance_observer(fitted).run(y).d - d) < 0.15
    assert_allclose(fitted.disturbance_model["d1"].arguments["rms"], 1, rtol=0.1)


def test_a_far_likelier_fit_that_is_not_believed_is_told():
    plant, y, _ = shaken(4, 900)
    with pytest.warns(UserWarning, match="cannot be trusted. A much larger d"):
        assert uk.calibrate(plant, y).calibration.ambiguous


@pytest.mark.parametrize("push", [1, 15])
def test_a_wrapped_encoder_is_not_trusted(push):
    servo = uk.Plant([[0, 1], [0, -0.5]], [0, 20], [1, 0], E=[0, -100]).sample(1e-3)
    t = np.arange(2000) * 1e-3
    log = uk.simulate(servo, push + np.sin(2 * t), d=0.02 * np.sin(3 * t))
    with pytest.warns(UserWarning, match="'y1' jumps.*unwrap"):
        report = uk.calibrate(servo, log.y.round(3) % (2 * np.pi), log.u).calibration
    assert "cannot be trusted" in str(report).splitlines()[0] and "from jumps" in str(report)


def test_an_overload_is_refused_or_told_but_a_step_of_d_is_neither():
    y = log_of(None, 600, LAG, uk.WhiteNoise(0, 1e-6), d=np.arange(600) // 300).y
    assert uk.calibrate(LAG, y).calibration.from_jumps == {"y1": 0}
    y[0, 100] = -9999
    with pytest.warns(UserWarning, match="'y1' jumps"):
        uk.calibrate(LAG, y)
    y[0, 100] = 9.9e37
    with pytest.raises(uk.InputError, match=r"'y1' is 9.9e\+37 at sample 100"):
        uk.calibrate(LAG, y)


@pytest.mark.parametrize(
    ("white", "p_value", "words"),
    [(0.998, 1e-9, "can be trusted:"), (0.8, 0.5, "only roughly.*80%"), (0.3, 0, "cannot.*30%")],
)
def test_the_first_line_agrees_with_the_table(white, p_value, words):
    report = Calibration(samples=99, whiteness={"y": white}, from_inputs={"y": 0}, p_value=p_value)
    assert re.search(words, str(report).splitlines()[0])
