"""Keeping a test's counters, so that a sample which `correct` began can be taken anew."""

from typing import Any

from .storage import Stored


def snapshot(value: Any) -> Any:
    """Return a copy of an array or of a monitor's counters; frozen designs are shared."""
    if hasattr(value, "copy"):
        return value.copy()
    kind = type(value)
    if not hasattr(value, "__dict__") or Stored in kind.__mro__ or callable(value):
        return value
    twin = object.__new__(kind)
    for name, entry in value.__dict__.items():
        setattr(twin, name, snapshot(entry))
    return twin
