from dataclasses import replace

import numpy as np
import pytest

import uiokit as uk

FLIGHT = uk.examples.khemiri()


def horizon(plant):
    return uk.TimeVaryingPlant(lambda k: plant.replace(A=plant.A * (1 + np.sin(k) / 20)), 8)


def failed(design, plant, **options):
    return {check.name for check in uk.certify(design, plant, **options).checks if not check.ok}


@pytest.fixture(scope="module", params=["steady", "transient", "varying"])
def case(request):
    shape = horizon if request.param == "varying" else lambda plant: plant
    return uk.umv_filter(shape(FLIGHT), P0=None if request.param == "steady" else 1), shape


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_filter_passes_on_its_own_plant(case, dtype):
    design, shape = case
    assert not failed(design, shape(FLIGHT), dtype=dtype)


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({"E": [1e-3, 1, 0]}, {"leak"}),
        ({"B": 1.001 * FLIGHT.B}, {"known input"}),
        ({"F": 1.001 * FLIGHT.F}, {"fault"}),
        ({"noise": uk.WhiteNoise(FLIGHT.noise.Q, 0.0101)}, {"covariance", "chi-square"}),
    ],
)
def test_each_change_of_the_plant_fails_its_own_check(case, changes, names):
    design, shape = case
    assert failed(design, shape(FLIGHT.replace(**changes))) == names


@pytest.mark.parametrize("name", ["P", "Pf", "Pxf"])
def test_a_wrong_stored_covariance_is_caught(name):
    steady, plant = uk.umv_filter(FLIGHT), horizon(FLIGHT)
    assert failed(replace(steady, **{name: 1.01 * getattr(steady, name)}), FLIGHT) == {"covariance"}
    schedule = uk.umv_filter(plant)
    steps = list(schedule.steps)
    steps[5] = replace(steps[5], **{name: 1.01 * getattr(steps[5], name)})
    assert failed(replace(schedule, steps=steps), plant) == {"covariance"}


@pytest.mark.parametrize("P0", [None, 0, [0, 1], 1e10])
def test_a_covariance_that_tends_to_zero_is_certified(P0):
    plant = uk.Plant([[0.3, 0.2], [0.6, 0.4]], None, [1, 2], dt=1, noise=uk.WhiteNoise(0, 1))
    design = uk.umv_filter(plant, P0=P0)
    assert not failed(design, plant)
    assert P0 is None or len(design.schedule().steps) < 100


def test_unstable_gains_are_caught():
    steady = uk.umv_filter(FLIGHT)
    certificate = uk.certify(
        replace(steady, system=replace(steady.system, A=4 * steady.system.A)), FLIGHT
    )
    assert not certificate.stable
    assert not certificate["covariance"].ok


def test_a_plant_that_does_not_fit_is_refused():
    with pytest.raises(uk.InputError, match="2 faults"):
        uk.certify(uk.umv_filter(FLIGHT), FLIGHT.with_faults(sensors=[0]))
    with pytest.raises(uk.InputError, match="only 3"):
        uk.certify(uk.umv_filter(horizon(FLIGHT)), uk.TimeVaryingPlant([FLIGHT] * 3))
