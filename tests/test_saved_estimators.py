"""Estimator files from every release open whole, and give what they gave then.

The files are never regenerated. Each has beside it the last column that it must put out.
"""

import json
import re
from dataclasses import is_dataclass
from pathlib import Path

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import uiokit as uk
from uiokit.runtime import storage

FILES = sorted(Path(__file__).with_name("estimators").glob("*/*.estimator.json"))


def outputs(estimator):
    """The fields at the fourth of six fixed samples."""
    p, m = len(estimator.model.outputs), len(estimator.model.inputs)
    w = 0.3 + 0.1 * np.arange(1, p + m + 1)[:, None] + 1e-4 * np.sin(np.arange(6))
    times = None if estimator.dt else np.arange(6) / 100
    x0 = np.linalg.pinv(estimator.model.C) @ w[:p, 0]
    table = estimator.run(w[:p], w[p:], x0, t=times).to_pandas()
    return table.to_dict("records")[3]


def assert_holds(loaded, stored, place):
    """Every value in a file is in the object that was loaded from it."""
    if isinstance(stored, list):
        for item, entry in zip(loaded, stored, strict=True):
            assert_holds(item, entry, place)
    elif not isinstance(stored, dict):
        assert loaded == stored, place
    elif "kind" in stored:
        assert is_dataclass(loaded) and loaded.kind == stored["kind"]
        for name in stored.keys() - {"kind"}:
            assert_holds(getattr(loaded, name), stored[name], f"{place}.{name}")
    elif "float" in stored:
        assert repr(loaded) == stored["float"], place
    else:
        assert list(loaded.shape) == stored["shape"], place
        assert_holds(loaded.ravel().tolist(), stored["data"], place)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_saved_estimator_opens_whole_and_runs_as_it_did(path):
    estimator = uk.load(path)
    assert_holds(estimator, json.loads(path.read_text())["estimator"], path.name)
    found = outputs(estimator)
    expected = json.loads(path.with_name(path.name.replace(".estimator", ".outputs")).read_text())
    for name, value in expected.items():
        if isinstance(value, float):
            assert_allclose(found[name], value, rtol=1e-6, atol=1e-9, err_msg=name)
        else:
            assert found[name] == value, name


def with_inverse_functions(weight=0.3):
    x, v, u = sympy.symbols("x v u")
    g = [
        v - 2 * x + weight * sympy.asinh(2 * x - v),
        -3 * v + 0.2 * sympy.atanh(x / 5) + sympy.atan2(v, x + 6) / 2,
    ]
    h = [0, sympy.asinh(u)]
    noise = uk.BoundedNoise(0.01, 0.01)
    return uk.NonlinearPlant(
        g, h, [[1, 0], [0, 1]], E=[1, 0], dt=0, noise=noise, states=[x, v], inputs=[u]
    )


@pytest.mark.parametrize("kind", ["nonlinear", "ellipsoid", "ellipsoid, varying"])
def test_an_observer_that_has_asinh_as_a_logarithm_is_still_its_plants(kind):
    name = f"{kind.partition(',')[0]}_observer_asinh.estimator.json"
    observer = uk.load(Path(__file__).with_name("estimators") / "version2" / name)
    for weight in (0.3, 0.301):
        plant = with_inverse_functions(weight)
        if observer.dt:
            plant = plant.sample(observer.dt)
        if "varying" in kind:
            plant = uk.TimeVaryingPlant([plant] * 3)
        assert uk.certify(observer, plant).ok == (weight == 0.3)


def test_every_kind_that_a_file_can_hold_has_a_saved_example():
    text = "".join(path.read_text() for path in FILES)
    sources = Path(storage.__file__).parent.rglob("*.py")
    defined = re.findall(r'^class [^:]*kind="(\w+)"', "".join(map(Path.read_text, sources)), re.M)
    assert sorted(defined) == sorted(kind for kinds in storage.KINDS.values() for kind in kinds)
    assert [kind for kind in defined if f'"kind": "{kind}"' not in text] == []
