"""What a log leaves open of the parameters that were fitted to it."""

from itertools import compress
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from ...base.arrays import Array
from ...design.plants.calibration import CONFIDENCE
from .joint import Optimum, Stage, information, scores
from .search import RIDGE, TOUCHING

#: The stretches of a log whose scores are taken to be independent.
_BLOCKS = 20
#: A parameter is loose above this error in its coordinate, which is 5 % of a positive value.
_LOOSE = 0.2
#: A loose one is confounded if its error would be so many times smaller were the others known.
_INFLATED = 5.0
#: Two such parameters are confounded with each other above this correlation.
_TIED = 0.4
#: The logarithm by which the variance that drives d is lowered, to stand for a d that is known.
_STILL = 60.0


def uncertainty(stage: Stage, found: Optimum) -> dict[str, Any]:
    """Return the fields of a `Calibration` that describe the parameters.

    The covariance is the sandwich ``H^-1 (sum g g') H^-1`` of Fisher's information H and the
    scores g of stretches of the log, which holds for a model that is wrong (White, "Maximum
    likelihood estimation of misspecified models", 1982). No error is taken below that of ``H^-1``.
    """
    box = stage.trials.box
    z = found.point.z
    if not len(z):
        return {}
    slopes = stage.sensitivities(found.point, found.run)
    H = information(slopes) + RIDGE * np.eye(len(slopes))
    inverse = _inverse(H)[: len(z)]
    blocks = np.array_split(scores(slopes, found.run), _BLOCKS, axis=1)
    shifts = np.array([inverse @ block.sum(axis=1) for block in blocks])
    sandwich = (shifts**2).sum(axis=0) * _BLOCKS / (_BLOCKS - 1)
    covariance = inverse[:, : len(z)]
    errors = np.sqrt(np.maximum(sandwich, covariance.diagonal()))
    reach = stdtrit(_BLOCKS - 1, (1 + CONFIDENCE) / 2) * errors
    spans = np.array([box.values(z - reach), box.values(z), box.values(z + reach)]).T
    loose = errors > _LOOSE
    groups = _tied(box.names, covariance, H.diagonal()[: len(z)], loose)
    groups += _tied_to_d(stage, found, covariance.diagonal(), loose)
    room = np.minimum(z - box.low, box.high - z)
    # One is unseen if it could cross its whole range unnoticed, even with the others known.
    extent = (box.values(box.high) - box.values(box.low)) / box.slopes(z)
    widths = np.maximum(box.high - box.low, extent)
    return {
        "ranges": dict(zip(box.names, map(tuple, spans.tolist()), strict=True)),
        "errors": dict(zip(box.names, (errors * box.slopes(z)).tolist(), strict=True)),
        "confounded": tuple(groups),
        "on_bounds": tuple(compress(box.names, room <= TOUCHING)),
        "unseen": tuple(compress(box.names, (H.diagonal()[: len(z)] - RIDGE) * widths**2 < 1)),
    }


def _inverse(H: Array) -> Array:
    scales = np.outer(*[H.diagonal() ** -0.5] * 2)
    values, vectors = np.linalg.eigh(H * scales)
    # What rounding hides is not known, rather than known exactly as with a pseudo-inverse.
    return (vectors / values.clip(min=np.finfo(float).eps)) @ vectors.T * scales


def _tied(names: list[str], covariance: Array, alone: Array, loose: Array) -> list[tuple[str, ...]]:
    """Return the groups of loose parameters that make up for each other."""
    deviations = np.sqrt(covariance.diagonal())
    inflated = loose & (deviations * np.sqrt(alone) > _INFLATED)
    correlated = np.abs(covariance) > _TIED * np.outer(deviations, deviations)
    count, owners = connected_components(correlated & np.outer(inflated, inflated))
    groups = [tuple(compress(names, owners == i)) for i in range(count)]
    return [group for group in groups if len(group) > 1]


def _tied_to_d(
    stage: Stage, found: Optimum, variances: Array, loose: Array
) -> list[tuple[str, ...]]:
    """Group d with the loose parameters that would be tight if d were known."""
    trials = stage.trials
    family = trials.family
    if not (family.sized and loose.any()):
        return []
    z, noise = found.point
    still = found.point._replace(noise=noise._replace(drive=noise.drive - _STILL))
    level = np.zeros(np.count_nonzero(family.owners >= 0))
    (here,) = trials.run([still], [log.y.shape[1] for log in trials.logs], level)
    if not np.isfinite(here.nll):
        return []
    # Only the predictions count: the innovations themselves are now full of the missing d.
    slopes = stage.sensitivities(still, here, level=level)[: len(z)]
    slopes[:, 0] += here.white * slopes[:, 1]
    known = _inverse(information(slopes) + RIDGE * np.eye(len(z))).diagonal()
    tied = loose & (known < _LOOSE**2) & (variances > _INFLATED**2 * known)
    labels = [family.plant.disturbances[j] for j in family.sized]
    return [(*compress(trials.box.names, tied), *labels)] if tied.any() else []
