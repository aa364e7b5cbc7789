"""What can be told of the variables of a workspace, and which of them is the state matrix."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from uiokit.base.arrays import quoted
from uiokit.base.errors import InputError
from uiokit.files.roles import ALIASES, option
from uiokit.files.variables import DESCRIPTOR, IS_MODEL, Unknown, Unread

SAVE_OBJECT = "[A,B,C,D,Ts] = ssdata({}); save('plant.mat','A','B','C','D','Ts')"
SAMPLED = ("Ad", "A_d", "Phi")
PERIODS = ("dt", *ALIASES["dt"])
_MATLAB_MODELS = ("ss", "tf", "zpk", "idss", "uss", "genss")
#: How many variables a message lists.
_LISTED = 12


def is_matrix(value: Any) -> bool:
    """Tell whether a variable is a matrix, or may be one."""
    return isinstance(value, Unknown) or (isinstance(value, np.ndarray) and value.ndim <= 2)


def may_be(value: Any, test: Callable[[tuple[int, ...]], bool]) -> bool:
    """Tell whether a variable may be a matrix whose shape passes a test."""
    if isinstance(value, Unknown):
        return value.shapes is None or any(map(test, value.shapes))
    return is_matrix(value) and test(value.shape)


def is_number(value: Any) -> bool:
    """Tell whether a variable is known to have one entry."""
    return isinstance(value, np.ndarray) and value.size == 1


def is_zero(value: Any) -> bool:
    """Tell whether a variable is known to be a matrix of zeros."""
    return isinstance(value, np.ndarray) and not (value != 0).any()


def is_nonzero(value: Any) -> bool:
    """Tell whether a variable is known to be a matrix with an entry that is not zero."""
    return isinstance(value, np.ndarray) and not is_zero(value)


def _is_square(shape: tuple[int, ...]) -> bool:
    rows = shape[0] if shape else 1
    return rows > 0 and math.prod(shape) == rows**2


def split(name: str) -> tuple[str, str]:
    """Split a name into the prefix of its struct and the rest."""
    at = name.rfind(".") + 1
    return name[:at], name[at:]


def period_key(A: str) -> str:
    """Return the name of the period that a script's calls give to a state matrix."""
    return f"ss({A}).Ts"


def listed(values: Mapping[str, Any], names: Sequence[str]) -> str:
    """List variables with their sizes."""
    shown = ", ".join(f"{name} ({_size(values[name])})" for name in names[:_LISTED])
    if len(names) > _LISTED:
        return f"{shown} and {len(names) - _LISTED} more"
    return shown or "none"


def shape_of(value: Any) -> tuple[int, ...]:
    """Return the numbers of rows and columns of a variable."""
    shape = value.shapes[-1] if isinstance(value, Unknown) and value.shapes else np.shape(value)
    return (*shape, 1, 1)[:2]


def _size(value: Any) -> str:
    if isinstance(value, Unknown) and not value.shapes:
        place = re.search(r"line \d+( of \S+\.m)?", value.kind)
        return f"not known; see {place[0]}" if place else "not readable"
    return "{} by {}".format(*shape_of(value))


def models_of(values: Mapping[str, Any], A: str) -> list[str]:
    """Return the prefixes of the ss objects that are made of A and of the B, C and D beside it."""
    prefix, leaf = split(A)
    letters = "abcde" if leaf == "a" else [letter + leaf[1:] for letter in "ABCDE"]
    parts = {role: values.get(prefix + name) for role, name in zip("ABCDE", letters, strict=True)}
    for role in "CD":  # sampling leaves these as they are
        if parts[role] is None:
            parts[role] = values.get(prefix + role)
    models = [struct for struct, field in map(split, values) if field == IS_MODEL]
    return [model for model in models if model != prefix and _is_made_of(values, model, parts)]


def _is_made_of(values: Mapping[str, Any], model: str, parts: Mapping[str, Any]) -> bool:
    """Tell whether an ss object has these A, C and D, and B or [B E] as its input matrix."""
    A, B, C, D = (values[model + role] for role in "ABCD")
    if not equal(A, parts["A"]) or not equal(C, parts["C"]):
        return False
    if not isinstance(B, np.ndarray) or not isinstance(parts["B"], np.ndarray):
        return False
    if parts["B"].ndim != 2:
        return False
    known, unknown = np.hsplit(B, [parts["B"].shape[1]])
    if not equal(known, parts["B"]) or (unknown.size and not equal(unknown, parts["E"])):
        return False
    return equal(D, parts["D"]) or (is_zero(D) and (parts["D"] is None or is_zero(parts["D"])))


