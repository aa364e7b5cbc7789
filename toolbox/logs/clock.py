"""The time column of a log: its unit, and its steps beside those that an estimator expects."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.column_names import SECONDS, in_seconds, length_of, time_unit
from uiokit.base.errors import InputError
from uiokit.files.advice import Advice
from uiokit.logs import options
from uiokit.logs.table import COUNT, Axis, Table
from uiokit.runtime.linear import LONGEST_STEP

#: How far, relatively, the usual step or a stated period may be from the estimator's sample time.
RATE_RTOL = 0.02
#: How far, relatively, a single step may be from the sample time before it is reported.
_JITTER_RTOL = 0.05
#: A step of more than this many periods is taken to have lost a sample.
GAP_PERIODS = 1.5
#: No clock has run for this many seconds, which are 3000 years.
_LONGEST_UPTIME = 1e11
#: With nothing else to judge by, steps of this many whole units are taken for ticks.
_LEAST_TICKS = 1000
_SMALL_UNITS = ("ms", "us", "ns")

#: How the unit is known: from the user or from dates, from the file's text, or not at all.
Source = Literal["certain", "file", "assumed"]


def time_axis(table: Table, column: int, stated: str | None) -> tuple[Axis, Source]:
    """Return what turns a column into seconds, and add what was assumed to the table's notes."""
    if column in table.stamped:
        return Axis(column), "certain"
    if stated and column != COUNT:
        return Axis(column, SECONDS[stated]), "certain"
    axis = next((axis for axis in table.axes.values() if axis.column == column), None)
    if axis:
        counter = "each sample" if column == COUNT else f"column {column + 1}"
        if column == COUNT or axis.scale != 1:
            table.notes.append(f"By the file's settings, {counter} counts {axis.scale:g} s.")
        return axis, "file"
    unit = time_unit(table.header[column]) or table.unit_of(column)
    scale = length_of(unit)
    if unit and not scale:
        table.notes.append(f"The time, in {unit!r}, was taken as it is.")
    elif scale not in (None, 1):
        change = f"The time was changed from {unit} to seconds; "
        table.notes.append(Advice(change, options.time_unit("s"), " keeps its numbers."))
    return Axis(column, scale or 1.0), "file" if scale else "assumed"


