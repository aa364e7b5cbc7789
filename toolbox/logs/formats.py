"""Which reader takes a log, and the way out for the formats that none does."""

from pathlib import Path

from uiokit.base.arrays import quoted
from uiokit.base.errors import InputError
from uiokit.base.files import PathLike
from uiokit.files.advice import Advice
from uiokit.files.text import head
from uiokit.logs import options
from uiokit.logs.arrays import ArrayLog
from uiokit.logs.columns import Wanted
from uiokit.logs.serial import KEYED, LISTED, SPACED, SerialLog, is_status_column, names_printed
from uiokit.logs.table import Table
from uiokit.logs.text import Lines, TextLog

#: By their first bytes.
_FOREIGN = {
    (b"TDSm", b"TDSh"): (
        "an NI TDMS file. Export it as CSV or .xlsx with DIAdem or NI's add-in for Excel, or with "
        "npTDMS: TdmsFile.read(path).as_dataframe().to_csv('log.csv')"
    ),
    (b"MDF     ", b"UnFinMF "): "an ASAM MDF file. Export it as CSV or .mat with asammdf or CANape",
    (b"ULog\x01\x12\x35",): "a PX4 ULog file. Export its topics as CSV with ulog2csv, from pyulog",
    (b"\xa3\x95\x80", b"FMT, 128, 89"): (
        "an ArduPilot log, which mixes many tables. Export one of them with pymavlink: "
        "mavlogdump.py --format csv --types ATT"
    ),
    (b"#ROSBAG", b"\x89MCAP"): "a ROS bag. Export its topics as CSV, for example with PlotJuggler",
    (b"\xd0\xcf\x11\xe0",): "an .xls workbook, or one with a password. Save it as a plain .xlsx",
}
#: Archives, which only their names tell apart.
_ARCHIVES = {
    ".ods": "an OpenDocument workbook. Save it as .xlsx or CSV",
    ".xlsb": "a binary workbook. Save it as .xlsx or CSV",
    ".mldatx": "a session of Simulink's Data Inspector. Export the run from there as .xlsx",
    ".slx": "a Simulink model. Log its signals with To Workspace, as 'Structure With Time'",
}


def open_table(
    path: PathLike, wanted: Wanted, delimiter: str | None, decimal: str | None, sheet: str | None
) -> Table:
    """Return the columns of a log of any kind."""
    start = head(path)
    suffix = Path(path).suffix.lower()
    _refuse_foreign(start, suffix)
    if start.startswith(b"PK") and suffix in (".xlsx", ".xlsm"):
        from uiokit.logs.workbooks import SheetLog

        return SheetLog(path, wanted, sheet, decimal)
    if sheet is not None:
        raise InputError(Advice("it is no .xlsx workbook, so it takes no ", options.SHEET, "."))
    if start.startswith(b"PAR1\x15") or (start.startswith(b"PAR1") and suffix == ".parquet"):
        from uiokit.logs.parquet import ParquetLog

        return ParquetLog(path, decimal)
    if suffix in (".mat", ".npz"):
        return ArrayLog(path, wanted)
    return _open_text(Lines(path), wanted, delimiter, decimal)


def _refuse_foreign(start: bytes, suffix: str) -> None:
    for signatures, kind in _FOREIGN.items():
        if start.startswith(signatures):
            raise InputError(f"it is {kind}.")
    if start.startswith(b"PK") and suffix in _ARCHIVES:
        raise InputError(f"it is {_ARCHIVES[suffix]}.")


def _open_text(lines: Lines, wanted: Wanted, delimiter: str | None, decimal: str | None) -> Table:
    """Return text as a table, or as lines in which each value follows its name."""
    if names_printed(lines.head, KEYED):
        return SerialLog(lines, KEYED, decimal)
    table = TextLog(lines, wanted, delimiter, decimal)
    if any(table.header):
        return table
    by_number = any(column.lstrip("#").isdecimal() for column in wanted.names.values())
    # Without a header, "speed, 1.5" is a name and its value, as long as each has just one.
    for form in (LISTED, SPACED):
        names = names_printed(lines.head, form)
        if not len(names) >= len(table.numeric) > 0:
            continue
        if by_number and {*names}.isdisjoint(wanted.labels) and is_status_column(lines.head, form):
            return table
        if by_number and len(names) > len(table.numeric):
            raise InputError(
                f"its lines start with {quoted(names)}. If those are signals, choose by name; "
                "if not, give the columns a row of names."
            )
        return SerialLog(lines, form, decimal)
    return table
