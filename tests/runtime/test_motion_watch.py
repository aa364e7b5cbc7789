"""An extended filter with no noise figures says when it is lost, and only then."""

from functools import cache

import numpy as np
import pytest
import sympy

import uiokit as uk

DT = 0.02
K = np.arange(600)
REGION = {"a": (-3, 3), "w": (-5, 5), "u": (-1, 1)}


@cache
def pendulum(encoder=False):
    a, w, u, d = sympy.symbols("a w u d")
    sensors = [a] if encoder else [sympy.sin(a), sympy.cos(a)]
    return uk.NonlinearPlant(
        [w, u + d - 9.81 * sympy.sin(a) - w / 10], None, sensors, dt=0, states=[a, w], inputs=[u],
        disturbances=[d], outputs=["y", "z"][: len(sensors)],
    ).sample(DT, "zoh")  # fmt: skip


@cache
def observer(bandwidth, kind="camera"):
    plant = pendulum(encoder=kind == "wraps")
    changes = {"wraps": {"y": 2 * np.pi}}, {"delays": {"y": 2.5 * DT, "u": DT}}
    plant = plant.replace(**dict(zip(["wraps", "late"], changes, strict=True)).get(kind, {}))
    return uk.disturbance_observer(plant, bandwidth=bandwidth, region=REGION)


def swing(x0=(2.5, 0), u=np.sin(K / 30), d=0.5 + 0 * K, noise=0.01, encoder=False):  # noqa: B008
    log = uk.simulate(pendulum(encoder), u, d=d, x0=x0)
    return log.y + noise * np.random.default_rng(0).normal(size=log.y.shape), u, log.x


def test_a_lost_filter_says_so_in_python_and_c(tmp_path):
    y, u, x = swing()
    y[0, ::7] = y[:, 200:210] = np.nan
    observer(1, "late").save(tmp_path / "lost.json")
    design = uk.load(tmp_path / "lost.json")
    runs = []
    for runner in design, uk.compile_estimator(design):
        with pytest.warns(UserWarning, match="motion that the readings do not show"):
            runs.append(runner.run(y, u, x0=[0, 220]))
    assert np.abs(runs[0].x - x)[1].min() > 20
    assert runs[0].valid[:300].all() and not runs[0].valid[320:].any()
    assert np.array_equal(runs[0].valid, runs[1].valid)
    assert "two spans of 150" in str(design)


def test_a_correction_that_is_replaced_leaves_no_trace_in_the_watch():
    y, u, _ = swing()
    tracker = observer(1).start(x0=[0, 100])
    valid = []
    with pytest.warns(UserWarning, match="from sample 300 on"):
        for k in range(330):
            tracker.correct(y[:, k] + 50)
            valid.append(tracker.correct(y[:, k]).valid)
            tracker.predict(u[k])
    assert valid == [True] * 300 + [False] * 30


@cache
def healthy_logs():
    return list(_healthy_logs())


def _healthy_logs():
    rest = {"x0": (0, 0), "u": 0 * K, "d": 0 * K}
    yield "noisy", swing()
    yield "only noise", swing(**rest)
    yield "noise-free", swing(noise=0)
    yield "creeping", swing(**rest | {"x0": (1e-4, 0)}, noise=0)
    yield "step", swing(**rest | {"d": 3.0 * (K > 290)}, noise=0)
    held = np.sin(K / 100)
    yield "d cancelled by u", swing(x0=(1e-6, 0), u=-held, d=held, noise=0)
    y, u, x = swing(x0=(0.2, 0), u=0.1 * held, noise=0)
    yield "quantised", (np.round(y * 20) / 20, u, x)
    y, u, x = swing()
    y[0, K % 5 > 0] = y[:, 200:300] = np.nan
    yield "gaps", (y, u, x)


@pytest.mark.parametrize("bandwidth", [3, pytest.param(20, marks=pytest.mark.slow)])
def test_healthy_runs_from_a_wrong_start_are_not_doubted(bandwidth):
    design = observer(bandwidth)
    compiled = uk.compile_estimator(design)
    for name, (y, u, x) in healthy_logs():
        for runner in design, compiled:
            assert runner.run(y, u, x0=x[:, 0] + [0.3, 1]).valid.all(), name


def test_whole_turns_neither_raise_doubt_nor_differ_in_c():
    y, u, _ = swing(x0=(0, 9), u=1 + 0 * K, encoder=True)
    design = observer(10, "wraps")
    for runner in design, uk.compile_estimator(design):
        assert runner.run(y % (2 * np.pi), u, x0=[0, 8]).valid.all()
