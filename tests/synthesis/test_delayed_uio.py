import numpy as np
import pytest
from numpy.testing import assert_allclose

import uiokit as uk
from support import planted


@pytest.mark.parametrize("degrees", [(), (0,), (1,), (2,), (3,), (0, 2), (1, 3), (0, 1, 2)])
@pytest.mark.parametrize("zeros", [(), (0.3, 0), (0.2 + 0.3j,)])
def test_state_and_input_are_exact_at_the_least_delay(degrees, zeros):
    rng = np.random.default_rng(len(degrees) + len(zeros))
    made = planted(rng, degrees, zeros, (2,), dt=0.1)
    plant, late = made.plant, max(degrees, default=0)
    observer = uk.delayed_uio(plant)
    assert (observer.delay, observer.delays.get("d", 0)) == (max(late - 1, 0), late)
    d, x0 = rng.normal(size=(len(degrees), 12)) / made.d, rng.normal(size=made.x.shape) * made.x
    run = uk.simulate(plant, rng.normal(size=12), d=d, x0=x0)
    found, known = observer.run(run.y, run.u, x0=x0), 12 - observer.delay
    assert_allclose((found.x / made.x)[:, :known], (run.x / made.x)[:, :known], atol=1e-7)
    assert np.isnan(found.x[:, known:]).all()
    if degrees:
        assert_allclose((found.d * made.d)[:, : 12 - late], (d * made.d)[:, : 12 - late], atol=1e-7)
    assert uk.certify(observer, plant).ok


def test_it_converges_from_an_unknown_state_at_the_poles_asked_for():
    plant = uk.examples.dc_motor().sample(0.005, "euler")
    run = uk.simulate(plant, np.ones(40), d=np.sin(np.arange(40)), x0=[1, 2, 3])
    observer = uk.delayed_uio(plant, poles=[0.1])
    assert_allclose(observer.core.poles, [0.1])
    assert_allclose(observer.run(run.y, run.u).d[:, 20:-2], run.d[:, 20:-2], atol=1e-9)


def test_redundant_inputs_give_the_least_one_with_the_same_effect():
    plant = uk.Plant([[0.5, 1], [0, 0.2]], None, [1, 0], E=[[0, 0], [3, 4]], dt=True)
    run = uk.simulate(plant, d=np.outer([25 / 3, 0], np.ones(9)))
    assert_allclose(uk.delayed_uio(plant).run(run.y).d[:, 4], [3, 4])
    assert uk.certify(uk.delayed_uio(plant), plant).ok


def test_refusals_name_their_cause():
    masked = uk.Plant(
        [[0.5, 1], [0, 0.2]], None, [1, 0], E=np.eye(2), dt=1, disturbances=["a", "b"]
    )
    with pytest.raises(uk.NoEstimatorError, match="'a', 'b' can move the state together"):
        uk.delayed_uio(masked)
    with pytest.raises(uk.NoEstimatorError, match="zero at 2 is unstable"):
        uk.delayed_uio(planted(np.random.default_rng(0), (2,), (2,), dt=1).plant)
    with pytest.raises(uk.NoEstimatorError, match="1 derivative of y"):
        uk.delayed_uio(uk.examples.dc_motor())


def test_a_window_that_is_regular_on_paper_only_is_refused():
    A = [[2, -3, 1, 2], [0, 0, 0, -2], [0, 2, -1, 0], [2, -1, 3, 0]]
    C = [[1e-19, 3, 1, 1], [0, -2, -1, 2], [0, -1.999999999, -1, 2]]
    with pytest.raises(uk.IllConditionedError):
        uk.delayed_uio(uk.Plant(A, None, C, E=np.eye(4, 2), dt=1))
