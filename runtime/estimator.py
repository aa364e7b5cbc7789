"""What every frozen estimator can do: start, run, stream and be saved."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Missing, choice, labelled, positive, sample
from ..base.display import Block, Displayed, Matrix
from ..base.errors import InputError
from ..base.files import PathLike
from .estimates import Estimates
from .fields import FIELDS
from .model import Model, describe_time
from .storage import Stored, read
from .tracker import Tracker

if TYPE_CHECKING:
    from control import StateSpace

    from .linear import LinearEstimator

Output: TypeAlias = Literal["x", "d", "f", "residual"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimator(Stored, Displayed, ABC):
    """A frozen estimator: read-only numbers that can run, be saved and be certified.

    Attributes
    ----------
    method : str
        The function that designed it.
    model : Model
        The plant that it was designed for; the first step of one that varies in time.
    fallbacks : tuple of str
        Each way in which floating point made the design depart from the one asked for.
    """

    method: str
    model: Model
    fallbacks: tuple[str, ...] = field(default=(), metadata={"since": 3})

    _policies: ClassVar[tuple[Missing, ...]] = ("raise", "hold")
    #: Whether its trackers take readings that wrap as they come.
    _takes_wraps: ClassVar[bool] = False

    @property
    def policies(self) -> tuple[Missing, ...]:
        """The values that `missing` may have; the first is the default."""
        return self._policies

    @property
    def dt(self) -> float | bool:
        """The time base: 0, a sample period, or True."""
        return self.model.dt

    @property
    @abstractmethod
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        """The labels of the rows of each field of the estimates."""

    @property
    def delays(self) -> Mapping[str, int]:
        """How many samples late each field of the estimates is known; 0 if not listed."""
        return {}

    @property
    def gains(self) -> Mapping[str, Array]:
        """The matrices that an engineer would copy, by their names in the equations."""
        return {}

    @property
    def steady(self) -> LinearEstimator | None:
        """The estimator with constant gains that this one is or tends to, if there is one."""
        return None

    @property
    def source(self) -> Estimator:
        """The estimator whose numbers this one runs: itself, unless it was compiled."""
        return self

    @property
    def feedthrough(self) -> bool:
        """Whether the estimates at a sample need the u of that same sample."""
        return bool(self.model.D.any())

    @property
    def offsets(self) -> Mapping[str, Array]:
        """What an operating point adds to "x0", to "w", which is ``[y; u]``, and to the fields."""
        point = self.model.point
        if point is None:
            return {}
        shifted = dict.fromkeys(("x", "lower", "upper"), point.x)
        estimated = np.isin(self.model.disturbances, self.labels.get("d", ()))
        shifted |= dict.fromkeys(("d", "d_lower", "d_upper"), point.d[estimated])
        fields = {name: v for name, v in shifted.items() if FIELDS[name].rows in self.labels}
        return {"x0": point.x, "w": np.concatenate([point.y, point.u]), **fields}

    @abstractmethod
    def _tracker(self, x0: Array | None, missing: Missing) -> Tracker:
        """Make a tracker from checked arguments."""

    def start(self, x0: ArrayLike | None = None, *, missing: Missing | None = None) -> Tracker:
        """Make a tracker, to be fed one sample at a time.

        Parameters
        ----------
        x0 : array_like, optional
            The plant's state at the first sample, as far as it is known. By default the
            estimator's own state starts at zero, or at the operating point.
        missing : {"raise", "hold", "skip"}, optional
            What a NaN in y or u does: raise an error, or hold the signal's last good value
            (that at rest before there is one) and mark the sample. Estimators that can update on
            the remaining sensors also have "skip", as their default; for the others it is "raise".

        Returns
        -------
        Tracker
        """
        return self._started(self._tracker, x0, missing)

    def _started(
        self,
        make: Callable[[Array | None, Missing], Tracker],
        x0: ArrayLike | None,
        missing: Missing | None,
        causal: bool = True,
    ) -> Tracker:
        """Check the arguments of `start`, and make a tracker on deviations."""
        offsets = self.offsets
        policy = choice("missing", self.policies[0] if missing is None else missing, self.policies)
        if x0 is not None:
            x0 = self._first_state(x0) - offsets.get("x0", 0)
        tracker = make(x0, policy)
        if self.model.wraps and not self._takes_wraps:
            from .unwrapping import UnwrappingTracker

            tracker = UnwrappingTracker(self, tracker, x0, causal)
        tracker.offsets = offsets
        tracker.feedthrough = self.feedthrough
        return tracker

    def _first_state(self, x0: ArrayLike) -> Array:
        """Return the user's x0 in the states of `model`."""
        return sample("x0", x0, self.model.states)

    def run(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        *,
        t: ArrayLike | None = None,
        missing: Missing | None = None,
    ) -> Estimates:
        """Run over a log, with the same result as stepping through it.

        Parameters
        ----------
        y, u : array_like or pandas.DataFrame
            The outputs and known inputs, as (signal, time). A DataFrame has a row for each
            sample and goes by label, as does a dict; y may then hold u and the times too.
        x0, missing : optional
            As for `start`.
        t : array_like, optional
            The sample times, which a continuous estimator needs. Dates and durations are taken
            in seconds. A discrete estimator refuses another period, and warns of lost rows.

        Returns
        -------
        Estimates
        """
        return self._whole(self.start(x0, missing=missing).feed(y, u, t), y)

    def _whole(self, fields: dict[str, Array], y: object) -> Estimates:
        """Return the estimates of a whole log, of which y holds the outputs."""
        timed = "t" in fields
        fields["t"] = self._times(fields, 0)
        if timed:
            from .logs import check_times

            check_times(fields["t"], self.dt)
        estimates = self._aligned(fields, len(fields["t"]), timed)
        if labelled(y):
            from ..base.tables import index_of

            estimates.index = index_of(y, self.model.outputs)
        return estimates

    def stream(
        self,
        blocks: Iterable[tuple[ArrayLike, ArrayLike | None, ArrayLike | None] | ArrayLike],
        x0: ArrayLike | None = None,
        *,
        missing: Missing | None = None,
    ) -> Iterator[Estimates]:
        """Run over a log that arrives in blocks, in the memory of one block.

        Parameters
        ----------
        blocks : iterable of (y, u, t)
            Consecutive parts of the arguments of `run`; u and t may be None. A DataFrame that
            holds all three, such as a chunk from ``pandas.read_csv``, is a block too.
        x0, missing : optional
            As for `start`.

        Yields
        ------
        Estimates
            Consecutive parts of what `run` returns for the whole log.
        """
        from .streaming import stream

        yield from stream(self, self.start(x0, missing=missing), blocks)

    def to_statespace(self, output: Output | None = None) -> StateSpace:
        """Return the estimator as a python-control system, if its gains are constant.

        Parameters
        ----------
        output : {"x", "d", "f", "residual"}, optional
            The field that the system puts out, as late as `delays` says. The default is "x",
            or "residual" for an estimator that has nothing else. The inputs are ``[y, u]``.

        Returns
        -------
        control.StateSpace
        """
        raise InputError(f"This {self.method} has no constant gains, so it is no StateSpace.")

    def save(self, path: PathLike) -> None:
        """Write the estimator as JSON, bit for bit; `load` reads it back.

        Parameters
        ----------
        path : path-like
            The file, which is replaced only once the new one is complete. It cannot hold a plant
            that was given as Python functions.
        """
        from .saving import write

        write(self, path)

    def _checked_period(self, dt: float) -> float:
        """Check the argument of `sample`, and that there is something to sample."""
        if self.dt:
            raise InputError("This observer is discrete already; only a continuous one is sampled.")
        return positive("dt", dt)

    def _times(self, fields: Mapping[str, Array], first: int) -> Array:
        if "t" in fields:
            return fields["t"]
        return np.arange(first, first + len(fields["missing"]), dtype=float) * float(self.dt)

    def _aligned(self, fields: Mapping[str, Array], samples: int, timed: bool) -> Estimates:
        """Shift each late field back to the time that it describes."""
        aligned = {}
        delays = self.delays
        for name, values in fields.items():
            known = values[..., delays.get(name, 0) :][..., :samples]
            if known.shape[-1] < samples:
                unknown = np.full((*known.shape[:-1], samples - known.shape[-1]), np.nan)
                known = np.concatenate([known, unknown], axis=-1)
            aligned[name] = known
        return Estimates(**aligned, labels=dict(self.labels), timed=timed or self.dt is not True)

    def _facts(self) -> Iterator[Block]:
        """Yield what the method has to say about itself, for display."""
        return iter(())

    def _blocks(self) -> Iterator[Block]:
        yield f"{self.method}, {describe_time(self.dt)}"
        for name, rows in self.labels.items():
            late = self.delays.get(name, 0)
            samples = "samples" if late > 1 else "sample"
            suffix = f" ({late} {samples} late)" if late else ""
            yield f"{name}: {', '.join(rows)}{suffix}"
        if self.model.point:
            yield "Its signals are absolute; the gains act on deviations from the operating point."
        yield from (f"fallback, {fallback}" for fallback in self.fallbacks)
        yield from self._facts()
        yield from (Matrix(name, gain) for name, gain in self.gains.items() if gain.size)


def load(path: PathLike) -> Estimator:
    """Read an estimator that `Estimator.save` wrote. It needs NumPy alone.

    Parameters
    ----------
    path : path-like
        The estimator file.

    Returns
    -------
    Estimator

    Raises
    ------
    InputError
        If the file is missing, damaged, or in a newer format.
    """
    content = read(path)
    if not isinstance(content, Estimator):
        raise InputError(f"{path} is damaged: it holds no estimator.")
    return content
