"""What single precision does to an estimator, and whether it may still be exported."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from uiokit.base.arrays import Precision, quoted
from uiokit.base.display import number
from uiokit.base.errors import IllConditionedError, InputError, warn
from uiokit.export.accuracy import arithmetic_error
from uiokit.export.program import Program
from uiokit.runtime.estimator import Estimator
from uiokit.runtime.filters.extended import ExtendedKalmanFilter
from uiokit.runtime.late import LateEstimator
from uiokit.runtime.linear import LinearEstimator
from uiokit.runtime.realisation import Realisation
from uiokit.runtime.turns import unbounded_states
from uiokit.verify.certificate import Certificate

#: The relative errors of the arithmetic that earn a warning. An input is found from differences
#: of y, so any real sensor costs it more than it costs the state.
_LIMITS = {"x": 1e-3, "residual": 1e-3, "d": 1e-2, "f": 1e-2}


class Rounding(NamedTuple):
    """The fields of `Export` that tell what rounding does."""

    certificate: Certificate | None = None
    added_leak: float | None = None
    ok: bool = True
    arithmetic_error: Mapping[str, float] = {}


def judge_rounding(estimator: Estimator, dtype: Precision, program: Program | None) -> Rounding:
    """Judge the constants and the arithmetic of C code, or with no program those of a gain file."""
    if dtype == "float64":
        return Rounding()
    _warn_of_growth(estimator)
    remedy = "Use dtype='float64'"
    errors = {} if program is None else program.arithmetic_error()
    if program is None and estimator.dt and estimator.steady:
        steady = estimator.steady
        errors = arithmetic_error(steady, Realisation(steady.recursion, dtype))
        remedy += ", or to_c, whose code keeps the digits of poles near 1"
    certificates = _certificates(estimator, dtype, direct=program is None)
    if certificates:
        _require_stable(certificates[1], dtype, remedy)
    arithmetic = _arithmetic_failures(errors)
    # The first field is the state, or else a residual. Another may be one that nobody reads.
    if next(iter(errors.values()), 0) >= 1:
        raise IllConditionedError(
            f"In {dtype}, {arithmetic[0]}. {remedy}, or a design that amplifies noise less."
        )
    failures = _certificate_failures(certificates) + arithmetic
    if failures:
        warn(f"Rounded to {dtype}, {', and '.join(failures)}. {remedy}.")
    if not certificates:
        return Rounding(ok=not failures, arithmetic_error=errors)
    before, after = certificates
    added = after.leak - before.leak
    added_leak = None if np.isnan(added) else max(added, 0.0)
    return Rounding(after, added_leak, not failures, errors)


def _warn_of_growth(estimator: Estimator) -> None:
    """Warn of states that can outgrow float32, unless the plant says what wraps."""
    # The matrices that a descriptor observer keeps do not tell how its plant moves.
    if estimator.model.wraps or estimator.kind == "descriptor_observer":
        return
    states = unbounded_states(estimator)
    if states:
        warn(
            f"{quoted(states)} can grow without bound, and float32 then loses the digits that the "
            "estimates come from. If it is an angle, state its period with "
            "plant.replace(wraps={label: period}); otherwise keep it small, or use dtype='float64'."
        )


def _require_stable(rounded: Certificate, dtype: Precision, remedy: str) -> None:
    for check in rounded.checks:
        if check.name == "stable" and not check.ok:
            raise IllConditionedError(
                f"Rounded to {dtype}, the estimator is unstable: the {check.statement} is "
                f"{check.value:.9g}. {remedy}, or design with poles further from the stability "
                "boundary."
            )


def _arithmetic_failures(errors: Mapping[str, float]) -> list[str]:
    """Return a clause on the fields whose errors are over their limits, if there are any."""
    large = [
        f"{name} off by {number(error, 2)} times its size"
        for name, error in errors.items()
        if error > _LIMITS[name]
    ]
    return [f"the arithmetic can put {', '.join(large)}"] if large else []


def _certificate_failures(certificates: Sequence[Certificate]) -> list[str]:
    """Return a clause on the checks that only the rounded estimator fails, if there are any."""
    if not certificates:
        return []
    before, after = certificates
    failed = [
        f"{rounded.statement}: {number(rounded.value, 2)}"
        for exact, rounded in zip(before.checks, after.checks, strict=True)
        if exact.value < rounded.limit and not rounded.ok
    ]
    return [f"the estimator fails its certificate ({'; '.join(failed)})"] if failed else []


def _certificates(estimator: Estimator, dtype: Precision, direct: bool) -> tuple[Certificate, ...]:
    """Certify in float64 and as rounded: against the plant, or if that is not kept, the design."""
    # Importing certify also registers what each kind of estimator keeps of its plant.
    from uiokit.verify.certify import certify
    from uiokit.verify.held import rounding_checks
    from uiokit.verify.plants import plant_of
    from uiokit.verify.standard import TOLERANCES, Standard, checks_of

    if isinstance(estimator, LateEstimator):
        estimator = estimator.inner
    if isinstance(estimator, ExtendedKalmanFilter):
        return ()  # It has no gains to round, and its model is the plant at one point only.
    try:
        plant = plant_of(estimator)
    except InputError:
        if not isinstance(estimator, LinearEstimator):
            return ()
        certificates = []
        precisions: tuple[Precision, ...] = "float64", dtype
        for precision in precisions:
            held = rounding_checks(estimator, Standard(precision, TOLERANCES[precision], direct))
            certificates.append(Certificate(estimator.method, held, precision))
        return tuple(certificates)
    before = certify(estimator, plant)
    if not direct:
        return before, certify(estimator, plant, dtype=dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        checks = checks_of(estimator, plant, Standard(dtype, TOLERANCES[dtype], direct=True))
    return before, Certificate(estimator.method, tuple(checks), dtype)
