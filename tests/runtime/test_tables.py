import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import uiokit as uk

PLANT = uk.Plant(
    [[0, 1], [-2, -1]], [0, 1], np.eye(2), E=[0, 1],
    states=["x", "v"], outputs=["pos", "vel"], inputs=["force"],
)  # fmt: skip
T = np.arange(50) / 100
LOG = uk.simulate(PLANT, np.cos(T), d=np.sin(9 * T), x0=[1, 0], t=T)
FRAME = pd.DataFrame({"note": "a", "force": LOG.u[0], "vel": LOG.y[1], "pos": LOG.y[0]})
OBSERVER = uk.uio(PLANT, [-3, -4])
EXPECTED = OBSERVER.run(LOG.y, LOG.u, t=T).x
DATES = pd.date_range("2024-10-27 00:59:59.8", periods=50, freq="10ms", tz="UTC")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    "index",
    [
        DATES,
        DATES.tz_convert("Europe/Paris"),  # the clocks go back within the log
        DATES.tz_localize(None).as_unit("ms"),
        pd.to_timedelta(np.arange(50) * 10, "ms"),
        pd.Index(T),
    ],
)
def test_a_frame_goes_by_label_and_its_index_gives_the_time(index):
    run = OBSERVER.run(FRAME.set_index(index))
    assert_allclose(run.x, EXPECTED, atol=1e-12)
    assert_allclose(run.t, T, atol=1e-12)
    assert run.to_pandas().index.equals(index)
    assert_allclose(OBSERVER.run(LOG.y, LOG.u, t=index).x, EXPECTED, atol=1e-12)


@pytest.mark.parametrize(
    "arguments",
    [
        (FRAME.assign(time=T),),
        ({"t": T, **FRAME.to_dict("list")},),
        (FRAME[["vel", "pos"]].assign(t=T), FRAME["force"]),
        (FRAME.assign(t=T).convert_dtypes(),),
    ],
)
def test_other_labelled_forms_give_the_same(arguments):
    assert_allclose(OBSERVER.run(*arguments).x, EXPECTED, atol=1e-12)


def test_our_labels_in_another_order_are_never_taken_by_position():
    assert_allclose(OBSERVER.run(FRAME[["vel", "pos"]].T, LOG.u, t=T).x, EXPECTED)
    square = OBSERVER.run(FRAME[["vel", "pos"]][:2], LOG.u[:, :2], t=T[:2])
    assert_allclose(square.x, EXPECTED[:, :2])
    assert OBSERVER.run(LOG.y, LOG.u, pd.Series({"v": 2, "x": 1}), t=T).x[:, 0].tolist() == [1, 2]
    half = FRAME[["vel", "pos"]].rename(columns={"pos": "Position"})
    for table in (half, half.T):
        with pytest.raises(uk.InputError, match="lacks 'pos'"):
            OBSERVER.run(table, LOG.u, t=T)
    by_label = uk.simulate(
        PLANT.replace(B=np.eye(2), inputs=["pos2", "b"]), {"b": T, "pos2": 0 * T}, t=T
    )
    assert_allclose(by_label.u, [0 * T, T])


def test_unlabelled_tables_keep_their_order():
    assert_allclose(OBSERVER.run(pd.DataFrame(LOG.y), pd.Series(LOG.u[0]), t=T).x, EXPECTED)
    assert_allclose(OBSERVER.run(pd.DataFrame(LOG.y.T), LOG.u, t=T).x, EXPECTED)


@pytest.mark.parametrize("stamp", [pd.Timestamp, datetime.datetime.fromisoformat, np.datetime64])
def test_stepping_and_streaming_count_dates_from_the_first(stamp):
    tracker, dates = OBSERVER.start(), DATES.tz_localize(None)
    for date, (_, row) in zip(dates, FRAME.iterrows(), strict=True):
        last = tracker.step(row, t=stamp(date.isoformat()))
    assert_allclose(last.x, EXPECTED[:, -1])
    frame = FRAME.set_index(dates)
    parts = OBSERVER.stream([(frame[:20], None, None), (frame[20:], None, None)])
    assert_allclose(np.hstack([part.x for part in parts]), EXPECTED, atol=1e-12)


def test_missing_values_of_pandas_are_gaps():
    frame = FRAME.assign(t=T).convert_dtypes()
    frame.loc[7, "vel"] = pd.NA
    assert np.flatnonzero(OBSERVER.run(frame, missing="hold").missing).tolist() == [7]


def test_a_wrong_unit_of_time_is_questioned_or_refused():
    with pytest.warns(UserWarning, match="30000 times the estimator's slowest time constant"):
        OBSERVER.run(LOG.y, LOG.u, t=T * 1e6)
    with pytest.raises(uk.InputError, match=r"advances by 0\.01, but"):
        OBSERVER.sample(0.1).run(FRAME.set_index(DATES))
    assert_allclose(uk.simulate(PLANT, LOG.u, t=DATES).t, T, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((FRAME.drop(columns="force").assign(t=T),), "u is missing"),
        ((FRAME.assign(t=T), FRAME["force"][::-1]), "different indices"),
        ((pd.concat([FRAME.assign(t=T), FRAME["pos"]], axis=1),), "'pos' twice"),
        ((FRAME.assign(pos="high", t=T),), "holds text"),
        ((FRAME.assign(pos=DATES, t=T),), "times in 'pos'"),
        ((FRAME.set_index(DATES.where(T != 0.03)),), "no time at sample 3"),
        ((FRAME,), "needs the sample times"),
    ],
)
def test_a_bad_frame_names_its_cause(arguments, message):
    with pytest.raises(uk.InputError, match=message):
        OBSERVER.run(*arguments)


