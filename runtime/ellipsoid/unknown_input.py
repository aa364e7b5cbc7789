"""The gain of (9), which reads the unknown input off the innovation of the next sample."""

import numpy as np

from ...base.arrays import Array
from ..model import Model

#: An input is determined if the gain reproduces it this closely.
_EXACT = 1e-11
#: A singular value this small, beside the largest, is a rounding error.
_RANK_TOLERANCE = 1e-13


def input_gain(before: Model, now: Model, present: Array, units: Array) -> Array | None:
    """Return the map to d from the innovation, followed by what the last y left over.

    It is the pseudo-inverse over the sensors that are `present`, each measured by its noise. The
    result is None if they do not determine all of d.
    """
    p, q = now.Ey.shape
    sensors = len(present)
    effect = np.block([[now.C @ before.E, now.Ey], [before.Ey, np.zeros((p, q))]])[:sensors]
    weights = present / np.resize(units[:p], sensors)
    weighted = effect * weights[:, None]
    scales = np.linalg.norm(weighted, axis=0)
    scales[scales == 0] = 1
    gain = np.linalg.pinv(weighted / scales, _RANK_TOLERANCE)[:q]
    if not np.abs(gain @ (weighted / scales) - np.eye(q, 2 * q)).max(initial=0) < _EXACT:
        return None
    return gain * weights / scales[:q, None]
