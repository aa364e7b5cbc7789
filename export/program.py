"""An estimator as the templates see it: constants, two structs and a kernel."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from typing import ClassVar, NamedTuple

import numpy as np

from ..base.arrays import Array, Precision
from ..base.errors import InputError
from ..runtime.detection.detector import Detector
from ..runtime.estimator import Estimator
from ..runtime.fields import FIELDS
from ..runtime.model import describe_time
from .text import identifiers, render, rounded


class Field(NamedTuple):
    """A member of a C struct; its `kind` is "real" or a NumPy type."""

    name: str
    shape: tuple[int, ...]
    note: str
    kind: str = "real"


COUNTER = Field("k", (), "the number of samples taken, which stops at its largest value", "uint32")
FROM_X0 = Field("from_x0", (), "whether x0 was given", "bool")
#: The self-test's reference comes from Python, whose own sums are off by up to this in float64.
_PYTHON_ROUNDOFF = 1e-13


class Episode(NamedTuple):
    """A run of the Python estimator for the self-test to repeat.

    The inputs go round the columns of `w`. `expected` has the fields as the steps return them,
    with time last, and `allowed` the error that rounding can cause in each entry.
    """

    x0: Array | None
    w: Array
    expected: Mapping[str, Array]
    allowed: Mapping[str, Array]


@dataclass(frozen=True, kw_only=True)
class Program:
    """What the C code of one estimator is made of.

    Attributes
    ----------
    kernel : str
        The template with the step; it reads the attributes of this object.
    equations, notes : sequence of str
        Lines and paragraphs for the header.
    constants : mapping
        The tables, which get rounded to `dtype`.
    state, outputs : sequence of Field
        The members of the two structs. Outputs are named as the fields of `Estimate`.
    decisions : sequence of str
        The texts that the output `decision` counts through.
    detectors : sequence of Detector
        The tests on the residual, for each stage of a schedule.
    scratch : int
        About how many numbers a step keeps on the stack.
    horizon : int or None
        The number of steps after which a schedule is used up.
    skips : bool
        Whether a y that is not finite is left out, where it would else be refused.
    unrolled : mapping
        The matrices, in `dtype`, whose entries stand in straight-line code and not in tables.
    row_labels : mapping
        Comments for the rows of some tables.
    """

    #: The start of the names of the templates for the header and the self-test.
    frame: ClassVar[str] = "estimator"

    estimator: Estimator
    dtype: Precision
    kernel: str
    equations: Sequence[str]
    constants: Mapping[str, Array]
    state: Sequence[Field]
    outputs: Sequence[Field]
    scratch: int
    notes: Sequence[str] = ()
    decisions: Sequence[str] = ()
    detectors: Sequence[Detector] = ()
    horizon: int | None = None
    skips: bool = False
    unrolled: Mapping[str, Array] = field(default_factory=dict)
    row_labels: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        tables = {key: rounded(key, table, self.dtype) for key, table in self.constants.items()}
        object.__setattr__(self, "constants", tables)

    def episodes(self) -> Iterator[Episode]:
        """Yield the runs of the self-test."""
        raise NotImplementedError

    def arithmetic_error(self) -> dict[str, float]:
        """Return the relative error that the steps' own rounding causes in each estimate.

        It is empty for a kernel that has no such estimate, or that allows for rounding itself.
        """
        return {}

    def troubles(self, state: Array) -> Iterable[str]:
        """Return the warnings that a state of the C code calls for."""
        return ()

    def layout(self, fields: Sequence[Field]) -> np.dtype[np.void]:
        """Return the struct with these members, widest first so that it needs little padding."""
        members = [(f.name, np.dtype(f.kind.replace("real", self.dtype)), f.shape) for f in fields]
        members.sort(key=lambda member: -member[1].itemsize)
        return np.dtype([member for member in members if all(member[2])], align=True)

    @property
    def members(self) -> list[Field]:
        """The members of the state's struct: the kernel's, and those that the frame adds."""
        return [
            *self.state,
            Field("pending", (len(self.estimator.model.outputs),), "the y that correct was given"),
            Field("corrected", (), "whether that y awaits its u", "bool"),
        ]

    @property
    def offsets(self) -> Mapping[str, Array]:
        """The operating point of x0, of w and of the outputs that have one, in `dtype`."""
        offsets = self.estimator.offsets.items()
        return {key: rounded("The operating point", value, self.dtype) for key, value in offsets}

    @property
    def tables(self) -> dict[str, Array]:
        """The constants and the offsets that the code uses."""
        if not self.estimator.dt:
            return dict(self.constants)
        used = {"x0", "w", *(output.name for output in self.outputs)}
        offsets = {f"offset_{key}": value for key, value in self.offsets.items() if key in used}
        return {**self.constants, **offsets}

    @property
    def roundoff(self) -> float:
        """The relative error of one short sum; in float64 it covers Python's own as well."""
        return max(4 * float(np.finfo(self.dtype).eps), _PYTHON_ROUNDOFF)

    @property
    def memory(self) -> dict[str, int]:
        """The bytes that the constants, the two structs and a step's arrays take."""
        literals = [matrix[matrix != 0] for matrix in self.unrolled.values()]
        return {
            "constants": sum(table.nbytes for table in (*self.tables.values(), *literals)),
            "state": self.layout(self.members).itemsize,
            "output": self.layout(self.outputs).itemsize,
            "scratch": self.scratch * np.dtype(self.dtype).itemsize,
        }

    @property
    def signals(self) -> dict[str, tuple[str, ...]]:
        """The labels that get an enumeration."""
        model = self.estimator.model
        given = {"y": model.outputs, "u": model.inputs, "x0": model.states}
        return {**given, **self.estimator.labels, "decision": tuple(self.decisions)}

    def render(self, template: str, name: str, **values: object) -> str:
        """Fill a template with this program."""
        model = self.estimator.model
        return render(
            template,
            name,
            self.dtype,
            program=self,
            estimator=self.estimator,
            signals=enumerations(self.signals),
            **timing(self.estimator.dt, self.dtype),
            p=len(model.outputs),
            m=len(model.inputs),
            n=len(model.states),
            **values,
        )


