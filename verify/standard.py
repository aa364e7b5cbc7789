"""How strictly a certificate judges, and the measures that all kinds of estimator share."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from ..base.arrays import Array, Precision
from ..base.errors import InputError
from ..base.system import System
from ..design.plants.base import BasePlant
from ..runtime.model import Model
from ..runtime.realisation import realise
from ..runtime.recursion import Recursion
from .certificate import Check, Formulas

#: The default limit on relative errors, for each precision.
TOLERANCES = {"float64": 1e-6, "float32": 1e-3}
#: A product's size counts as at least this part of the product of its factors' norms, since an
#: entry that should be zero holds a rounding error.
_NORM_SHARE = 1e-3


@dataclass(frozen=True)
class Standard:
    """The precision in which the numbers will be used, and the limit on relative errors.

    `direct` says that the target holds a recursion's A itself, as a file of gains does.
    """

    dtype: Precision
    tolerance: float
    direct: bool = False

    @property
    def for_equations(self) -> float:
        """The limit on the relative error of an equation, which the dynamics then amplify."""
        return self.tolerance / 100

    def held(self, system: Recursion, model: Model) -> System:
        """Return a recursion's matrices as the target holds them, perhaps in another basis."""
        return realise(system, model, self.dtype, direct=self.direct or not model.dt).held

    def rounded(self, matrix: Array) -> Array:
        """Return the numbers as the target will hold them; too large a number becomes infinite."""
        with np.errstate(over="ignore"):
            return matrix.astype(self.dtype).astype(float)

    def equation(self, statement: str, *terms: tuple[Array, ...]) -> Check:
        """Check that a sum of matrix products is zero, relative to the sizes of its terms."""
        total: Array | float = 0.0
        size = 0.0
        for first, *rest in terms:
            product = first
            bound = np.abs(first)
            norms = bound.max(initial=0)
            for factor in rest:
                product = product @ factor
                bound = bound @ np.abs(factor)
                norms *= np.abs(factor).max(initial=0)
            total = total + product
            size = max(size, bound.max(initial=0), _NORM_SHARE * norms)
        error = float(np.abs(total).max(initial=0) / (size or 1.0))
        return Check(statement, statement, error, self.for_equations)


def stability(A: Array, discrete: bool, of: str = "the poles") -> Check:
    """Check that the eigenvalues of A are stable."""
    poles = np.linalg.eigvals(A) if np.isfinite(A).all() else np.array([np.inf])
    if discrete:
        return Check("stable", f"largest magnitude of {of}", np.abs(poles).max(initial=0), 1.0)
    return Check("stable", f"largest real part of {of}", poles.real.max(initial=-np.inf), 0.0)


@singledispatch
def checks_of(estimator: object, plant: BasePlant, standard: Standard) -> list[Check]:
    """Return the checks of one kind of estimator; each kind registers its own."""
    if isinstance(estimator, Formulas):
        raise InputError(
            "A SymbolicObserver's design equations were proved as identities. To certify numbers, "
            "pass observer.subs(...) and plant.subs(...)."
        )
    raise InputError(f"certify needs an estimator or its gains, not a {type(estimator).__name__}.")
