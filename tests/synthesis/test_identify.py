"""`identify` against planted plants."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import uiokit as uk
from uiokit.cli import main
from uiokit.synthesis.identification.noise import independent_noise
from uiokit.synthesis.identification.subspace import Innovations

pytestmark = pytest.mark.filterwarnings("error")

RIG = uk.Plant(
    [[0.8, 0.3, 0], [-0.3, 0.8, 0.2], [0, 0, 0.5]],
    [0, 1, 0.5],
    [[1, 0, 0], [0, 0.5, 1]],
    E=[0.5, 0, -1],
    dt=0.1,
    noise=uk.WhiteNoise(0.002, [0.01, 0.04]),
    outputs=["angle", "speed"],
    inputs=["drive"],
    disturbances=["load"],
).about(y=[20, -3], u=[5], d=[2])
SPRING = uk.Plant([[0, 1], [-4, -0.4]], [0, 4], [1, 0])
AR = [1, -1.2, 0.6]


def recorded(plant=RIG, samples=3000, seed=0):
    rng = np.random.default_rng(seed)
    u = 5 + rng.normal(size=(1, samples))
    d = 2 + lfilter([0.5], AR, rng.normal(size=(1, samples)))
    return uk.simulate(plant, u, d=d, seed=seed + 100).y, u, d


def frame(**options):
    y, u, d = recorded(**options)
    columns = {"angle": y[0], "speed": y[1], "drive": u[0], "load": d[0]}
    return pd.DataFrame({"t": 0.1 * np.arange(y.shape[1]), **columns})


def response(plant, lowest=0.05):
    z = np.exp(1j * np.geomspace(lowest, 3, 100))[:, None, None]
    inner = np.linalg.solve(z * np.eye(len(plant.A)) - plant.A, np.hstack([plant.B, plant.E])[None])
    return plant.C @ inner + np.hstack([plant.D, plant.Ey])


def error(found, true, lowest=0.05):
    expected = response(true, lowest)
    return np.abs(response(found, lowest) - expected).max() / np.abs(expected).max()


def noise_spectrum(plant):
    paths = response(uk.Plant(plant.A, np.eye(len(plant.A)), plant.C, dt=1))
    return paths @ plant.noise.Q @ paths.conj().transpose(0, 2, 1) + plant.noise.R


def closed_loop(pole, dither):
    plant = uk.Plant([[pole, 0.2], [0, 0.6]], [0.3, 1], [1, 0], dt=1)
    rng = np.random.default_rng(1)
    x = np.zeros(2)
    log = []
    for noise in rng.normal(size=(6000, 4)):
        y = x[0] + 0.2 * noise[0]
        u = -0.6 * y + dither * noise[1]
        x = plant.A @ x + plant.B[:, 0] * u + 0.2 * noise[2:]
        log.append((y, u))
    return plant, *np.transpose(log)


@pytest.fixture(scope="module")
def found():
    return uk.identify(*recorded(), dt=0.1)


def test_the_order_response_point_and_noise_are_the_planted_ones(found):
    assert len(found.states) == 3
    assert error(found, RIG) < 0.02
    point = found.point
    gain = RIG.C @ np.linalg.solve(np.eye(3) - RIG.A, np.hstack([RIG.B, RIG.E]))
    assert_allclose(point.y, [20, -3] + gain @ np.append(point.u - 5, point.d - 2), atol=0.02)
    spectra = [noise_spectrum(plant).diagonal(0, 1, 2).real for plant in (found, RIG)]
    assert_allclose(*spectra, rtol=0.25)
    assert found.calibration.criteria[3] == 0
    assert "order 3, chosen by the BIC" in str(found)


def test_the_innovations_are_kept_for_the_plot(found):
    (trace,) = found.calibration.traces
    assert_allclose(trace.y[:, :3000], recorded()[0])
    ratio = np.nanstd(trace.innovations, axis=1) / np.sqrt(RIG.noise.R.diagonal())
    assert ((ratio > 1) & (ratio < 1.5)).all()


def test_the_model_of_d_has_the_recorded_spectrum(found):
    model = found.disturbance_model["d1"]
    assert_allclose(np.poly(model.A), AR, atol=0.04)
    assert_allclose(model.Q[0, 0], 0.25, rtol=0.1)


def test_d_is_estimated_as_well_as_with_the_true_plant(found, tmp_path):
    model = uk.DisturbanceModel([[1.2, -0.6], [1, 0]], Q=[0.25, 0], dt=0.1)
    uk.write_plant(found, tmp_path / "plant.toml")
    y, u, d = recorded(seed=5)
    ours, best = (
        np.sqrt(np.mean((uk.disturbance_observer(plant).smooth(y, u).d - d)[:, 50:-5] ** 2))
        for plant in (uk.read_plant(tmp_path / "plant.toml"), RIG.replace(disturbance_model=model))
    )
    assert ours < 1.05 * best


@pytest.mark.parametrize("method", ["uio", "delayed_uio", "umv_filter", "disturbance_observer"])
def test_the_methods_take_the_result(found, method):
    assert uk.certify(getattr(uk, method)(found), found).ok


def test_a_filter_of_the_result_raises_the_stated_rate_of_false_alarms(found):
    y, u, _ = recorded(seed=7)
    assert 0.03 < uk.umv_filter(found, false_alarm=0.05).run(y, u).alarm.mean() < 0.07


def test_units_and_offsets_change_nothing(found):
    y, u, d = recorded()
    sy = np.array([[1e-7], [1e5]])
    odd = uk.identify(sy * (y + 1e4), 1e9 * u, 1e-6 * d, dt=0.1)
    assert_allclose(response(odd) * [1e9, 1e-6] / sy, response(found), atol=1e-6)
    assert_allclose(odd.noise.R / sy / sy.T, found.noise.R, rtol=1e-5)
    assert uk.certify(uk.disturbance_observer(odd), odd).ok


@pytest.mark.parametrize("pole", [0.9, 1, 1.1])
def test_feedback_does_not_bias_the_plant_nor_pass_for_feedthrough(pole):
    plant, y, u = closed_loop(pole, dither=0.5)
    assert error(uk.identify(y, u, dt=1), plant, lowest=0.2) < 0.1


def test_a_log_without_noise_gives_the_exact_plant():
    plant = uk.identify(*recorded(RIG.replace(noise=None)), dt=0.1)
    assert len(plant.states) == 3
    assert error(plant, RIG) < 1e-6


def test_a_plant_that_is_sampled_fast_gets_a_longer_past():
    plant = SPRING.sample(0.01).replace(noise=uk.WhiteNoise(0, 0.01))
    u = np.repeat(np.random.default_rng(0).normal(size=250), 30)
    fitted = uk.identify(uk.simulate(plant, u, seed=1).y, u, dt=0.01)
    assert fitted.calibration.horizon > 40
    assert error(fitted, plant, lowest=0.002) < 0.02


def test_it_is_as_accurate_as_nfoursid():
    peer = pytest.importorskip("nfoursid.nfoursid")
    log = frame(samples=1000)
    signals = log - [0, 20, -3, 5, 2]
    method = peer.NFourSID(signals, ["angle", "speed"], ["drive", "load"], num_block_rows=10)
    method.subspace_identification()
    theirs, _ = method.system_identification(rank=3)
    limit = 1.5 * error(uk.Plant(theirs.a, theirs.b, theirs.c, theirs.d, dt=0.1), RIG)
    assert error(uk.identify(log, "drive", "load", dt=0.1), RIG) < limit


def test_every_form_of_a_log_gives_the_same_plant(found):
    log = frame()
    y, u, d = recorded()
    named = [
        uk.identify(log, "drive", ["load"], dt=0.1),
        uk.identify(log[["angle", "speed"]], log["drive"], log[["load"]], dt=0.1),
        uk.identify([log.set_index("t")], "drive", "load", dt=0.1),
    ]
    for plant in named:
        assert plant.outputs + plant.inputs + plant.disturbances == tuple(log.columns[1:])
    plain = [uk.identify([(y, u)], d=[d], dt=0.1), uk.identify([*y], u[0], d[0], dt=0.1)]
    for plant in named + plain:
        assert_allclose(response(plant), response(found), atol=1e-9)


def test_no_window_spans_two_logs_a_gap_or_lost_rows():
    logs = [frame(samples=300, seed=seed)[30:].copy() for seed in range(10)]
    logs[0].loc[100:110, "speed"] = np.nan
    logs[1].loc[200, "load"] = np.nan
    logs[2] = logs[2].drop(range(150, 160))
    with pytest.warns(UserWarning, match="lost"):
        plant = uk.identify(logs, "drive", "load", dt=0.1)
    assert len(plant.states) == 3
    assert error(plant, RIG) < 0.02


def test_outputs_alone_give_the_poles_of_their_noise():
    y = lfilter([1], AR, np.random.default_rng(0).normal(size=4000))
    assert_allclose(np.poly(uk.identify(y, dt=True).A), AR, atol=0.05)


@pytest.mark.parametrize("kind", ["constant", "sinusoid", "copy", "faint"])
def test_an_input_that_was_not_excited_is_named(kind):
    _, u, d = recorded()
    k = np.arange(u.size)
    d = {"constant": 2 + 0 * d, "sinusoid": np.sin(0.3 * k), "copy": 3 * u, "faint": 1e-5 * d}[kind]
    with pytest.warns(UserWarning, match="'d1' was not excited"):
        plant = uk.identify(uk.simulate(RIG, u, d=d, seed=9).y, u, d, dt=0.1)
    assert not plant.calibration.trusted


def test_feedback_alone_does_not_excite():
    _, y, u = closed_loop(0.9, dither=0)
    with pytest.warns(UserWarning, match="'u1' was not excited"):
        uk.identify(y, u, dt=1)


def test_a_feedthrough_that_the_log_contradicts_is_warned_of():
    direct = RIG.replace(Ey=[0, 0.5])
    assert error(uk.identify(*recorded(direct), dt=0.1, feedthrough=True), direct) < 0.02
    with pytest.warns(UserWarning, match="identify it with feedthrough"):
        uk.identify(*recorded(direct), dt=0.1)
    with pytest.warns(UserWarning, match="shows no feedthrough"):
        uk.identify(*recorded(), dt=0.1, feedthrough=True)
    with pytest.warns(UserWarning, match="mistaken for feedthrough"):
        uk.identify(*closed_loop(0.9, dither=0.1)[1:], dt=1, feedthrough=True)


def test_too_low_an_order_is_warned_of():
    with pytest.warns(UserWarning, match="does not fit"):
        assert len(uk.identify(*recorded(), dt=0.1, order=1).states) == 1


def test_independent_noises_match_the_spectrum_where_some_do():
    # With A = 0.9, Q = 1 and R = 2, Riccati's equation is P^2 - 0.62 P - 2 = 0.
    P = np.roots([1, -0.62, -2]).max()
    matrices = np.reshape([0.9, 0, 1, 0, 0.9 * P / (P + 2), P + 2, 0, 0], (-1, 1, 1))
    noise = independent_noise(Innovations(*matrices))
    assert_allclose([noise.Q.item(), noise.R.item()], [1, 2], rtol=0.06)


def test_a_correlation_that_is_left_out_is_reported():
    # Independent noises can at best make this an autoregression of first order.
    y = lfilter([1, 0.5], [1, -0.5], np.random.default_rng(0).normal(size=5000))
    report = uk.identify(y, dt=1, order=1).calibration
    best = np.std(y[1:] - np.corrcoef(y[1:], y[:-1])[0, 1] * y[:-1])
    assert best - 1.02 < report.noise_loss < 0.13
    assert "leaves out a correlation" in str(report)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda log: log[:30], {}, "too short: it has 30"),
        (lambda log: log.assign(speed=log.speed[::3]), {}, "too many gaps"),
        (lambda log: log.assign(speed=1.0), {}, "'speed' is constant"),
        (lambda log: log.assign(load=np.nan), {}, "'load' has no values"),
        (lambda log: log.assign(load=9.9e37), {}, "overload"),
        (lambda log: log.drop(columns="load"), {}, "lacks 'load'"),
        (lambda log: log.to_numpy().T, {}, "only if y is a DataFrame"),
        (lambda log: log.to_numpy(), {"u": None, "d": None}, "transposed"),
        (lambda log: [log, log], {"u": np.ones(300)}, "There are 2 logs"),
        (lambda log: log, {"dt": 0.2}, "advances by 0.1"),
        (lambda log: log, {"dt": 0}, "sample period"),
        (lambda log: log, {"order": 0}, "order"),
        (lambda log: log, {"order": 100}, "too short"),
        (lambda log: log, {"d": "drive"}, "label of its own"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, options, words):
    with pytest.raises(uk.InputError, match=words):
        uk.identify(change(frame(samples=300)), **{"u": "drive", "d": "load", "dt": 0.1} | options)


def test_the_command_writes_the_plant_of_several_logs(tmp_path, capsys):
    paths = [str(tmp_path / f"{seed}.csv") for seed in range(2)]
    for seed, path in enumerate(paths):
        frame(samples=1500, seed=seed).assign(spare=1).to_csv(path, index=False)
    output = tmp_path / "plant.toml"
    roles = ["--outputs", "angle", "speed", "--inputs", "drive", "--disturbances", "load"]
    assert main(["identify", *paths, *roles, "-o", str(output), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["calibration"]["order"] == 3
    plant = uk.read_plant(output)
    assert (plant.dt, plant.disturbances) == (0.1, ("load",))
    assert error(plant, RIG) < 0.02
    frame(samples=30).drop(columns="t").to_csv(paths[0], index=False)
    for more, words in ([], "--dt"), (["--dt", "0.1"], "too short"):
        assert main(["identify", paths[0], *roles, "-o", str(output), *more]) == 2
        assert words in capsys.readouterr().err
