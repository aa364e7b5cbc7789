"""The form in which a target holds a recursion, chosen for its precision.

Sampled fast, an estimator has poles near 1. Single precision then keeps few digits of their
distance from 1, and the change of the state in one step is lost in the sum that adds it. So the
target stores ``A - I`` and adds up the increments with a compensated sum. Where slow and fast modes
share the rows of A, the slow ones first get rows of their own. The export and the certificate both
take the form from here.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, Precision
from ..base.system import System
from .model import Model
from .recursion import Recursion

#: The matrices of a recursion.
MATRICES = ("A", "B", "C", "D", "from_x0", "from_w0")
#: A pole this near to 1 multiplies rounding errors by 16 or more.
_SLOW = 1 / 16
#: Another basis is worth its fuller matrices if it divides the error by this.
_WORTHWHILE = 4
#: A pole this near to 1 is an integrator, which has no steady error to compare bases by.
_INTEGRATOR = 1e-12


@dataclass(frozen=True)
class Realisation:
    """A recursion as a target runs it.

    Attributes
    ----------
    system : Recursion
        The recursion in the target's basis, not yet rounded.
    dtype : str
        The target's precision.
    incremental : bool
        Whether the target stores ``A - I`` and adds ``(A - I) s + B w`` to the state.
    basis : ndarray or None
        The target's state is this matrix times the original one, if it is not that itself.
    """

    system: Recursion
    dtype: Precision
    incremental: bool = False
    basis: Array | None = None

    @property
    def tables(self) -> dict[str, Array]:
        """The matrices that the target stores, not yet rounded; "A" may be ``A - I``."""
        tables = {key: getattr(self.system, key) for key in MATRICES}
        tables["A"] = self.system.A - self._shift
        return tables

    @property
    def held(self) -> System:
        """The system that the rounded tables make; a number out of range becomes infinite."""
        with np.errstate(over="ignore"):
            A, B, C, D = (self.tables[key].astype(self.dtype).astype(float) for key in "ABCD")
        return System(A + self._shift, B, C, D)

    @property
    def _shift(self) -> Array:
        return np.eye(len(self.system.A)) * self.incremental

    def of(self, system: Recursion) -> "Realisation":
        """Put another step of the same schedule into this form."""
        if self.basis is None:
            return replace(self, system=system)
        T = self.basis
        T_inverse = np.linalg.inv(T)
        identity = np.eye(len(T))
        moved = {key: T @ getattr(system, key) for key in ("B", "from_x0", "from_w0")}
        A = identity + T @ (system.A - identity) @ T_inverse
        return replace(self, system=replace(system, A=A, C=system.C @ T_inverse, **moved))


def realise(
    system: Recursion, model: Model, dtype: Precision, *, direct: bool = False
) -> Realisation:
    """Choose the form of a discrete recursion; `direct` keeps it as it is, as gain files do."""
    plain = Realisation(system, dtype)
    if direct or dtype == "float64" or not len(system.A):
        return plain
    distance = np.abs(np.linalg.eigvals(system.A) - 1).min()
    if distance > _SLOW:
        return plain
    incremental = replace(plain, incremental=True)
    if distance < _INTEGRATOR:
        return incremental
    s, w = signal_sizes(system, model)
    s = np.where(s, s, s.max() or 1)
    separated = replace(incremental, basis=_separating(incremental.tables["A"], s)).of(system)
    # The outputs' own terms are rounded in any basis.
    scales = np.abs(system.C) @ s + np.abs(system.D) @ w
    scales = np.where(scales, scales, 1)
    error = 1 + (_steady_errors(incremental, s, w) / scales).max(initial=0)
    separated_error = 1 + (_steady_errors(separated, s, w) / scales).max(initial=0)
    return separated if error > _WORTHWHILE * separated_error else incremental


def signal_sizes(system: Recursion, model: Model) -> tuple[Array, Array]:
    """Return the magnitudes of the state and of w, for signals of their balanced units."""
    w = np.append(model.units["y"], model.units["u"])
    s = np.abs(system.from_x0) @ model.units["x"] + np.abs(system.from_w0) @ w
    # A state that starts at zero, as in a delay line, is as large as what flows into it.
    while not s.all():
        inflow = (np.abs(system.A) @ s + np.abs(system.B) @ w)[s == 0]
        if not inflow.any():
            break
        s[s == 0] = inflow
    return s, w


def _separating(change: Array, scales: Array) -> Array:
    """Return the row operations of Gaussian elimination, which leave the slow modes small rows."""
    left = change * scales / scales[:, None]
    operations = np.eye(len(left))
    for _ in range(len(left) - 1):
        row, column = np.unravel_index(np.abs(left).argmax(), left.shape)
        factors = left[:, column] / left[row, column]
        left -= np.outer(factors, left[row])
        factors[row] = 0
        operations -= np.outer(factors, operations[row])
    return operations * scales[:, None] / scales


def _steady_errors(form: Realisation, s: Array, w: Array) -> Array:
    """Bound the outputs' steady errors, per unit of roundoff, for signals of these magnitudes."""
    change, B, C = (form.tables[key] for key in "ABC")
    s = s if form.basis is None else np.abs(form.basis) @ s
    path = np.linalg.solve(change.T, C.T).T
    return np.abs(path) @ (np.abs(change) @ s + np.abs(B) @ w) + np.abs(C) @ s
