"""Logs whose time has no usual name, is only stated, or differs from channel to channel."""

import json
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from arro3.core import Array, DataType, Table
from arro3.io import write_parquet

import uiokit as uk
from uiokit.logs import reader

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FLOW = np.array([3.5, 4.25, -1.5, 6.0, 2.0])
K = np.arange(5)


def gauge(dt):
    return uk.Plant(0.5, None, 1, E=1, dt=dt, outputs=["flow"])


@pytest.fixture
def log(tmp_path):
    def write(text):
        (tmp_path / "log.txt").write_text(text)
        return tmp_path / "log.txt"

    return write


def framed(index):
    return pd.DataFrame({"flow": FLOW}, index).to_csv()


def lines(form):
    return "".join(form.format(k=k, v=v) + "\n" for k, v in enumerate(FLOW))


def labview(columns, form, steps="1\t1"):
    return (
        "LabVIEW Measurement\t\n***End_of_Header***\t\n\t\nChannels\t2\t\t\n"
        f"Time\t10:00:00.5\t10:00:00.5\t\nX_Dimension\tTime\tTime\t\nX0\t0\t0\t\nDelta_X\t{steps}\t\n"
        f"***End_of_Header***\t\t\t\n{columns}\tComment\n{lines(form)}"
    )


AT_ONE_SECOND = {
    "dates": framed(pd.date_range("2025-01-01 10:00", periods=5, freq="1s")),
    "named dates": framed(pd.date_range("2025-01-01", periods=5, freq="1s", name="when")),
    "floats": framed(K * 1.0),
    "negative durations": framed(pd.to_timedelta(K - 2, "s")),
    **{name: framed(pd.Index(K, name=name)) for name in ("t_abs", "Uhrzeit", "simTime", "sec")},
    "a unit": framed(pd.Index(K * 1000, name="since start [ms]")),
    "day first": "time,flow\n" + lines("4 Mar 2025 23:59:5{k},{v}"),
    "month first": "time;flow\n" + lines("Tue, March 4, 2025 11:59:5{k} PM;{v}"),
    "increment": "flow,Start,Increment,\nVolt,-1e-3,1e0\n" + lines("{v},"),
    "no X column": labview("X_Value\ta\tflow", "\t1.5\t{v}"),
    "X columns": labview("X_Value\ta\tX_Value\tflow", "{k}\t1.5\t{k}\t{v}"),
}


@pytest.mark.parametrize("form", AT_ONE_SECOND)
def test_the_time_is_found_and_checked(form, log):
    path = log(AT_ONE_SECOND[form])
    for dt in (0, 1):
        frame = uk.read_log(path, gauge(dt))
        assert frame.index.name == "t" and np.diff(frame.index) == pytest.approx(1)
        assert [*frame["flow"]] == [*FLOW]
    with pytest.raises(uk.InputError, match="advances by 1 a sample"):
        uk.read_log(path, gauge(0.1))


@pytest.mark.parametrize("form", ["no X column", "X columns"])
def test_labview_with_no_estimator(form, log):
    frame = uk.read_log(log(AT_ONE_SECOND[form]))
    assert [*frame] == ["a", "flow"] and [*frame.index] == [*K]


def test_dates_without_a_time_of_day(log):
    path = log(framed(pd.date_range("2025-02-27", periods=5)))
    assert [*uk.read_log(path).index] == [*K * 86400]


def test_a_stated_period_serves_a_continuous_estimator(log):
    path = log("Sample rate [Hz],4\nflow\n" + lines("{v}"))
    with pytest.warns(UserWarning, match="each sample counts 0.25 s"):
        assert [*uk.read_log(path, gauge(0)).index] == [*K / 4]


