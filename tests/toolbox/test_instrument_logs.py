"""Logs in the forms that instruments and programs write, with invented values."""

import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from arro3.core import Array, DataType, Table
from arro3.io import write_parquet
from scipy.io import savemat

import uiokit as uk
from cli_support import motor, refused, uiokit
from uiokit.files.variables import Unread
from uiokit.logs import arrays, reader

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

GAUGE = uk.Plant(0.5, None, 1, E=1, dt=0.02, outputs=["flow"])
FLOW = [3.5, 4.25, -1.5, 6.0]
T = [0, 0.02, 0.04, 0.06]


def rows(form):
    """A line for each sample, with ~ between cells and ^ for the decimal mark."""
    return "".join(
        form.format(k=k, v=str(v).replace(".", "^"), t=str(t).replace(".", "^"), ms=20 * k) + "\n"
        for k, (t, v) in enumerate(zip(T, FLOW, strict=True))
    )


def among(text, line):
    *above, last = text.splitlines(keepends=True)
    return "".join([*above, line + "\n", last])


SCOPE = "Name~pump~Name~flow\nSampleTime[ms]~20~SampleTime[ms]~20\nOffset~0~Offset~0\n"
PAIRS = rows("{ms}~9~{ms}~{v}")
PLAIN = "time~flow\n" + rows("{t}~{v}")
CHANNELS = "x-axis~1~2\nsecond~Volt~Volt\n" + rows("{t}~9~{v}")
BESIDE = "Record Length~4~~0~3^5\nSample Interval~0^02~~0^02~4^25\nSource~CH1~~0^04~-1^5\n"
MEASUREMENT = (
    "LabVIEW Measurement~\nWriter_Version~2\nTime~09:30:00\n***End_of_Header***~\n~\nChannels~1~\n"
    "Samples~4~\nDelta_X~0^02~\n***End_of_Header***~~\nX_Value~flow~Comment\n"
)
#: The text, the arguments that it needs, and its times.
FORMS = {
    "settings below the names": (SCOPE + "ScaleFactor~1~ScaleFactor~1\n\n" + PAIRS, {}, T),
    "a long block of settings": (
        "Name~trial~\nFile~D:\\trial µ.csv~\n\n"
        + SCOPE
        + "SymbolName~GVL.pump~SymbolName~GVL.flow\n"
        + "".join(f"Key{c}~851~Key{c}~851\n" for c in "ABCDEFGHIJ")
        + "Unit~(None)~Unit~(None)\n\n"
        + PAIRS
        + "\nEOF\n",
        {},
        T,
    ),
    "settings and a column by number": (
        SCOPE + "Unit~l~Unit~l\n" + PAIRS,
        {"names": {"flow": 4}},
        T,
    ),
    "settings of one channel": (
        "Name~flow\nSampleTime[ms]~20\nOffset~0\n" + rows("{ms}~{v}"),
        {},
        T,
    ),
    "a counter that is not first": (
        "flow~X~Start~Increment~\nVolt~Sequence~0~2e-2\n" + rows("{v}~{k}~"),
        {},
        T,
    ),
    "a trace with its time second": ('Trace~X(ms) [UTC]~"DB".flow\n' + rows("{k}~{ms}~{v}"), {}, T),
    "a position that looks like a time": ("x_s~flow\n" + rows("7~{v}"), {}, None),
    "a position after a counter": ("k~x_s~flow\n" + rows("{k}~7~{v}"), {}, None),
    "ticks of 20 ms": ("time [20 ms]~flow\n" + rows("{k}~{v}"), {}, T),
    "a unit with a dot": ("Zeit [ms.]~flow\n" + rows("{ms}~{v}"), {}, T),
    "a long unit run on": ("elapsedMillis~flow\n" + rows("{ms}~{v}"), {}, T),
    "two times": ("timestamp~TimeUS~flow\n" + rows("{t}~{k}~{v}"), {}, T),
    "MATLAB's durations": ("Time~flow\n" + rows("0.{ms:03} sec~{v}"), {}, T),
    "MATLAB's dates": ("Time~flow\n" + rows("30-Jun-2025 10:00:00.{ms:03}~{v}"), {}, T),
    "the durations of pandas": ("time~flow\n" + rows("0 days 00:00:00.{ms:03}~{v}"), {}, T),
    "milliseconds after a colon": ("time~flow\n" + rows("06/07/2025 10:00:00:{ms:03}~{v}"), {}, T),
    "a sign apart": (PLAIN.replace("~-", "~-  ").replace("~3", "~+  3"), {}, T),
    "units that name the time": ("No~Clock~flow\nNO~Time~V\n" + rows("{k}~9~{v}"), {}, None),
    "segments": (
        MEASUREMENT + among(rows("{t}~{v}"), MEASUREMENT.split("\n", 4)[4].rstrip()),
        {},
        T,
    ),
    "segments with no times": (
        MEASUREMENT + among(rows("~{v}"), MEASUREMENT.split("\n", 4)[4].rstrip()),
        {},
        T,
    ),
    "a time for each channel": ("X_Value~a~X_Value~flow\n" + rows("{k}~9~{t}~{v}"), {}, T),
    "a column of states": ("ok~3^5\nok~4^25\nok~-1^5\nfail~6\n", {"names": {"flow": 2}}, None),
    "a column of phases": ("fill~3^5\nfill~4^25\nmix~-1^5\nmix~6\n", {"names": {"flow": 2}}, None),
    "numbered channels": (CHANNELS, {"names": {"flow": 2}}, T),
    "numbered channels and a time": (CHANNELS, {"names": {"flow": 2}, "time": 1}, T),
    "numbered channels and a unit": (CHANNELS, {"names": {"flow": 2}, "time": "second"}, T),
    "numbered channels and no time": (CHANNELS, {"names": {"flow": 2}, "time": False}, None),
    "numbered channels by place": (CHANNELS, {"names": {"flow": "#3"}}, T),
    "a measurement file": (MEASUREMENT + rows("{t}~{v}"), {}, T),
    "start and increment": (
        "X~flow~Start~Increment~\nSequence~Volt~-4e-2~2^0e-2\n" + rows("{k}~{v}~"),
        {},
        [-0.04, -0.02, 0, 0.02],
    ),
    "settings on the left": (BESIDE + "~~~0^06~6\n", {"names": {"flow": 5}, "time": 4}, T),
    "settings on the right": (PLAIN.replace("4^25", "4^25~~Gain~2"), {}, T),
    "settings on the right of the header": (
        PLAIN.replace("flow", "flow~~Gain~2").replace("3^5", "3^5~~Range~10"),
        {},
        T,
    ),
    "a setting below the header": (PLAIN.replace("flow", "flow\nGain~2"), {}, T),
    "keys on the right": ("flow~Name\n20~Rate\n0~Offset\n" + rows("{v}~{ms}"), {}, None),
    "a setting among the samples": (among(PLAIN, "Gain~2"), {}, T),
    "the same with no time": (among(PLAIN, "Gain~2"), {"time": False}, None),
    "a message among the samples": (among(PLAIN, "valve 2 opened"), {}, T),
    "statistics below": (PLAIN + "\nMean~3^06\nMax~6\n", {}, T),
    "settings and no header": ("Gain~2\nRate~50\n" + rows("{t}~{v}"), {"names": {"flow": 2}}, None),
    "a date with slashes": ("time~flow\n" + rows("2025/06/30/08:00:0{t}~{v}"), {}, T),
    "a date with points": ("time~flow\n" + rows("30.06.2025 08:00:0{t}~{v}"), {}, T),
    "an American date": ("time~flow\n" + rows("6/7/2025 1:00:0{t} PM~{v}"), {}, T),
    "a unit run on": ("TimeUS~flow\n" + rows("{ms}000~{v}"), {}, T),
    "names before values": (rows("pump:9~flow:{v}"), {}, None),
    "names, units and a time": (rows("t_ms = {ms}~pump = 9 rpm~flow = {v}lpm"), {}, T),
    "one name a line": ("Boot 1\n" + among(rows(">pump:9\n>flow:{v}"), "Kp=3"), {}, None),
    "the time of receipt": (rows("08:00:0{t} -> flow: {v}"), {}, None),
    "the same as the time": (rows("08:00:0{t} -> flow: {v}"), {"time": "received"}, T),
    "a phrase": ("== log 2025.06.30 08:00:00 ==\n" + rows("Reading is~ {v}"), {}, None),
    "a phrase and a number": (
        "== log ==\nGain is~ 2\n" + rows("Reading is~ {v}"),
        {"names": {"flow": 2}},
        None,
    ),
    "a phrase and spaces": (rows("Reading is {v}"), {"names": {"flow": 3}}, None),
    "names and spaces": (rows("pump 9 flow {v}"), {}, None),
    "a column of keys": ("TraceName~flow\nBlockSize~4\nVUnit~V\n" + rows("~{v}"), {}, None),
    "a spoilt cell that is not used": (
        rows("{t}~{v}~7").replace("~7", "~ERR", 1),
        {"names": {"flow": 2}},
        None,
    ),
    "two phrases": (rows("pump~9\nflow~{v}"), {}, None),
}
#: Separator, decimal mark, line end and encoding.
STYLES = [
    (",", ".", "\n", "utf-8"),
    (";", ",", "\r\n", "cp1252"),
    ("\t", ".", "\r", "utf-16"),
    ("\t", ",", "\r\n", "utf-8-sig"),
]


