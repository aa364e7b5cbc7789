"""The disturbance observer, with its gains as formulas."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ...base.display import Block
from ...base.errors import InputError, NoEstimatorError
from ...design.plants.change import extended
from ...design.plants.entries import by_name, entries, expressions, public, substitution
from ...design.plants.plant import Plant
from ...runtime.model import describe_time
from ..check import Context
from ..uio.symbolic_uio import SymbolicObserver, symbolic_uio
from .bandwidth import checked_bandwidth
from .extended import corrected
from .mapping import Design, mapped_back


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SymbolicDisturbanceObserver(SymbolicObserver):
    """The formulas of ``z' = N z + L (y - D u) + G u`` and ``xhat = M z - E (y - D u)``.

    `plant` is the extended plant, whose state xhat estimates, and `original` is the user's. In
    discrete time K corrects the estimate of `predictor` by the residual of its own sample.
    """

    original: Plant
    predictor: SymbolicObserver
    K: Any
    M: Any

    @property
    def gains(self) -> Mapping[str, Any]:
        """N, L, G and E, with M where it is not the identity."""
        return super().gains if self.K.is_zero_matrix else {**super().gains, "M": self.M}

    @property
    def readout(self) -> Any:
        """The matrix that gives x, d and f from xhat."""
        return public("readout", np.vstack([*extended(self.original).readout.values()]), True)

    def subs(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Any:
        """Give values to parameters; once none is left, the result is a `DisturbanceObserver`."""
        rule = substitution(self.parameters, by_name(values, named))
        plant = self.original.subs({s: rule[s] for s in self.original.parameters if s in rule})
        known = {s: rule[s] for s in self.predictor.parameters if s in rule}
        try:
            predictor = self.predictor.subs(known)
            K = self.K.xreplace(rule)
        except (NoEstimatorError, InputError):
            self._context.check(plant)["disturbance_observer"].require()
            raise InputError(
                f"These formulas hold only when {self.when}, for real values. Choose stable "
                "poles, or design for these values with disturbance_observer(plant.subs(...))."
            ) from None
        if K.has(sp.nan, sp.zoo):
            raise InputError("These formulas need an invertible A. Design for plant.subs(...).")
        if isinstance(predictor, SymbolicObserver):
            return _assembled(plant, predictor, K)
        observer = corrected(predictor, np.array(K.evalf(30), float).reshape(K.shape))
        return mapped_back(extended(plant), Design(observer, "by formulas"))

    def _blocks(self) -> Iterator[Block]:
        yield f"Symbolic disturbance observer, {describe_time(self.plant.dt)}"
        yield f"extended state: {', '.join(self.plant.states)}"
        yield from list(super()._blocks())[1:]


def symbolic_observer(
    plant: Plant, poles: Any, bandwidth: Any, context: Context, **options: object
) -> SymbolicDisturbanceObserver:
    """Design by formulas; a bandwidth takes every pole that can be moved to itself."""
    changed = extended(plant).plant
    if bandwidth is not None:
        (omega,) = expressions(entries("bandwidth", [bandwidth]))
        if omega.is_number:
            checked_bandwidth(float(omega), plant.dt)
        (period,) = expressions(np.array([float(plant.dt)]))
        poles = [sp.exp(-omega * period) if plant.dt else -omega]
    try:
        if bandwidth is not None:
            # The default poles are symbols of their own, one for each pole that can be moved.
            general = symbolic_uio(changed, None, free=None, context=context, **options)
            own = set(general.parameters) - set(changed.parameters)
            poles *= len(own)
        predictor = symbolic_uio(changed, poles, free=None, context=context, **options)
    except NoEstimatorError:
        verdict = context.check(plant)["disturbance_observer"].require()
        verdict.refuse(
            "No disturbance observer exists for general values of the parameters. One "
            f"{verdict.reason}; put such values in with plant.subs(...) first."
        )
    A = public("A", changed.entries["A"], True)
    K = sp.zeros(*predictor.L.shape)
    if plant.dt and not changed.disturbances and sp.cancel(A.det()) != 0:
        K = A.LUsolve(predictor.L).applyfunc(sp.factor)
    return _assembled(plant, predictor, sp.ImmutableMatrix(K))


def _assembled(plant: Plant, predictor: SymbolicObserver, K: Any) -> SymbolicDisturbanceObserver:
    C = public("C", predictor.plant.entries["C"], True)
    return SymbolicDisturbanceObserver(
        **{**predictor.gains, "E": predictor.E - K},
        M=sp.ImmutableMatrix(sp.eye(K.rows) - K * C),
        K=K,
        original=plant,
        predictor=predictor,
        plant=predictor.plant,
        parameters=tuple(sorted({*predictor.parameters, *plant.parameters}, key=str)),
        poles=predictor.poles,
        when=predictor.when,
        _context=predictor._context,
    )
