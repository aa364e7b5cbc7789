"""The state-space models of a script: ss, dss, their properties, ssdata and c2d."""

from collections.abc import Sequence

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.errors import InputError
from uiokit.files.algebra import Algebra
from uiokit.files.roles import MODEL_DELAYS
from uiokit.files.scripts.values import Model, Value, floats, fractions, number, numbers
from uiokit.files.variables import DESCRIPTOR, IS_MODEL
from uiokit.runtime.lti import hold_matrices

#: The cost, in operations, of each entry of a matrix exponential.
_EXPONENTIAL_COST = 10
#: The field of a `Model` for each of MATLAB's properties, whose case does not matter.
_FIELDS = {
    **{"a": "A", "b": "B", "c": "C", "d": "D", "e": DESCRIPTOR, "ts": "Ts", "name": "name"},
    **{"statename": "states", "inputname": "inputs", "u": "inputs", "notes": "notes"},
    **{"outputname": "outputs", "y": "outputs"},
    **{name.lower(): name for name in MODEL_DELAYS},
    **{f"{group}unit": "units" for group in ("state", "input", "output")},
}
#: Each group of names, the letter of its default names, and the matrix and axis that count it.
_SIGNALS = (("states", "x", "A", 0), ("inputs", "u", "B", 1), ("outputs", "y", "C", 0))


def field_of(name: str) -> str:
    """Return the field that holds a property of a model."""
    if name.lower() not in _FIELDS:
        raise InputError(f"a model's property {name[:40]} is not followed")
    return _FIELDS[name.lower()]


def with_properties(model: Model, pairs: Sequence[Value]) -> Model:
    """Return a model with properties set from pairs of a name and a value."""
    if len(pairs) % 2 or not all(isinstance(name, str) for name in pairs[::2]):
        raise InputError("a model's properties are followed only as pairs of a name and a value")
    return Model(model | dict(zip(map(field_of, pairs[::2]), pairs[1::2], strict=True)))


def signal_names(values: dict[str, Value], model: str) -> None:
    """Give each signal of a model one name, from any of the forms that MATLAB takes."""
    for group, letter, matrix, axis in _SIGNALS:
        given = values.get(model + group)
        if isinstance(given, str | list) and isinstance(values[model + matrix], np.ndarray):
            count = values[model + matrix].shape[axis]
            names = getattr(given, "parts", None) or given or [""] * count
            if isinstance(names, str):  # one name for a vector
                names = [f"{names}({i + 1})" for i in range(count)] if count > 1 else [names]
            values[model + group] = [
                str(name) or f"{letter}{i + 1}" for i, name in enumerate(names)
            ]


def ss(algebra: Algebra, *given: Value) -> Model:
    """Follow ``ss(A, B, C, D)``, with a sample time and properties if they are given."""
    if len(given) == 1 and isinstance(given[0], Model):
        return given[0]
    if len(given) < 4:
        raise InputError("ss is followed only when it is given A, B, C and D")
    A, B, C, D = map(numbers, given[:4])
    if not D.size or (D.size == 1 and D.item() == 0):
        D = algebra.filled(len(C), B.shape[1])
    if not len(A) == A.shape[1] == len(B) == C.shape[1] or D.shape != (len(C), B.shape[1]):
        raise InputError("the sizes of A, B, C and D do not agree")
    pairs = given[4:]
    period = number(0)
    if pairs and not isinstance(pairs[0], str):
        period = numbers(pairs[0])
        pairs = pairs[1:]
    model = Model({IS_MODEL: "ss"}, A=A, B=B, C=C, D=D, Ts=period if period.size else number(-1))
    return with_properties(model, pairs)


def dss(algebra: Algebra, A: Value, B: Value, C: Value, D: Value, M: Value, *rest: Value) -> Model:
    """Follow ``dss(A, B, C, D, E)``."""
    model = ss(algebra, A, B, C, D, *rest)
    return with_properties(model, ["e", M]) if numbers(M).size else model