def written(folder, text, style=STYLES[0]):
    separator, mark, end, codec = style
    text = text.replace("~", separator).replace("^", mark).replace("\n", end)
    (path := folder / "log.txt").write_bytes(text.encode(codec))
    return path


def check(frame, times=T):
    assert frame["flow"].tolist() == FLOW and [*frame] == ["flow"]
    assert frame.index.name == (None if times is None else "t")
    np.testing.assert_allclose(frame.index, times or range(4), atol=1e-12)


@pytest.mark.parametrize("name", FORMS)
def test_every_sample_is_read_and_no_setting(name, tmp_path):
    text, options, times = FORMS[name]
    for style in STYLES:
        check(uk.read_log(written(tmp_path, text, style), GAUGE, **options), times)


def test_dates_beside_the_times_of_day_count(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "Date,Time,flow\n30.06.2025,10:00:00,1\n30.06.2025,10:00:01,2\n02.07.2025,10:00:02,3\n"
    )
    assert [*uk.read_log(path).index] == [0, 1, 2 * 86400 + 2]


def test_a_signal_of_whole_numbers_is_not_taken_for_the_counter(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "flow,X,Start,Increment,\nVolt,Sequence,0,0.02\n1,0,\n2,1,\n7,2,\n"
    )
    assert [*uk.read_log(path, GAUGE).index] == T[:3]


