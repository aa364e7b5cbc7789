"""Operating points, plant files, descriptor plants and compiled estimators meet the verifiers."""

import warnings

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose, assert_array_equal

import uiokit as uk
from cli_support import uiokit
from export_support import needs, run_c

LAGS = uk.Plant([[-1, 1], [1, -2]], [1, 0], np.eye(2), E=[0, 1], outputs=["a", "b"])
CIRCUIT = uk.DescriptorPlant(
    np.diag([0.5, 0.25, 0]),
    [[0, -1, 1], [1, -1, 0], [-1, 0, -2]],
    [0, 0, 1],
    [[1, 0, 0], [0, 1, 0]],
    noise=uk.WhiteNoise([1e-6, 1e-6, 0], 1e-6),
)


@pytest.mark.parametrize("plant", [LAGS, LAGS.sample(1e-3), CIRCUIT.sample(0.05)])
def test_a_point_that_differs_fails_the_certificate_and_is_told_by_assess(plant):
    moved = plant.about(x={"x1": 10, "x2": 20})
    for ours, theirs in (moved, plant), (plant, moved), (moved, moved.about(x=moved.point.x, y=0)):
        observer = uk.uio(ours)
        assert uk.certify(observer, ours).ok
        assert [c.name for c in uk.certify(observer, theirs).checks if not c.ok] == ["point"]
        with pytest.warns(UserWarning, match="operating point is not the plant's"):
            uk.assess(observer, theirs)


@pytest.mark.parametrize("plant", [LAGS, LAGS.sample(0.05)])
def test_points_that_differ_by_an_equilibrium_are_the_same(plant):
    observer = uk.uio(plant.about(x=[2, 1], u=1))
    assert uk.certify(observer, plant).ok
    with warnings.catch_warnings(action="error"):
        uk.assess(observer, plant)


def test_the_y_of_a_point_follows_its_sensor_unless_it_was_stated():
    plant = LAGS.about(x=[300, 20], u=2, y={"b": 7})
    assert plant.replace(C=[[1, 1], [0, 2]]).point.y.tolist() == [320, 7]
    assert plant.replace(D=[5, 5]).point.y.tolist() == [310, 7]
    fewer = plant.replace(C=[[2, 0]], outputs=["a"])
    assert fewer.point.y.tolist() == [600]


@pytest.mark.parametrize("enclosure", ["ellipsoid", "box"])
@pytest.mark.parametrize("size", [1, 1e4])
def test_an_ellipsoid_observer_holds_the_state_at_any_point(size, enclosure):
    plant = uk.examples.tanks().about(x=size * np.array([20, 15, 10]))
    options = {"enclosure": enclosure} if enclosure == "box" else {}
    assert uk.certify(uk.ellipsoid_observer(plant, P0=4, **options), plant).ok


@needs("cc")
@pytest.mark.slow
def test_so_does_its_c_code_in_float32():
    plant = uk.examples.tanks().about(x=[20, 15, 10])
    log = uk.simulate(plant, samples=100, seed=0, draw="corners")
    run = uk.compile_estimator(uk.ellipsoid_observer(plant, P0=4), dtype="float32").run(
        log.y, log.u
    )
    assert ((run.lower <= log.x) & (log.x <= run.upper)).all()


def pendulum(friction=0.3):
    x, w, u = sympy.symbols("x w u")
    g = [1.0 * w, u - 9.81 * sympy.sin(x) - friction * w + 0.1 * sympy.cos(0.7 * x + w / 3)]
    return uk.NonlinearPlant(g, None, np.eye(2), E=[0, 1], dt=0, states=[x, w], inputs=[u])


@pytest.mark.parametrize("plant", [pendulum(), pendulum().sample(0.01)])
def test_a_nonlinear_plant_is_the_same_as_its_file(plant, tmp_path):
    uk.write_plant(plant, tmp_path / "p.toml")
    observer = uk.nonlinear_uio(plant)
    assert uk.certify(observer, uk.read_plant(tmp_path / "p.toml")).ok
    other = pendulum(0.300001)
    assert not uk.certify(observer, other.sample(0.01) if plant.dt else other)["model"].ok
    assert "nonlinear_uio" in uiokit("design", tmp_path / "p.toml").err


@pytest.mark.parametrize("design", [uk.uio, uk.uio_bank, uk.umv_filter])
def test_monte_carlo_runs_on_a_descriptor_plant_about_a_point(design):
    plant = CIRCUIT.with_faults(sensors=True).sample(0.05).about(x=[30, 20, 10], u=4)
    result = uk.monte_carlo(design(plant), plant, samples=200, runs=3, seed=0)
    assert all(error.rms.value.max() < 0.1 for error in result.errors.values())
    assert design is not uk.uio_bank or result.false_alarm.value < 0.05


def test_a_bank_takes_all_the_states_of_a_descriptor_plant_or_the_dynamic_ones(tmp_path):
    plant = CIRCUIT.replace(noise=None).with_faults(sensors=True).sample(0.05).about(x=[3, 2, 1])
    uk.uio_bank(plant).save(tmp_path / "bank.json")
    bank = uk.load(tmp_path / "bank.json")
    log = uk.simulate(plant, samples=20, x0=[5, 7, 0])
    for x0 in [5, 7, 0], [5, 7], {"x3": 0, "x1": 5, "x2": 7}:
        assert_allclose(bank.run(log.y, log.u, x0).residual, 0, atol=1e-12)


@needs("cc")
def test_a_compiled_estimator_is_certified_in_its_precision_and_is_a_statespace():
    plant = LAGS.sample(0.05)
    observer = uk.uio(plant)
    compiled = uk.compile_estimator(observer, dtype="float32")
    assert uk.certify(compiled, plant) == uk.certify(observer, plant, dtype="float32")
    assert_array_equal(compiled.to_statespace().B, observer.to_statespace().B)


def test_a_size_whose_square_overflows_is_refused():
    with pytest.raises(uk.InputError, match=r"drift = 1e\+200 is too large"):
        uk.DisturbanceModel.constant(drift=1e200)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_so_is_a_design_whose_numbers_overflow():
    with pytest.raises(uk.UiokitError):
        uk.disturbance_observer(LAGS, bandwidth=1e300)


def sensor_banks():
    """Banks without noise whose thresholds allow for sampling, about a large point and about 0."""
    plant = LAGS.replace(E=None, Ey=None, disturbances=None).with_faults(sensors=True)
    t = np.arange(400) * 0.05
    for each in plant.about(x=[300, 300]), plant:
        yield uk.uio_bank(each), uk.simulate(each, np.sin(t), f=np.outer([1, 0], t > 10), t=t)


def test_a_continuous_bank_is_as_keen_about_a_point_as_about_zero():
    for form in (lambda bank: bank, lambda bank: bank.sample(0.05)):
        far, near = (form(bank).run(log.y, log.u, t=log.t) for bank, log in sensor_banks())
        assert far.decision[[190, -1]].tolist() == ["healthy", "a fault"]
        assert_allclose(far.threshold[:, -1], near.threshold[:, -1], rtol=0.01)


@needs("cc", "gcc")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_so_is_its_c_code_which_passes_its_self_test(dtype, tmp_path):
    bank, log = next(sensor_banks())
    bank = bank.sample(0.05)
    run = uk.compile_estimator(bank, dtype=dtype).run(log.y, log.u)
    assert not run.alarm[:200].any()
    assert run.decision[-1] == "a fault"
    for each in bank, uk.uio_bank(uk.examples.gaddouna()):
        uk.to_c(each, tmp_path, name="b", dtype=dtype)
        run_c(tmp_path, "b.c", "b_test.c")
