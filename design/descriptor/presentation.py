"""Which ordinary plant each method is given for a descriptor plant, and the way back."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...base.arrays import Array, real
from ...base.errors import InputError
from ...runtime.bank.estimators import Bank
from ...runtime.descriptor import DescriptorObserver
from ...runtime.disturbance import DisturbanceObserver
from ...runtime.estimator import Estimator
from ...runtime.linear import LinearEstimator
from ...runtime.observer import Observer
from ...runtime.recursion import Channel
from ..plants.base import Presentation
from ..plants.change import PlantChange
from ..plants.entries import is_typed
from ..plants.plant import Plant
from ..verdicts.rules import Method
from .conditions import case_by_case, reworded
from .ordinary import improper_term, reached_by, unreducible
from .pencil import Weierstrass

if TYPE_CHECKING:
    from .plant import DescriptorPlant

#: The methods that work on the embedding, and so on any pencil.
EMBEDDING = ("uio", "delayed_uio")
#: Up to this many states, what exact elimination gave is judged exactly, however long its numbers.
_EXACT_STATES = 30
_DYNAMIC = "plant.reduced() is an ordinary plant, in the dynamic states"


def presentation(plant: DescriptorPlant, method: Method) -> Presentation:
    """Return what a method is given in place of a descriptor plant."""
    if plant.forms.invertible:
        return _exactly(plant, plant.reduced(), method)
    if method.name not in EMBEDDING:
        return _reduced(plant, method)
    method = reworded(method, plant.disturbances)
    if plant.parameters:
        return Presentation(_holder(plant), case_by_case(method, plant.entries))
    n, p, m = len(plant.states), len(plant.outputs), len(plant.inputs)
    # The constraints are sensors that read zero.
    n_constraints = len(plant.forms.embedded.outputs) - p
    samples = np.insert(np.eye(p + m), [p] * n_constraints, 0, axis=0)
    change = PlantChange(
        original=plant.outline,
        plant=plant.forms.embedded,
        samples=samples,
        start=np.eye(n),
        readout={"x": np.eye(n)},
    )
    back = partial(_back, change, np.zeros((n, m)))
    return _exactly(plant, plant.forms.embedded, method)._replace(back=back)


def _exactly(plant: DescriptorPlant, ordinary: Plant, method: Method) -> Presentation:
    """Present a plant whose estimators serve as they are."""
    given = plant.entries.values()
    found = ordinary.entries.values()
    small = len(plant.states) <= _EXACT_STATES and not plant.parameters
    rounded = any(M.dtype != object and not is_typed(M) for M in (*given, *found))
    exact = small and not rounded and not all(map(is_typed, found))
    return Presentation(ordinary, method, lambda estimator: estimator, exact)


def _reduced(plant: DescriptorPlant, method: Method) -> Presentation:
    """Present the slow part; a bank needs no more, and the others get x from it and from u."""
    needs = _needs(plant, method)
    if needs:
        return Presentation(plant, replace(method, needs=lambda _: needs), lambda same: same)
    form = plant.forms.weierstrass
    slow = plant.reduced()
    assert form is not None
    if method.name == "uio_bank":
        return _exactly(plant, slow, method)._replace(back=partial(_bank_back, plant, form))
    T, L, H = (real("M", M) for M in (form.T, form.L, form.H[0][:, : len(plant.inputs)]))
    samples = np.eye(len(plant.outputs) + len(plant.inputs))
    change = PlantChange(
        original=plant.outline, plant=slow, samples=samples, start=L, readout={"x": T}
    )
    return _exactly(plant, slow, method)._replace(back=partial(_back, change, H))


def _needs(plant: DescriptorPlant, method: Method) -> str | None:
    if plant.parameters:
        return "values for the parameters, from plant.subs(...), since M may be singular"
    form = plant.forms.weierstrass
    needs = unreducible(plant, form)
    if needs or form is None or method.name == "uio_bank":
        return needs
    if method.name == "ellipsoid_observer":
        return f"an invertible M; {_DYNAMIC}"
    late = reached_by(plant, plant.states, form.H[1:], "udf")
    if late:
        return (
            f"states that follow no {improper_term(plant)} of an input, unlike {late}; {_DYNAMIC}"
        )
    direct = reached_by(plant, plant.states, form.H, "df")
    if direct:
        return f"states that d and f do not set directly, unlike {direct}; {_DYNAMIC}"
    return None


def _holder(plant: DescriptorPlant) -> Plant:
    """Return a plant that only lends its entries and its time base to `case_by_case`."""
    entries = np.concatenate([[0, 1], *(M.ravel() for M in plant.entries.values())])
    return Plant(0, entries, 1, dt=plant.dt)


def _bank_back(plant: DescriptorPlant, form: Weierstrass, bank: Estimator) -> Estimator:
    """Let a bank on the slow part take x0 in all the states."""
    assert isinstance(bank, Bank)
    L = real("M", form.L)
    point = plant.point.x if plant.point else np.zeros(len(plant.states))
    initial = np.column_stack([L, point[form.kept] - L @ point])
    return replace(bank, all_states=plant.states, initial=initial)


def _back(change: PlantChange, direct: Array, inner: Estimator) -> Estimator:
    """Return the estimator whose x is the change's readout plus ``direct @ u``."""
    if not isinstance(inner, Estimator):
        raise InputError("With a singular M the gains are numbers only; give the poles values.")
    if not isinstance(inner, LinearEstimator) or getattr(inner, "P0", None) is not None:
        raise InputError(
            f"The algebraic states need constant gains, which this {inner.method} lacks; "
            f"{_DYNAMIC}."
        )
    if isinstance(inner, DisturbanceObserver) and inner.transient:
        inner.warn_of_start("algebraic states")
    if not isinstance(inner, Observer):
        return change.back(inner, DescriptorObserver, direct=direct, target=np.eye(len(direct)))
    rows = len(inner.target)
    return change.back(
        inner,
        DescriptorObserver,
        direct=inner.target @ direct,
        target=inner.target,
        readout=np.eye(rows),
        channels=(Channel("x", inner.estimated),),
    )
