"""The bank of a noisy plant that is nonlinear or varies in time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.arrays import Array, Missing
from ...base.display import Block
from ..filters.extended import ExtendedKalmanFilter
from ..tracker import Tracker
from .estimators import Bank
from .trackers import MembersTracker


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KalmanBank(Bank, kind="kalman_bank", since=3):
    """A `Bank` of extended Kalman filters, each of which follows the faults that it ignores.

    The member that ignores the fault which is present stays near the true state, however far that
    moves, so its slopes stay right.
    """

    members: tuple[ExtendedKalmanFilter, ...]

    _policies: ClassVar[tuple[Missing, ...]] = ("skip", "raise", "hold")
    _takes_wraps: ClassVar[bool] = True

    @property
    def feedthrough(self) -> bool:
        """Whether the estimates at a sample need the u of that same sample."""
        return self.members[0].feedthrough

    def _tracker(self, x0: Array | None, missing: Missing) -> Tracker:
        return _KalmanBankTracker(self, x0, missing)

    def _facts(self) -> Iterator[Block]:
        yield from super()._facts()
        yield "The members are extended Kalman filters, with chi-square tests on their innovations."


class _KalmanBankTracker(MembersTracker):
    _stacked = "residual", "statistic", "threshold", "alarm", "valid"

    def reset_alarm(self) -> None:
        """Clear the alarms that have latched."""
        self._rewind()
        for member in self._members:
            member.reset_alarm()

    def _conclude(self, fields: dict[str, Array]) -> dict[str, Array]:
        found = self._bank.decide(fields["alarm"], fields)
        valid = np.asarray(fields["valid"].all(axis=0) | found["alarm"])
        return found | {"fired": fields["alarm"], "valid": valid}
