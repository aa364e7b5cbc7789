"""C code for a symbolic observer: the target computes the gains from the parameters."""

import random
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Protocol, runtime_checkable

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from ..base.arrays import Array, Precision
from ..base.errors import InputError, UiokitError
from .expressions import rounding_error, scaled, scaled_condition, statements
from .linear import LinearProgram, linear_program
from .program import Episode, Field
from .text import identifiers, rounded

#: The values of the parameters at which the self-test checks the formulas.
_POINTS = 3
#: The draws in the search for them, whose range widens by this many octaves on each side.
_TRIALS = 2000
_OCTAVES = 16
_SIGNS = {
    "positive": ">",
    "negative": "<",
    "nonnegative": ">=",
    "nonpositive": "<=",
    "nonzero": "!=",
}


@runtime_checkable
class _Extended(Protocol):
    """A symbolic observer of more than x, which also corrects the estimate of a `predictor`."""

    readout: Any
    predictor: Any


@dataclass(frozen=True, kw_only=True)
class FormulaProgram(LinearProgram):
    """A linear program whose matrices are formulas; `estimator` is the observer at ``points[0]``.

    Attributes
    ----------
    formulas : mapping
        The members of the gains' struct, as SymPy matrices.
    when : SymPy condition
        What the parameters must meet, given their declared signs.
    points : tuple of mapping
        The values of the parameters at which the self-test checks the formulas.
    """

    frame = "formulas"

    formulas: Mapping[str, Any]
    when: Any
    points: tuple[Mapping[Any, Any], ...]

    @property
    def gains(self) -> list[Field]:
        """The members of the gains' struct."""
        notes = dict.fromkeys("NLGEM", "the observer's gain")
        return [
            Field(key, matrix.shape, notes.get(key, "for the step"))
            for key, matrix in self.formulas.items()
        ]

    @property
    def memory(self) -> dict[str, int]:
        """The bytes that the structs take; there are no tables."""
        stepping = super().memory if self.estimator.dt else {}
        sizes = {part: size for part, size in stepping.items() if size}
        return {"gains": self.layout(self.gains).itemsize, **sizes}

    @property
    def signals(self) -> dict[str, tuple[str, ...]]:
        """The labels that get an enumeration, the parameters' among them."""
        return {"parameter": tuple(map(str, self.points[0])), **super().signals}

    def episodes(self) -> Iterator[Episode]:
        """Yield the runs of the observer at the first point, if it is discrete."""
        return super().episodes() if self.estimator.dt else iter(())

    def code(self, name: str) -> dict[str, Any]:
        """Return the C text of the conditions, and of the entries by their places."""
        members = identifiers(str(symbol).upper() for symbol in self.points[0])
        names = {
            symbol: f"parameters[{name.upper()}_PARAMETER_{member}]"
            for symbol, member in zip(self.points[0], members, strict=True)
        }
        entries = {f"{key}[{i}]": e for key, M in self.formulas.items() for i, e in enumerate(M)}
        entries = {place: entry for place, entry in entries.items() if entry != 0}
        conditions = [
            c for c in sympy.ordered(sympy.And.make_args(self.when)) if c is not sympy.true
        ]
        return {
            "signs": [f"{text} {_sign(s)} 0" for s, text in names.items() if _sign(s)],
            "conditions": statements(conditions, names, self.dtype, "c"),
            "entries": statements([*entries.values()], names, self.dtype, "t"),
            "places": [*entries],
        }

    def references(self) -> dict[str, Array]:
        """Return the points of the self-test, with the gains there and their allowed errors."""
        entries = [entry for matrix in self.formulas.values() for entry in matrix]
        tables: dict[str, Any] = {
            "points": [[*point.values()] for point in self.points],
            "gains": [[e.xreplace(point).evalf(30) for e in entries] for point in self.points],
            "margins": [
                [rounding_error(e, point, self.roundoff) for e in entries] for point in self.points
            ],
        }
        if self.estimator.dt:
            numeric = {**self.estimator.gains, **self.form.tables}
            tables["python"] = [np.concatenate([numeric[key] for key in self.formulas], axis=None)]
        return {
            key: rounded(f"The self-test's {key}", np.array(rows, float), self.dtype)
            for key, rows in tables.items()
        }


