"""A log as it is handed over in Python: its forms, its period, and the rows that it has lost."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, labelled, signal, times
from ..base.errors import InputError, warn
from .model import Model

#: How the warning of lost rows begins.
UNEVEN = "The log's sampling is uneven"
#: Times that advance by this part more or less than a stated period have another period.
_OTHER_PERIOD = 0.1
#: A step that is this many periods too long has lost a sample.
_LATE = 0.5
#: The most rows that are put back into one gap, so that a night's pause does not fill the memory.
_MOST_RESTORED = 1000


@runtime_checkable
class Signals(Protocol):
    """A log that has its signals as attributes, as the result of `simulate` does."""

    @property
    def y(self) -> ArrayLike: ...  # noqa: D102
    @property
    def u(self) -> ArrayLike | None: ...  # noqa: D102


class _Table(Protocol):
    """A DataFrame or a mapping, with the signals by label."""

    def keys(self) -> Any: ...


Log = Signals | _Table | tuple[ArrayLike | None, ...]


class Samples(NamedTuple):
    """The signals of a log as (signal, time), with NaN for all that is missing, and its times."""

    y: Array
    u: Array
    t: Array | None


def samples_of(log: Log, model: Model) -> Samples:
    """Return a log of any form, with a row of NaN for each sample that its times show as lost."""
    y, u, t = parts_of(log)
    if labelled(y):
        from ..base.tables import log_of

        u, t = log_of(y, u, t, model.outputs, model.inputs, not model.dt)
    y = signal("y", y, model.outputs, finite=False)
    w = np.vstack([y, signal("u", u, model.inputs, y.shape[1], finite=False)])
    w[~np.isfinite(w)] = np.nan
    if t is not None:
        t = times(t, y.shape[1])
        lost = lost_rows(t, model.dt, "Their values count as missing.")
        if lost.any():
            rows = np.append(0, np.cumsum(1 + lost.clip(max=_MOST_RESTORED)))
            restored = np.full((len(w), rows[-1] + 1), np.nan)
            restored[:, rows] = w
            w = restored
            t = np.interp(np.arange(w.shape[1]), rows, t)
    return Samples(w[: len(y)], w[len(y) :], t)


def parts_of(log: Any) -> tuple[Any, ...]:
    """Return y, u and t as they were given."""
    if labelled(log):
        return log, None, None
    if isinstance(log, Signals):
        return log.y, log.u, getattr(log, "t", None)
    if not isinstance(log, tuple) or not 1 <= len(log) <= 3:
        raise InputError(
            "A log must be a tuple (y, u) or (y, u, t), a DataFrame, or the result of simulate."
        )
    return (*log, None, None)[:3]


def other_period(t: Array | None, dt: float | bool) -> float | None:
    """Return the usual interval of some times, if it is over 10 % away from a stated period."""
    if t is None or dt is True or not dt or len(t) < 2:
        return None
    usual = float(np.median(np.diff(t)))
    return usual if abs(usual / dt - 1) > _OTHER_PERIOD else None


def lost_rows(t: Array, dt: float | bool, consequence: str) -> Array:
    """Return how many samples of a discrete plant are lost after each time, and warn of any."""
    if not dt or len(t) < 2:
        return np.zeros(0, int)
    steps = np.diff(t)
    excess = steps / np.median(steps) - 1
    # A time that was only stamped late or early has a short step beside its long one.
    shortfall = np.pad(excess.clip(max=0), 1)
    late = excess + np.minimum(shortfall[:-2], shortfall[2:]) > _LATE
    lost = np.where(late, excess.round(), 0).astype(int)
    if lost.any():
        warn(
            f"{UNEVEN}: samples seem to be lost ({lost.sum()}, the first after "
            f"t = {t[late.argmax()]:g}). {consequence}"
        )
    return lost


def check_times(t: Array, dt: float | bool) -> bool:
    """Refuse to run at another period than `dt`; warn of lost rows, and tell if there are any."""
    usual = other_period(t, dt)
    if usual:
        raise InputError(f"t advances by {usual:g}, but the estimator's dt is {dt:g}.")
    consequence = (
        "Each row is taken as one sample, so each gap upsets the estimates and may raise an alarm. "
        "Put the rows back as NaN, and see missing=."
    )
    return bool(lost_rows(t, dt, consequence).any())
