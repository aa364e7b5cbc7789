"""Running an estimator over a log that arrives in blocks."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array, labelled
from .estimates import Estimates
from .logs import check_times
from .tracker import Tracker

if TYPE_CHECKING:
    from .estimator import Estimator

#: Times are judged at least so many at once, since a few steps do not show the period.
_JUDGED = 30


def stream(estimator: "Estimator", tracker: Tracker, blocks: Iterable[Any]) -> Iterator[Estimates]:
    """Yield the estimates of each block; the last samples wait for their late fields."""
    lag = max(estimator.delays.values(), default=0)
    waiting: dict[str, Array] = {}
    timed = False
    watch = _Watch(estimator.dt)
    for block in [blocks] if labelled(blocks) else blocks:
        arguments: Any = (block, None, None) if labelled(block) else block
        y, u, t = arguments
        first = tracker.k
        fields = tracker.feed(y, u, t)
        timed = "t" in fields
        if timed:
            watch.take(fields["t"])
        fields["t"] = estimator._times(fields, first)
        if waiting:
            fields = {k: np.concatenate([waiting[k], v], axis=-1) for k, v in fields.items()}
        ready = max(len(fields["t"]) - lag, 0)
        waiting = {name: values[..., ready:].copy() for name, values in fields.items()}
        if ready:
            yield estimator._aligned(fields, ready, timed)
    if tracker.k < _JUDGED:
        watch.judge()
    if waiting and len(waiting["t"]):
        yield estimator._aligned(waiting, len(waiting["t"]), timed)


class _Watch:
    """Checks the times across the blocks, up to the first lost rows."""

    def __init__(self, dt: float | bool) -> None:
        self._dt = dt
        self._times = np.zeros(0)
        self._warned = False

    def take(self, t: Array) -> None:
        if not self._warned:
            self._times = np.append(self._times[-_JUDGED:], t)
        if len(self._times) >= _JUDGED:
            self.judge()

    def judge(self) -> None:
        self._warned = self._warned or check_times(self._times, self._dt)
