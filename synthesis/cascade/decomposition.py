"""`decompose`: split a plant by S*, with a friend that assigns the poles of both parts."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array
from ...base.errors import IllConditionedError, InputError
from ...design.geometry.decomposition import Decomposition
from ...design.geometry.invariants import is_detectable
from ...design.geometry.quotient import quotient
from ...design.plants.plant import Plant, require_lti, with_default_faults
from ...design.plants.ranges import at_nominal
from ..gains.placement import null_space
from ..gains.poles import PoleSpec, checked_poles
from ..search import first_gain


@at_nominal
def decompose(
    plant: Plant, poles: ArrayLike | None = None, fault_poles: ArrayLike | None = None
) -> Decomposition:
    """Split a plant into a part that no fault can reach and the part that faults drive.

    The second part is S*, the least unobservability subspace that holds the effect of the faults.

    Parameters
    ----------
    plant : Plant
        Continuous or discrete, and detectable. If it has no F, each actuator has a fault.
    poles, fault_poles : array_like, optional
        The poles of A11, one for each state outside S*, and of A22, one for each within. Those
        left out are made stable by a Riccati equation.

    Returns
    -------
    Decomposition

    Raises
    ------
    IllConditionedError
        If no gain is found that gives these poles.

    Examples
    --------
    >>> import uiokit as uk
    >>> parts = uk.decompose(uk.examples.yang(), [0.1, 0.12, 0.986], [0.2, 0.3])
    >>> parts.sstar.shape, parts.A22.trace().round(9).item()
    ((5, 2), 0.5)
    """
    model = with_default_faults(require_lti(plant, "decompose")).model
    if not is_detectable(model.A, model.C, dt=model.dt):
        raise InputError(
            "The plant has an unobservable mode that is not stable, so no G makes A22 stable. "
            "check(plant) names the mode."
        )
    system = model.system("f")
    part = quotient(system, bool(model.dt), "none")
    units = part.units
    sx, sy = units.x, units.y
    n1, p1 = len(part.P), len(part.H)
    T = _completed(part.P * sx)
    Gamma = _completed(part.H * sy)
    to_states = T.T / sx
    to_outputs = Gamma.T / sy
    scaled = units.scaled(system)
    A = T.T @ scaled.A @ T  # (4)
    C = Gamma.T @ scaled.C @ T

    # The quotient's injection makes S* invariant; one within each part then moves its poles.
    G = np.pad(-part.L * sy @ Gamma, ((0, len(A) - n1), (0, 0)))
    halves = (
        ("poles", poles, np.s_[:n1], np.s_[:p1]),
        ("fault_poles", fault_poles, np.s_[n1:], np.s_[p1:]),
    )
    for name, given, states, outputs in halves:
        wanted = None if given is None else checked_poles(name, given, bool(model.dt))
        spec = PoleSpec(model.dt, wanted, name=name)
        K = first_gain(spec, (A + G @ C)[states, states], C[outputs, states], units.rate)
        if K is None:
            raise IllConditionedError(f"No gain was found for {name}. {spec.advice}")
        G[states, outputs] -= K

    A = A + G @ C
    injection = G @ to_outputs
    E = to_states @ model.E + injection @ model.Ey
    Ey = to_outputs @ model.Ey
    return Decomposition(
        T=sx[:, None] * T,
        Gamma=sy[:, None] * Gamma,
        G=sx[:, None] * T @ injection,
        A11=A[:n1, :n1],
        A21=A[n1:, :n1],
        A22=A[n1:, n1:],
        C11=C[:p1, :n1],
        C21=C[p1:, :n1],
        C22=C[p1:, n1:],
        E1=E[:n1],
        E2=E[n1:],
        Ey1=Ey[:p1],
        Ey2=Ey[p1:],
        F2=(to_states @ model.F + injection @ model.Fy)[n1:],
        Fy2=to_outputs[p1:] @ model.Fy,
    )


def _completed(rows: Array) -> Array:
    """Return an orthogonal matrix whose first columns are these orthonormal rows."""
    return np.hstack([rows.T, null_space(rows)])
