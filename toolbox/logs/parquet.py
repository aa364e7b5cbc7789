"""Logs in Parquet files, read a batch at a time by arro3."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
from arro3.core import Array as Column
from arro3.core import DataType, RecordBatch
from arro3.io import read_parquet

from uiokit.base.arrays import Array
from uiokit.base.column_names import SECONDS
from uiokit.base.errors import InputError
from uiokit.base.files import PathLike
from uiokit.files.advice import Advice
from uiokit.logs.cells import CellError, Numbers, Stamps, is_stamp
from uiokit.logs.table import Axis, Rows, Table, reporting_damage

_KIND = "a Parquet file"
#: What pandas calls an index that has no name.
_INDEX = "__index_level_0__"


class ParquetLog(Table):
    """The columns of a Parquet file."""

    place = "row"

    def __init__(self, path: PathLike, decimal: str | None) -> None:
        super().__init__()
        self._path = os.fspath(path)
        self._numbers = Numbers.like([], "", decimal)
        with reporting_damage(_KIND):
            _check_end(self._path)
            stream = read_parquet(self._path)
            metadata = stream.schema.metadata
            batch = next(iter(stream), None)
        if batch is None or not batch.num_rows:
            raise InputError("it holds no rows.")
        self.header = batch.schema.names
        self._range = _range_index(metadata)
        if self._range:
            self.header.append(self._range[0])
        for i in range(len(self.header)):
            column = self._column(batch, i, 0)
            if _is_number(column.type):
                self.numeric.append(i)
                if self.header[i] == _INDEX and DataType.is_floating(column.type):
                    self.index = i
            elif column.type.time_unit or is_stamp(str(column[0].as_py())):
                self.stamped.append(i)
                if self.header[i] == _INDEX:
                    self.axes = dict.fromkeys(range(len(self.header)), Axis(i))

    def read(self, columns: Sequence[int], timed: bool, length: int) -> Iterator[Rows]:
        """Yield up to `length` rows at a time of some columns; the last is the time if `timed`."""
        readers: list[Callable[[Column], Array]] = [self._values] * len(columns)
        if timed and columns[-1] in self.stamped:
            readers[-1] = _Times()
        self.position = 0
        with reporting_damage(_KIND):
            for batch in read_parquet(self._path, batch_size=length):
                places = range(self.position + 1, self.position + batch.num_rows + 1)
                self.position = places.stop - 1
                values = []
                for i, reader in zip(columns, readers, strict=True):
                    try:
                        values.append(reader(self._column(batch, i, places.start - 1)))
                    except CellError as error:
                        index, reason = error.args
                        cell = f"row {places[index]}, column {self.header[i]!r}: the cell "
                        raise InputError(Advice(cell, reason, ".")) from None
                yield Rows(values, places)

    def _column(self, batch: RecordBatch, i: int, first_row: int) -> Column:
        if self._range and i == batch.num_columns:
            _, start, step = self._range
            return Column.from_numpy(start + step * (first_row + np.arange(batch.num_rows)))
        column = batch.column(i)
        coded = column.type.value_type if DataType.is_dictionary(column.type) else None
        return column if coded is None else column.cast(coded)

    def _values(self, column: Column) -> Array:
        if not _is_number(column.type):
            return self._numbers(_texts(column))
        column = column.cast(DataType.float64())
        return np.array(column.to_pylist() if column.null_count else column.to_numpy(), float)


class _Times:
    """Reads dates as the seconds since the first, and durations as seconds."""

    def __init__(self) -> None:
        self._stamps = Stamps()
        self._first: int | None = None

    def __call__(self, column: Column) -> Array:
        unit = column.type.time_unit
        if not unit:
            return self._stamps(_texts(column))
        if column.null_count:
            raise CellError([*column.to_pylist()].index(None), "has no time. Correct it")
        ticks = column.cast(DataType.int64()).to_numpy()
        if self._first is None:
            self._first = 0 if DataType.is_duration(column.type) else int(ticks[0])
        return (ticks - self._first) / round(1 / SECONDS[unit])


def _check_end(path: str) -> None:
    """Refuse a file that is cut short, at which arro3 would print a panic."""
    with open(path, "rb") as file:
        file.seek(-4, os.SEEK_END)
        if file.read() != b"PAR1":
            raise ValueError("its end is missing")


def _range_index(metadata: dict[bytes, bytes]) -> tuple[str, int, int] | None:
    """Return the name, start and step of a named index that pandas has stored as a range."""
    with suppress(LookupError, TypeError, ValueError):
        index = json.loads(metadata[b"pandas"])["index_columns"][0]
        if index["name"]:
            return str(index["name"]), int(index["start"]), int(index["step"])
    return None


def _is_number(kind: DataType) -> bool:
    return DataType.is_numeric(kind) or DataType.is_boolean(kind)


def _texts(column: Column) -> list[str]:
    return ["" if cell is None else str(cell) for cell in column.to_pylist()]
