"""Keeping a test's counters, so that a sample which `correct` began can be taken anew."""

from collections import deque
from typing import Any

import numpy as np

from .storage import Stored


def snapshot(value: Any) -> Any:
    """Return a copy of an array or of a monitor's counters; frozen designs are shared."""
    kind = type(value)
    if kind is np.ndarray or kind is deque:
        return value.copy()
    if kind is list:
        return [*map(snapshot, value)]
    if not hasattr(value, "__dict__") or callable(value) or Stored in kind.__mro__:
        return value
    twin = object.__new__(kind)
    for name, entry in value.__dict__.items():
        setattr(twin, name, snapshot(entry))
    return twin
