"""The existence conditions of each method: one module each, with a `METHOD`."""

from typing import Literal, TypeAlias, get_args

from ...base.arrays import choice
from ..verdicts.rules import Method
from . import (
    cascade_estimator,
    colored_filter,
    delayed_uio,
    disturbance_observer,
    ellipsoid_observer,
    nonlinear_uio,
    uio,
    uio_bank,
    umv_filter,
)

MethodName: TypeAlias = Literal[
    "uio",
    "delayed_uio",
    "disturbance_observer",
    "uio_bank",
    "umv_filter",
    "colored_filter",
    "cascade_estimator",
    "ellipsoid_observer",
    "nonlinear_uio",
]
NAMES: tuple[MethodName, ...] = get_args(MethodName)


def method_named(name: str) -> Method:
    """Return the conditions of a method."""
    methods = (
        uio.METHOD,
        delayed_uio.METHOD,
        disturbance_observer.METHOD,
        uio_bank.METHOD,
        umv_filter.METHOD,
        colored_filter.METHOD,
        cascade_estimator.METHOD,
        ellipsoid_observer.METHOD,
        nonlinear_uio.METHOD,
    )
    by_name = {method.name: method for method in methods}
    return by_name[choice("method", name, NAMES)]
