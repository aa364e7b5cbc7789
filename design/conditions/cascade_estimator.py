"""When the cascade of Yang, Barboni, Rezaee, Serrani and Parisini exists, and how fast it is."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...base.arrays import Array, quoted
from ...base.display import number, numbers
from ...base.system import System
from ..arithmetic.floating import Arithmetic, Floating
from ..geometry.quotient import quotient
from ..geometry.structure import FloatStructure
from ..plants.base import BasePlant
from ..plants.plant import Plant, with_default_faults
from ..verdicts.rules import Matrices, Method, Outcome, Rule, needs_constant, needs_discrete
from ..verdicts.verdict import Verdict, Witness
from ..verdicts.witnesses import combination, hidden_motion, lag, silent_inputs, weights
from .common import OBSERVABLE, least_delay, listed, stable_zeros

#: The most rows of the LMI's Lyapunov matrix. The solver's work grows as their sixth power.
LARGEST_ORDER = 40
INSTEAD = "delayed_uio() needs no LMI: give it the faults as further columns of E and Ey."
_FAULTY = ("A", "C", "F", "Fy")
#: A disturbance of unit effect on the state lies in S* if less than this is left outside it.
_WITHIN_SSTAR = 1e-8


def _from_faults(m: Matrices) -> System:
    return System(m.A, m.F, m.C, m.Fy)


def _outputs(m: Matrices, arithmetic: Arithmetic) -> int:
    """Return p, in which a sensor that repeats others does not count."""
    return arithmetic.rank(np.hstack([m.C, m.Fy]))


def _redundant(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    p = _outputs(m, arithmetic)
    faults = len(m.plant.faults)
    detail = f"p = {p} independent outputs {'and' if p > faults else 'but'} m = {faults} faults"
    return Outcome(p > faults, {"p": p, "m": faults}, detail)


def _invertible(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    system = _from_faults(m)
    n_f = len(m.plant.faults)
    rank = arithmetic.delayed_rank(system, None)
    found = {"normal rank": rank, "m": n_f}
    if rank < n_f:
        return Outcome(False, found, f"the outputs tell {rank} of {n_f} faults apart")
    delay = least_delay(_from_faults(m), arithmetic)
    return Outcome(True, found | {"fault_delay": delay}, f"f is known after {lag(delay, True)}")


def _silent(m: Matrices, floating: Floating) -> Witness | None:
    system = _from_faults(m)
    structure = floating.structure(system)
    if structure.input_rank == structure.inputs:
        return silent_inputs(system, structure, m.plant.faults)
    _, F, _, Fy = structure.units.scaled(system)
    idle = np.linalg.svd(np.vstack([F / structure.units.rate, Fy]))[2][-1]
    direction = weights(idle, structure.units.u, m.plant.faults)
    return Witness(f"The fault {combination(direction)} has no effect on the plant.", direction)


def _count(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    q = len(m.plant.disturbances)
    spare = _outputs(m, arithmetic) - len(m.plant.faults)
    detail = f"q = {q} {'and' if q <= spare else 'but'} p - m = {spare}"
    return Outcome(q <= spare, {"q": q, "p - m": spare}, detail)


def _no_feedthrough(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    direct = arithmetic.rank(m.Ey)
    return Outcome(not direct, {"rank(Ey)": direct}, f"rank(Ey) = {direct}")


def _direct(m: Matrices, floating: Floating) -> Witness:
    inputs = [m.plant.disturbances[j] for j in np.flatnonzero(m.Ey.any(axis=0))]
    outputs = [m.plant.outputs[i] for i in np.flatnonzero(m.Ey.any(axis=1))]
    text = f"{quoted(inputs)} acts on {quoted(outputs)} directly, which the filter does not allow."
    return Witness(text, dict.fromkeys(inputs, 1.0))


def _relative_degree(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    """Find rank(C11 E1) with no basis of S*, whose rounding errors would blur it.

    Delay d by as many samples as the outputs take to determine f. The rank that is gained one
    sample later, beyond that of f, is that of d on the outputs that f cannot reach.
    """
    n, q = m.E.shape
    n_f = m.F.shape[1]
    delay = least_delay(_from_faults(m), arithmetic)
    n_augmented = n + delay * q
    # The columns are x, the registers that hold d, then d itself and f.
    AB = np.zeros((n_augmented, n_augmented + q + n_f), m.A.dtype)
    AB[:n, :n] = m.A
    AB[:n, n : n + q] = m.E
    AB[:n, n_augmented + q :] = m.F
    for i in range(n, n_augmented):
        # Any pole gives the same rank; one of the plant's size keeps the system easy to balance.
        AB[i, i] = m.A[0, 0]
        AB[i, i + q] = 1
    CD = np.hstack([m.C, np.zeros((len(m.C), n_augmented - n + q), m.C.dtype), m.Fy])
    augmented = System(
        AB[:, :n_augmented], AB[:, n_augmented:], CD[:, :n_augmented], CD[:, n_augmented:]
    )
    rank = arithmetic.delayed_rank(augmented, delay + 1) - n_f
    detail = f"rank(C11 E1) = {rank} {'and' if rank == q else 'but'} q = {q}"
    return Outcome(rank == q, {"rank(C11 E1)": rank, "q": q}, detail)


def _masked(m: Matrices, floating: Floating) -> Witness:
    part = quotient(_from_faults(m), True, "none")
    norms = np.linalg.norm(m.E / part.units.x[:, None], axis=0)
    units = 1 / np.where(norms > 0, norms, 1)
    E1 = part.P @ m.E * units
    scaled = np.linalg.svd(part.C @ E1)[2][-1]
    direction = weights(scaled, units, m.plant.disturbances)
    if np.linalg.norm(E1 @ scaled) < _WITHIN_SSTAR:
        fate = "does nothing to the outputs that the faults could not do"
    else:
        fate = "does not show in the next sample of the outputs that the faults cannot reach"
    return Witness(f"The disturbance {combination(direction)} {fate}.", direction)


def _radius(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    """Judge the zeros of both subsystems together, given that those of the faults are stable."""
    holds = arithmetic.stable(m.faulty, True)
    zeros = arithmetic.zeros(m.faulty)
    fault_zeros = arithmetic.zeros(_from_faults(m))
    if not (isinstance(zeros, np.ndarray) and isinstance(fault_zeros, np.ndarray)):
        return Outcome(holds, {"zeros": zeros}, f"zeros of both subsystems: {listed(zeros)}")
    matched = linear_sum_assignment(np.abs(fault_zeros[:, None] - zeros))[1]
    own: Array = np.delete(zeros, matched)
    floor = float(np.abs(own).max(initial=0))
    detail = f"zeros: {numbers(own)}; smallest radius: {number(floor)}"
    if holds is False:
        # Rounding can merge the zeros of the two subsystems, and leave this one none of its own.
        worst = max(own if own.size else zeros, key=abs, default=1.0)
        detail = f"a zero of the disturbance subsystem is not stable: {number(worst)}"
    return Outcome(holds, {"zeros": own, "floor": floor}, detail, 1 - floor)


def _hidden(m: Matrices, floating: Floating) -> Witness | None:
    labels = m.plant.faults + m.plant.disturbances
    return hidden_motion(m.plant, m.faulty, floating.structure(m.faulty), labels)


def _needs(plant: BasePlant) -> str | None:
    needs = needs_constant(plant) or needs_discrete(plant)
    if needs:
        return needs
    plant = plant.steps[0]
    if not plant.disturbances:
        return "a plant with an unknown input, E"
    if not plant.faults and not plant.inputs:
        return "a plant with faults, F, or with actuators, B"
    return None


def too_large(plant: Plant) -> str | None:
    """Say why the LMI will not be attempted, if it is too large."""
    model = with_default_faults(plant).model
    outside = FloatStructure(model.system("f").dual).rstar.shape[1]
    order = outside + len(model.disturbances)
    if order <= LARGEST_ORDER:
        return None
    return (
        f"The LMI is too large: the {outside} states outside S* and the unknown inputs make it of "
        f"order {order}, and the limit is {LARGEST_ORDER}. {INSTEAD}"
    )


def _notes(plant: Plant, verdict: Verdict) -> list[str]:
    notes = []
    if not plant.faults:
        notes.append("The plant has no F, so every actuator is given a fault.")
    if not verdict.exists:
        return notes
    floor = number(verdict["disturbance_zeros"].numbers["floor"])
    delay = verdict["invertible"].numbers["fault_delay"]
    notes.append(
        f"The LMI can reach any radius above {floor}. f is known {lag(delay, True)} late, and the "
        f"state {lag(max(delay - 1, 0), True)} late."
    )
    zeros = verdict["fault_zeros"].numbers["zeros"]
    if len(zeros):
        notes.append(f"Whatever the radius, x and f have the poles {numbers(zeros)}.")
    refusal = too_large(plant)
    if refusal:
        notes.append(refusal)
    return notes


RULES = (
    OBSERVABLE,
    Rule("redundant", "weak output redundancy, p > m", _redundant, reads=("C", "Fy")),
    Rule("invertible", "(A, F, C, Fy) is left-invertible", _invertible, _silent, _FAULTY),
    Rule("count", "q <= p - m", _count, reads=("C", "Fy")),
    Rule("feedthrough", "Ey = 0", _no_feedthrough, _direct, ("Ey",)),
    Rule(
        "relative_degree",
        "rank(C11 E1) = q (Assumption 5)",
        _relative_degree,
        _masked,
        after=("invertible", "count", "feedthrough"),
    ),
    stable_zeros(
        "fault_zeros",
        "the fault subsystem",
        _from_faults,
        lambda m: m.plant.faults,
        reads=_FAULTY,
        after=("invertible",),
    ),
    Rule(
        "disturbance_zeros",
        "the zeros of the disturbance subsystem are stable",
        _radius,
        _hidden,
        after=("relative_degree", "fault_zeros"),
    ),
)
METHOD = Method(
    "cascade_estimator",
    "cascade estimator",
    RULES,
    _needs,
    with_default_faults,
    _notes,
)
