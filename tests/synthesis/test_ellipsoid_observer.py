"""The guarantee, tightness, alarms and gaps of the ellipsoid observer on linear plants."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import uiokit as uk
from ellipsoid_support import VARIANTS, assert_guaranteed, contained, feasible_range
from support import planted

NOISE = uk.BoundedNoise(0.01, 0.02)
PLANT = uk.examples.gaddouna().replace(noise=NOISE)


def record(plant=PLANT, samples=80, seed=0, draw="corners", **signals):
    """A log with d a thousand times the noise."""
    rng, model = np.random.default_rng(seed), plant.model
    u, d = (rng.normal(size=(len(names), samples)) for names in (model.inputs, model.disturbances))
    return uk.simulate(plant, u, d=20 * d, seed=rng, draw=draw, samples=samples, **signals)


def hard_case(seed):
    """Mixed units, feedthrough, zeros, bounds of zero, and x0 on the rim of a P0 of any rank."""
    rng = np.random.default_rng(seed)
    degrees, spare = rng.integers(0, 2, rng.integers(3)), rng.integers(1, 4, rng.integers(1, 3))
    zeros = [(), (), (0.5,), (0.99,), (0.9 + 0.3j,)][rng.integers(5)]
    case = planted(rng, degrees, zeros, spare, dt=True, units=rng.choice([0, 5]))
    level, kept = 10.0 ** rng.integers(-8, 1), rng.choice([0, 0.5, 1, 1], 2)
    w, v = (
        level * unit[:, 0] * rng.random(len(unit)) * (rng.random(len(unit)) < share)
        for unit, share in zip((case.x, case.y), kept, strict=True)
    )
    plant = case.plant.replace(noise=uk.BoundedNoise(w, v))
    root = level * case.x * rng.normal(size=(len(w), rng.integers(len(w) + 2)))
    root *= 10.0 ** rng.integers(-2, 6)
    rim = rng.normal(size=root.shape[1])
    samples = int(15 / max(np.log(np.abs(np.linalg.eigvals(plant.A)).max() + 1e-9), 0.25))
    truth = uk.simulate(
        plant,
        level * rng.normal(size=(1, samples)),
        d=1e3 * level * rng.normal(size=(len(degrees), samples)) / case.d,
        x0=root @ rim / (np.linalg.norm(rim) or 1),
        seed=rng,
        draw="corners",
    )
    return plant, root @ root.T, truth, rng


@given(st.integers(0, 10**6))
def test_the_state_never_leaves_the_set(seed):
    plant, P0, truth, _ = hard_case(seed)
    assert_guaranteed(truth, uk.ellipsoid_observer(plant, P0=P0).run(truth.y, truth.u))


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([0.1, 0.4]))
def test_missing_measurements_raise_no_alarm_and_make_no_false_claim(seed, share):
    plant, P0, truth, rng = hard_case(seed)
    y = np.where(rng.random(truth.y.shape) < share, np.nan, truth.y)
    run = uk.ellipsoid_observer(plant, P0=P0).run(y, truth.u)
    assert contained(truth, run)[run.valid].all() and not run.alarm.any()
    assert np.isfinite(run.P).all() and np.isfinite(run.x).all()


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(VARIANTS), st.booleans())
def test_time_varying_plants(seed, variant, feedthrough):
    rng = np.random.default_rng(seed)

    def step(k):
        A, B, C, D, E = (rng.normal(size=s) for s in ((3, 3), (3, 1), (4, 3), (4, 1), (3, 2)))
        Ey = np.outer(rng.normal(size=4), [feedthrough and k % 3 > 0, 0])
        noise = uk.BoundedNoise(0.02 * rng.random(3), 0.02 * rng.random(4))
        return uk.Plant(0.4 * A, B, C, D, E=E, Ey=Ey, dt=0.1, noise=noise)

    plant = uk.TimeVaryingPlant(step, 20)
    truth = record(plant, 20, seed, x0=[0.6, 0, 0.8])
    assert_guaranteed(truth, uk.ellipsoid_observer(plant, P0=1, **variant).run(truth.y, truth.u))


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
@pytest.mark.parametrize(
    "plant",
    [
        PLANT,
        PLANT.replace(noise=uk.BoundedNoise(0, 0)),
        uk.Plant(0.7, 1, 1.3, dt=1, noise=NOISE),
        uk.Plant(0.7, 1, 2, E=1, dt=1, noise=NOISE),
    ],
    ids=["four states", "no noise", "one state", "no residual"],
)
def test_every_variant_keeps_the_guarantee(plant, variant):
    truth = record(plant, 150)
    assert_guaranteed(truth, uk.ellipsoid_observer(plant, P0=0, **variant).run(truth.y, truth.u))


def test_the_guarantee_survives_a_state_far_larger_than_the_noise():
    plant = PLANT.replace(noise=uk.BoundedNoise(1e-9, 1e-9))
    x0 = np.full(4, 1e9)
    truth = record(plant, x0=x0)
    assert_guaranteed(truth, uk.ellipsoid_observer(plant, P0=0).run(truth.y, truth.u, x0))


def test_without_noise_the_set_shrinks_to_the_state():
    plant = PLANT.replace(noise=uk.BoundedNoise(0, 0))
    truth = record(plant, x0=[5, -5, 5, 5])
    run = uk.ellipsoid_observer(plant, P0=100).run(truth.y, truth.u)
    assert np.sqrt(run.P[..., -1].max()) < 1e-9 * np.abs(truth.x).max()


def test_the_default_is_near_the_exact_set_and_tighter_than_the_papers():
    truth = record(samples=41, draw="uniform")
    ours, papers = (
        uk.ellipsoid_observer(PLANT, P0=4, **variant).run(truth.y, truth.u)
        for variant in ({}, {"enclosure": "box", "criterion": "volume"})
    )
    for k in (20, 30, 40):
        least, most = feasible_range(PLANT, truth, k, 1.0)
        for run in (ours, papers):
            assert (run.lower[:, k] <= least + 1e-7).all() and (
                most <= run.upper[:, k] + 1e-7
            ).all()
        assert ((ours.upper - ours.lower)[:, k] < 2.5 * (most - least)).all()
    assert (np.diagonal(ours.P)[10:].mean(axis=0) < np.diagonal(papers.P)[10:].mean(axis=0)).all()


def test_a_measured_state_is_known_as_well_as_its_sensor_reads_it():
    plant = uk.examples.tanks().replace(C=np.diag([1, -2, 4]))
    run = uk.ellipsoid_observer(plant, P0=1).run(np.zeros((3, 50)), np.zeros((2, 50)))
    assert (1.000001e-3 / np.array([1, 2, 4]) >= run.upper.T).all()


@pytest.mark.parametrize(("P0", "w"), [(1, 0.01), (0, [0.01, 0, 0, 0])], ids=["bounds", "zeros"])
def test_results_do_not_depend_on_units_or_on_d(P0, w):
    x, y = np.array([1e-4, 1, 1e5, 30]), np.array([1e3, 1e-6, 7])
    plant = PLANT.replace(noise=uk.BoundedNoise(w, 0.02))
    scaled = uk.Plant(
        plant.A * x[:, None] / x,
        plant.B * x[:, None],
        plant.C * y[:, None] / x,
        E=1e7 * plant.E * x[:, None],
        dt=True,
        noise=uk.BoundedNoise(w * x, 0.02 * y),
    )
    u, d = np.ones((2, 40)), np.random.default_rng(0).normal(size=40)
    calm, rough = (uk.simulate(plant, u, d=size * d, seed=1) for size in (0, 100))
    first = uk.ellipsoid_observer(plant, P0=P0).run(calm.y, u)
    second = uk.ellipsoid_observer(scaled, P0=P0 * x**2).run(y[:, None] * rough.y, u)
    for name in ("lower", "upper"):
        error = getattr(second, name) / x[:, None] - rough.x
        np.testing.assert_allclose(error, getattr(first, name) - calm.x, atol=1e-6)
    np.testing.assert_allclose(second.statistic, first.statistic, atol=1e-5)


@pytest.mark.parametrize("variant", VARIANTS[::3], ids=str)
@pytest.mark.parametrize("kind", [{"actuators": [0]}, {"sensors": [2]}], ids=str)
def test_an_alarm_ends_the_guarantee_and_the_set_finds_the_state_again(variant, kind):
    plant = PLANT.with_faults(**kind)
    truth = record(plant, 100, f=np.repeat([0, 0, 2, 0, 0], 20))
    run = uk.ellipsoid_observer(plant, P0=1, **variant).run(truth.y, truth.u)
    first = run.alarm.argmax()
    assert 40 <= first <= 41 and run.alarm[first:60].all() and not run.alarm[75:].any()
    assert run.valid[:first].all() and not run.valid[first:].any()
    assert contained(truth, run)[75:].all()


def test_a_first_state_outside_p0_raises_the_alarm():
    truth = record(x0=[3, 0, 0, 0])
    run = uk.ellipsoid_observer(PLANT, P0=1).run(truth.y, truth.u)
    assert run.alarm[0] and not run.valid.any() and contained(truth, run)[30:].all()


def test_the_guarantee_returns_after_a_gap_that_hid_d():
    truth = record()
    y = truth.y.copy()
    y[0, 10:20] = y[:, 40:45] = np.nan
    run = uk.ellipsoid_observer(PLANT, P0=1).run(y, truth.u)
    assert run.valid[:40].all() and not run.valid[40:45].any() and run.valid[47:].all()
    assert contained(truth, run)[run.valid].all() and not run.alarm.any()
    assert run.missing.sum() == 15
    assert ((run.lower <= truth.x) & (truth.x <= run.upper)).all()
    assert np.isinf(run.upper[:, 40]).tolist() == [True, True, False, False]


def test_what_d_moved_along_a_zero_during_a_gap_stays_unknown():
    A = [[0.5, 0, 0], [1, 0.9, 0], [0, 0, 0.5]]
    plant = uk.Plant(A, None, np.eye(3)[::2], E=[1, 1, 0], dt=1, noise=NOISE)
    truth = record(plant)
    y = truth.y.copy()
    y[0, 30] = np.nan
    run = uk.ellipsoid_observer(plant, P0=1).run(y)
    assert not contained(truth, run)[32]
    assert run.valid[:30].all() and not run.valid[30:].any() and not run.alarm.any()


def test_a_held_value_ends_the_guarantee():
    y, u = np.zeros((3, 10)), np.zeros((2, 10))
    y[1, 6] = np.nan
    observer = uk.ellipsoid_observer(PLANT, P0=1)
    assert observer.run(y, u, missing="hold").valid.tolist() == [True] * 6 + [False] * 4
    with pytest.raises(uk.InputError, match="sample 6"):
        observer.run(y, u, missing="raise")


def test_stepping_streaming_and_a_saved_copy_equal_the_run(tmp_path):
    plant = uk.TimeVaryingPlant(lambda k: PLANT.replace(A=PLANT.A * np.cos(k / 9)), 12)
    truth, observer = record(plant, 12), uk.ellipsoid_observer(plant, P0=1)
    y = truth.y.copy()
    y[:, 4] = np.nan
    run = observer.run(y, truth.u)
    observer.save(tmp_path / "observer.json")
    tracker = uk.load(tmp_path / "observer.json").start()
    steps = [tracker.step(*sample) for sample in zip(y.T, truth.u.T, strict=True)]
    parts = [*observer.stream((y[:, k : k + 5], truth.u[:, k : k + 5], None) for k in (0, 5, 10))]
    for name in ("x", "P", "lower", "residual", "residual_bound", "statistic", "alarm", "valid"):
        expected = getattr(run, name)
        assert np.array_equal(np.stack([getattr(s, name) for s in steps], -1), expected)
        assert np.array_equal(np.concatenate([getattr(s, name) for s in parts], -1), expected)
    with pytest.raises(uk.InputError, match="12 steps"):
        tracker.step(y[:, 0], truth.u[:, 0])


def test_a_set_that_blows_up_is_reported_and_the_tracker_is_left_as_it_was():
    plant = uk.Plant(3, None, 1, dt=1, noise=NOISE, states=["speed"])
    tracker = uk.ellipsoid_observer(plant, P0=1).start()
    with pytest.raises(uk.IllConditionedError, match=r"blew up at sample \d+ in 'speed'"):
        for _ in range(100):
            tracker.step(np.nan)
    assert tracker.step(0.0).upper < 0.021


def test_a_slow_zero_is_bounded_by_the_trace_and_refused_with_the_volume():
    plant = uk.Plant(np.diag([0.5, 0.98]), None, [1, 0], dt=1, noise=NOISE)
    run = uk.ellipsoid_observer(plant, P0=0).run(np.zeros(600))
    # An ellipse around a rectangle is wider by about the root of 2.
    assert 1 < run.upper[1, -1] / (0.01 / (1 - 0.98)) < 2**0.5
    with pytest.raises(uk.IllConditionedError, match="default criterion"):
        uk.ellipsoid_observer(plant, P0=1, criterion="volume", enclosure="box")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"P0": [1, 1, -1, 1]}, "P0 is indefinite"),
        ({"P0": np.ones((4, 4)) - np.eye(4)}, "P0 is indefinite"),
        ({"P0": np.eye(3)}, "P0 has shape"),
        ({"P0": np.nan}, "P0"),
        ({"P0": 1, "gamma": 0.1}, "gamma.*linear"),
        ({"P0": 1, "criterion": "area"}, "criterion"),
        ({"P0": 1, "enclosure": None}, "enclosure"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(uk.InputError, match=message):
        uk.ellipsoid_observer(PLANT, **options)


@pytest.mark.parametrize(
    ("plant", "reason"),
    [
        (PLANT.replace(noise=None), "BoundedNoise"),
        (PLANT.replace(dt=0), "discrete"),
        (PLANT.replace(E=[0, 0, 0, 1]), r"rank\(CE\) = 0"),
        (uk.Plant(np.diag([0.5, 1]), None, [1, 0], dt=1, noise=NOISE), "not stable"),
    ],
)
def test_verdict_and_synthesis_refuse_together(plant, reason):
    assert uk.check(plant)["ellipsoid_observer"].exists is False
    with pytest.raises(uk.NoEstimatorError, match=reason):
        uk.ellipsoid_observer(plant, P0=1)


@pytest.mark.parametrize("exact", [False, True])
def test_the_rank_condition_takes_the_sensors_of_the_next_step(exact):
    def step(sees, driven):
        return uk.Plant(
            np.eye(2) / 2, None, np.eye(2)[sees], E=np.eye(2)[driven], dt=1, noise=NOISE
        )

    def verdict(*steps):
        return uk.check(uk.TimeVaryingPlant(steps), exact=exact)["ellipsoid_observer"]

    alternating = verdict(step(0, 1), step(1, 0), step(0, 1))
    assert alternating.exists and not alternating["residual"].holds
    assert "no alarm" in alternating.notes[0]
    failing = verdict(step(0, 0), step(0, 0), step(1, 1))["rank"]
    assert failing.step == 1 and "'d1'" in failing.witness.text


def test_a_plant_with_parameters_gets_its_condition():
    a = sympy.Symbol("a", real=True)
    plant = uk.Plant([[0, 0], [0, a]], None, [1, 0], dt=1, noise=NOISE)
    when = uk.check(plant)["ellipsoid_observer"].when
    assert when.subs(a, 0.5) and not when.subs(a, 2)
    with pytest.raises(uk.InputError, match="subs"):
        uk.ellipsoid_observer(plant, P0=1)
