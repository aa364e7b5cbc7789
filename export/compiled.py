"""An estimator's C code, compiled and loaded back into Python."""

import ctypes
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Missing, Precision, labelled, signal
from ..base.display import Block
from ..base.errors import IllConditionedError, InputError, warn
from ..base.files import PathLike
from ..runtime.ellipsoid.observer import EllipsoidObserver
from ..runtime.estimator import Estimator, Output
from ..runtime.linear import LinearEstimator
from ..runtime.tracker import Tracker, first_sample
from .compiler import build
from .program import Program
from .source import discrete_program

if TYPE_CHECKING:
    from control import StateSpace

_PAST_HORIZON = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CompiledEstimator(Estimator):
    """An estimator whose steps are taken by its exported C code.

    Attributes
    ----------
    original : Estimator
        The estimator that was compiled.
    dtype : str
        The precision of the C code. Results come back as float64.
    skips : bool
        Whether it is the code of ``to_c(missing="skip")``.
    """

    original: Estimator
    dtype: Precision
    skips: bool = False

    _takes_wraps: ClassVar[bool] = True

    @property
    def policies(self) -> tuple[Missing, ...]:
        """The values that `missing` may have; the first is the default."""
        if self.program.skips:
            return self.original.policies
        return (*self._policies, "skip") if "skip" in self.original.policies else self._policies

    @property
    def dt(self) -> float | bool:
        """The sample period, or True."""
        return self.original.dt

    @property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        """The labels of the rows of each field of the estimates."""
        return self.original.labels

    @property
    def delays(self) -> Mapping[str, int]:
        """How many samples late each field of the estimates is known; 0 if not listed."""
        return self.original.delays

    @property
    def gains(self) -> Mapping[str, Array]:
        """The gains of the original."""
        return self.original.gains

    @property
    def steady(self) -> LinearEstimator | None:
        """The estimator with constant gains that the original is or tends to."""
        return self.original.steady

    @property
    def source(self) -> Estimator:
        """The estimator whose numbers this one runs."""
        return self.original

    @property
    def feedthrough(self) -> bool:
        """Whether the estimates at a sample need the u of that same sample."""
        return self.original.feedthrough

    @property
    def offsets(self) -> Mapping[str, Array]:
        """What an operating point adds to each signal; see `Estimator`."""
        return self.original.offsets

    def to_statespace(self, output: Output | None = None) -> "StateSpace":
        """Return the original as a python-control system; see `Estimator`."""
        return self.original.to_statespace(output)

    def save(self, path: PathLike) -> None:
        """Save the original; compile it again after `load`.

        Parameters
        ----------
        path : path-like
            The file.
        """
        self.original.save(path)

    @cached_property
    def program(self) -> Program:
        """What the C code is made of."""
        return discrete_program(self.original, self.dtype, self.skips)

    @cached_property
    def library(self) -> ctypes.CDLL:
        """The C code, compiled and loaded."""
        return build(self.program)

    def __getstate__(self) -> dict[str, object]:
        # A loaded library cannot go to another process, so that one builds its own.
        return {name: getattr(self, name) for name in self.__dataclass_fields__ if name[0] != "_"}

    def _validate(self) -> None:
        self.library  # noqa: B018  (a missing compiler is reported now, not at the first run)

    def _first_state(self, x0: ArrayLike) -> Array:
        return self.original._first_state(x0)

    def _tracker(self, x0: Array | None, missing: Missing) -> Tracker:
        lacks_code = missing == "skip" and not self.program.skips
        return CompiledTracker(self._skipping if lacks_code else self, x0, missing)

    @cached_property
    def _skipping(self) -> "CompiledEstimator":
        return replace(self, skips=True)

    def _facts(self) -> Iterator[Block]:
        yield f"compiled C code in {self.dtype}"


