"""The ellipsoid observer's certificate, and its containment in a campaign."""

import dataclasses

import numpy as np
import pytest

import uiokit as uk

PLANT = uk.examples.gaddouna().replace(noise=uk.BoundedNoise(0.01, 0.02))
OBSERVER = uk.ellipsoid_observer(PLANT, P0=1)


def failed(observer, plant, **options):
    return {check.name for check in uk.certify(observer, plant, **options).checks if not check.ok}


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    "plant",
    [
        PLANT,
        PLANT.replace(E=np.hstack([PLANT.E, PLANT.B[:, :1]]), Ey=[[0, 0], [0, 0.3], [0, 1]]),
        uk.Plant(1.5, None, 1, dt=1, noise=uk.BoundedNoise(0, 1)),
        PLANT.replace(A=0 * PLANT.A, C=np.eye(4)[[0, 0, 1]], noise=uk.BoundedNoise(0, 0)),
        uk.TimeVaryingPlant(lambda k: PLANT.replace(E=[1, k / 7, 0, 1]), 6),
        uk.examples.witczak(),
    ],
    ids=["constant", "feedthrough", "unstable", "exact", "varying", "nonlinear"],
)
def test_a_design_passes_on_its_own_plant(plant, dtype):
    assert not failed(uk.ellipsoid_observer(plant, P0=0), plant, dtype=dtype)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"E": [1, 0.6, 0, 0]}, {"leak", "containment", "alarm"}),
        ({"A": 0.99 * PLANT.A}, {"model", "containment", "alarm"}),
        ({"noise": uk.BoundedNoise(0.01, 0.05)}, {"bounds", "containment", "alarm"}),
        ({"noise": uk.BoundedNoise(0.001, 0.02)}, set()),
    ],
)
def test_each_premise_is_checked_against_the_plant(changes, expected):
    assert failed(OBSERVER, PLANT.replace(**changes)) == expected


def test_an_undetectable_mode_is_found():
    plant = PLANT.replace(A=np.diag([0.5, 0.5, 0.5, 1.01]))
    assert "stable" in failed(dataclasses.replace(OBSERVER, model=plant.model), plant)


def test_other_formulas_or_noise_do_not_fit():
    tanks = uk.examples.witczak()
    observer = uk.ellipsoid_observer(tanks, P0=1)
    assert not failed(observer, uk.examples.witczak())
    assert failed(observer, tanks.replace(g=lambda x: x, states=None)) == {"model"}
    with pytest.raises(uk.InputError, match="BoundedNoise"):
        uk.certify(OBSERVER, PLANT.replace(noise=None))


def test_a_campaign_reports_containment():
    options = {"d": lambda rng: 20 * rng.normal(size=40), "runs": 8, "seed": 0, "draw": "corners"}
    result = uk.monte_carlo(OBSERVER, PLANT, **options)
    assert (result.containment.value, result.false_alarm.value) == (1, 0)
    noisier = PLANT.replace(noise=uk.BoundedNoise(0.01, 0.04))
    assert uk.monte_carlo(OBSERVER, noisier, **options).containment.value == 0