def ssdata(_: Algebra, model: Value) -> tuple[Value, ...]:
    """Follow ``[A, B, C, D, Ts] = ssdata(model)``."""
    return tuple(_ordinary("ssdata", model)[key] for key in ("A", "B", "C", "D", "Ts"))


def dssdata(algebra: Algebra, model: Value) -> tuple[Value, ...]:
    """Follow ``[A, B, C, D, E, Ts] = dssdata(model)``."""
    if not isinstance(model, Model):
        raise InputError("dssdata is followed only for a model that ss or dss made")
    M = model.get(DESCRIPTOR, algebra.call("eye", [number(len(numbers(model["A"])))]))
    return *(model[key] for key in "ABCD"), M, model["Ts"]


def tf2ss(algebra: Algebra, numerator: Value, denominator: Value) -> tuple[Array, ...]:
    """Follow ``[A, B, C, D] = tf2ss(num, den)``, which is MATLAB's controller canonical form."""
    numerator = numbers(numerator)
    denominator = numbers(denominator)
    n = denominator.size - 1
    is_proper = 0 < numerator.shape[1] <= n + 1
    if n < 1 or len(denominator) > 1 or denominator[0, 0] == 0 or not is_proper:
        raise InputError("tf2ss is followed only for a proper function with a row as denominator")
    padding = algebra.filled(len(numerator), n + 1 - numerator.shape[1])
    leading = denominator[:, :1]
    numerator = algebra.binary("/", algebra.stack([[padding, numerator]]), leading)
    denominator = algebra.binary("/", denominator, leading)
    identity = algebra.call("eye", [number(n)])
    D = numerator[:, :1]
    A = algebra.stack([[algebra.negative(denominator[:, 1:])], [identity[:-1]]])
    C = algebra.binary("-", numerator[:, 1:], algebra.binary("*", D, denominator[:, 1:]))
    return A, identity[:, :1], C, D


def c2d(algebra: Algebra, first: Value, second: Value, third: Value = "zoh") -> Value:
    """Follow ``c2d(model, Ts)`` with a zero-order hold, or ``[Ad, Bd] = c2d(A, B, Ts)``."""
    if isinstance(first, np.ndarray):
        return _zero_order_hold(algebra, first, second, third)
    model = _ordinary("c2d", first)
    if not isinstance(third, str) or third.lower() != "zoh":
        raise InputError("c2d is followed only with a zero-order hold")
    if floats(model["Ts"]).any():
        raise InputError("c2d is given a model that is discrete already")
    A, B = _zero_order_hold(algebra, model["A"], model["B"], second)
    # A discrete model counts its delays in samples.
    delays = {key: algebra.binary("/", model[key], second) for key in model.keys() & MODEL_DELAYS}
    return Model(model | delays, A=A, B=B, Ts=second)


def expm(algebra: Algebra, value: Value) -> Array:
    """Follow the exponential of a matrix, in floating point."""
    import scipy.linalg

    with np.errstate(all="ignore"):
        return fractions(scipy.linalg.expm(_square(algebra, value)))


def _zero_order_hold(algebra: Algebra, A: Value, B: Value, period: Value) -> tuple[Array, Array]:
    A = _square(algebra, A)
    B = floats(B)
    period = floats(period)
    if period.size != 1 or period.item() <= 0 or len(B) != len(A):
        raise InputError("c2d needs a positive period, and as many rows in B as in A")
    with np.errstate(all="ignore"):
        transition, hold, _ = hold_matrices(A, period.item())
        return fractions(transition), fractions(hold @ B)


def _square(algebra: Algebra, value: Value) -> Array:
    matrix = floats(value)
    if not 0 < len(matrix) == matrix.shape[1]:
        raise InputError("a matrix that is not square has no exponential")
    algebra.spend(_EXPONENTIAL_COST * matrix.size)
    return matrix


def _ordinary(user: str, model: Value) -> Model:
    if not isinstance(model, Model) or DESCRIPTOR in model:
        raise InputError(f"{user} is followed only for a model that ss made")
    return model
