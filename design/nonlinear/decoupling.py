"""What the unknown input leaves of a nonlinear plant's equations and of its sensors."""

import numpy as np
from scipy.linalg import qr

from ...base.arrays import Array
from ...base.scaling import equilibrate
from ...runtime.model import Model
from ..verdicts.verdict import Facts

#: An entry of a unit null vector below this is the rounding error of a zero.
_ROUNDING = 1e-14


def state_projector(model: Model, facts: Facts) -> Array:
    """Return a projector that removes the directions in which d moves the state unseen by Ey.

    Every P of an observer removes them too, so terms of g along them never reach the error.
    """
    return _oblique_projector(_unseen_by_Ey(model, facts), facts.input_rank - facts.direct_rank)[0]


def residual_rows(model: Model, facts: Facts) -> tuple[Array, Array]:
    """Return the combinations of outputs that d does not move, and the output that each keeps."""
    directions = np.hstack([model.Ey, model.C @ _unseen_by_Ey(model, facts)])
    projector, kept = _oblique_projector(directions, facts.shown_rank)
    return projector[kept], kept


def _unseen_by_Ey(model: Model, facts: Facts) -> Array:
    if not facts.direct_rank:
        return model.E
    rows, columns = equilibrate(model.Ey)
    kernel = np.linalg.svd(model.Ey * columns / rows)[2][facts.direct_rank :].T
    return model.E * columns @ np.where(np.abs(kernel) > _ROUNDING, kernel, 0)


def _oblique_projector(directions: Array, rank: int) -> tuple[Array, Array]:
    """Return the projector along some directions that zeroes pivot rows, and the other rows."""
    projector = np.eye(len(directions))
    if not rank:
        return projector, np.arange(len(directions))
    rows, columns = equilibrate(directions)
    scaled = directions * columns / rows
    basis = scaled[:, qr(scaled, mode="r", pivoting=True)[1][:rank]]
    pivots, others = np.split(qr(basis.T, mode="r", pivoting=True)[1], [rank])
    projector[:, pivots] -= np.linalg.solve(basis[pivots].T, basis.T).T
    projector[pivots] = 0
    return rows * projector / rows.T, np.sort(others)
