"""What every kind of log file gives: named columns, read a block at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from uiokit.base.arrays import Array
from uiokit.base.errors import InputError


class Rows(NamedTuple):
    """Consecutive samples of some columns, and the line or sample number of each."""

    columns: list[Array]
    places: Sequence[int]


class Axis(NamedTuple):
    """A time that only a file's settings reveal: ``start + scale * column``, in seconds.

    `period` is the step that the file states for it, or 0.
    """

    column: int
    scale: float = 1.0
    start: float = 0.0
    period: float = 0.0


class Table(ABC):
    """The columns of a log.

    Attributes
    ----------
    header, units : list of str
        The name of each column, empty where it has none; and the units, as far as they are given.
    numeric, stamped, empty : list of int
        The columns that hold numbers, those that hold dates or times of day, and those that start
        with nothing in them.
    axes : dict
        The `Axis` of a column, by the column's index.
    periods : dict
        The sample times that the file states, in seconds, by the name of the setting.
    only : int or None
        The column of the one signal in a file that has no header.
    notes : list of str
        What was assumed or passed over.
    caveat : str
        Why a signal that is in the file may not be among the columns.
    size, position : int
        How much there is to read and how much has been read, in `unit`.
    """

    #: What a row is called in messages, and the unit of progress.
    place = "sample"
    unit = " samples"

    def __init__(self) -> None:
        self.header: list[str] = []
        self.units: list[str] = []
        self.numeric: list[int] = []
        self.stamped: list[int] = []
        self.empty: list[int] = []
        self.axes: dict[int, Axis] = {}
        self.periods: dict[str, float] = {}
        self.only: int | None = None
        self.notes: list[str] = []
        self.caveat = ""
        self.size = self.position = 0

    def unit_of(self, column: int) -> str:
        """Return the unit that stands apart from a column's name, if there is one."""
        return "".join(self.units[column : column + 1]).strip("()[] ").casefold()

    @abstractmethod
    def read(self, columns: Sequence[int], timed: bool, length: int) -> Iterator[Rows]:
        """Yield `length` rows at a time of some columns; the last is the time if `timed`."""


@contextmanager
def reporting_damage(kind: str) -> Iterator[None]:
    """Report the failure of a library's reader as a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        # The libraries raise anything at all, and a panic in Rust is not even an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = str(error).rstrip(".") or type(error).__name__
        raise InputError(f"it is damaged, cut short or not {kind} ({cause}).") from None
