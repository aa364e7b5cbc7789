"""The C code that carries a covariance: extended Kalman filters, and linear ones that skip."""

import warnings

import numpy as np
import pytest
import sympy as sp

import uiokit as uk
from export_support import needs, run_c, run_on_cortex_m4
from kalman_support import CASES, cart, case, constant, noisy
from uiokit.cli import main

pytestmark = needs("gcc")


def cases(*quick):
    names = [name for name in CASES if name != "arbitrary"]
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in names]


@pytest.mark.parametrize(
    "name", [*cases("stiff", "steady", "started", "tuned", "late"), "arbitrary"]
)
def test_the_compiled_filter_gives_what_python_gives_through_gaps(name):
    estimator, y, u = case(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = estimator.run(y, u).present()
        found = uk.compile_estimator(estimator).run(y, u, missing="skip").present()
    assert found.keys() == expected.keys()
    # The variance of an arbitrary d is 1e8 times the noise, which costs both sides those digits.
    share = 1e-4 if name == "arbitrary" else 1e-8
    for key, values in expected.items():
        size = np.nanmax(np.abs(values * 1.0))
        np.testing.assert_allclose(found[key] * 1.0, values * 1.0, atol=share * size, err_msg=key)


@pytest.mark.parametrize("name", cases("stiff", "cusum"))
def test_the_self_test_passes_in_float32(name, tmp_path):
    assert uk.to_c(case(name)[0], tmp_path, name="e", dtype="float32", missing="skip").ok
    run_c(tmp_path, "e.c", "e_test.c")


def test_float32_is_not_passed_off_as_good_for_an_arbitrary_d(tmp_path):
    with pytest.warns(UserWarning, match="the arithmetic can put .*d off by"):
        assert not uk.to_c(case("arbitrary")[0], tmp_path, name="e", dtype="float32").ok
    run_c(tmp_path, "e.c", "e_test.c")


@needs("arm-none-eabi-gcc", "qemu-system-arm")
@pytest.mark.slow
def test_the_self_test_passes_on_a_cortex_m4_under_fast_math(tmp_path):
    uk.to_c(case("stiff")[0], tmp_path, name="e", dtype="float32")
    run_on_cortex_m4(tmp_path, "-O2", "-ffast-math", "e.c", "e_test.c")


def test_the_self_test_notices_a_wrong_covariance(tmp_path):
    uk.to_c(case("euler")[0], tmp_path, name="e", dtype="float32")
    source = (tmp_path / "e.c").read_text()
    (tmp_path / "e.c").write_text(source.replace("D[j] = variance;", "D[j] = 1.01f * variance;"))
    assert run_c(tmp_path, "e.c", "e_test.c", check=False).returncode


def test_the_covariance_stays_right_in_float32_with_a_sensor_far_better_than_the_start():
    """Here ``P - K C P`` leaves no digit in float32."""
    estimator = uk.disturbance_observer(cart(1e-10), P0=1e2)
    log = uk.simulate(cart(1e-10), np.ones(50), seed=0)
    compiled = uk.compile_estimator(estimator, dtype="float32")
    found = compiled.run(log.y, log.u, missing="skip").P.diagonal()
    np.testing.assert_allclose(found, estimator.run(log.y, log.u).P.diagonal(), rtol=1e-2)


def test_a_filter_that_leaves_its_equations_is_held_and_says_so():
    x, d = sp.symbols("x d")
    plant = uk.NonlinearPlant(
        [sp.sqrt(x) + d], None, [x], dt=1, states=[x], disturbances=[d],
        disturbance_model=constant(rms=0.1, drift=0.01),
    )  # fmt: skip
    estimator = uk.disturbance_observer(noisy(plant), P0=1)
    y = np.array([-1.0, *[1.0] * 30])
    runs = []
    for each in (estimator, uk.compile_estimator(estimator)):
        with pytest.warns(UserWarning) as caught:
            runs.append(each.run(y, x0=[1]))
        assert "has diverged" in str(caught[0].message)
    assert not runs[1].valid[1]
    np.testing.assert_array_equal(runs[1].valid, runs[0].valid)
    np.testing.assert_allclose(runs[1].x, runs[0].x, atol=1e-9)


def test_only_missing_skip_changes_the_code_of_a_linear_filter(tmp_path):
    estimator, y, u = case("steady")
    with pytest.raises(uk.InputError, match="y is NaN"):
        uk.compile_estimator(estimator).run(y, u)
    source = uk.to_c(estimator, tmp_path).files[1]
    assert "Bierman" not in source.read_text()
    estimator.save(tmp_path / "saved.json")
    command = ["export", str(tmp_path / "saved.json"), "--missing", "skip", "-o"]
    assert not main([*command, str(tmp_path)])
    assert "Bierman" in source.read_text()
    assert main([*command, str(tmp_path / "gains.h")])


def placed():
    noise = uk.WhiteNoise(1e-6, 1e-4)
    plant = uk.Plant([[0.5, 1], [0, 0]], [0, 1], [1, 0], E=[0, 1], dt=0.01, noise=noise)
    return uk.disturbance_observer(plant, poles=[0.9, 0.8, 0.7])


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        (lambda: uk.umv_filter(uk.examples.khemiri()), "decouples an arbitrary d or f"),
        (lambda: uk.uio(uk.examples.gaddouna()), "takes a Kalman filter"),
        (placed, "tune by WhiteNoise"),
    ],
)
def test_what_cannot_skip_in_c_is_refused_with_its_cause(design, cause, tmp_path):
    with pytest.raises(uk.InputError, match=cause):
        uk.to_c(design(), tmp_path, missing="skip")