class CompiledTracker(Tracker):
    """A `CompiledEstimator` in motion; its state is the C struct.

    The C code gets the absolute signals, as it will on the target.
    """

    _provisional = ("_state",)

    def __init__(self, estimator: CompiledEstimator, x0: Array | None, missing: Missing) -> None:
        super().__init__(estimator.model, estimator.dt, missing)
        self._estimator = estimator
        program = estimator.program
        self._state = np.zeros((), program.layout(program.members))
        # A held value is no measurement, so the guarantee of a set ends there.
        self._guarantees = isinstance(estimator.original, EllipsoidObserver)
        self._output = program.layout(program.outputs)
        self._warned: set[str] = set()
        start = None
        if x0 is not None:
            with np.errstate(over="ignore"):
                start = (x0 + estimator.offsets.get("x0", 0)).astype(program.dtype).ctypes
        if estimator.library.compiled_start(self._state.ctypes, start):
            raise InputError(f"x0 is too large for {program.dtype}.")

    def reset_alarm(self) -> None:
        """Clear an alarm that has latched, and the evidence that a CUSUM has gathered."""
        self._rewind()
        self._estimator.library.compiled_clear(self._state.ctypes)

    def _correct(self, w: Array, t: Array | None) -> dict[str, Any]:
        if self._guarantees and self._first_held is not None:
            self._state["lost"] = True
        record = np.empty(1, self._output)
        self._half(self._estimator.library.compiled_begin, w, record.ctypes)
        return first_sample(self._deviations(self._fields(record)))

    def _predict(self, w: Array) -> None:
        self._half(self._estimator.library.compiled_finish, w)

    def _half(self, function: Callable[..., int], w: Array, *results: object) -> None:
        """Call the C code's `correct` or `predict`."""
        absolute = w + self.offsets["w"] if self.offsets else w
        self._check(function(self._state.ctypes, absolute.tobytes(), *results), self.k)
        self._report(self._state)

    def feed(self, y: ArrayLike, u: ArrayLike | None, t: ArrayLike | None) -> dict[str, Array]:
        """Take a block of samples and return its fields, not yet shifted by their delays."""
        if labelled(y):
            return super().feed(y, u, t)
        y = signal("y", y, self._outputs, finite=False)
        u = signal("u", u, self._inputs, y.shape[1], finite=False) if y.shape[1] else None
        # The C code checks each sample itself, so the usual block needs no copy and no policy.
        unseen_gaps = self._estimator.program.skips and not np.isfinite(y).all()
        if u is not None and t is None and not unseen_gaps:
            self._rewind()
            state = self._state.copy()
            records = np.empty(y.shape[1], self._output)
            with suppress(InputError, IllConditionedError):
                self._take(state, y, u, records, self.k)
                last = np.append(y[:, -1], u[:, -1]) - self.offsets.get("w", 0)
                self._state = state
                self._taken(len(records), last, None)
                return {**self._fields(records), "missing": np.zeros(len(records), bool)}
        return super().feed(y, u, t)

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        offsets = self.offsets
        samples = w.shape[1]
        if offsets:
            w = w + offsets["w"][:, None]
        y, u = np.split(w, [len(self._outputs)])
        state = self._state.copy()
        records = np.empty(samples, self._output)
        held = samples
        if self._guarantees and self._first_held is not None:
            held = self._first_held - self.k
        self._take(state, y[:, :held], u[:, :held], records, self.k)
        if held < samples:
            state["lost"] = True
            self._take(state, y[:, held:], u[:, held:], records[held:], self.k + held)
        self._state = state
        return self._deviations(self._fields(records))

    def _deviations(self, fields: dict[str, Array]) -> dict[str, Array]:
        """Take the offsets off the C code's fields."""
        for name in self.offsets.keys() & fields:
            fields[name] = fields[name] - self.offsets[name][:, None]
        return fields

    def _fields(self, records: Array) -> dict[str, Array]:
        program = self._estimator.program
        fields = {}
        for name, shape, _, kind in program.outputs:
            values: Array = records[name] if all(shape) else np.empty((len(records), *shape))
            if kind == "real":
                values = values.astype(float, copy=False)
            fields[name] = values.transpose(*range(1, values.ndim), 0)
        if program.decisions:
            fields["decision"] = np.array(program.decisions, object)[fields["decision"]]
        return fields

    def _take(self, state: Array, y: Array, u: Array, records: Array, first: int) -> None:
        run = self._estimator.library.compiled_run
        y = np.ascontiguousarray(y)
        u = np.ascontiguousarray(u)
        taken = ctypes.c_size_t()
        samples = ctypes.c_size_t(y.shape[1])
        error = run(state.ctypes, y.ctypes, u.ctypes, samples, records.ctypes, ctypes.byref(taken))
        self._check(error, first + taken.value)
        self._report(state)

    def _report(self, state: Array) -> None:
        for trouble in self._estimator.program.troubles(state):
            if trouble not in self._warned:
                self._warned.add(trouble)
                warn(trouble)

    def _check(self, error: int, k: int) -> None:
        """Raise the error that the C code gave for sample k, if it gave one."""
        program = self._estimator.program
        if error == _PAST_HORIZON:
            raise InputError(f"The schedule has {program.horizon} steps, and they are used up.")
        if error:
            raise IllConditionedError(
                f"Sample {k} takes the estimator beyond the range of "
                f"{program.dtype}, or its set blows up."
            )
