"""Each fallback rescues a plant that needs it, and the design says that it was taken."""

import inspect
import json
import pickle
from contextlib import suppress

import numpy as np
import pytest
import sympy

import uiokit as uk
from cascade_support import two_parts
from uiokit.synthesis import search
from uiokit.synthesis.search import Fallback

pytestmark = pytest.mark.filterwarnings("ignore:Floating point")


def chain(n, coupling, pole=0.0, **more):
    """Equal lags or integrators in a row, driven at one end and measured at the other."""
    A = pole * np.eye(n) + coupling * np.eye(n, k=1)
    return uk.Plant(A, np.eye(n)[-1], np.eye(n)[0], **more)


def modes(poles, **more):
    """Parallel modes, all seen by one sensor."""
    return uk.Plant(np.diag(poles), np.ones(len(poles)), np.ones(len(poles)), **more)


def masses(n):
    """Masses joined by springs, pushed at one end and measured at the other."""
    links = np.diff(np.eye(n), axis=0)
    K = links.T @ links
    A = np.block([[0 * K, np.eye(n)], [-K, -0.01 * K]])
    return uk.Plant(A, np.eye(2 * n)[-1], np.eye(2 * n)[0])


def loaded(plant):
    """The plant with a disturbance where its input acts."""
    return uk.Plant(plant.A, plant.B, plant.C, E=plant.B, dt=plant.dt)


def weakly_coupled(seed, weakness, dt):
    rng = np.random.default_rng(seed)
    A, C, E = rng.normal(size=(4, 4)) / 2.5, rng.normal(size=(2, 4)), rng.normal(size=(4, 1))
    C -= (1 - weakness) * C @ E @ E.T / (E.T @ E)
    return uk.Plant(A, rng.normal(size=4), C, E=E, dt=dt)


NOISE = uk.WhiteNoise(0, 1)
UNDRIVEN = chain(2, 1, noise=NOISE).sample(0.1)
# The Kalman poles of this plant are too near to the axis for rounding to tell them from it.
TOO_QUIET = modes(np.linspace(-1, 0, 6), noise=uk.WhiteNoise(1e-30, 1))
ALIKE = uk.Plant(
    np.diag([0.5, 0.6, 0.7]),
    None,
    np.eye(3),
    E=[[1, 1], [1, 1 + 1e-10], [1, 1 - 1e-10]],
    dt=1,
    noise=uk.WhiteNoise(0.01, 0.01),
)
CASES = {
    Fallback.NOISE_FLOOR: (uk.uio, UNDRIVEN, {}),
    Fallback.SLOW_MODES: (uk.uio, weakly_coupled(2, 1e-6, 0), {"reduced": True}),
    Fallback.RESCALED: (uk.uio, chain(7, 1e-3), {"free": np.zeros(7)}),
    Fallback.NOISE_DROPPED: (uk.uio, TOO_QUIET, {}),
    Fallback.FASTER_POLES: (uk.uio, weakly_coupled(0, 1e-5, 1), {"reduced": True}),
    Fallback.QUOTIENT: (uk.uio, weakly_coupled(0, 1e-4, 0), {}),
    Fallback.REDUCED: (uk.uio, weakly_coupled(0, 1e-6, 0), {}),
    Fallback.NEAR_MISS: (uk.uio, modes([-1e-8, -1e-4, -1]), {"poles": [-1, -2, -3]}),
    Fallback.SUBOPTIMAL: (uk.umv_filter, UNDRIVEN, {}),
    Fallback.NO_INPUT_ESTIMATE: (uk.umv_filter, ALIKE, {}),
    Fallback.LOWER_BANDWIDTH: (
        uk.disturbance_observer,
        loaded(modes(-np.geomspace(1e-7, 1, 6)).sample(1e-5)),
        {},
    ),
    Fallback.SLOW_POLES_KEPT: (uk.disturbance_observer, loaded(modes([-1, -0.5, 0.0])), {}),
    Fallback.FAR_SLOWER: (uk.disturbance_observer, loaded(modes([-1, -0.01, 0.0])), {}),
    Fallback.PARITY: (uk.uio_bank, modes(-np.geomspace(1e-3, 1, 6)), {}),
    Fallback.SLOWER_DECAY: (uk.uio_bank, masses(6).sample(0.01), {"least_order": True}),
    Fallback.LARGE_GAINS: (uk.uio_bank, chain(3, 1), {"decay": 1e-3, "least_order": True}),
    Fallback.LARGER_RADIUS: (
        uk.cascade_estimator,
        two_parts(np.random.default_rng(0), (2,), spare=(4,), step=0.01).plant,
        {},
    ),
}
# These are recorded only once all that comes before them has been refused.
AFTER_THE_SEARCH = {
    Fallback.QUOTIENT,
    Fallback.REDUCED,
    Fallback.NEAR_MISS,
    Fallback.NO_INPUT_ESTIMATE,
    Fallback.LOWER_BANDWIDTH,
    Fallback.SLOW_POLES_KEPT,
    Fallback.FAR_SLOWER,
    Fallback.LARGER_RADIUS,
}