class Clock:
    """Follows the times of a log from block to block.

    Messages call the column `name` and its rows `place`. `dt` is the estimator's time base, and
    `slowest` the slowest time constant of a continuous one, or infinity.
    """

    def __init__(
        self,
        name: str,
        place: str,
        axis: Axis,
        source: Source,
        dt: float | bool | None,
        slowest: float,
    ) -> None:
        self._name = name
        self._place = place
        self._axis = axis
        self._source = source
        self._period = 0.0 if dt is True else float(dt or 0)
        self._discrete = bool(dt)
        self._continuous = dt == 0
        self._slowest = slowest
        self._whole_step = 0.0
        self._last: list[float] = []
        self._rate_known = False
        self._shortest = math.inf
        self._longest = 0.0
        self._uneven = 0
        self._first_uneven = 0

    def seconds(self, column: Array, places: Sequence[int]) -> Array:
        """Return the times of a block, unless they are missing, go back or have the wrong rate."""
        t = self._axis.start + in_seconds(column, self._axis.scale)
        self._check(t, places)
        return t

    def _check(self, t: Array, places: Sequence[int]) -> None:
        finite = np.isfinite(t)
        if not finite.all():
            place = f"{self._place} {places[int(finite.argmin())]}"
            raise self._refusal(f"{place} has no time in {self._name!r}.")
        times = np.concatenate([self._last, t])
        steps = np.diff(times)
        places = places[1 - len(self._last) :]  # where each step ends
        self._last = [t[-1]]
        if not len(steps):
            return
        if steps.min() <= 0:
            k = int((steps <= 0).argmax())
            raise self._refusal(
                f"the time {self._name!r} must increase, but goes from {times[k]:.12g} to "
                f"{times[k + 1]:.12g} at {self._place} {places[k]}."
            )
        if self._discrete:
            if not self._rate_known:
                self._check_rate(steps)
            self._count_uneven(steps, places)
        elif not self._rate_known and self._source != "certain":
            self._check_unit(times, float(np.median(steps)))
        self._rate_known = True

    def _refusal(self, problem: str) -> InputError:
        """Return the error for times that cannot be used, with the way to do without them."""
        if self._continuous:
            remedy = Advice("take each row as one sample with ", options.NO_TIME_SAMPLED)
        else:
            remedy = Advice("leave the time out with ", options.NO_TIME)
        return InputError(Advice(problem, " Correct it, or ", remedy, "."))

    def _count_uneven(self, steps: Array, places: Sequence[int]) -> None:
        self._shortest = min(self._shortest, steps.min())
        self._longest = max(self._longest, steps.max())
        uneven = np.flatnonzero(np.abs(steps / self._period - 1) > _JITTER_RTOL)
        if len(uneven) and not self._uneven:
            self._first_uneven = places[uneven[0]]
        self._uneven += len(uneven)

    def _check_unit(self, times: Array, step: float) -> None:
        """Ask for the unit where seconds are not credible."""
        counted = self._source == "assumed" and bool((times == times.round()).all())
        self._whole_step = step if counted else 0.0
        if step > LONGEST_STEP * self._slowest:
            ratio = step / self._slowest
            reason = f"which is {ratio:.0f} times the estimator's slowest time constant"
        elif self._source == "assumed" and abs(times[0]) > _LONGEST_UPTIME:
            reason = f"from a start at {times[0]:.3g}"
        elif counted and step >= _LEAST_TICKS and self._slowest == math.inf:
            reason = "in whole numbers"
        else:
            return
        ms, us, ns = map(options.time_unit, _SMALL_UNITS)
        raise InputError(
            Advice(
                f"read as seconds, the time {self._name!r} advances by {step:.6g} a sample, ",
                f"{reason}. What is its unit? ",
                Advice("Say so with ", ms, ", ", us, " or ", ns),
                Advice(", or keep its numbers with ", options.time_unit("s"), "."),
            )
        )

    def _check_rate(self, steps: Array) -> None:
        median = float(np.median(steps))
        self._period = self._period or median

        def fits(scale: float) -> bool:
            # Gaps spoil the mean and rounded times the median, so either may confirm the rate.
            errors = (abs(step * scale / self._period - 1) for step in (median, steps.mean()))
            return min(errors) <= RATE_RTOL

        if fits(1):
            return
        units = [unit for unit in _SMALL_UNITS if fits(SECONDS[unit] / self._axis.scale)]
        raise InputError(
            Advice(
                f"the time {self._name!r} advances by {median:.6g} a sample, but the estimator's "
                f"sample time is {self._period:g}. Design it for dt = {median:.6g}, give the "
                "column's unit with ",
                options.time_unit(units[0]) if units else options.TIME_UNIT,
                ", or take each row as one sample with ",
                options.NO_TIME,
                ".",
            )
        )

    def notes(self) -> Iterator[str]:
        """Tell of a unit that was assumed, and of steps that were wrongly taken for one period."""
        if self._whole_step > 1:
            yield Advice(
                f"The time has no unit, so its steps of {self._whole_step:g} were taken as "
                "seconds. If they are not, give ",
                options.TIME_UNIT,
                ".",
            )
        if self._uneven:
            has_gaps = self._longest > GAP_PERIODS * self._period
            lost = " Samples seem to be lost." if has_gaps else ""
            yield (
                f"The sampling is uneven: steps run from {self._shortest:.6g} to "
                f"{self._longest:.6g}. Steps over {_JITTER_RTOL:.0%} off the sample time "
                f"{self._period:g}: {self._uneven}, the first at {self._place} "
                f"{self._first_uneven}. Each row was taken as one sample.{lost}"
            )