def equal(a: Any, b: Any) -> bool:
    """Tell whether two variables are known to be the same matrix."""
    return isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and np.array_equal(a, b)


def _suits(values: Mapping[str, Any], A: str, dt: float | bool | None) -> bool:
    """Tell whether a state matrix may be meant, given the time base that the user states."""
    prefix, leaf = split(A)
    if dt is not None and prefix + IS_MODEL in values:
        period = values[prefix + "Ts"]
        return (isinstance(period, Unknown) and not period.choice) or is_zero(period) == (dt == 0)
    return dt != 0 or leaf not in SAMPLED


def state_matrix(values: Mapping[str, Any], dt: float | bool | None, C: str | None) -> str:
    """Return the name of the state matrix, if only one variable can be meant."""
    square = [name for name, value in values.items() if may_be(value, _is_square)]
    constants = [name for name in square if _is_constant(values, name, square, C)]
    square = [name for name in square if name not in constants]
    found = _one_for_each_plant(values, _named_like_a(values, square))
    found = [name for name in found if _suits(values, name, dt)] or found
    if len(found) == 1 and split(found[0])[1] in ("A", "a"):
        return found[0]
    if found:
        period = "" if dt is not None else " Say with --dt whether it is discrete (0: continuous)."
        raise InputError(
            f"the state matrix could be {listed(values, found)}. {option('A', found[0])}{period}"
        )
    if "A" in values and "A" not in constants:
        return "A"  # what is wrong with it is said when it is read
    raise InputError(_why_none(values, square))


def _is_constant(values: Mapping[str, Any], name: str, square: list[str], C: str | None) -> bool:
    """Tell whether a variable is one number that nothing shows to be a plant of first order."""
    prefix, leaf = split(name)
    if not is_number(values[name]):
        return False
    if leaf not in ("A", "a", *ALIASES["A"]):
        return True
    outputs = [values.get(C or prefix + other) for other in ("C", "c", "C" + leaf[1:])]
    if any(may_be(output, lambda shape: shape[1:] in ((), (1,))) for output in outputs):
        return False
    return leaf != "A" or any(np.size(values[other]) > 1 for other in square)


def _named_like_a(values: Mapping[str, Any], square: list[str]) -> list[str]:
    """Return the square matrices with a state matrix's name; scalars only if there is no other."""
    found = [name for name in square if split(name)[1] in ("A", "a", *ALIASES["A"])]
    larger = [name for name in found if may_be(values[name], lambda shape: math.prod(shape) > 1)]
    found = larger or found
    if "A" in found and isinstance(values.get("a"), Unknown):  # beside A, as good as never a plant
        return [name for name in found if name != "a"]
    return found


def _one_for_each_plant(values: Mapping[str, Any], found: list[str]) -> list[str]:
    """Of a state matrix and the ss objects made of it, keep the matrix unless one has an M."""
    duplicates = set()
    for name in found:
        if split(name)[0] + IS_MODEL in values:
            continue
        models = models_of(values, name)
        if any(model + DESCRIPTOR in values for model in models):
            duplicates.add(name)
        else:
            duplicates |= {model + "A" for model in models}
    return [name for name in found if name not in duplicates]


def _why_none(values: Mapping[str, Any], square: list[str]) -> str:
    """Return the message for variables among which none is named like a state matrix."""
    for name, value in values.items():
        kind = value.kind.split() if isinstance(value, Unread) else []
        if kind[:1] == ["MATLAB"] and kind[1] in _MATLAB_MODELS:
            remedy = SAVE_OBJECT.format(name)
            return f"{name} is a {value.kind}. Save its matrices in MATLAB: {remedy}"
    message = f"there is no state matrix A among its variables: {quoted([*values])}."
    known = [name for name in square if not isinstance(values[name], Unknown)]
    if known:
        message += f" It could be {listed(values, known)}. {option('A', known[0])}"
    return message
