"""Which faults each member of a bank sees: the standard schemes, or signatures of one's choice."""

import math
from itertools import combinations, compress
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, choice, count, quoted, real, shaped
from ...base.errors import InputError
from ...design.geometry.dependence import Dependence, dependence_of
from ...design.geometry.parity import relations
from ...design.geometry.pencil import Pencil
from ...design.plants.plant import Plant
from ...design.signatures import alike_but_for_sampling, points_of
from ...design.verdicts.verdict import Verdict
from ...runtime.bank.estimators import MOST_SETS, fault_sets

#: The most members that a scheme may call for.
MOST_MEMBERS = 256

Scheme = Literal["generalized", "generalised", "dedicated"]


class Plan(NamedTuple):
    """The signatures, and the most faults that a decision names at once.

    `exact` has the signatures that the members are designed for. They have a further 1 for a
    fault that shows only through sampling.
    """

    signatures: Array
    exact: Array
    simultaneous: int


def plan(
    plant: Plant,
    verdict: Verdict,
    scheme: Scheme | None,
    simultaneous: int | None,
    signatures: ArrayLike | None,
) -> Plan:
    """Return achievable signatures; a scheme takes faults that only sampling parts as one."""
    n_faults = len(plant.faults)
    if scheme is not None and signatures is not None:
        raise InputError("Give either scheme or signatures, not both.")
    name = "generalized" if scheme is None or scheme == "generalised" else scheme
    dedicated = choice("scheme", name, ("generalized", "dedicated")) == "dedicated"
    at_once = _simultaneous(simultaneous, n_faults, dedicated)
    twins = alike_but_for_sampling(plant)
    dependence = dependence_of(plant)
    if signatures is not None:
        rows = _given(signatures, n_faults)
        request = "these signatures"
    else:
        verdict.require()
        first_of_group = np.arange(n_faults)
        for group in twins:
            first_of_group[list(group)] = group[0]
        _, group_of = np.unique(first_of_group, return_inverse=True)
        rows = _scheme(group_of, at_once, dedicated)
        request = "the dedicated scheme" if dedicated else f"simultaneous = {at_once}"
    # A faint fault does least harm on a sensor, where it shows beside its own size in y.
    twins = [tuple(sorted(group, key=lambda i: plant.Fy[:, i].any())) for group in twins]
    exact = np.array([_exact(row, twins, dependence) for row in rows])
    _check_achievable(plant, verdict, dependence, exact, request)
    return Plan(rows, exact, at_once)


def _simultaneous(given: int | None, n_faults: int, dedicated: bool) -> int:
    """Return the most faults that a decision names at once."""
    most = max(size for size in range(n_faults + 1) if fault_sets(n_faults, size) <= MOST_SETS)
    default = most if dedicated else 1
    at_once = default if given is None else count("simultaneous", given)
    if at_once > n_faults:
        raise InputError(f"simultaneous is {at_once}, but there are only {n_faults} faults.")
    if at_once > most:
        raise InputError(
            f"simultaneous is {at_once}, but with {n_faults} faults it can be {most} at most, "
            f"since a decision table is limited to {MOST_SETS} sets of faults."
        )
    return at_once


def _scheme(group_of: Array, at_once: int, dedicated: bool) -> Array:
    """Return the signatures of a standard scheme for faults in these groups."""
    groups = int(group_of.max()) + 1
    ignored = groups - 1 if dedicated else min(at_once, groups - 1)
    members = math.comb(groups, ignored)
    if members > MOST_MEMBERS:
        raise InputError(
            f"This scheme has {members} members, and the limit is {MOST_MEMBERS}. Lower "
            "simultaneous, try scheme='dedicated', or choose the signatures."
        )
    rows = np.array([~np.isin(group_of, blind) for blind in combinations(range(groups), ignored)])
    return (rows[::-1] if dedicated else rows).astype(int)


def _exact(row: Array, twins: list[tuple[int, ...]], dependence: Dependence) -> Array:
    """Ignore just the first fault of each group, if ignoring all would cost another fault."""
    exact = row.copy()
    if twins and (row & ~dependence.seen(np.flatnonzero(row == 0).tolist())).any():
        for group in twins:
            ignored = [fault for fault in group if not row[fault]]
            exact[ignored[1:]] = 1
    return exact


def hidden_at(plant: Plant, planned: Plan, point: complex) -> Array:
    """Mark the faults of each signature that no such residual shows at a value of s or z."""
    dependence = dependence_of(plant)
    choices = [dependence.independent(np.flatnonzero(row == 0).tolist()) for row in planned.exact]
    points = np.array([point])
    pencil = Pencil.of(plant.model).driven_at(points)
    hidden = (planned.signatures == 1) & ~dependence.seen_at(pencil, point, choices)
    unknown = len(plant.faults) + np.arange(len(plant.disturbances))
    for j in np.flatnonzero(hidden.any(axis=1)):
        # Where fast sampling leaves the ranks in doubt, a relation that plainly works decides.
        ignored = np.append(np.flatnonzero(planned.exact[j] == 0), unknown)
        faults = np.flatnonzero(planned.signatures[j])
        if any(found.see_plainly(faults, points) for found in relations(pencil, ignored)):
            hidden[j] = False
    return hidden


def check_shown(plant: Plant, verdict: Verdict, planned: Plan, frequencies: Array) -> None:
    """Refuse, by name, the first signature with a fault that does not show at a frequency."""
    for omega, point in zip(frequencies, points_of(frequencies, plant.dt), strict=True):
        for row, hidden in zip(planned.signatures, hidden_at(plant, planned, point), strict=True):
            if hidden.any():
                seen = quoted(list(compress(plant.faults, row)))
                lost = quoted(list(compress(plant.faults, hidden)))
                verdict.refuse(
                    f"No {verdict.title} has these frequencies: a residual that sees just {seen} "
                    f"cannot show {lost} at the frequency {omega:g}.\n"
                    f"signatures(plant, frequencies={omega:g}) lists the possible rows."
                )


def _given(signatures: ArrayLike, n_faults: int) -> Array:
    rows = shaped("signatures", np.atleast_2d(real("signatures", signatures)), None, n_faults)
    if not len(rows) or not np.isin(rows, (0, 1)).all():
        raise InputError("signatures must have a row of 0 and 1 for each member.")
    if not rows.any(axis=1).all():
        raise InputError(f"signatures[{rows.any(axis=1).argmin()}] is zero, so it sees no fault.")
    return rows.astype(int)


def _check_achievable(
    plant: Plant, verdict: Verdict, dependence: Dependence, rows: Array, request: str
) -> None:
    """Refuse, by name, the first signature whose zeros would force more of them."""
    names = plant.faults
    for row in rows:
        ignored = np.flatnonzero(row == 0).tolist()
        lost = np.flatnonzero(row & ~dependence.seen(ignored))
        if not lost.size:
            continue
        # Only the ignored faults without which this one would be seen are to blame.
        for fault in ignored[:]:
            rest = [other for other in ignored if other != fault]
            if not dependence.seen(rest)[lost[0]]:
                ignored = rest
        culprits = [*plant.disturbances, *(names[i] for i in ignored)]
        cause = "no output shows"
        if culprits:
            cause = f"a residual that ignores {quoted(culprits)} cannot see"
        verdict.refuse(
            f"No {verdict.title} has {request}: {cause} {names[lost[0]]!r}, so no member can see "
            f"just {quoted(list(compress(names, row)))}.\nAt most {dependence.rank} of the "
            f"{len(names)} faults are independent; signatures(plant) lists the possible rows."
        )
