"""`check` and the design functions as users call them: the synthesis, given what lies above it.

The synthesis may not import `certify`, and a verdict cannot import the methods that ask for it. So
both are passed in from here, as a `Context`.
"""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

from numpy.linalg import LinAlgError

from uiokit.base.errors import IllConditionedError, UiokitError, warn
from uiokit.design.plants.base import BasePlant
from uiokit.design.verdicts.verdict import Remedy
from uiokit.runtime.estimator import Estimator
from uiokit.synthesis.bank.uio_bank import uio_bank as _uio_bank
from uiokit.synthesis.cascade.cascade_estimator import cascade_estimator as _cascade_estimator
from uiokit.synthesis.check import Context
from uiokit.synthesis.check import check as _check
from uiokit.synthesis.disturbance.disturbance_observer import (
    disturbance_observer as _disturbance_observer,
)
from uiokit.synthesis.ellipsoid.ellipsoid_observer import ellipsoid_observer as _ellipsoid_observer
from uiokit.synthesis.filters.colored_filter import colored_filter as _colored_filter
from uiokit.synthesis.filters.umv_filter import umv_filter as _umv_filter
from uiokit.synthesis.fitting.calibrate import calibrate as _calibrate
from uiokit.synthesis.search import Fallback
from uiokit.synthesis.uio.delayed_uio import delayed_uio as _delayed_uio
from uiokit.synthesis.uio.uio import uio as _uio
from uiokit.synthesis.wraps import check_wraps

Function = TypeVar("Function", bound=Callable[..., Any])

#: The functions of the synthesis, by the names that remedies give.
_SYNTHESIS: dict[str, Callable[..., Any]] = {}


def _certified(estimator: Estimator, plant: BasePlant) -> bool:
    # Few designs need it, and it imports SymPy.
    from uiokit.verify.certify import certify

    return certify(estimator, plant).ok


def _works(remedy: Remedy) -> bool:
    """Try a remedy through the function that the user would call."""
    design = _SYNTHESIS[remedy.method]
    try:
        design(remedy.plant, **remedy.options, _context=replace(_CONTEXT, on_trial=True))
    except UiokitError:
        return False
    return True


def _compile_pass(functions: Any, **sizes: float) -> Callable[..., bool]:
    # Only a fit needs it, and it imports Jinja.
    from uiokit.export.passes import compile_pass

    return compile_pass(functions, **sizes)


_CONTEXT = Context(certify=_certified, works=_works, compile_pass=_compile_pass)


def _warn_of_fallbacks(estimator: Estimator) -> None:
    if Fallback.FAR_SLOWER in estimator.fallbacks:
        warn(
            f"This observer is far slower than its bandwidth ({cast(Any, estimator).tuning}). "
            "A wrong first state, and perhaps a change of d, takes that long to die out, since "
            "the sensors barely show some slow motion. Add a sensor, or lower the bandwidth."
        )
    if any(Fallback.NOISE_DROPPED in fallback for fallback in estimator.fallbacks):
        warn(
            f"Floating point cannot deliver the gain of {estimator.method} for the stated noise, "
            "so the gain ignores that noise, and the errors may be far from the least possible. "
            "See the result's fallbacks, and assess() for the errors."
        )


def _public(function: Function) -> Function:
    """Return a function of the synthesis with its context passed in, and out of its signature."""
    _SYNTHESIS[function.__name__] = function

    @wraps(function)
    def public(*args: Any, **kwargs: Any) -> Any:
        try:
            result = function(*args, **kwargs, _context=_CONTEXT)
        except (OverflowError, LinAlgError) as error:
            raise IllConditionedError(
                f"Floating point cannot hold the numbers of this {function.__name__}. Check the "
                "options, and choose units in which they and the plant's entries are nearer to 1."
            ) from error
        if isinstance(result, Estimator):
            check_wraps(args[0] if args else kwargs["plant"], result)
            _warn_of_fallbacks(result)
        return result

    signature = inspect.signature(function)
    shown = [value for name, value in signature.parameters.items() if name != "_context"]
    vars(public)["__signature__"] = signature.replace(parameters=shown)
    # This is where pickle will find it.
    public.__module__ = "uiokit"
    return cast(Function, public)


check = _public(_check)
uio = _public(_uio)
delayed_uio = _public(_delayed_uio)
disturbance_observer = _public(_disturbance_observer)
umv_filter = _public(_umv_filter)
colored_filter = _public(_colored_filter)
cascade_estimator = _public(_cascade_estimator)
ellipsoid_observer = _public(_ellipsoid_observer)
uio_bank = _public(_uio_bank)
calibrate = _public(_calibrate)