@pytest.mark.parametrize(
    "table",
    [
        FRAME.set_index(pd.Index(T * 1000, name="time_ms")),
        FRAME.set_index(pd.Index(T / 60, name="Time [min]")),
        FRAME.assign(**{"t (us)": np.arange(50) * 10_000}),
        FRAME.assign(th=1.0, T=20.0, TIME=T),
        FRAME.assign(logged=DATES),
        FRAME.set_index(pd.period_range("2024", periods=50, freq="10ms")),
        FRAME.set_index([["run"] * 50, DATES]),
        dict(FRAME.set_index(DATES)),
        pd.concat({"rig": FRAME.set_index(DATES)}, axis=1),
    ],
)
def test_the_time_is_found_and_put_in_seconds(table):
    assert_allclose(OBSERVER.run(table).x, EXPECTED, atol=1e-12)


def test_an_index_of_something_else_is_no_time():
    with pytest.raises(uk.InputError, match="needs the sample times"):
        OBSERVER.run(FRAME.set_index(pd.Index(T, name="depth")))


def test_labels_on_a_level_go_by_label_and_adorned_ones_never_by_position():
    swapped = FRAME[["vel", "pos"]]
    levels = pd.concat({"rig": swapped}, axis=1)
    for table in (levels, levels.swaplevel(axis=1), levels.T):
        assert_allclose(OBSERVER.run(table, LOG.u, t=T).x, EXPECTED)
    for adorn in (str.upper, " {}".format, "{} [m]".format, "y[{}]".format):
        with pytest.raises(uk.InputError, match="lacks 'pos'"):
            OBSERVER.run(swapped.rename(columns=adorn).T, LOG.u, t=T)
        in_order = FRAME[["pos", "vel"]].rename(columns=adorn).T
        assert_allclose(OBSERVER.run(in_order, LOG.u, t=T).x, EXPECTED)


def test_a_square_frame_over_dates_has_a_row_for_each_sample():
    run = OBSERVER.run(pd.DataFrame(LOG.y.T, DATES)[:2], LOG.u[:, :2])
    assert_allclose(run.x, EXPECTED[:, :2])


def test_series_in_another_order_of_rows_are_refused():
    with pytest.raises(uk.InputError, match="different indices"):
        OBSERVER.run({"pos": FRAME["pos"], "vel": FRAME["vel"][::-1]}, LOG.u, t=T)


def test_named_series_and_named_tuples_go_by_label():
    assert_allclose(OBSERVER.run([FRAME["vel"], FRAME["pos"]], LOG.u, t=T).x, EXPECTED)
    tracker = OBSERVER.start()
    for row in FRAME.assign(t=T).itertuples():
        last = tracker.step(row, row, t=row.t)
    assert_allclose(last.x, EXPECTED[:, -1])


def test_frames_are_blocks_of_a_stream():
    frame = FRAME.set_index(DATES)
    for blocks in (frame, (frame[k : k + 7] for k in range(0, 50, 7))):
        assert_allclose(
            np.hstack([part.x for part in OBSERVER.stream(blocks)]), EXPECTED, atol=1e-12
        )


def test_the_ticks_of_a_duration_are_not_a_period():
    tenth = np.timedelta64(10**8, "ns")
    for use in (PLANT.sample, OBSERVER.sample, lambda dt: PLANT.replace(dt=dt)):
        with pytest.raises(uk.InputError, match="timedelta64"):
            use(tenth)


@pytest.mark.parametrize(
    ("name", "per_second"),
    [
        ("millis", 1000), ("micros", 10**6), ("TimeUS", 10**6), ("TIME_MS", 1000),
        ("t [10 ms]", 100), ("T (s)", 1), ("Zeit [ms]", 1000), ("tStamp_us", 10**6), ("times", 1),
        ("time_hours", 1 / 3600), ("timemin", 1 / 60), ("rig.time_s", 1),
    ],
)  # fmt: skip
def test_a_frame_and_a_log_file_read_the_same_time(name, per_second, tmp_path):
    frame = FRAME.assign(**{name: np.arange(50) * per_second / 100})
    frame.to_csv(tmp_path / "log.csv", index=False)
    with warnings.catch_warnings(action="ignore"):  # of the change of unit
        assert_allclose(uk.read_log(tmp_path / "log.csv", OBSERVER).index, T, rtol=1e-12)
    assert_allclose(OBSERVER.run(frame).t, T, rtol=1e-12)
    assert_allclose(OBSERVER.run(frame.set_index(name)).t, T, rtol=1e-12)


@pytest.mark.parametrize(
    "column",
    [{"T": T}, {"T_s": T}, {"t (°C)": T}, {"timestamp": T}, {"seconds": T % 0.3}, {"millis": "a"}],
)
def test_a_column_that_may_be_something_else_is_no_time(column):
    warnings.filterwarnings("ignore", "'timestamp' may be the time")
    with pytest.raises(uk.InputError, match="needs the sample times"):
        OBSERVER.run(FRAME.assign(**column))
