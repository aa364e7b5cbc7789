"""The policies for samples that lack a value."""

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError


def hold_last(w: Array, held: Array) -> Array:
    """Fill each gap of a (signal, time) block with the last good value, at first with `held`."""
    columns = np.arange(1, w.shape[1] + 1)
    latest = np.maximum.accumulate(np.isfinite(w) * columns, axis=1)
    return np.take_along_axis(np.column_stack([held, w]), latest, axis=1)


def refuse_gaps(w: Array, labels: tuple[str, ...], n_y: int, k: int, skip: bool) -> None:
    """Raise `InputError` at the first gap in w = [y; u], which starts at sample k.

    With `skip`, y may have gaps.
    """
    first = n_y if skip else 0
    gaps = np.argwhere(~np.isfinite(w[first:].T))
    if len(gaps):
        column, row = gaps[0] + (0, first)
        name = "y" if row < n_y else "u"
        problem = "NaN" if np.isnan(w[row, column]) else "infinite"
        raise InputError(
            f"{name} is {problem} at sample {k + column}, in {labels[row]!r}. "
            "Pass missing='hold' to carry on with the last good value."
        )
