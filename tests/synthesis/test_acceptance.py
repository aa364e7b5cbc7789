import numpy as np
import pytest

import uiokit as uk
from uiokit.synthesis.gains.acceptance import leak
from uiokit.synthesis.search import best

PLANT = uk.Plant([[0, 1], [-2, -1]], [0, 1], np.eye(2), E=[0, 1])


def then_singular(*candidates):
    yield from candidates
    np.linalg.inv(np.zeros((2, 2)))


def test_a_singular_matrix_in_the_search_is_a_refusal():
    with pytest.raises(uk.IllConditionedError, match="floating point cannot deliver"):
        best(then_singular(), lambda _: 0.0, "UIO", "")


def test_a_singular_matrix_does_not_cost_an_earlier_candidate():
    observer = uk.uio(PLANT)
    assert best(then_singular(observer), lambda _: 1e-8, "UIO", "") is observer


def test_an_error_that_is_not_a_number_is_not_taken_for_none():
    wanted = np.eye(2, 4)
    assert leak(uk.uio(PLANT), {"x": wanted}) < 1e-12
    wanted[0, 0] = np.nan
    with np.errstate(invalid="ignore"):
        assert leak(uk.uio(PLANT), {"x": wanted}) == np.inf


@pytest.mark.parametrize(
    ("dt", "poles"), [(0, [-2e-12, -1]), (0, [-2e-6, -1e6]), (1, [1 - 2e-12, 0.5])]
)
def test_a_pole_that_is_stable_only_by_rounding_is_refused(dt, poles):
    plant = uk.Plant(np.diag(poles), None, np.eye(2), dt=dt)
    copy = uk.Observer.from_gains(plant, plant.A, np.zeros((2, 2)), None, np.zeros((2, 2)))
    with pytest.raises(uk.IllConditionedError, match="poles that it needs"):
        best([copy], lambda _: 0.0, "UIO", "")


@pytest.mark.parametrize(
    ("defects", "chosen"),
    [([5e-8, 2e-8, 0], 0), ([5e-8, 2e-9, 0], 1), ([2e-7, 9e-8, 0], 1), ([2e-7, 1, 5e-8], 2)],
)
def test_an_earlier_candidate_is_preferred_and_a_fallback_is_the_last_resort(defects, chosen):
    observers = [uk.uio(PLANT, [-1, -k]) for k in (2, 3, 4)]
    defect = dict(zip(observers, defects, strict=True)).get
    assert best(observers[:2], defect, "UIO", "", observers[2:]) is observers[chosen]


def test_the_certificate_decides_on_a_near_miss():
    exact = uk.uio(PLANT)
    good, bad = (
        uk.Observer.from_gains(PLANT, exact.N, exact.L, exact.G + error, exact.E)
        for error in (0, 1e-4)
    )
    defect = {good: 2e-6, bad: 2e-7}.get

    def certify(observer):
        return uk.certify(observer, PLANT).ok

    assert (best([bad], defect, "UIO", "", [good], certify=certify).G == good.G).all()
    with pytest.raises(uk.IllConditionedError, match="amplify rounding"):
        best([bad], defect, "UIO", "", certify=certify)
