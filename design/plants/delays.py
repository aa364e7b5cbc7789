"""The delays of a plant's inputs and outputs: as users state them, and in samples."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from ...base.arrays import quoted
from ...base.errors import InputError
from .entries import entries

#: A time for each late input or output, by label: a number, or an expression in parameters.
Delays: TypeAlias = Mapping[str, Any]
_Labels: TypeAlias = Mapping[str, Sequence[str]]

#: A delay of more samples than this is taken for a slip of units.
_MOST_SAMPLES = 10_000


def checked_delays(given: object, labels: _Labels, dt: float | bool) -> dict[str, Any]:
    """Return the delays that are not zero, in the order of the inputs and then the outputs."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"delays must map labels of inputs and outputs to times, not {given!r}.")
    known = [*labels["inputs"], *labels["outputs"]]
    for label in given:
        if label not in known:
            raise InputError(
                f"delays has {label!r}, which is none of the inputs and outputs {quoted(known)}."
            )
    times = {label: _time(label, given[label], dt) for label in known if label in given}
    return {label: time for label, time in times.items() if time != 0}


def _time(label: str, given: Any, dt: float | bool) -> Any:
    name = f"The delay of {label!r}"
    entry = entries(name, given)
    if entry.size != 1:
        raise InputError(f"{name} must be one time, not {given!r}.")
    time = entry.item()
    if getattr(time, "free_symbols", None) and not time.is_negative:
        return time
    if time < 0:
        raise InputError(f"{name} is {time}, but a delay cannot be negative.")
    time = float(time)
    if dt and time / dt > _MOST_SAMPLES:
        raise InputError(
            f"{name} is {time:g}, which is {time / dt:.0f} samples; the most is {_MOST_SAMPLES}. "
            "State it in the plant's unit of time."
        )
    return time


def followed(
    delays: Delays, before: _Labels, after: _Labels, groups: Sequence[str] = ("inputs", "outputs")
) -> dict[str, Any]:
    """Return the delays of a plant whose signals were renamed, reordered, added or dropped."""
    kept = {}
    for group in groups:
        old = before[group]
        new = after[group]
        for i, label in enumerate(old):
            if label in delays and label in new:
                kept[label] = delays[label]
            elif label in delays and len(new) == len(old) and new[i] not in old:
                kept[new[i]] = delays[label]
    return kept
