"""The operations. Each is held to `run` on the same case, which its trait holds to the twin."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import uiokit as uk
from cli_support import uiokit
from conformance.case import FAULT_START, SAMPLES, assert_same, errors
from conformance.traits import U_GAP, Y_GAP
from export_support import run_c
from fmu_support import assert_runs_as_python


def run(case):
    assert len(case.estimates.t) == SAMPLES
    assert case.design.estimator.method == case.design.method.function


def step(case):
    tracker = case.start()
    steps = [tracker.step(*case.sample(k)).present() for k in range(SAMPLES)]
    whole = case.estimates.present()
    assert steps[-1].keys() == whole.keys()
    for name, values in whole.items():
        late = case.design.estimator.delays.get(name, 0)
        stepped = np.stack([fields[name] for fields in steps[late:]], axis=-1)
        assert_same({name: stepped}, {name: values[..., : SAMPLES - late]}, 1e-9)


def halves(case):
    """`correct` needs u only with feedthrough, and the tracker can be pickled between the two."""
    whole = case.start()
    halved = case.start()
    feedthrough = case.design.estimator.model.D.any()
    for k in (Y_GAP - 1, Y_GAP, U_GAP, *range(FAULT_START - 10, FAULT_START + 10)):
        y, u = case.sample(k)
        gap = np.isnan(case.log.u[:, k]).any()  # which `correct` can only mark if it is shown
        found = halved.correct(y, u) if feedthrough or gap else halved.correct(y)
        if k == FAULT_START - 5:
            halved = pickle.loads(pickle.dumps(halved))
        halved.predict(u)
        assert_same(found.present(), whole.step(y, u).present(), 1e-12)


def stream(case):
    cuts = [slice(1), slice(1, 30), slice(30, 32), slice(32, SAMPLES)]
    blocks = [case.block(cut) for cut in cuts]
    blocks = [y if u is None else (y, u, None) for y, u in blocks]
    parts = list(case.design.estimator.stream(blocks, case.x0, missing=case.missing))
    expected = {**case.estimates.present(), "t": case.estimates.t}
    joined = {name: np.concatenate([getattr(p, name) for p in parts], -1) for name in expected}
    assert_same(joined, expected, 1e-9)


def save(case):
    estimator = case.design.estimator
    estimator.save("first.json")
    loaded = uk.load("first.json")
    loaded.save("second.json")
    assert Path("first.json").read_bytes() == Path("second.json").read_bytes()
    assert (type(loaded), str(loaded)) == (type(estimator), str(estimator))
    for x0 in (None, case.x0):
        assert_same(case.run(loaded, x0).present(), case.run(estimator, x0).present(), 0)


def certify(case):
    """The certificate holds for this plant alone."""
    plant = case.design.plant
    certificate = uk.certify(case.design.estimator, plant)
    assert certificate.ok, str(certificate)
    if isinstance(plant, uk.NonlinearPlant):
        other = plant.replace(C=plant.model.C + 0.01)
    else:
        other = plant.replace(A=plant.entries["A"] + 0.01)
    assert not uk.certify(case.design.estimator, other).ok


def assess(case):
    """The noise gain of a sensor is the 2-norm of what a pulse on it does, over its size."""
    estimator = case.design.estimator
    gains = uk.assess(estimator, case.design.plant).noise_gain
    assert gains
    y = np.zeros((5, 4 * SAMPLES))
    u = np.zeros((2, 4 * SAMPLES))
    quiet = estimator.run(y, u).present()
    for sensor in range(len(y)):
        pulsed = y.copy()
        # A transient filter has its steady gains by then, and the pulse passes a gate.
        pulsed[sensor, SAMPLES] = 0.01
        moved = estimator.run(pulsed, u).present()
        norms = {key: 100 * np.nansum((moved[key] - quiet[key]) ** 2, 1) ** 0.5 for key in gains}
        assert_same({name: gain[:, sensor] for name, gain in gains.items()}, norms, 1e-6)


def monte_carlo(case):
    """Without noise all runs are alike, so the campaign must report the figures of one."""
    estimator = case.design.estimator
    plant = case.design.plant.replace(noise=None)
    signals = {"u": case.inputs(), "d": case.log.d, "f": case.log.f}
    signals["x0"] = case.design.simulate(noisy=False).x[:, 0]
    settle = 20
    campaign = uk.monte_carlo(estimator, plant, **signals, P0=0, runs=2, seed=0, settle=settle)
    log = uk.simulate(plant, **signals)
    estimates = estimator.run(log.y, log.u, signals["x0"])
    counted = np.arange(SAMPLES) >= settle
    if estimates.valid is not None:
        counted &= estimates.valid
    expected = {
        name: np.nanmean(error[:, counted] ** 2, axis=1) ** 0.5
        for name, error in errors(estimates, log).items()
        if name != "residual"
    }
    assert_same({name: e.rms.value for name, e in campaign.errors.items()}, expected, 1e-7)
    if estimates.alarm is not None:
        alarms = np.flatnonzero(estimates.alarm[FAULT_START:])
        assert campaign.false_alarm.value == 0
        assert campaign.detection.value == (len(alarms) > 0)
        if len(alarms):
            assert_allclose(campaign.detection_delay.value, alarms[0])


def compile_(case):
    for x0 in (None, case.x0):
        found = case.run(case.design.compiled, x0).present()
        expected = case.run(case.design.estimator, x0).present()
        assert found.keys() >= {"x", "d", "f", "residual", "alarm"} & expected.keys()
        assert_same(found, {name: expected[name] for name in found}, 1e-8)


def self_test(case):
    uk.to_c(case.design.estimator, ".", name="cell")
    run_c(Path.cwd(), "cell.c", "cell_test.c")


def fmu(case):
    uk.to_fmu(case.design.estimator, "cell.fmu")
    for x0 in (None, case.x0):
        assert_runs_as_python("cell.fmu", case.design.estimator, case.log.y, case.log.u, x0)


def command_line(case):
    """Design from a plant file, verify, and run over a CSV file."""
    plant, estimator, log, out = "plant.toml", "estimator.json", "log.csv", "out.csv"
    uk.write_plant(case.design.plant, plant)
    pd.DataFrame({"t": case.log.t, **case.columns()}).to_csv(log, index=False)
    method = case.design.method
    _command("design", plant, "-o", estimator, "-m", method.function, *_flags(method.options))
    _command("verify", estimator, plant)
    _command("run", estimator, log, "-o", out, "--x0", *case.x0, *_flags({"missing": case.missing}))
    found = pd.read_csv(out, index_col="t")
    assert_same(dict(found.items()), dict(case.estimates.to_pandas().items()), 1e-9)


def _flags(options):
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            yield flag
        elif value is not None:
            yield from (flag, value)


def _command(*words):
    """Run a command, and raise its refusal as Python would."""
    result = uiokit(*words)
    if result.status and result.err and not result.out:
        raise uk.UiokitError(result.err)
    assert result.status == 0, result.out


class Operation(NamedTuple):
    """`check(case)` fails unless the operation agrees with the run. It works in an empty folder."""

    check: Callable
    takes_a_log: bool = True  # If not, the traits of a log have no cell.
    costly: bool = False  # If so, most of its cells are slow.
    tools: tuple = ()
    rare: bool = False  # If so, all are slow but those of the first row.


OPERATIONS = {
    "run": Operation(run),
    "step": Operation(step),
    "halves": Operation(halves),
    "stream": Operation(stream),
    "save": Operation(save),
    "certify": Operation(certify, takes_a_log=False),
    "assess": Operation(assess, takes_a_log=False),
    "Monte Carlo": Operation(monte_carlo),
    "compile": Operation(compile_, costly=True, tools=("cc",)),
    "C self-test": Operation(self_test, takes_a_log=False, costly=True, tools=("gcc",)),
    "FMU": Operation(fmu, takes_a_log=False, costly=True, tools=("cc",), rare=True),
    "command line": Operation(command_line, costly=True),
}
