"""What is saved stays as it was, in the oldest format that holds it, and needs little to run."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import uiokit as uk
from uiokit.synthesis.ellipsoid import ellipsoid_observer as synthesis

VERSION1 = Path(__file__).parent.parent / "estimators" / "version1"
PLANT = uk.examples.gaddouna().replace(noise=uk.BoundedNoise([0.01, 0, 0.01, 0.01], 0.02))
LOG = uk.simulate(PLANT, np.ones((2, 20)), d=np.sin(np.arange(20)), seed=0)
IMPORTS = """
import json, sys
import numpy as np
before = set(sys.modules)
import uiokit as uk
estimator = uk.load(sys.argv[1])
estimator.run(*(np.ones((size, 9)) for size in estimator.model.D.shape))
new = set(sys.modules) - before
print(json.dumps({name: getattr(sys.modules[name], "__file__", None) for name in new}))
"""


def widths(observer):
    run = observer.run(LOG.y, LOG.u)
    return run.upper - run.lower


def test_loading_and_running_a_uio_takes_numpy_and_under_2200_lines():
    command = [sys.executable, "-c", IMPORTS, VERSION1 / "uio.estimator.json"]
    files = json.loads(subprocess.check_output(command))
    packages = {name.partition(".")[0] for name in files}
    assert packages - sys.stdlib_module_names - {"numpy"} == {"uiokit"}
    ours = [Path(file) for name, file in files.items() if name.startswith("uiokit")]
    assert sum(len(file.read_bytes().splitlines()) for file in ours) < 2200


@pytest.mark.parametrize("name", ["extended_filter_table", "extended_filter"])
def test_an_extended_kalman_filter_loads_and_runs_on_numpy_alone(name):
    path = VERSION1.with_name("version3") / f"{name}.estimator.json"
    files = json.loads(subprocess.check_output([sys.executable, "-c", IMPORTS, path]))
    packages = {name.partition(".")[0] for name in files}
    assert packages - sys.stdlib_module_names - {"numpy"} == {"uiokit"}


def test_a_change_of_tuning_reaches_new_ellipsoid_observers_alone(tmp_path, monkeypatch):
    observer = uk.ellipsoid_observer(PLANT, P0=1)
    observer.save(tmp_path / "2.json")
    replace(observer, tuning=None).save(tmp_path / "1.json")
    old, before = widths(uk.load(tmp_path / "1.json")), widths(observer)
    monkeypatch.setitem(synthesis._CONSTANTS, "floor", 0.5)
    monkeypatch.setitem(synthesis._CONSTANTS, "metric_steps", 2)
    monkeypatch.setattr(synthesis, "_FAINT", 1.0)
    assert not np.allclose(widths(uk.ellipsoid_observer(PLANT, P0=1)), before, rtol=1e-3)
    assert_array_equal(widths(uk.load(tmp_path / "1.json")), old)
    monkeypatch.delattr(synthesis.version1, "tune")
    assert_array_equal(widths(uk.load(tmp_path / "2.json")), before)


def test_the_stored_choice_of_sensors_is_the_one_used():
    plant = uk.Plant([[0.5]], None, [[1], [1]], E=[1], dt=True, noise=uk.BoundedNoise(1, [1, 2]))
    observer = uk.ellipsoid_observer(plant, P0=1)
    other = replace(observer.tuning, spent=observer.tuning.spent[:, [1, 0, 2, 3]])
    assert observer.labels["residual"] == ("y2",)
    assert replace(observer, tuning=other).labels["residual"] == ("y1",)


@pytest.mark.parametrize("path", sorted(VERSION1.glob("*.estimator.json")), ids=lambda p: p.name)
def test_a_version_1_file_is_saved_again_as_it_was(path, tmp_path):
    uk.load(path).save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


def test_a_file_has_the_lowest_version_that_holds_it(tmp_path):
    for version, estimator in enumerate([uk.uio(PLANT), uk.ellipsoid_observer(PLANT, P0=1)], 1):
        estimator.save(tmp_path / "saved.json")
        assert json.loads((tmp_path / "saved.json").read_text())["version"] == version
