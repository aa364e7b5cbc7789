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


#: Stands for a column that a log does not have: the number of each sample, from 0.
COUNT = -1


class Axis(NamedTuple):
    """A time that only a file's settings reveal: ``start + scale * column``, in seconds.

    `period` is the step that the file states for it, or 0.
    """

    column: int
    scale: float = 1.0
    start: float = 0.0
    period: float = 0.0


class Table(ABC):
    """The columns of a log."""

    #: What a row is called in messages, and the unit of progress.
    place = "sample"
    unit = " samples"

    def __init__(self) -> None:
        self.header: list[str] = []  # the name of each column, empty where it has none
        self.units: list[str] = []  # as far as they are given
        #: The columns of numbers, those of dates or times of day, and those that start empty.
        self.numeric: list[int] = []
        self.stamped: list[int] = []
        self.empty: list[int] = []
        self.axes: dict[int, Axis] = {}  # by the column of the signal
        self.periods: dict[str, float] = {}  # in seconds, by the name of the setting
        self.only: int | None = None  # the one signal of a file that has no header
        self.index: int | None = None  # an index of floats, which pandas wrote with no name
        self.notes: list[str] = []  # what was assumed or passed over
        self.caveat = ""  # why a signal that is in the file may not be among the columns
        self.why_empty = ""  # why cells may have no value
        self.size = self.position = 0  # how much there is to read and has been read, in `unit`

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