def formula_program(observer: Any, dtype: Precision, nominal: Mapping[Any, Any]) -> FormulaProgram:
    """Describe a symbolic observer; `nominal` has exact values for any of its parameters."""
    undefined = sympy.Tuple(observer.when, *observer.gains.values()).atoms(AppliedUndef)
    if undefined:
        raise InputError(f"The formulas hold {min(map(str, undefined))!r}, which C does not know.")
    if observer.plant.wraps:
        raise InputError("C code with gains as formulas takes no wraps; use observer.subs() first.")
    found = list(islice(_usable(observer, nominal), _POINTS))
    if not found:
        raise InputError(
            "The self-test needs values of the parameters at which the observer is stable, and a "
            "search found none. Give some as nominal={'name': value, ...}."
        )
    numeric = linear_program(found[0][1], dtype)
    next_z = "z[k+1]" if observer.plant.dt else "dz/dt"
    readout = "M z" if "M" in observer.gains else "z"
    equations = [
        f"{next_z} = N z + L (y - D u) + G u",
        f"x = {readout} - E (y - D u), with the plant's D",
    ]
    if observer.plant.dt:
        equations += ["which the step takes, with s = z, as", *numeric.equations]
    # The formulas give the matrices in the observer's own basis.
    form = replace(numeric.form, system=found[0][1].recursion, basis=None)
    changes = {"kernel": "formulas.c.j2", "equations": equations, "constants": {}, "unrolled": {}}
    return FormulaProgram(
        **{**vars(numeric), **changes, "form": form, "systems": [form.system]},
        formulas=_formulas(observer, form.incremental),
        when=scaled_condition(observer.when),
        points=tuple(point for point, _ in found),
    )


def _sign(symbol: Any) -> str | None:
    """Return the strongest comparison with zero that a symbol was declared with."""
    return next((test for sign, test in _SIGNS.items() if getattr(symbol, f"is_{sign}")), None)


def _formulas(observer: Any, incremental: bool) -> dict[str, Any]:
    """Return the gains and, in discrete time, the matrices of `Observer.recursion`."""
    plant = observer.plant
    gains = {key: gain.applyfunc(scaled) for key, gain in observer.gains.items()}
    if plant.dt:
        N, L, G, E, *_ = gains.values()
        M = sympy.eye(N.rows)
        readout = M
        E_predictor = E
        if isinstance(observer, _Extended):
            readout = observer.readout
            M = gains.get("M", M)
            E_predictor = observer.predictor.E.applyfunc(scaled)
        C = _matrix(plant.entries["C"])
        D = _matrix(plant.entries["D"])
        Ey = _matrix(plant.entries["Ey"])
        identity = sympy.eye(C.rows)
        # The residual is projected off the outputs that d reaches directly.
        projector = identity
        reached = sympy.nsimplify(Ey, rational=True).columnspace()
        if reached:
            Q = sympy.Matrix.hstack(*reached)
            projector = identity - Q * (Q.T * Q).inv() * Q.T
        remove_Du = identity.row_join(-D)
        gains |= {
            "A": _less_identity(observer.gains["N"]) if incremental else N,
            "B": L.row_join(G - L * D),
            "C": (readout * M).col_join(-projector * C),
            "D": (-readout * E).col_join(projector * (identity + C * E_predictor)) * remove_Du,
            "from_w0": E_predictor * remove_Du,
        }
    return {key: matrix for key, matrix in gains.items() if matrix.cols}


def _matrix(entries: Array) -> Any:
    return sympy.Matrix(*entries.shape, [*entries.flat])


def _less_identity(N: Any) -> Any:
    """Return ``N - I`` with the ones cancelled in the formulas, and not on the target."""
    return (N - sympy.eye(N.rows)).applyfunc(
        lambda entry: scaled(sympy.factor_terms(sympy.cancel(entry)))
    )


def _usable(observer: Any, nominal: Mapping[Any, Any]) -> Iterator[tuple[dict[Any, Any], Any]]:
    """Yield values of the parameters at which the formulas hold, each with its numeric observer."""
    if len(nominal) == len(observer.parameters):
        yield {symbol: nominal[symbol] for symbol in observer.parameters}, observer.subs(nominal)
        return
    draws = random.Random(0)
    for trial in range(_TRIALS):
        reach = 1 + _OCTAVES * trial / _TRIALS
        point = {s: nominal.get(s, _drawn(s, draws, reach)) for s in observer.parameters}
        # A comparison of complex numbers is a TypeError.
        with suppress(UiokitError, TypeError):
            if observer.when.xreplace(point) is sympy.true:
                yield point, observer.subs(point)


def _drawn(symbol: Any, draws: random.Random, reach: float) -> Any:
    """Draw a short binary fraction within `reach` octaves of one half."""
    octave = round(reach * (2 * draws.random() - 1))
    size = sympy.Rational(17 + int(15 * draws.random()), 64) * sympy.S(2) ** octave
    if symbol.is_integer:
        size = sympy.ceiling(size)
    negative = symbol.is_nonpositive or (not symbol.is_nonnegative and draws.random() < 0.5)
    return -size if negative else size
