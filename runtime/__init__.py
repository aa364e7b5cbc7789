"""Frozen estimators, their file format and the errors. This layer needs NumPy alone."""

from . import bank, cascade, ellipsoid, filters  # noqa: F401  (load must know their kinds)
from .delayed import DelayedObserver
from .errors import IllConditionedError, InputError, NoEstimatorError, UiokitError
from .estimates import Estimate, Estimates
from .estimator import Estimator, load
from .linear import LinearEstimator
from .observer import Observer
from .tracker import Tracker

__all__ = [
    "DelayedObserver",
    "Estimate",
    "Estimates",
    "Estimator",
    "IllConditionedError",
    "InputError",
    "LinearEstimator",
    "NoEstimatorError",
    "Observer",
    "Tracker",
    "UiokitError",
    "load",
]