def test_rows_that_may_be_of_several_signals_are_pointed_out(tmp_path):
    (path := tmp_path / "log.csv").write_text("ATT,1,5\nBARO,2,90\nATT,3,6\n")
    with pytest.warns(UserWarning, match="rows start with 'ATT', 'BARO'"):
        uk.read_log(path, GAUGE, names={"flow": 3})


REFUSED = {
    "advances by 0.5 a sample": MEASUREMENT + "0~1\n0^5~2\n1~3\n",
    "line 4 starts with 'ERR'": PLAIN.replace("0^04", "ERR"),
    "line 2 starts with 'unknown'": PLAIN.replace("\n0~", "\nunknown~"),
    "line 6 starts with 'Mean'": PLAIN + "Mean~Max\n3~6\n",
    "line 5 starts with 'fail'": rows("ok~{v}") + "fail~2\n",
    "line 2, column 'time': '0.0x' is not": PLAIN.replace("\n0~", "\n0^0x~"),
    "'0x1F' is not a number": rows("flow:{v}") + "flow:0x1F\n",
    "no column for 'flow'": rows("pump:{v}"),
    "day or the month first": "time~flow\n01/02/2025 23:59:59^99~1\n02/02/2025 00:00:00^01~2\n",
    "limit of 1000 lines": "Key~2\n" * 1200 + PLAIN,
    "limit of 131072 characters": PLAIN + "0^08~" + "1" * 2**18,
    "TDMS file. Export": "TDSm\x0e\0\0\0",
    "MDF file. Export": "MDF     4.10    \0",
    "mavlogdump": "FMT, 128, 89, FMT, BBnNZ\nATT, 1, 2\n",
    "line 4, 'flow' repeats the header": "flow\n1\n2\nflow\n3\n",
    "ulog2csv": "ULog\x01\x12\x35\x01\0",
    "damaged, cut short or not a Parquet": "PAR1\x15\0\0",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(cause, tmp_path):
    with pytest.raises(uk.InputError, match=cause):
        uk.read_log(written(tmp_path, REFUSED[cause]), GAUGE)


def test_channels_at_unrelated_rates_are_not_paired(tmp_path):
    text = SCOPE.replace("20", "30", 1) + "0~1~0~1\n30~2~20~2\n"
    with pytest.raises(uk.InputError, match="different rates"):
        uk.read_log(written(tmp_path, text))


@pytest.mark.parametrize("between", ["~", "\n"])
def test_a_lost_value_is_missing_and_shifts_nothing(between, tmp_path):
    path = written(tmp_path, "a:1~b:2\nb:4\na:5~b:6\na:7\na:9~b:0\n".replace("~", between))
    expected = [[1, 2], [np.nan, 4], [5, 6], [7, np.nan], [9, 0]]
    np.testing.assert_array_equal(uk.read_log(path), expected)
    if between == "~":
        assert len(uk.read_log(path, names={"a": "a"})) == 5


def test_what_is_skipped_or_assumed_is_told(tmp_path):
    for name, note in {
        "a setting among the samples": "as in line 5, were skipped as settings",
        "numbered channels": "2 is the name of column 3",
        "a phrase": "only signal was taken for 'flow'",
    }.items():
        with pytest.warns(UserWarning, match=note):
            uk.read_log(written(tmp_path, FORMS[name][0]), GAUGE, **FORMS[name][1])


def structs(**fields):
    return np.array([*zip(*fields.values(), strict=True)], [(key, object) for key in fields])


SIGNALS, COLUMN = [np.ones(4), np.array(FLOW)], np.array(T)[:, None]
STRUCTS = {
    "X and Y": {"X": {"Name": "", "Data": T}, "Y": structs(Name=["pump", "flow"], Data=SIGNALS)},
    "paths": {"X": {"Data": T}, "Y": structs(Name=["Root/pump", "Root/flow"], Data=SIGNALS)},
    "with time": {"time": COLUMN, "signals": structs(values=SIGNALS, label=["pump", "<flow>"])},
    "one signal": {"time": COLUMN, "signals": {"values": FLOW, "label": "flow"}},
    "a list": {"data": np.column_stack([T, FLOW]), "colheaders": np.array(["t", "flow"], object)},
}


@pytest.mark.parametrize("name", STRUCTS)
def test_names_within_structs_are_used(name, tmp_path):
    savemat(tmp_path / "log.mat", {"run": STRUCTS[name]})
    check(uk.read_log(tmp_path / "log.mat", GAUGE))
    assert uk.read_log(tmp_path / "log.mat").iloc[:, -1].tolist() == FLOW


def test_a_named_signal_is_still_found_by_its_field(tmp_path):
    savemat(tmp_path / "log.mat", {"run": STRUCTS["X and Y"]})
    check(uk.read_log(tmp_path / "log.mat", GAUGE, names={"flow": "run.Y(2).Data"}))


def test_a_simulink_object_is_named_with_the_way_out(tmp_path, monkeypatch):
    found = {"tout": COLUMN, "logsout": Unread("MATLAB Simulink.SimulationData.Dataset object")}
    monkeypatch.setattr(arrays, "read_variables", lambda path: found)
    savemat(tmp_path / "log.mat", {})
    with pytest.raises(uk.InputError, match=r"'logsout' .*Dataset.*Structure With Time"):
        uk.read_log(tmp_path / "log.mat", GAUGE)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(path)
    return path


DATES = [datetime(2025, 6, 30, 8) + timedelta(seconds=t) for t in T]


@pytest.mark.parametrize("times", [T, DATES, [date - DATES[0] for date in DATES]])
def test_a_workbook_is_read_from_the_sheet_that_has_the_signals(times, tmp_path):
    data = [["Trial", 7], [], [None, "time", "flow"], *zip([None] * 4, times, FLOW, strict=True)]
    path = workbook(tmp_path / "log.xlsx", about=[["gain", 2]], data=data)
    check(uk.read_log(path, GAUGE))


def test_two_sheets_that_could_be_the_log_are_asked_about(tmp_path):
    data = [["time", "flow"], *zip(T, FLOW, strict=True)]
    path = workbook(tmp_path / "log.xlsx", a=data[:3], b=data)
    with pytest.raises(uk.InputError, match=r"'a', 'b'. Choose with sheet="):
        uk.read_log(path, GAUGE)
    check(uk.read_log(path, GAUGE, sheet="b"))
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(uk.InputError, match="damaged"):
        uk.read_log(path, GAUGE)


def test_parquet_is_read_in_batches_with_its_gaps_and_dates(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK_CELLS", 1)
    ticks = Array(np.arange(200) * 20_000_000 + 1_750_000_000 * 10**9)
    columns = {
        "flow": Array([*range(199), None], DataType.int16()),
        "note": Array(["ok"] * 200, DataType.string()),
    }
    for name, kind in (("__index_level_0__", DataType.timestamp("ns", tz="UTC")), ("t_ns", None)):
        time = ticks.cast(kind) if kind else Array(np.arange(200) * 20_000_000)
        write_parquet(Table.from_pydict({**columns, name: time}), tmp_path / "log.parquet")
        frame = uk.read_log(tmp_path / "log.parquet", GAUGE)
        np.testing.assert_array_equal(frame["flow"], [*range(199), np.nan])
        np.testing.assert_array_equal(frame.index, np.arange(200) / 50)


def timed(folder, name, times):
    lines = (f"{t},{np.sin(k)},{np.cos(k)},1" for k, t in enumerate(times))
    return written(folder, "\n".join([f"{name},speed,angle,volt", *lines]))


@pytest.fixture
def observer(tmp_path):
    (observer := uk.uio(motor(dt=0), poles=[-3, -4])).save(tmp_path / "c.json")
    return observer


@pytest.mark.parametrize(("unit", "ticks"), [("ms", 20), ("us", 20_000), ("ns", 20_000_000)])
def test_ticks_are_asked_about_and_then_give_the_run_in_seconds(unit, ticks, observer, tmp_path):
    expected = observer.run(uk.read_log(timed(tmp_path, "time", np.arange(9) / 50), observer))
    path = timed(tmp_path, "timestamp", ticks * np.arange(9))
    assert "What is its unit?" in refused("run", tmp_path / "c.json", path)
    with pytest.raises(uk.InputError, match="time_unit='us'"):
        uk.read_log(path, observer)
    table = uiokit("run", tmp_path / "c.json", path, "--time-unit", unit).out
    np.testing.assert_allclose(pd.read_csv(io.StringIO(table)).iloc[:, 1:3].T, expected.x)
    assert uiokit("run", tmp_path / "c.json", path, "--time-unit", "s").status == 0
    with pytest.raises(uk.InputError, match=f"time_unit='{unit}'"):
        uk.read_log(path, motor(dt=0.02))


@pytest.mark.parametrize("times", [10**4 * np.arange(4), 1_750_000_000_000 + np.arange(4)])
def test_ticks_are_asked_about_with_no_estimator_to_judge_by(times, tmp_path):
    with pytest.raises(uk.InputError, match="What is its unit"):
        uk.read_log(timed(tmp_path, "time", times))


def test_the_way_out_of_a_repeated_time_is_named_and_works(observer, tmp_path):
    files = tmp_path / "c.json", timed(tmp_path, "time", [0, 0, 0.01, 0.02])
    assert "--no-time --sample DT" in refused("run", *files)
    assert "Ran over 4 samples" in uiokit("run --no-time --sample 0.01", *files).err


def test_a_frame_that_was_read_runs_and_calibrates_like_arrays(tmp_path):
    plant = uk.Plant(0.9, 0.5, 1, E=0.1, dt=0.5, outputs=["flow"], inputs=["pump"])
    u = np.sin(np.arange(300) / 7)[None]
    y = uk.simulate(plant.replace(noise=uk.WhiteNoise(0.01, 0.04)), u=u, seed=0).y
    columns = {"Pump [V]": u[0], "Flow (l/s)": y[0], "time_ms": 500 * np.arange(300)}
    pd.DataFrame(columns).to_csv(tmp_path / "log.csv", sep=";", decimal=",")
    frame, observer = uk.read_log(tmp_path / "log.csv", plant), uk.uio(plant)
    run = observer.run(frame)
    np.testing.assert_array_equal(run.x, observer.run(y, u).x)
    assert run.t[-1] == 149.5
    assert pytest.approx(uk.calibrate(plant, y, u).noise.R) == uk.calibrate(plant, frame).noise.R


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("t,flow's\n0,1\n", "like names={'flow': \"flow's\"}."),
        ("t,a --time b\n0,1\n", "'a --time b'. Say which"),
        ("time,time (s),flow\n0,0,1\n", "Choose one with time=."),
        ("t,flow\n0,1\n0,2\n", "leave the time out with time=False."),
        ('t,flow\n0,1.5\n0.02,"1,250"\n', "with decimal='.' or decimal=','."),
        ("t,flow\n0,1\n0.02,1\n0.04,1,5\n", "need delimiter=';'."),
    ],
)
def test_python_is_advised_of_arguments_and_the_users_text_is_left_alone(text, advice, tmp_path):
    path = tmp_path / "run --no-time.csv"
    path.write_text(text)
    with pytest.raises(uk.InputError) as error:
        uk.read_log(path, GAUGE)
    assert str(error.value).startswith(f"{path}: ")
    assert advice in str(error.value)
