"""The FMU as an importing tool sees it. The conformance table runs every method in one."""

import ctypes
import json
import subprocess
import zipfile
from contextlib import contextmanager
from pathlib import Path

import control
import fmpy
import numpy as np
import pytest
from conformance.traits import case_of, plain
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from numpy.testing import assert_allclose

import uiokit as uk
from cli_support import uiokit
from export_support import needs
from fmu_support import assert_runs_as_python, simulate

pytestmark = needs("cc")

DT = 0.1
PLANT = uk.Plant(
    [[1.1, 0.1], [0, 0.9]], [[0], [1]], np.eye(2), E=[[0], [1]], dt=DT,
    states=["angle", "speed"], outputs=["encoder", "tacho"], inputs=["torque"],
)  # fmt: skip
OBSERVER = uk.uio(PLANT)
Y = ["y.encoder", "y.tacho"]
X = ["x.angle", "x.speed"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return uk.to_fmu(OBSERVER, tmp_path_factory.mktemp("fmu") / "my arm.fmu").files[0]


class Unit:
    """An instance, with its variables by name."""

    def __init__(self, fmu, description):
        self.fmu = fmu
        self.references = {v.name: v.valueReference for v in description.modelVariables}

    def set(self, names, values):
        self.fmu.setReal([self.references[name] for name in names], list(values))

    def get(self, names):
        return np.array(self.fmu.getReal([self.references[name] for name in names]))


@contextmanager
def running(path, folder, **start_values):
    description = fmpy.read_model_description(str(path))
    fmu = fmpy.instantiate_fmu(fmpy.extract(str(path), str(folder / "unit")), description)
    try:
        fmu.setupExperiment(startTime=0)
        fmpy.simulation.apply_start_values(fmu, description, start_values)
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        yield Unit(fmu, description)
    finally:
        fmu.freeInstance()


def log_of(plant):
    rng = np.random.default_rng(0)
    log = uk.simulate(plant, rng.normal(size=(plant.B.shape[1], 30)), d=rng.normal(size=30))
    return log.y, log.u


def test_a_loop_with_the_estimates_of_the_sample_before(path, tmp_path):
    K = np.array([[1.0, 0.6]])
    tracker = OBSERVER.start()
    x = np.array([1.0, 0])
    with running(path, tmp_path) as unit:
        for k in range(200):
            u = -K @ unit.get(X)
            unit.set([*Y, "u.torque"], [*x, *u])
            unit.fmu.doStep(k * DT, DT)
            assert_allclose(unit.get(X), tracker.step(x, u).x, atol=1e-12)
            x = PLANT.A @ x + PLANT.B @ u
    assert np.abs(x).max() < 1e-3  # Without the loop, the plant is unstable.


def test_a_loop_without_delay(tmp_path):
    """Its u reaches an estimator that models d, so a u of the wrong time would show."""
    observer = uk.disturbance_observer(PLANT, poles=[0.3, 0.4, 0.5])
    uk.to_fmu(observer, tmp_path / "e.fmu")
    K = control.place(PLANT.A, PLANT.B, [0.1, 0.2])
    tracker = observer.start()
    x = np.array([1.0, 0])
    with running(tmp_path / "e.fmu", tmp_path, late_u=True) as unit:
        for k in range(60):
            unit.set(Y, x)
            unit.fmu.doStep(k * DT, DT / 4)
            assert_allclose(unit.get(X), tracker.correct(x).x, atol=1e-10)
            u = -K @ unit.get(X)
            unit.set(["u.torque"], u)
            unit.fmu.doStep((k + 1 / 4) * DT, 3 * DT / 4)
            tracker.predict(u)
            x = PLANT.A @ x + PLANT.B @ u
    assert np.abs(x).max() < 1e-6


def test_short_steps_take_one_sample_in_each_period(path, tmp_path):
    y, u = log_of(PLANT)
    with running(path, tmp_path) as unit:
        for k, expected in enumerate(OBSERVER.run(y, u).x.T):
            unit.set([*Y, "u.torque"], [*y[:, k], *u[:, k]])
            for i in range(7):
                unit.fmu.doStep((k + i / 7) * DT, DT / 7)
                assert_allclose(unit.get(X), expected, atol=1e-12)
                unit.set([*Y, "u.torque"], [9, 9, 9])


@pytest.mark.parametrize(
    ("steps", "y", "cause"),
    [
        ([2], 0, "0.1 s"),
        ([0.6, 0.6], 0, "period"),
        ([0], 0, "period"),
        ([1], np.nan, "NaN"),
    ],
)
def test_a_step_that_cannot_be_right_is_refused(path, tmp_path, capfd, steps, y, cause):
    with running(path, tmp_path) as unit, pytest.raises(FMICallException):
        unit.set(Y, [y, 0])
        for step in steps:
            unit.fmu.doStep(0, step * DT)
    assert cause in capfd.readouterr().out


def test_saving_the_state_and_resetting(path, tmp_path):
    with running(path, tmp_path) as unit:
        saved = unit.fmu.getFMUstate()
        runs = []
        for _ in range(2):
            unit.set(Y, [1, 2])
            unit.fmu.doStep(0, DT)
            unit.fmu.doStep(DT, DT)
            runs.append(unit.get(["samples", *X]).tolist())
            unit.fmu.setFMUstate(saved)
        unit.fmu.freeFMUstate(saved)
        assert runs[0] == runs[1]
        unit.fmu.doStep(0, DT)
        for call in (lambda: unit.set(["x0.angle"], [1]), lambda: unit.fmu.getReal([10**6])):
            with pytest.raises(FMICallException):
                call()
        unit.fmu.reset()
        assert unit.get(["samples"]) == 0


def test_a_first_state_that_is_set_is_used(path):
    y, u = log_of(PLANT)
    found = simulate(path, OBSERVER, y, u, **{"x0.angle": 3.0})
    assert_allclose(found["x.angle"], OBSERVER.run(y, u, [3, 0]).x[0], atol=1e-10)
    assert not np.allclose(found["x.angle"], OBSERVER.run(y, u).x[0])


def test_a_bank_gives_its_decisions(tmp_path):
    case = plain("bank")
    uk.to_fmu(case.design.estimator, tmp_path / "e.fmu")
    found = assert_runs_as_python(tmp_path / "e.fmu", case.design.estimator, *case.block(), case.x0)
    assert found["alarm"].any() and len(set(found["decision"])) > 1


def test_an_input_clears_a_latched_alarm(tmp_path):
    plant = PLANT.replace(noise=uk.WhiteNoise(Q=1e-4, R=1e-4))
    uk.to_fmu(uk.uio(plant, false_alarm=1e-3, latch=True), tmp_path / "e.fmu")
    alarms = []
    with running(tmp_path / "e.fmu", tmp_path) as unit:
        for k in range(300):
            unit.set(Y, [k == 100, 0])
            unit.fmu.setBoolean([unit.references["reset_alarm"]], [k == 250])
            unit.fmu.doStep(k * DT, DT)
            alarms += unit.fmu.getBoolean([unit.references["alarm"]])
    assert np.flatnonzero(alarms).tolist() == [*range(100, 250)]


def test_a_filter_can_skip_a_missing_value(tmp_path):
    case = case_of("started", "skipped gaps")
    estimator = case.design.estimator
    uk.to_fmu(estimator, tmp_path / "e.fmu", missing="skip")
    inputs = [f"{signal}.{label}" for signal in "yu" for label in case.log.labels[signal]]
    states = [f"x.{label}" for label in estimator.labels["x"]]
    with running(tmp_path / "e.fmu", tmp_path) as unit:
        for k, expected in enumerate(case.run(estimator, None).x.T):
            unit.set(inputs, np.concatenate(case.sample(k)))
            unit.fmu.doStep(k * estimator.dt, estimator.dt)
            assert_allclose(unit.get(states), expected, atol=1e-8)


def test_labels_stay_text_and_an_open_period_is_a_parameter(tmp_path):
    labels = ['θ <"a"> & */ %s', "{{ 7 }} #r1# ??/"]
    observer = uk.uio(PLANT.replace(states=labels, outputs=labels[::-1], dt=True))
    uk.to_fmu(observer, tmp_path / "e.fmu", dtype="float32")
    assert_runs_as_python(tmp_path / "e.fmu", observer, *log_of(PLANT), tolerance=1e-5, dt=0.25)


def test_the_sources_build_with_the_standards_headers(path, tmp_path):
    folder = Path(fmpy.extract(str(path), str(tmp_path)))
    (library,) = folder.glob("binaries/*/my_arm.*")
    library.unlink()
    (files,) = fmpy.read_model_description(str(path)).buildConfigurations[0].sourceFileSets
    headers = Path(fmpy.__file__).with_name("c-code")
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-shared", "-fPIC"]
    command = ["cc", *flags, f"-I{headers}", *files.sourceFiles, "-o", library, "-lm"]
    subprocess.run(command, cwd=folder / "sources", check=True)
    assert ctypes.CDLL(str(library)).fmi2CancelStep
    y, u = log_of(PLANT)
    found = simulate(folder, OBSERVER, y, u)
    assert_allclose(found["x.speed"], OBSERVER.run(y, u).x[1], atol=1e-10)


def test_without_a_compiler_it_holds_the_sources_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    with pytest.warns(UserWarning, match="sources alone"):
        export = uk.to_fmu(OBSERVER, tmp_path / "e.fmu")
    assert export.binaries == () and "no binary" in str(export)
    assert validate_fmu(str(tmp_path / "e.fmu")) == []
    with zipfile.ZipFile(tmp_path / "e.fmu") as unit:
        assert {Path(name).name for name in unit.namelist()} == {
            "modelDescription.xml", "e.h", "e.c", "e_fmu.c"
        }  # fmt: skip


def test_refusals_leave_the_file_as_it_was(tmp_path, monkeypatch):
    file = tmp_path / "e.fmu"
    file.write_text("earlier")
    monkeypatch.setenv("CC", "false")
    for estimator, target, cause in (
        (OBSERVER, tmp_path / "e.zip", "end in '.fmu'"),
        (PLANT, file, "to_fmu needs an estimator"),
        (uk.uio(PLANT.replace(dt=0)), file, "continuous"),
        (OBSERVER, file, "no library"),
    ):
        with pytest.raises(uk.InputError, match=cause):
            uk.to_fmu(estimator, target)
    assert file.read_text() == "earlier"


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OBSERVER.save("o.json")
    result = uiokit("export o.json -o arm.fmu --json")
    assert json.loads(result.out)["binaries"] == [fmpy.platform]
    assert_runs_as_python("arm.fmu", OBSERVER, *log_of(PLANT))
