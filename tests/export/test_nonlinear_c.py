"""The C code of nonlinear observers, against Python and under the strict flags."""

import json

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal

import uiokit as uk
from export_support import BOUNDED, DTYPES, needs, run_c, stable
from nonlinear_support import EVERYTHING, a, b, case, designed, logged, u
from uiokit.export import compiler

pytestmark = needs("gcc")


def assert_same(found, expected, tolerance):
    for name, values in expected.present().items():
        if values.dtype.kind == "f":
            scale = np.abs(np.nan_to_num(values, posinf=0)).max(initial=0)
            assert_allclose(found.present()[name], values, atol=tolerance * scale, err_msg=name)
        else:
            assert_array_equal(found.present()[name], values, err_msg=name)


def self_test(estimator, folder, dtype):
    export = uk.to_c(estimator, folder, name="it", dtype=dtype)
    assert export.certificate is None or export.certificate.ok
    assert "passed" in run_c(folder, "it.c", "it_test.c").stdout


def discrete(name):
    observer = designed(name)
    return observer if observer.dt else observer.sample(case(name).t[1])


@pytest.mark.parametrize("name", ["joint", "motor", "tanks"])
def test_the_uio_matches_python(name):
    observer, log = discrete(name), logged(name)
    # The tanks start where a flow is not defined.
    x0 = [0.9, 1.2, 0.3] if name == "tanks" else case(name).guess
    found = uk.compile_estimator(observer).run(log.y, log.u, x0)
    assert_same(found, observer.run(log.y, log.u, x0), 1e-9)


@pytest.mark.parametrize(("name", "dtype"), [("tanks", "float32"), ("discrete", "float64")])
def test_the_uio_passes_its_self_test_and_a_wrong_gain_does_not(name, dtype, tmp_path):
    self_test(discrete(name), tmp_path, dtype)
    source = tmp_path / "it.c"
    source.write_text(source.read_text().replace("+= terms[i];", "+= terms[i] + terms[i] / 512;"))
    assert run_c(tmp_path, "it.c", "it_test.c", check=False).returncode


def test_the_ellipsoid_matches_python_on_tanks_that_start_empty(monkeypatch):
    # Optimising all that interval arithmetic takes the compiler seconds.
    monkeypatch.setattr(compiler, "_FLAGS", (*compiler._FLAGS, "-O0"))
    tanks = uk.examples.witczak()
    observer = uk.ellipsoid_observer(tanks, P0=1)
    log = uk.simulate(tanks, 0.04, d=np.sin(np.arange(40)) / 20, seed=0, draw="corners")
    assert_same(uk.compile_estimator(observer).run(log.y, log.u), observer.run(log.y, log.u), 1e-7)


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_ellipsoid_passes_its_self_test_with_every_operation(dtype, tmp_path):
    self_test(uk.ellipsoid_observer(EVERYTHING, P0=1), tmp_path, dtype)


def test_a_bank_on_a_nonlinear_and_varying_plant_passes_its_self_test(tmp_path):
    tanks = uk.examples.witczak()
    plant = uk.TimeVaryingPlant(lambda k: tanks.replace(E=[0, k / 100, 1]), horizon=12)
    self_test(uk.uio_bank(plant, P0=1e-3, gamma=0.01), tmp_path, "float32")


def test_the_ellipsoid_allows_for_rounding_at_a_large_operating_point(tmp_path):
    point = {"x": [300.1, -20.3, 5.7, 1000.9], "u": [3.3, 70.1], "y": [301.7, 12.3, -77.7]}
    plant = stable(BOUNDED).about(**point, d=[1.1])
    self_test(uk.ellipsoid_observer(plant, P0=1), tmp_path, "float32")


def test_a_python_function_has_no_c(tmp_path):
    observer = uk.ellipsoid_observer(EVERYTHING.replace(g=np.sin), P0=1, gamma=1)
    with pytest.raises(uk.InputError, match="Python functions"):
        uk.to_c(observer, tmp_path)


@pytest.mark.parametrize("term", [sp.sqrt(b), u * sp.sqrt(b), sp.log(b), sp.asin(b - 1)], ids=str)
@pytest.mark.parametrize("E", [[0, 1], [1, 2]], ids=str)
def test_a_term_along_E_that_is_not_defined_counts_as_a_part_of_d(term, E):
    def plant(term):
        g = [a / 2 + u + E[0] * term, a / 4 + b / 2 + E[1] * term]
        return uk.NonlinearPlant(g, None, [0, 1], E=E, states=[a, b], inputs=[u])

    log = uk.simulate(plant(0), np.full(80, 0.1), d=-1 - np.sin(np.arange(80)) / 2, x0=[0, -1])
    assert log.y.max() < 0
    observer = uk.nonlinear_uio(plant(term))
    found = observer.run(log.y, log.u)
    assert_allclose(found.x[:, -1], log.x[:, -1], atol=1e-6)
    if term == sp.sqrt(b):
        assert_same(uk.compile_estimator(observer).run(log.y, log.u), found, 1e-9)


def test_a_term_that_an_input_leaves_undefined_still_stops_the_observer():
    g = [a / 2 + sp.sqrt(u), a / 4 + b / 2]
    plant = uk.NonlinearPlant(g, None, [0, 1], E=[1, 2], states=[a, b], inputs=[u])
    with pytest.raises(uk.IllConditionedError, match="not defined for the last inputs"):
        uk.nonlinear_uio(plant).run(np.ones(3), -np.ones(3))


@pytest.mark.parametrize(
    ("term", "points"),
    [
        (sp.asinh(u), [-1e30, -3000, -1e-20, 0, 1e-9, 1e30]),
        (sp.atanh(u), [-0.96875, -1e-20, 1e-9]),
        (sp.atan2(-u, u**2 - 1), [0, 1e-9, -1e-9, 0.5, -1, 1e9]),
        (sp.acos(u) * sp.sech(u) + sp.cot(u) * sp.sec(u) + sp.csc(u), [-1, 1e-9, 1]),
    ],
    ids=str,
)
def test_functions_keep_their_digits_and_their_branches(term, points):
    plant = uk.NonlinearPlant([term, a], None, [0, 1], states=[a, b], inputs=[u])
    exact = [float(term.subs(u, sp.Rational(point)).evalf(30)) for point in points]
    found = [plant.dynamics.at(np.zeros(2), np.array([float(point)]))[0] for point in points]
    assert_allclose(found, exact, rtol=1e-15)
    compiled = uk.compile_estimator(uk.nonlinear_uio(plant), dtype="float32")
    found = [compiled.run(np.zeros(2), np.full(2, point), x0=[0, 0]).x[0, 1] for point in points]
    assert_allclose(found, exact, rtol=1e-6)


def test_asinh_needs_no_range_and_atan2_one_that_avoids_its_cut(tmp_path):
    def plant(term):
        return uk.NonlinearPlant([b, -term - b], None, np.eye(2), dt=0, states=[a, b])

    uk.nonlinear_uio(plant(sp.asinh(a))).save(tmp_path / "o.json")
    assert json.loads((tmp_path / "o.json").read_text())["version"] == 3
    assert uk.certify(uk.load(tmp_path / "o.json"), plant(sp.asinh(a))).ok
    for left, right, exists in ((-2, -1), (-1, 1), False), ((-2, 2), (1, 2), True):
        verdict = uk.check(plant(sp.atan2(b, a)), region={a: left, b: right})["nonlinear_uio"]
        assert verdict.exists is exists
