"""Wherever a log is taken, its period is checked, and its lost rows and empty cells are told."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import uiokit as uk
from cli_support import uiokit
from export_support import needs

CONTINUOUS = uk.Plant(
    [[-1, 1], [1, -2]], [1, 0], np.eye(2), E=[0, 1], outputs=["a", "b"], inputs=["v"]
)
PLANT = CONTINUOUS.sample(0.05)
NOISY = PLANT.replace(
    noise=uk.WhiteNoise(1e-6, 1e-4), disturbance_model=uk.DisturbanceModel.constant(drift=0.1)
)
LOG = uk.simulate(NOISY, 20 * np.sin(np.arange(3000) / 9), seed=0)
FRAME = pd.DataFrame(np.vstack([LOG.y, LOG.u]).T, pd.Index(LOG.t, name="t"), ["a", "b", "v"])
LOST = FRAME.drop(FRAME.index[1000:1013])
OBSERVER = uk.disturbance_observer(NOISY)


def in_blocks(frame, rows):
    return list(OBSERVER.stream(frame.iloc[k : k + rows] for k in range(0, len(frame), rows)))


TAKERS = [
    OBSERVER.run,
    OBSERVER.smooth,
    lambda frame: in_blocks(frame, 1),
    lambda frame: in_blocks(frame, 50),
    lambda frame: uk.calibrate(PLANT, frame),
    pytest.param(lambda frame: uk.compile_estimator(OBSERVER).run(frame), marks=needs("cc")),
]


@pytest.mark.parametrize("take", TAKERS)
def test_another_period_is_refused_and_lost_rows_are_told_once(take):
    with pytest.raises(uk.InputError, match=r"advances by 0\.1,"):
        take(FRAME.set_axis(2 * FRAME.index).iloc[:120])
    with pytest.warns(UserWarning, match=r"lost \(13, the first after t = 49\.95\)") as caught:
        take(LOST.iloc[950:1070])
    assert sum("lost" in str(warning.message) for warning in caught) == 1


def test_a_stream_of_a_few_samples_is_checked_too():
    with pytest.raises(uk.InputError, match="advances by"):
        in_blocks(FRAME.iloc[:10:2], 1)


def test_a_late_stamp_is_no_lost_row():
    t = LOG.t.copy()
    t[100] += 0.04
    t[200] -= 0.04
    with warnings.catch_warnings(action="error"):
        assert len(OBSERVER.run(LOG.y, LOG.u, t=t).t) == len(t)


def test_calibrate_finds_the_noise_in_spite_of_lost_rows():
    log = uk.simulate(NOISY, np.full(1500, 5.0) * (np.arange(1500) // 70 % 2), seed=0)
    signals = {"a": log.y[0], "b": log.y[1], "v": log.u[0], "t": log.t}
    with pytest.warns(UserWarning, match="lost"):
        fitted = uk.calibrate(PLANT, pd.DataFrame(signals).drop(range(3, 1500, 7)))
    assert_allclose(fitted.noise.R.diagonal(), 1e-4, rtol=0.2)


def with_empty_cells():
    frame = FRAME.copy()
    frame.iloc[[0, 700], 0] = np.nan
    frame.iloc[1500, 2] = np.nan
    return frame


@pytest.mark.parametrize("log", [LOST, with_empty_cells()], ids=["lost", "empty"])
@pytest.mark.parametrize(
    "design",
    [
        lambda log: uk.uio(PLANT, healthy=log),
        lambda log: uk.delayed_uio(PLANT, healthy=log),
        lambda log: uk.umv_filter(NOISY, healthy=log),
        lambda log: uk.disturbance_observer(NOISY, healthy=log),
    ],
)
def test_gaps_in_a_healthy_log_leave_the_test_as_it_is(design, log):
    whole = design(FRAME).run(FRAME)
    with pytest.warns(UserWarning, match="gaps|lost"):
        run = design(log).run(FRAME)
    shares = [np.nanmean((each.statistic / each.threshold)[500:]) for each in (run, whole)]
    assert_allclose(*shares, rtol=0.15)


@pytest.mark.parametrize("fault_size", [None, 0.5])
def test_a_continuous_bank_takes_a_frame_with_empty_cells(fault_size):
    plant = CONTINUOUS.replace(E=None, Ey=None, disturbances=None).with_faults(sensors=True)
    noisy = plant.sample(0.05).replace(noise=NOISY.noise)
    log = uk.simulate(noisy, np.sin(LOG.t), seed=0)
    frame = FRAME.assign(a=log.y[0], b=log.y[1], v=log.u[0])
    frame.iloc[900, 1] = np.nan
    with pytest.warns(UserWarning, match="gaps"):
        bank = uk.uio_bank(plant, -2, healthy=frame, fault_size=fault_size)
    assert bank.run(log.y, log.u, t=log.t).alarm.mean() < 0.03


def test_a_healthy_log_that_is_all_gaps_is_refused():
    with pytest.warns(UserWarning, match="lost"), pytest.raises(uk.InputError, match="its gaps"):
        uk.disturbance_observer(NOISY, healthy=FRAME.drop(FRAME.index[3::7]))


def test_each_command_tells_of_lost_rows_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOST.iloc[700:1400].to_csv("lost.csv")
    uk.write_plant(PLANT, "p.toml")
    OBSERVER.save("o.json")
    for line in (
        "calibrate p.toml lost.csv -o q.toml",
        "design p.toml --healthy lost.csv",
        "run o.json lost.csv -o out.csv",
    ):
        result = uiokit(*line.split())
        assert (result.status, result.err.count("uneven")) == (0, 1), line


def test_smoothing_holds_a_missing_input_if_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = with_empty_cells().iloc[1400:1600]
    frame.to_csv("gap.csv")
    OBSERVER.save("o.json")
    uiokit("run", "o.json", "gap.csv", "--smooth", "--missing", "hold", "-o", "out.csv")
    assert_allclose(pd.read_csv("out.csv")["x[x1]"], OBSERVER.smooth(frame.ffill()).x[0])
