"""`ellipsoid_observer`: a set that is sure to hold the state, whatever the unknown input does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import real, vector
from ...base.errors import IllConditionedError
from ...design.geometry.structure import FloatStructure
from ...design.plants.base import BasePlant
from ...design.plants.noise import BoundedNoise, covariance
from ...design.plants.plant import Plant
from ...design.verdicts.verdict import Verdict
from ...runtime.ellipsoid import version1
from ...runtime.ellipsoid.observer import Criterion, EllipsoidObserver, Enclosure
from ..check import STANDALONE, Context
from ..presenting import presenting

#: The samples of the trial run that tells whether the set grows without bound.
_TRIAL_STEPS = 450
#: A set that widens by less than this factor over the last third of that run has settled.
_SETTLED_GROWTH = 1.05
#: The constants of a new observer's `Tuning`. Its file holds them, so they are free to change.
_CONSTANTS = dict(version1.CONSTANTS)
#: A bound of zero counts for tuning as this fraction of the other bounds.
_FAINT = 1e-3


@presenting
def ellipsoid_observer(
    plant: BasePlant,
    *,
    P0: ArrayLike,
    gamma: ArrayLike | None = None,
    criterion: Criterion = "trace",
    enclosure: Enclosure = "joint",
    _context: Context = STANDALONE,
) -> EllipsoidObserver:
    """Design an observer that bounds the state of a plant with bounded noise.

    At each sample it gives an ellipsoid and intervals that hold the state, a residual with its
    bounds, and an alarm if no noise within the bounds can explain the data. The unknown input
    needs no bound.

    Parameters
    ----------
    plant : Plant, TimeVaryingPlant or NonlinearPlant
        Discrete, with `BoundedNoise`.
    P0 : array_like
        The first state must satisfy ``(x - x0)' P0^-1 (x - x0) <= 1``, with the x0 that is given
        to `start` or `run`. A number or a flat list stands for the diagonal; P0 may be singular.
    gamma : float or array_like, optional
        For a nonlinear plant, a bound such that ``|g(x) - g(z) - g'(z) (x - z)|`` is at most
        ``gamma max|x - z|`` over the set; one for all states or one each. Python functions need
        it. For expressions the default is to bound the error by interval arithmetic.
    criterion : {"trace", "volume"}
        What each update minimises. The trace is weighted so that units do not matter.
    enclosure : {"joint", "box"}
        "joint" encloses the error and the residual together, with the noise as it enters them.
        "box" is the paper's: it boxes the noise by coordinates and cuts with strips, and is wider.

    Returns
    -------
    EllipsoidObserver
        Its estimates have x, P, lower, upper, residual, residual_bound, statistic, alarm and
        valid. From the first alarm on, `valid` is False. If the sensors determine the unknown
        input, they also have d, d_lower and d_upper, one sample late.

    Raises
    ------
    NoEstimatorError
        If no bounded set can hold the state.
    IllConditionedError
        If one can, but not with this criterion and enclosure, or not in floating point.

    See Also
    --------
    umv_filter : Covariances in place of bounds, for Gaussian noise.
    nonlinear_uio : A constant gain for a nonlinear plant.
    BoundedNoise : States the bounds of the noise.

    References
    ----------
    Witczak, Korbicz and Patton, "A bounded-error approach to designing unknown input observers".

    Examples
    --------
    >>> import uiokit as uk
    >>> plant = uk.Plant([[0.9, 0.1], [0, 0.8]], None, [[1, 0], [0, 1]], E=[0, 1], dt=True,
    ...                  noise=uk.BoundedNoise(w=0.01, v=0.02))
    >>> truth = uk.simulate(plant, d=[50, -80, 20, 0], seed=0)
    >>> run = uk.ellipsoid_observer(plant, P0=1).run(truth.y)
    >>> bool(((run.lower <= truth.x) & (truth.x <= run.upper)).all()), bool(run.alarm.any())
    (True, False)
    """
    verdict = _context.check(plant)["ellipsoid_observer"].require()
    model = plant.model
    n = len(model.states)
    bounds = [step.noise for step in plant.steps if isinstance(step.noise, BoundedNoise)]
    if gamma is not None:
        gamma = real("gamma", gamma)
        gamma = vector("gamma", gamma if gamma.ndim else np.full(n, gamma), n)
    structure = FloatStructure(model.system("d"))
    observer = EllipsoidObserver(
        method="ellipsoid_observer",
        model=model,
        P0=covariance("P0", P0, n),
        w=np.array([noise.w for noise in bounds]),
        v=np.array([noise.v for noise in bounds]),
        schedule=tuple(step.model for step in plant.steps) if plant.horizon else (),
        dynamics=plant.dynamics,
        gamma=gamma,
        balance=structure.units.x,
        hidden=structure.vstar if isinstance(plant, Plant) and structure.vstar.size else None,
        criterion=criterion,
        enclosure=enclosure,
    )
    observer = replace(observer, tuning=version1.tune(observer, _CONSTANTS, _FAINT))
    _require_removal(observer, verdict)
    steps = range(1, max(len(observer.schedule), 2))
    if model.disturbances and all(map(observer.stages.input_stage, steps)):
        observer = replace(observer, reads_d=True)
    # The default choices keep the set of a constant plant bounded; the others may not.
    is_default = (criterion, enclosure) == ("trace", "joint")
    if isinstance(plant, Plant) and not is_default and _grows(observer):
        raise IllConditionedError(
            f"With criterion={criterion!r} and enclosure={enclosure!r} the set of this plant grows "
            "without bound, in a direction that the sensors barely see. Use the default criterion "
            "and enclosure."
        )
    return observer


def _require_removal(observer: EllipsoidObserver, verdict: Verdict) -> None:
    """Refuse where floating point does not find the ranks that the verdict found."""
    stages = [observer.stages.complete(k) for k in range(1, max(len(observer.schedule), 2))]
    spare = verdict["residual"].numbers["residuals"]
    unbounded = any(stage.unbounded.size for stage in stages)
    wrong_rank = not observer.schedule and len(stages[0].rows) != spare
    if unbounded or wrong_rank:
        raise IllConditionedError(
            "An ellipsoid observer exists, but floating point cannot deliver it: how the unknown "
            "input shows in the outputs hangs on differences of rounding size. Drop columns of E "
            "that nearly repeat others, or measure a state that the input drives."
        )


def _grows(observer: EllipsoidObserver) -> bool:
    """Tell whether the set widens ever faster on a plant at rest, where the data help least."""
    y, u = (np.zeros((size, _TRIAL_STEPS)) for size in observer.model.D.shape)
    try:
        run = observer.run(y, u)
    except IllConditionedError:
        return True
    early, middle, late = np.sqrt(np.diagonal(run.P)).reshape(3, -1, len(run.x)).max(axis=1)
    widening = (middle > early) & (late > _SETTLED_GROWTH * middle)
    accelerating = late - middle > middle - early
    return bool((widening & accelerating).any())
