"""Banks of observers: each member ignores some faults, and the pattern that fires names them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, compress
from types import MappingProxyType
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, Missing, count, quoted, sample, shaped
from ...base.display import Block, Matrix, Table, number
from ...base.errors import IllConditionedError, InputError, warn
from ...base.factors import block_diagonal
from ..detection.thresholds import Thresholds
from ..estimates import Estimates
from ..estimator import Estimator
from ..linear import LinearEstimator
from ..observer import Observer
from ..recursion import Channel, Recursion
from ..tracker import Tracker
from .trackers import BankTracker, EllipsoidsTracker, VariableStepTracker

if TYPE_CHECKING:
    from ..ellipsoid.observer import EllipsoidObserver

HEALTHY = "healthy"
UNKNOWN = "unknown pattern"
#: The most sets of faults that a decision table lists.
MOST_SETS = 4096
#: The likeliest decision must have less shortfall than the next by this much.
LEAD = 1e-3
#: A continuous bank shows its sensitivity at this period, in its fastest time constants.
_EXAMPLE_PERIOD = 0.1


def fault_sets(faults: int, simultaneous: int) -> int:
    """Count the sets of one up to `simultaneous` faults."""
    return sum(math.comb(faults, size + 1) for size in range(min(faults, simultaneous)))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bank(Estimator):
    """Observers that each ignore some faults, and the logic that names the faults present.

    Attributes
    ----------
    members : tuple of Estimator
        Each is designed for the plant with the faults that it ignores among the unknown inputs.
    signatures : ndarray of int
        A row for each member and a column for each fault: 1 where the member responds.
    simultaneous : int
        The most faults that a decision names at once.
    most_likely : bool
        Whether a pattern that lacks some members gets the name of the nearest in `table`.
    all_states, initial
        Of a descriptor plant, whose dynamic states alone are in `model`: the labels of all, and
        the map from ``[x0; 1]`` to the dynamic ones. x0 may be given in either.
    """

    members: tuple[Estimator, ...]
    signatures: Array
    simultaneous: int = 1
    most_likely: bool = field(default=False, metadata={"since": 2})
    all_states: tuple[str, ...] = field(default=(), metadata={"since": 3})
    initial: Array | None = field(default=None, metadata={"since": 3})

    @property
    def table(self) -> Mapping[tuple[int, ...], str]:
        """The decision for each pattern of members that fire; any other is "unknown pattern".

        The fewest faults that explain a pattern are named, joined by " + ". Explanations that
        are equally short are joined by " or ".
        """
        return MappingProxyType(self._table)

    @cached_property
    def _table(self) -> dict[tuple[int, ...], str]:
        names = self.model.faults
        table = {(0,) * len(self.members): HEALTHY}
        for size in range(1, min(self.simultaneous, len(names)) + 1):
            found: dict[tuple[int, ...], list[str]] = {}
            for faults in combinations(range(len(names)), size):
                pattern = tuple(self.signatures[:, faults].max(axis=1).tolist())
                found.setdefault(pattern, []).append(" + ".join(names[i] for i in faults))
            table |= {key: " or ".join(texts) for key, texts in found.items() if key not in table}
        return table

    @property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        """The labels of the rows of each field of the estimates."""
        rows = []
        for j, member in enumerate(self.members, 1):
            n_rows = len(member.labels["residual"])
            rows += [f"r{j}_{i + 1}" for i in range(n_rows)] if n_rows > 1 else [f"r{j}"]
        tests = [f"r{j + 1} ({self._role(row)})" for j, row in enumerate(self.signatures)]
        return {"residual": tuple(rows), "statistic": tuple(tests)}

    def _first_state(self, x0: ArrayLike) -> Array:
        size = len(x0) if isinstance(x0, Mapping) else np.size(x0)
        if self.initial is None or size == len(self.model.states):
            return super()._first_state(x0)
        return self.initial @ np.append(sample("x0", x0, self.all_states), 1)

    def _role(self, signature: Array) -> str:
        seen = list(compress(self.model.faults, signature == 1))
        ignored = list(compress(self.model.faults, signature == 0))
        if len(ignored) == 1:
            return f"ignores {ignored[0]}"
        if len(seen) == 1:
            return f"sees {seen[0]}"
        return "".join(map(str, signature)) if ignored else "sees all"

    def decide(self, fired: Array, tests: Mapping[str, Array] | None = None) -> dict[str, Array]:
        """Return the alarm and the decision for a (member, time) block.

        `tests` has the "statistic" and the "threshold", by which the likeliest fault is found.
        """
        changes = (fired[:, 1:] != fired[:, :-1]).any(axis=0)
        starts = np.flatnonzero(np.append(True, changes))
        names = [self._table.get(tuple(row), UNKNOWN) for row in fired[:, starts].T.tolist()]
        decision = np.repeat(np.array(names, object), np.diff(starts, append=fired.shape[1]))
        if self.most_likely and tests and UNKNOWN in names:
            unknown = decision == UNKNOWN
            statistic = tests["statistic"][:, unknown]
            threshold = tests["threshold"][:, unknown]
            reached = np.divide(
                statistic, threshold, np.ones(threshold.shape), where=statistic < threshold
            )
            decision[unknown] = self._likeliest(fired[:, unknown], 1 - reached)
        return {"alarm": np.asarray(fired.any(axis=0)), "decision": decision}

    def _likeliest(self, fired: Array, shortfall: Array) -> Array:
        """Name the pattern that has all that fire, and whose other members are nearest to it."""
        least, second = np.full((2, fired.shape[1]), np.inf)
        names = np.full(fired.shape[1], UNKNOWN, object)
        for pattern, name in self._table.items():
            members = np.array(pattern, bool)
            cost = np.where(fired[~members].any(axis=0), np.inf, members @ (shortfall * ~fired))
            names[cost < least] = name
            second = np.minimum(second, np.maximum(least, cost))
            least = np.minimum(least, cost)
        names[second <= least + LEAD] = UNKNOWN
        return names

    def _validate(self) -> None:
        names = self.model.faults
        signatures = shaped("signatures", self.signatures, len(self.members), len(names))
        if not np.isin(signatures, (0, 1)).all():
            raise InputError("signatures must hold only 0 and 1.")
        if fault_sets(len(names), count("simultaneous", self.simultaneous)) > MOST_SETS:
            raise InputError(f"A decision table lists at most {MOST_SETS} sets of faults.")
        if self.initial is not None:
            shaped("initial", self.initial, len(self.model.states), len(self.all_states) + 1)
        taken = [name for name in names if name in (HEALTHY, UNKNOWN)]
        if taken:
            raise InputError(f"{quoted(taken)} is a decision, so it cannot be a fault's label.")
        super()._validate()

    def _facts(self) -> Iterator[Block]:
        names = self.model.faults
        rows = [(f"r{j + 1}", *map(str, row)) for j, row in enumerate(self.signatures)]
        yield Table(("member", *names), rows)
        yield f"simultaneous faults that a decision names: {self.simultaneous}"
        groups: dict[bytes, list[str]] = {}
        for name, column in zip(names, self.signatures.T, strict=True):
            groups.setdefault(column.tobytes() if column.any() else b"", []).append(name)
        unseen = groups.pop(b"", None)
        if unseen:
            yield f"No member sees {quoted(unseen)}."
        for group in (group for group in groups.values() if len(group) > 1):
            counts = {len(set(group) & set(member.model.faults)) for member in self.members}
            cause = ": only sampling tells them apart" if counts - {0, len(group)} else ""
            yield f"{quoted(group)} look alike{cause}."
        if self.most_likely:
            yield "A pattern that lacks some members gets the name of the most likely fault."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ObserverBank(Bank, LinearEstimator, kind="observer_bank"):
    """A `Bank` of linear observers, which run as one recursion with a test for each.

    Attributes
    ----------
    tuning : Thresholds
        What was asked of the tests. A continuous bank has no `detector` until it is sampled.
    """

    members: tuple[Observer, ...]
    tuning: Thresholds

    @property
    def dt(self) -> float | bool:
        """The time base: 0, a sample period, or True."""
        return self.members[0].dt

    @property
    def gains(self) -> Mapping[str, Array]:
        """N1, L1, G1, W1 and V1 of the first member, and so on; see `Observer`."""
        members = enumerate(self.members, 1)
        return {f"{name}{j}": getattr(member, name) for j, member in members for name in "NLGWV"}

    def run(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        *,
        t: ArrayLike | None = None,
        missing: Missing | None = None,
    ) -> Estimates:
        """Run as `Estimator.run` does, and warn if the log ends before any member can fire."""
        estimates = super().run(y, u, x0, t=t, missing=missing)
        if self.detector and len(estimates.t) <= self.detector.settle:
            warn(
                f"No member fires in the first {self.detector.settle} samples, and the log has "
                f"only {len(estimates.t)}. Design the bank with faster poles or a smaller settle."
            )
        return estimates

    def sample(self, dt: float) -> Self:
        """Turn a continuous bank into a discrete one, with thresholds for that period.

        The members are sampled as by `Observer.sample`, which is an approximation. A bank that is
        designed for ``plant.sample(dt)`` is exact for held inputs, and sees smaller faults.

        Parameters
        ----------
        dt : float
            The sample period.

        Returns
        -------
        ObserverBank
        """
        if self.dt:
            raise InputError("This bank is discrete already; only a continuous one is sampled.")
        members = tuple(member.sample(dt) for member in self.members)
        return replace(self, members=members, detector=self.tuning.detector(members))

    def smallest_faults(
        self, threshold: float | None = None, *, isolated: bool = False
    ) -> dict[str, float]:
        """Return the size of each constant fault whose steady residual just raises the alarm.

        Parameters
        ----------
        threshold : float, optional
            The level of every statistic, in place of the bank's own.
        isolated : bool
            Return the size at which all members that see the fault fire, so that it is named.

        Returns
        -------
        dict
            By the fault's label; infinite for a fault whose effect dies out while it lasts.
        """
        if not self.dt:
            raise InputError("The thresholds depend on the period; use bank.sample(dt) first.")
        crossings = self.fault_path.crossings(self.detector, threshold)
        sizes = crossings.min(axis=0)
        if isolated:
            sizes = np.where(self.signatures, crossings, sizes).max(axis=0)
        return dict(zip(self.model.faults, sizes.tolist(), strict=True))

    def expected_delays(self, *, isolated: bool = False) -> dict[str, float]:
        """Return the mean number of samples from the onset of each fault to the alarm.

        The faults are constant, with the sizes that were given as `fault_size`.

        Parameters
        ----------
        isolated : bool
            Return the samples until all members that see the fault fire, so that it is named.

        Returns
        -------
        dict
            By the fault's label; infinite for a fault that is too small to be named.
        """
        from ..detection.cusum import CusumDetector

        if not isinstance(self.detector, CusumDetector):
            raise InputError("Only a bank that is designed with fault_size has expected delays.")
        return dict(
            zip(self.model.faults, self.detector.delays[int(isolated)].tolist(), strict=True)
        )

    def _assemble(self) -> Recursion:
        parts = [member.recursion for member in self.members]
        stacked = ("B", "D", "from_x0", "from_w0")
        return Recursion(
            **{name: block_diagonal([getattr(part, name) for part in parts]) for name in "AC"},
            **{name: np.vstack([getattr(part, name) for part in parts]) for name in stacked},
            channels=(Channel("residual", self.labels["residual"]),),
        )

    def _validate(self) -> None:
        super()._validate()
        n_rows = tuple(len(member.W) for member in self.members) if self.dt else None
        if n_rows != (self.detector and self.detector.sizes):
            raise InputError("The detector does not have one test for each discrete member.")

    def _tracker(self, x0: Array | None, missing: Missing) -> Tracker:
        return (BankTracker if self.dt else VariableStepTracker)(self, x0, missing)

    def _facts(self) -> Iterator[Block]:
        yield from Bank._facts(self)
        yield from LinearEstimator._facts(self)
        # Gains that were changed by hand may have no steady state.
        with suppress(InputError, IllConditionedError):
            yield from self._sensitivity()

    def _blocks(self) -> Iterator[Block]:
        several = len(self.members) > 1
        yield from (
            block for block in super()._blocks() if not (several and isinstance(block, Matrix))
        )
        if several:
            orders = ", ".join(str(len(member.N)) for member in self.members)
            yield f"The members have {orders} states; bank.gains has their matrices."

    def _sensitivity(self) -> Iterator[Block]:
        bank = self
        when = ""
        if not self.dt:
            fastest = np.abs(self.poles).max(initial=0) or 1
            period = float(f"{_EXAMPLE_PERIOD / fastest:.0e}")
            bank = self.sample(period)
            when = f", if sampled every {period:g}"
        yield f"smallest constant faults{when}:"
        words = {0.0: "any (no noise)", math.inf: "none (dies out)"}
        columns = [bank.smallest_faults(isolated=isolated) for isolated in (False, True)]
        rows = [
            (name, *(words.get(sizes[name]) or number(sizes[name], 3) for sizes in columns))
            for name in self.model.faults
        ]
        yield Table(("fault", "detected", "named"), rows)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EllipsoidBank(Bank, kind="ellipsoid_bank"):
    """A `Bank` of ellipsoid observers, none of which fires on noise within the bounds.

    Attributes
    ----------
    persistence : int
        A member fires once its alarm has been on for this many samples in a row.
    """

    members: tuple[EllipsoidObserver, ...]
    persistence: int = 1

    _policies: ClassVar[tuple[Missing, ...]] = ("skip", "raise", "hold")

    def _validate(self) -> None:
        super()._validate()
        count("persistence", self.persistence)

    def _tracker(self, x0: Array | None, missing: Missing) -> Tracker:
        return EllipsoidsTracker(self, x0, missing)

    def _facts(self) -> Iterator[Block]:
        yield from super()._facts()
        yield "smallest faults: none is fixed, since the sets follow the data"
