"""`calibrate` with ranges, a recorded d, nonlinear plants and several logs, on planted answers."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.stats import binom

import uiokit as uk
from uiokit.synthesis.check import Context
from uiokit.synthesis.fitting.calibrate import calibrate

pytestmark = pytest.mark.filterwarnings("ignore:The log cannot tell")

a, b, c, k, lag, q, w, torque, load = sympy.symbols("a b c k lag q w torque load")
DT = 0.02
NOISE = uk.WhiteNoise([1e-8, 1e-4], 1e-5)
LABELS = {"outputs": ["angle"], "inputs": ["torque"], "disturbances": ["load"]}
SPRING = uk.Plant([[0, 1], [-k, -c]], [0, b], [1, 0], E=[0, 10], **LABELS)
PENDULUM = uk.NonlinearPlant(
    [w, b * torque + 10 * load - k * sympy.sin(q) - c * w], None, [1, 0], dt=0, states=[q, w],
    inputs=[torque], disturbances=[load], outputs=["angle"],
)  # fmt: skip
TRUE = {k: 20.0, c: 1.5, b: 8.0}


def rough(plant, factors=(3, 1 / 3, 3), true=TRUE):
    pairs = zip(true.items(), factors, strict=False)
    ranges = {p: (value / 10, value * factor, value * 10) for (p, value), factor in pairs}
    return plant.with_ranges(ranges).sample(DT, "zoh")


def steps(seed, samples, size=1.0):
    return size * np.repeat(np.random.default_rng(seed).normal(size=samples // 20), 20)


def logged(plant, true=TRUE, seed=0, samples=600, d=None, u=None, **options):
    rig = plant.subs(true).sample(DT, "zoh").replace(noise=NOISE)
    u = steps(seed, samples) if u is None else u
    return uk.simulate(rig, u, d=np.zeros(samples) if d is None else d, seed=seed, **options)


def assert_found(fitted, true=TRUE, within=0.1):
    for symbol, value in true.items():
        low, nominal, high = fitted.ranges[symbol]
        assert low < value < high
        assert nominal == pytest.approx(value, rel=within)
        assert high - low < 4 * within * value


@pytest.mark.parametrize("plant", [SPRING, PENDULUM], ids=["linear", "nonlinear"])
def test_parameters_and_noise_are_recovered_with_d_recorded(plant):
    log = logged(plant, d=steps(9, 600, 0.3))
    fitted = uk.calibrate(rough(plant), log.y, log.u, d=log.d, x0=[0, 0])
    assert_found(fitted)
    assert fitted.noise.R.item() == pytest.approx(1e-5, rel=0.25)
    report = fitted.calibration
    assert report.trusted
    assert not report.cautions
    assert report.unused["angle"] == pytest.approx(1, abs=0.25)
    assert "99% from" in str(fitted)
    (trace,) = report.traces
    assert np.std(trace.innovations / trace.std) == pytest.approx(1, abs=0.05)
    drive = fitted.disturbance_model["load"].Q.item() * DT
    assert drive == pytest.approx(np.var(np.diff(log.d)), rel=0.1)


def test_a_constant_record_of_d_leaves_its_model_open_and_stated_noise_is_kept():
    log = logged(SPRING, d=np.full(600, 0.2))
    fitted = uk.calibrate(rough(SPRING).replace(noise=NOISE), log.y, log.u, d=log.d)
    assert_found(fitted)
    assert fitted.disturbance_model is None
    assert fitted.noise.R.item() == 1e-5


def test_several_logs_with_gaps_and_an_operating_point_each_have_their_own_start():
    logs = [logged(SPRING, seed=i, samples=300, x0=[x, 0]) for i, x in enumerate((2, -2))]
    y = logs[0].y + 50
    y[:, 100:130] = y[:, ::7] = np.nan
    frame = pd.DataFrame({"angle": logs[1].y[0] + 50, "torque": logs[1].u[0] + 3})
    plant = rough(SPRING.replace(E=None)).about(y=50, u=3)
    fitted = uk.calibrate(plant, [(y, logs[0].u + 3), frame])
    assert_found(fitted)
    assert fitted.calibration.samples == 600
    assert np.array_equal(np.isnan(fitted.calibration.traces[0].std), np.isnan(y))


@pytest.mark.parametrize("late", ["torque", "angle"])
@pytest.mark.parametrize("plant", [SPRING, PENDULUM], ids=["linear", "nonlinear"])
def test_a_delay_is_fitted(plant, late):
    plant = plant.subs({k: 20, c: 1.5}).replace(delays={late: lag})
    true = {b: 8.0, lag: 2.4 * DT}
    log = logged(plant, true)
    fitted = uk.calibrate(rough(plant, (2, 1 / 3), true), log.y, log.u, d=log.d, x0=[0, 0])
    assert_found(fitted, true)


def test_a_log_in_closed_loop_gives_no_bias():
    rig = SPRING.subs(TRUE).sample(DT)
    rng = np.random.default_rng(0)
    x = np.zeros(2)
    y, u = np.zeros((2, 800))
    for i, wanted in enumerate(steps(1, 800, 0.2)):
        y[i] = x[0] + 3e-3 * rng.normal()
        u[i] = 4 * (wanted - y[i])
        x = rig.A @ x + rig.B[:, 0] * u[i] + [0, 0.03 * rng.normal()]
    assert_found(uk.calibrate(rough(SPRING.replace(E=None)), y, u), within=0.25)


def test_a_nonlinear_plant_that_turns_over_gets_its_noise_and_a_model_of_an_unknown_d():
    d = 0.5 + np.cumsum(np.random.default_rng(3).normal(size=600)) * 0.02
    log = logged(PENDULUM, d=d, u=2.5 + steps(0, 600))
    assert np.ptp(log.y) > 20
    plant = PENDULUM.subs(TRUE).sample(DT, "zoh").replace(wraps={"angle": 2 * np.pi})
    y = log.y % (2 * np.pi)
    fitted = uk.calibrate(plant, y, log.u)
    assert fitted.calibration.trusted
    assert fitted.noise.R.item() == pytest.approx(1e-5, rel=0.25)
    estimate = uk.disturbance_observer(fitted, P0=1e-2).run(y, log.u, x0=[0, 0]).d[0]
    assert np.sqrt(np.mean((estimate - d)[50:] ** 2)) < 0.08


def test_a_steady_d_gets_a_first_level_from_which_the_observer_learns_it():
    log = logged(PENDULUM, d=np.full(600, 0.7))
    fitted = uk.calibrate(PENDULUM.subs(TRUE).sample(DT, "zoh"), log.y, log.u, x0=[0, 0])
    assert 0.5 < fitted.disturbance_model["load"].arguments["rms"] < 7
    estimate = uk.disturbance_observer(fitted, P0=1e-6).run(log.y, log.u, x0=[0, 0]).d[0]
    assert estimate[30:] == pytest.approx(0.7, abs=0.03)


def test_a_plant_of_python_functions_is_fitted_too():
    plant = uk.NonlinearPlant(lambda x: 0.9 * np.tanh(x), None, [1], dt=1)
    log = uk.simulate(plant.replace(noise=uk.WhiteNoise(0.25, 1e-4)), samples=150, seed=0)
    noise = uk.calibrate(plant, log.y).noise
    assert noise.Q.item() + noise.R.item() == pytest.approx(0.25, rel=0.3)


def test_the_fit_is_the_same_without_a_compiler():
    plant = uk.Plant(a, 1, 1, dt=1)
    log = uk.simulate(plant.subs(a=0.8).replace(noise=uk.WhiteNoise(1, 1)), steps(0, 80), seed=0)
    plant = plant.with_ranges({a: (0.1, 1)})
    plain = calibrate(plant, log.y, log.u, _context=Context(None, bool))
    assert plain.ranges[a] == pytest.approx(uk.calibrate(plant, log.y, log.u).ranges[a], rel=1e-4)


def test_what_the_log_leaves_open_is_named():
    log = logged(SPRING)
    plant = uk.Plant([[0, 1], [-k, -c]], [[0, 0], [a * b, lag]], [1, 0])
    ranges = {k: (2, 60), c: (1.7, 9), a: (0.2, 9), b: (1, 9), lag: (1, 2)}
    with pytest.warns(UserWarning, match="tell 'a', 'b' apart.*nothing of 'lag'.*bound of 'c'"):
        fitted = uk.calibrate(plant.with_ranges(ranges).sample(DT), log.y, [log.u[0], 0 * log.u[0]])
    assert fitted.calibration.confounded == (("a", "b"),)
    assert fitted.ranges[c][1] == pytest.approx(1.7)
    assert fitted.ranges[lag] == pytest.approx((1, 1.5, 2))
    assert fitted.ranges[a][::2] == pytest.approx((0.2, 9))


def test_a_parameter_that_acts_as_d_does_is_confounded_with_it():
    log = logged(SPRING, d=np.cumsum(np.random.default_rng(3).normal(size=600)) * 0.02)
    plant = SPRING.subs(k=20, c=1.5).replace(B=[[0, 0], [b, a]], inputs=None)
    plant = plant.with_ranges({b: (1, 30), a: (-5, 1, 5)}).sample(DT)
    with pytest.warns(UserWarning, match="cannot tell 'a', 'load' apart"):
        fitted = uk.calibrate(plant, log.y, [log.u[0], np.ones(600)], x0=[0, 0])
    assert_found(fitted, {b: 8.0})


def test_a_misfit_names_its_likely_causes():
    log = logged(SPRING.replace(delays={"torque": 8 * DT}))
    plant = rough(SPRING.replace(E=None)).replace(noise=NOISE)
    with pytest.warns(UserWarning, match="does not fit the log.*parameter.*a delay"):
        uk.calibrate(plant, log.y, log.u)


def test_a_fit_that_does_not_carry_over_is_not_trusted():
    log = logged(SPRING)
    y = log.y + (np.arange(600) > 450) * np.random.default_rng(0).normal(size=600) * 0.03
    with pytest.warns(UserWarning, match="without the last quarter.*times worse"):
        uk.calibrate(rough(SPRING.replace(E=None)), y, log.u)


ROOT = uk.NonlinearPlant([k * sympy.log(q) + torque], None, [1], states=[q], inputs=[torque])


@pytest.mark.parametrize(
    ("plant", "change", "message"),
    [
        (SPRING.sample(DT, "euler"), {}, "needs ranges for the parameters 'b', 'c', 'k'"),
        (rough(SPRING), {"y": np.arange(60), "u": np.arange(60)}, "too short.*needs 84"),
        (rough(SPRING), {"d": np.ones(7)}, "d has 7"),
        (rough(SPRING.replace(E=None)), {"d": np.ones(200)}, "has no disturbance"),
        (rough(SPRING), {"y": [(np.ones(9),)] * 2}, "each holds its own u"),
        (rough(SPRING), {"y": [(np.ones(9),)] * 2, "u": None, "d": np.ones(9)}, "entry for each"),
        (rough(SPRING).replace(disturbance_model=uk.DisturbanceModel.arbitrary()), {}, "arbitrary"),
        (ROOT.with_ranges({k: (1, 2)}), {"x0": -1}, r"cannot be evaluated.*x0 = \[-1\].*'k'"),
    ],
)
def test_what_cannot_be_fitted_names_its_cause(plant, change, message):
    with pytest.raises(uk.InputError, match=message):
        uk.calibrate(plant, **{"y": steps(0, 200), "u": steps(1, 200)} | change)


@pytest.mark.slow
@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize("plant", [SPRING, PENDULUM], ids=["linear", "nonlinear"])
def test_planted_parameters_lie_in_their_ranges_as_often_as_stated(plant, recorded):
    scores = []
    missed = 0
    for seed in range(25):
        rng = np.random.default_rng(1000 + seed)
        log = logged(plant, seed=seed, d=np.cumsum(rng.normal(size=600)) * 0.01)
        start = rough(plant, 3.0 ** rng.choice([-1, 1], 3))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fitted = uk.calibrate(start, log.y, log.u, d=log.d if recorded else None, x0=[0, 0])
        for symbol, value in TRUE.items():
            low, nominal, high = fitted.ranges[symbol]
            missed += not low < value < high
            scores.append((nominal - value) / fitted.calibration.errors[symbol.name])
    assert missed <= binom.ppf(0.99, len(scores), 0.01)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3