def took(estimator, fallback):
    return any(fallback in entry for entry in estimator.fallbacks)


@pytest.mark.parametrize("fallback", Fallback, ids=lambda fallback: fallback.name)
def test_a_plant_needs_it(fallback, monkeypatch, tmp_path):
    method, plant, options = CASES[fallback]
    estimator = method(plant, **options)
    assert took(estimator, fallback) and uk.certify(estimator, plant).ok
    assert fallback in " ".join(str(estimator).split())
    assert fallback.partition(":")[0] in estimator._repr_html_()
    estimator.save(tmp_path / "saved.json")
    assert uk.load(tmp_path / "saved.json").fallbacks == estimator.fallbacks

    # Without it the design is refused, or has to give up something else.
    check = uk.Estimator.__post_init__

    def barred(self):
        if took(self, fallback):
            raise uk.IllConditionedError("barred")
        check(self)

    stable = search.clearly_stable
    if fallback in AFTER_THE_SEARCH:
        monkeypatch.setattr(uk.Estimator, "__post_init__", barred)
    monkeypatch.setattr(search, "clearly_stable", lambda x: not took(x, fallback) and stable(x))
    with suppress(uk.IllConditionedError):
        assert set(method(plant, **options).fallbacks) - set(estimator.fallbacks)


@pytest.mark.parametrize("method", [uk.uio, uk.delayed_uio, uk.umv_filter, uk.uio_bank])
def test_an_ordinary_design_takes_none_and_needs_no_newer_file(method, tmp_path):
    estimator = method(uk.examples.gaddouna().replace(noise=uk.WhiteNoise(0.01, 0.01)))
    assert estimator.fallbacks == () and "fallback" not in str(estimator)
    estimator.save(tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text())["version"] < 3


@pytest.mark.filterwarnings("default")
def test_dropping_the_noise_is_a_warning_at_the_users_line():
    with pytest.warns(UserWarning, match="ignores that noise") as caught:
        observer = uk.uio(TOO_QUIET)
    assert [warning.filename for warning in caught] == [__file__]
    assert (observer.L == uk.uio(TOO_QUIET.replace(noise=None)).L).all()


def test_what_is_built_on_a_design_keeps_its_fallbacks():
    descriptor = uk.DescriptorPlant(2 * np.eye(2), [[0, 1], [0, 0]], [0, 1], [1, 0], noise=NOISE)
    for estimator in (
        uk.delayed_uio(UNDRIVEN),
        uk.umv_filter(UNDRIVEN, P0=1),
        uk.umv_filter(UNDRIVEN, threshold=9),
        uk.uio(chain(2, 1, noise=NOISE)).sample(0.1),
        uk.uio(descriptor),
    ):
        assert len(estimator.fallbacks) == 1


@pytest.mark.parametrize(("softening", "slowed"), [(0.1, False), (0.3, True)])
def test_a_nonlinear_uio_says_if_it_lowered_its_default_decay(softening, slowed):
    # No sensor sees the spring. Its frozen poles all decay at 0.25, so the default is half of that,
    # but the more its stiffness varies, the less one Lyapunov function can prove.
    x, v, w = sympy.symbols("x v w")
    rates = [v, -x - softening * sympy.sin(x) - v / 2, -w]
    plant = uk.NonlinearPlant(rates, None, [0, 0, 1], dt=0, states=[x, v, w])
    observer = uk.nonlinear_uio(plant)
    assert took(observer, Fallback.SLOWER_DECAY) == slowed == (observer.decay < 0.12)
    assert uk.certify(observer, plant).ok


def test_a_bank_names_the_member():
    bank = uk.uio_bank(CASES[Fallback.PARITY][1])
    assert bank.members[0].fallbacks == (Fallback.PARITY,)
    assert bank.fallbacks == (f"member 1, {Fallback.PARITY}",)


@pytest.mark.parametrize("function", [uk.check, uk.uio, uk.uio_bank, uk.cascade_estimator])
def test_a_public_function_hides_its_context_and_can_be_pickled(function):
    assert "_context" not in inspect.signature(function).parameters
    assert pickle.loads(pickle.dumps(function)) is function
