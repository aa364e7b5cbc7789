"""The periods of a plant's sensors and states that wrap, as users state them."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from ...base.arrays import positive, quoted
from ...base.errors import InputError
from .entries import entries, symbols

#: A period for each output or state that wraps, by label.
Wraps: TypeAlias = Mapping[Any, Any]


def checked_wraps(given: object, labels: Mapping[str, Sequence[str]]) -> dict[str, float]:
    """Return the periods, in the order of the outputs and then the states."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"wraps must map labels of outputs or states to periods, not {given!r}.")
    known = [*dict.fromkeys((*labels["outputs"], *labels["states"]))]
    periods = {}
    for label, period in given.items():
        if str(label) not in known:
            raise InputError(
                f"wraps has {label!r}, which is none of the outputs and states {quoted(known)}."
            )
        name = f"The period of {str(label)!r} in wraps"
        entry = entries(name, period)
        if entry.size != 1 or isinstance(period, bool) or symbols([entry]):
            raise InputError(f"{name} must be one positive number, not {period!r}.")
        periods[str(label)] = positive(name, float(entry.item()))
    return {label: periods[label] for label in known if label in periods}
