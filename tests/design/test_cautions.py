"""A "yes" that will be of no use says so, and remedies say what they leave out."""

import pickle

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import uiokit as uk
from uiokit.design.lti.amplification import amplification
from uiokit.design.lti.scales import typical_scales

SERVO = uk.Plant([[0, 1], [0, -0.5]], [0, 20], [1, 0], E=[0, -100], states=["angle", "speed"])
OVEN = uk.Plant([[-0.02, 0.01, 0], [0.01, -0.03, 0.01], [0, 0.01, -0.02]], [1, 0, 0],
                np.eye(3)[:2], E=[1, 0.2, 0])  # fmt: skip
SPRINGS = uk.Plant([[0, 0, 1, 0], [0, 0, 0, 1], [-9, 5, -0.2, 0], [5, -5, 0, -0.1]], [0, 0, 1, 0],
                   np.eye(4)[:2], E=[0, 0, 1, 0])  # fmt: skip
NOISY = {
    "the zero at -0.9998": SERVO.sample(1e-3),
    "the zero at 0.9999": uk.Plant([[0, 1], [-0.2, 0.9]], None, [-0.9999, 1], E=[0, 1], dt=1),
    "the zero at -0.001": uk.Plant([[0, 1], [-2, -3]], None, [1e-3, 1], E=[0, 1]),
    "only through sampling": SPRINGS.sample(0.01),
}


def in_other_units(plant):
    rng = np.random.default_rng(0)
    x, y = (10 ** rng.uniform(-4, 4, (size, 1)) for size in plant.C.T.shape)
    return plant.replace(
        A=x * plant.A / x.T, B=x * plant.B * 30, C=y * plant.C / x.T, E=x * plant.E / 500
    )


@pytest.mark.parametrize("cause", NOISY)
def test_a_useless_yes_names_the_cause_and_the_amount_in_any_units(cause):
    verdict = uk.check(NOISY[cause])["uio"]
    assert verdict.exists and "noise is amplified" in verdict.caution
    assert cause in verdict.notes[0] and "disturbance_observer" in verdict.notes[0]
    assert uk.check(in_other_units(NOISY[cause]))["uio"].caution == verdict.caution
    assert [remedy.method for remedy in verdict.remedies] == ["disturbance_observer"]


@pytest.mark.parametrize("name", ["gaddouna", "khemiri", "sawada", "tanks"])
def test_well_posed_examples_get_no_caution(name):
    report = uk.check(getattr(uk.examples, name)())
    assert not any(verdict.caution for verdict in report.values())
    assert report["uio"].remedies == ()


def test_fast_sampling_spoils_d_but_not_a_state_that_shows_directly():
    report = uk.check(OVEN.sample(1e-3))
    assert not report["uio"].caution
    assert "in 'd1'" in report["delayed_uio"].caution


@pytest.mark.parametrize("cause", [cause for cause in NOISY if NOISY[cause].dt])
def test_the_amount_is_what_the_observer_attains_or_less(cause):
    plant = NOISY[cause]
    sizes, zeros = typical_scales(plant.model), uk.check(plant)["uio"]["zeros"].numbers["zeros"]
    least = amplification(plant.model, sizes, "d", zeros).rms[: len(sizes.x)]
    gains = uk.assess(uk.uio(plant), plant).noise_gain["x"]
    attained = np.linalg.norm(gains * sizes.y, axis=1) / sizes.x
    assert (least < 1.05 * attained).all()
    if len(plant.outputs) == 1:  # With no sensor to spare, there is only one such observer.
        assert_allclose(least, attained, rtol=0.05)


def test_a_no_offers_a_model_of_d_only_where_that_mends_it():
    assert uk.check(SERVO)["uio"].remedies[-1].method == "disturbance_observer"
    # A constant d cannot be told from a state that it does not move at rest.
    blind = uk.Plant([[0, 1], [-2, -3]], None, [0, 1], E=[0, 1])
    (offer,) = [r for r in uk.check(blind)["uio"].remedies if r.method == "disturbance_observer"]
    assert "low_pass" in offer.text
    assert not uk.check(blind)[offer.method]
    assert uk.check(offer.plant)[offer.method]
    unseen = uk.Plant(-np.diag([1, 2]), None, [1, 0], E=[0, 1])
    assert "disturbance_observer" not in [r.method for r in uk.check(unseen)["uio"].remedies]


def test_a_remedy_names_the_faults_that_it_ignores():
    plant = OVEN.replace(E=[1, 0, 0]).sample(1).replace(noise=uk.WhiteNoise(1, 1))
    remedies = uk.check(plant.with_faults(actuators=True))["umv_filter"].remedies
    alone = [remedy for remedy in remedies if remedy.method == "uio"]
    assert alone and all("ignores 'u1 fault'" in remedy.text for remedy in alone)


def test_a_matrix_meant_for_e_but_given_as_d_is_pointed_out():
    report = uk.check(uk.Plant(-np.eye(2), [0, 1], np.eye(2), [1, 0]))
    assert "no unknown input" in str(report).splitlines()[2]
    assert "write E=" in str(report["uio"])


def test_the_overview_points_to_the_searches_that_it_leaves_out():
    report = uk.check(SERVO.sample(0.01).replace(B=[[1, 0], [0, 1]]))
    assert "check(plant)['cascade_estimator']" in str(report)
    chain = uk.Plant(np.eye(31, k=1) - np.eye(31), None, np.eye(31)[0], E=np.eye(31)[1])
    assert "check(plant)['uio']" in str(report := uk.check(chain))
    assert "Measure 'x2'" in str(report["uio"])


def test_verdicts_pickle_with_and_without_parameters():
    a, k = sp.symbols("a k", real=True)
    symbolic = uk.Plant([[0, 1], [-k, -1]], [0, 1], [[a, 1], [0, k]], E=[0, 1])
    for plant in (symbolic, symbolic.sample(0.1, "euler"), SERVO.sample(0.01)):
        report = uk.check(plant)
        text = str(report)
        assert str(pickle.loads(pickle.dumps(report))) == text
        for verdict in report.values():
            back = pickle.loads(pickle.dumps(verdict))
            assert (str(back), back.when) == (str(verdict), verdict.when)