def output_fields(estimator: Estimator) -> list[Field]:
    """Return a member for each field of the estimates, found from a step of the Python runtime."""
    rest = (np.zeros(size) for size in estimator.model.D.shape)
    sample = estimator.start().step(*rest, t=0).present()
    kinds = {"f": "real", "b": "bool"}
    return [
        Field(name, value.shape, FIELDS[name].meaning, kinds.get(value.dtype.kind, "int32"))
        for name, value in zip(sample, map(np.asarray, sample.values()), strict=True)
        if name != "missing"
    ]


def stacked(tables: Sequence[Array]) -> Array:
    """Stack tables, filling each up with zeros to the largest."""
    shape = np.max([table.shape for table in tables], axis=0).astype(int)
    result = np.zeros((len(tables), *shape), tables[0].dtype)
    for i, table in enumerate(tables):
        result[i, ...][tuple(map(slice, table.shape))] = table
    return result


def staged(stages: Sequence[Array]) -> Array:
    """Stack the values of a table, keeping just one if all are the same."""
    table = stacked(stages)
    return table[:1] if (table == table[0]).all() else table


def enumerations(signals: Mapping[str, Sequence[str]]) -> dict[str, list[tuple[str, str]]]:
    """Pair the labels of each signal with the ends of their C names."""
    return {
        signal: list(zip(identifiers(label.upper() for label in labels), labels, strict=True))
        for signal, labels in signals.items()
    }


def timing(dt: float | bool, dtype: Precision) -> dict[str, object]:
    """Return the time base in words, and the period if there is one."""
    period = None if dt is True or not dt else np.dtype(dtype).type(dt)
    return {"time": describe_time(dt), "period": period}


@singledispatch
def program_of(estimator: Estimator, dtype: Precision) -> Program:
    """Describe one kind of discrete estimator; each kind registers its own."""
    raise InputError(f"There is no C code for a {type(estimator).__name__}.")
