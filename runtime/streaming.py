"""Running an estimator over a log that arrives in blocks."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array, labelled
from .estimates import Estimates
from .tracker import Tracker

if TYPE_CHECKING:
    from .estimator import Estimator


def stream(estimator: "Estimator", tracker: Tracker, blocks: Iterable[Any]) -> Iterator[Estimates]:
    """Yield the estimates of each block; the last samples wait for their late fields."""
    lag = max(estimator.delays.values(), default=0)
    waiting: dict[str, Array] = {}
    timed = False
    for block in [blocks] if labelled(blocks) else blocks:
        arguments: Any = (block, None, None) if labelled(block) else block
        y, u, t = arguments
        first = tracker.k
        fields = tracker.feed(y, u, t)
        timed = "t" in fields
        fields["t"] = estimator._times(fields, first)
        if waiting:
            fields = {k: np.concatenate([waiting[k], v], axis=-1) for k, v in fields.items()}
        ready = max(len(fields["t"]) - lag, 0)
        waiting = {name: values[..., ready:].copy() for name, values in fields.items()}
        if ready:
            yield estimator._aligned(fields, ready, timed)
    if waiting and len(waiting["t"]):
        yield estimator._aligned(waiting, len(waiting["t"]), timed)
