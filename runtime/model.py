"""The numbers and labels of the plant that an estimator was designed for."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..base.arrays import Array, frozen, quoted, shaped, timebase
from ..base.errors import InputError
from ..base.system import System
from .storage import Stored

#: The label groups that count the rows and columns of each matrix.
AXES = {
    "A": ("states", "states"),
    "B": ("states", "inputs"),
    "C": ("outputs", "states"),
    "D": ("outputs", "inputs"),
    "E": ("states", "disturbances"),
    "Ey": ("outputs", "disturbances"),
    "F": ("states", "faults"),
    "Fy": ("outputs", "faults"),
}
#: The letter of each label group in the plant's equations.
GROUPS = {"states": "x", "inputs": "u", "outputs": "y", "disturbances": "d", "faults": "f"}
#: The label group of each part of an operating point.
POINT_GROUPS = {letter: group for group, letter in GROUPS.items() if letter != "f"}
#: The matrices by which each kind of input acts on the state and on the output.
INPUTS = {"u": ("B", "D"), "d": ("E", "Ey"), "f": ("F", "Fy")}


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatingPoint(Stored, kind="operating_point", since=2):
    """The values of x, u, y and d from which a linear plant's signals deviate."""

    x: Array
    u: Array
    y: Array
    d: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Stored, kind="model"):
    """The matrices, time base and labels of a numeric plant, as an estimator keeps them."""

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    Ey: Array
    F: Array
    Fy: Array
    dt: float | bool
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    faults: tuple[str, ...]
    point: OperatingPoint | None = field(default=None, metadata={"since": 2})
    #: The label and period of each output or state that wraps.
    wraps: tuple[tuple[str, float], ...] = field(default=(), metadata={"since": 3})

    def _validate(self) -> None:
        timebase(self.dt)
        for group in GROUPS:
            labels(group, getattr(self, group))
        for name, axes in AXES.items():
            shaped(name, getattr(self, name), *(len(getattr(self, axis)) for axis in axes))
        if self.point:
            for name, group in POINT_GROUPS.items():
                shaped(f"The point's {name}", getattr(self.point, name), len(getattr(self, group)))

    def system(self, inputs: str) -> System:
        """Return the system to y from some of "u", "d" and "f", such as "fd", in that order."""
        B = np.hstack([getattr(self, INPUTS[letter][0]) for letter in inputs])
        D = np.hstack([getattr(self, INPUTS[letter][1]) for letter in inputs])
        return System(self.A, B, self.C, D)

    @cached_property
    def units(self) -> Mapping[str, Array]:
        """Units for x, y, u, d and f in which the plant's entries are of one size."""
        from ..base.scaling import balance_centred

        system = self.system("udf")
        m = len(self.inputs)
        # What u adds to y is known and never reaches an error, so it must not move the other units.
        found = balance_centred(system._replace(D=np.hstack([0 * self.D, self.Ey, self.Fy])))
        u, d, f = np.split(found.u, [m, m + len(self.disturbances)])
        direct = np.abs(self.D / found.y[:, None]).max(axis=0, initial=0)
        u = np.divide(1, direct, out=u.copy(), where=(direct > 0) & ~self.B.any(axis=0))
        return dict(zip("xyudf", map(frozen, (found.x, found.y, u, d, f)), strict=True))


def labels(name: str, given: Iterable[object], size: int | None = None) -> tuple[str, ...]:
    """Return distinct, non-empty labels; one label may be given without a list."""
    try:
        names: Sequence[object] = (given,) if isinstance(given, str) else tuple(given)
    except TypeError:
        raise InputError(f"{name} must be a list of labels, not {given!r}.") from None
    for label in names:
        if not isinstance(label, str) or not label.strip():
            raise InputError(f"{name} has the label {label!r}; labels are non-empty text.")
    if len(set(names)) < len(names):
        repeated = sorted({str(label) for label in names if names.count(label) > 1})
        raise InputError(f"{name} has the duplicate label {quoted(repeated)}.")
    if size is not None and len(names) != size:
        raise InputError(f"{name} has {len(names)} labels, but there are {size} {name}.")
    return tuple(map(str, names))


def describe_time(dt: float | bool) -> str:
    """Name a time base in words."""
    if dt is True:
        return "discrete time"
    return f"discrete time, dt = {dt:g}" if dt else "continuous time"
