"""The arguments of a `NonlinearPlant`, sorted into functions, expressions and matrices."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Array, count, quoted, real
from ...base.errors import InputError
from ...runtime.functions.dynamics import Dynamics
from ...runtime.model import labels
from . import equations
from .description import Description
from .entries import entries, symbols
from .equations import Equations, expressions_of, free_symbols, is_function, listed
from .formulas import MATRICES, Formulas

_UNKNOWN = ("disturbances", "faults")


class Written:
    """The equations of a nonlinear plant as the user wrote them.

    Attributes
    ----------
    given : dict
        The arguments that are kept as they are.
    signals : dict
        The symbols or labels of x, u, d and f, where they were listed.
    expressions : dict
        Those of g, h and C that are expressions.
    parameters : set
        The symbols in those that are no signals.
    """

    def __init__(self, given: Mapping[str, Any], before: Description | None) -> None:
        self._arguments = given
        self.given = {name: given[name] for name in ("g", "h", "jacobian", "substeps")}
        if given["substeps"] is not None:
            self.given["substeps"] = count("substeps", given["substeps"])
        self.signals = {group: listed(group, given[group]) for group in ("states", "inputs")}
        self.given |= self.signals
        used = set().union(*(free_symbols(given[name]) for name in ("g", "h", "C")))
        # A disturbance or fault may be labelled like the input or state on which it acts.
        known = {str(signal) for group in self.signals.values() for signal in group or ()}
        by_name = {symbol.name: symbol for symbol in used if symbol.name not in known}
        self._former = {name for group in _UNKNOWN for name in getattr(before, group, ())}
        for group in _UNKNOWN:
            names = listed(group, given.get(group, getattr(before, group, None)))
            self.signals[group] = names and [by_name.get(str(name), name) for name in names]
        self._symbols = free_symbols([s for group in self.signals.values() for s in group or ()])
        self.expressions: dict[str, tuple[Any, ...]] = {}
        if is_function(given["g"]):
            self.size = self._size_for_function()
        else:
            self.size = len(self._read_expressions())
        self.parameters = set().union(*map(free_symbols, self.expressions.values())) - self._symbols

    def _size_for_function(self) -> int:
        if free_symbols(self._arguments["C"]) & self._symbols:
            raise InputError("Sensors that are expressions need g as expressions too.")
        return np.atleast_2d(entries("C", self._arguments["C"])).shape[1]

    def _read_expressions(self) -> tuple[Any, ...]:
        given = self._arguments
        if given["jacobian"] is not None:
            raise InputError("The Jacobian of expressions is derived from them; drop jacobian.")
        x = equations.symbols_of("states", self.signals["states"])
        self.expressions["g"] = expressions_of("g", given["g"], len(x))
        if free_symbols(given["h"]) & {*x}:
            raise InputError("h may depend only on the inputs; terms in the states go in g.")
        if free_symbols(given["h"]) & self._symbols:
            self.expressions["h"] = expressions_of("h", given["h"], len(x))
        if free_symbols(given["C"]) & self._symbols:
            self.given["C"] = given["C"]
            sensors = np.array(given["C"], object)
            if sensors.size not in (1, *sensors.shape):
                raise InputError("C has a signal in it, so it must be a flat list of sensors.")
            self.expressions["C"] = expressions_of("C", sensors, sensors.size)
        return x

    def stated(self) -> dict[str, Any]:
        """Return the labels and matrices that follow from the equations."""
        given = self._arguments
        found: dict[str, Any] = {}
        for group, signals in self.signals.items():
            if group in given:
                found[group] = signals and [getattr(signal, "name", signal) for signal in signals]
        if "C" in self.expressions:
            found["C"] = np.zeros((len(self.expressions["C"]), self.size))
        h = None if "h" in self.expressions else given["h"]
        if self.expressions and free_symbols(h):
            found["B"] = entries("h", h)
        else:
            found["B"], _ = equations.input_map(h, self.signals["inputs"], self.size)
        for group in _UNKNOWN:
            signals = self.signals[group] or []
            names = MATRICES[group]
            if free_symbols(signals) and not any(np.any(given[name]) for name in names):
                found |= {names[0]: np.zeros((self.size, len(signals))), names[1]: None}
        return found

    def check_names(self, parameters: Sequence[Any]) -> None:
        """Refuse what would pass for a parameter but was meant as a signal."""
        listing = [signal for group in self.signals.values() for signal in group or ()]
        labels("The list of symbols", [str(s) for s in listing if free_symbols(s)])
        lost = [str(symbol) for symbol in self.parameters if str(symbol) in self._former]
        if lost:
            raise InputError(f"The expressions still have {quoted(lost)}; change them as well.")
        names = [str(s) for s in listing if free_symbols(s) or s in (self.signals["inputs"] or ())]
        twins = [str(symbol) for symbol in parameters if str(symbol) in names]
        if twins:
            raise InputError(
                f"The plant has the symbols {quoted(twins)}, which are named like signals but are "
                "not theirs. List the very symbols that the expressions use, and keep signals out "
                "of the matrices and the noise."
            )
        if parameters and not self.formulas:
            found = quoted([*map(str, parameters)])
            raise InputError(f"Beside a Python function all must be numbers, but has {found}.")
        labels("The list of parameters", map(str, parameters))

    def sized(self, sizes: Mapping[str, int]) -> None:
        """Join the expressions, once the number of each kind of signal is known."""
        self.formulas = None
        if not self.expressions or is_function(self.given["h"]):
            if self.has_matrices_within:
                raise InputError("With sensors, d or f in expressions, h cannot be a function.")
            return
        import sympy

        signals = {}
        for group, listing in self.signals.items():
            named = listing if len(listing or ()) == sizes[group] else range(sizes[group])
            signals[group] = tuple(s if free_symbols(s) else sympy.Dummy() for s in named or ())
        h = self.expressions.get("h", [0] * self.size)
        right = tuple(a + b for a, b in zip(self.expressions["g"], h, strict=True))
        sensors = self.expressions.get("C", (sympy.S.Zero,) * sizes["outputs"])
        self.formulas = Formulas(right, sensors, signals)
        if self._has_unknowns - free_symbols([s for group in signals.values() for s in group]):
            raise InputError("E or F has changed its width, so list disturbances and faults again.")

    @property
    def _has_unknowns(self) -> set[Any]:
        unknown = free_symbols([s for group in _UNKNOWN for s in self.signals[group] or ()])
        return unknown & set().union(*map(free_symbols, self.expressions.values()))

    @property
    def has_matrices_within(self) -> bool:
        """Whether the sensors, d or f are in the expressions, and not only in matrices."""
        return "C" in self.expressions or bool(self._has_unknowns)

    @cached_property
    def _separated(self) -> dict[str, Array] | str:
        if self.given["substeps"]:
            return "a plant that is not integrated between samples, such as sample(dt, 'euler')"
        if self.formulas and self.has_matrices_within:
            return self.formulas.separated()
        return {}

    @property
    def lacks(self) -> str | None:
        """What keeps the equations from being ``g(x, u) + h(u)`` and matrices, if anything."""
        return self._separated if isinstance(self._separated, str) else None

    def linear_terms(self, matrices: Mapping[str, Array]) -> dict[str, Array]:
        """Return the matrices with the linear terms of the expressions added."""
        found = {} if isinstance(self._separated, str) else self._separated
        return {name: matrix + found.get(name, 0) for name, matrix in matrices.items()}

    def _known_part(self, side: Sequence[Any]) -> tuple[Any, ...]:
        """Return expressions with no d or f, and with tables in their interval form."""
        import sympy

        from .lookup import without_tables

        zeros = dict.fromkeys(self._has_unknowns, sympy.S.Zero)
        return tuple(without_tables(formula.xreplace(zeros)) for formula in side)

    def equations(self, B: Array) -> Equations | None:
        """Return ``g + h`` with no d or f."""
        if not self.formulas:
            return None
        signals = self.formulas.signals
        right = self._known_part(self.formulas.plus({"B": B}).right)
        return Equations(right, signals["states"], signals["inputs"])

    def dynamics(self, advance: Callable[[Array, Array], Array], lacking: bool) -> Dynamics:
        """Return the nonlinear part. That of a plant which lacks something is all of `advance`."""
        g, h, inputs = self.given["g"], self.given["h"], self.signals["inputs"]
        if lacking and self.formulas:
            return equations.from_functions(advance, None, None, self.size, inputs or [])[0]
        if is_function(g):
            return equations.from_functions(g, self.given["jacobian"], h, self.size, inputs)[0]
        if "h" in self.expressions:
            h = self._known_part(self.expressions["h"])
        x = tuple(self.signals["states"] or ())
        return equations.from_expressions(self._known_part(self.expressions["g"]), h, x, inputs)

    def constant_jacobian(self) -> Array | None:
        """Return the Jacobian of the state equation along x, if no signal changes it."""
        return self.formulas.gains(self.formulas.right, "states") if self.formulas else None

    def euler_step(self, period: float, B: Array) -> dict[str, Any]:
        """Return g and h of ``x + period x'``, given its B."""
        rates = zip(self.signals["states"] or (), self.expressions["g"], strict=True)
        g = [x + period * rate for x, rate in rates]
        if "h" in self.expressions:
            return {"g": g, "h": [period * term for term in self.expressions["h"]]}
        return {"g": g, **self._as_h(B)}

    def substituted(self, rule: Mapping[Any, Any], B: Array) -> dict[str, Any]:
        """Return g, h and C with something else in place of some symbols, given the new B."""
        sides = self.expressions.items()
        return self._as_h(B) | {name: [a.xreplace(rule) for a in side] for name, side in sides}

    def _as_h(self, B: Array) -> dict[str, Array]:
        h = self.given["h"]
        if h is None or is_function(h) or free_symbols(h) & self._symbols:
            return {}
        return {"h": B if symbols([B]) else real("h", B)}