@pytest.mark.parametrize(
    ("index", "plant"),
    [
        (pd.Index(K / 2, name="q"), gauge(0.1)),
        (pd.Index(K**2 + 20.0, name="t_oil"), gauge(0.1)),
        (pd.Index([0, 0.5, np.nan, 1.5, 2], name="t_abs"), gauge(0.1)),
        (pd.Index(K // 2, name="clock"), gauge(0.1)),
        (pd.Index(K / 2, name="t_abs"), None),
    ],
)
def test_a_doubtful_time_is_pointed_out(index, plant, log):
    with pytest.warns(UserWarning, match=f"'{index.name}' may be the time.*time="):
        assert uk.read_log(log(framed(index)), plant).index.name is None


@pytest.mark.parametrize(
    "index", [K, pd.Index(K * 100, name="t_abs"), pd.Index(K**2 + 20.0, name="T_oil")]
)
def test_counters_ticks_that_fit_and_temperatures_pass_in_silence(index, log):
    with warnings.catch_warnings(action="error"):
        assert uk.read_log(log(framed(index)), gauge(0.1)).index.name is None


def test_a_data_frame_whose_time_is_passed_over():
    with pytest.warns(UserWarning, match="'t_abs' may be the time"):
        uk.uio(gauge(0.1)).run(pd.DataFrame({"t_abs": K / 2, "flow": FLOW}))


@pytest.mark.parametrize("periods", [(2, 1, 4), (1, 4, 2), (4, 2, 1)])
@pytest.mark.parametrize("trimmed", [True, False])
def test_slow_channels_have_gaps(periods, trimmed, log, monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK_CELLS", 1)
    text = "Name\ta\tName\tb\tName\tc\n" + "\t".join(f"SampleTime[ms]\t{p}" for p in periods)
    for k in range(300):
        row = "\t".join(f"{k * p}\t{k * p + 0.5}" if k * p < 300 else " \t " for p in periods)
        text += "\n" + (row.rstrip() if trimmed else row)
    path = log(text + "\nEOF\n")
    frame = uk.read_log(path)
    ms = np.arange(300)
    assert [*frame.index] == [*ms / 1000]
    for name, period in zip("abc", periods, strict=True):
        np.testing.assert_array_equal(frame[name], np.where(ms % period, np.nan, ms + 0.5))
        assert [*uk.read_log(path, names={"x": name})["x"]] == [*ms[::period] + 0.5]


def workbook(path, rows, time_format="General"):
    book = openpyxl.Workbook()
    for row in [("time", "flow"), *rows]:
        book.active.append(row)
    for cell in book.active["A"][1:]:
        cell.number_format = time_format
    book.save(path / "log.xlsx")
    return path / "log.xlsx"


@pytest.mark.parametrize(
    ("start", "form"), [(0, "[h]:mm:ss.000"), (0.5, "hh:mm:ss"), (45000.5, "yyyy-mm-dd hh:mm:ss")]
)
def test_excel_times_finer_than_a_millisecond(start, form, tmp_path):
    path = workbook(tmp_path, zip(start + K * 0.00025 / 86400, FLOW, strict=True), form)
    assert [*uk.read_log(path).index] == pytest.approx(K * 0.00025, abs=1e-9)


def test_a_formula_with_no_saved_value_is_named(tmp_path):
    path = workbook(tmp_path, [(k, f"=A{k + 2}*2") for k in range(5)])
    with pytest.warns(UserWarning, match="Formulas, as in B2, have no saved value"):
        uk.read_log(path, gauge(1))
    with pytest.raises(uk.InputError, match=r"missing sample.*as in B2"):
        reader.Log(path, gauge(1)).whole("raise")


def parquet(path, columns, index=None):
    table = Table.from_pydict({"flow": Array.from_numpy(FLOW)} | columns)
    metadata = {"pandas": json.dumps({"index_columns": [index]})}
    table = table.with_schema(table.schema.with_metadata(metadata))
    write_parquet(table, str(path / "log.parquet"))
    return path / "log.parquet"


DATES = Array.from_numpy(K * 1000).cast(DataType.timestamp("ms"))


@pytest.mark.parametrize(
    ("columns", "index"),
    [
        ({"date": DATES}, "date"),
        ({"__index_level_0__": Array.from_numpy(K * 1.0)}, "__index_level_0__"),
        ({}, {"kind": "range", "name": "time_ms", "start": 0, "stop": 5000, "step": 1000}),
    ],
)
def test_the_indices_that_pandas_writes_to_parquet(columns, index, tmp_path):
    frame = uk.read_log(parquet(tmp_path, columns, index))
    assert [*frame] == ["flow"] and frame.index.name == "t" and [*frame.index] == [*K]


def test_a_dictionary_of_numbers_in_parquet(tmp_path):
    coded = Array.from_numpy(FLOW).cast(DataType.dictionary(DataType.int32(), DataType.float64()))
    assert [*uk.read_log(parquet(tmp_path, {"volt": coded}))["volt"]] == [*FLOW]


def test_a_cut_parquet_file_prints_no_panic(tmp_path, capfd):
    path = parquet(tmp_path, {})
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(uk.InputError, match="cut short"):
        uk.read_log(path)
    assert not capfd.readouterr().err
