"""The systems of python-control and SciPy, as the arguments of a plant."""

from typing import Any

import control
import numpy as np
from scipy import signal

from uiokit.base.errors import InputError
from uiokit.base.factors import block_diagonal
from uiokit.base.system import System
from uiokit.design.geometry.structure import FloatStructure


def plant_arguments(system: object) -> dict[str, Any]:
    """Return the matrices, the time base and the labels of a system."""
    labels: dict[str, list[str]] = {}
    if isinstance(system, control.StateSpace | control.TransferFunction):
        labels = {"inputs": system.input_labels, "outputs": system.output_labels}
    if isinstance(system, control.StateSpace | signal.StateSpace):
        matrices = System(system.A, system.B, system.C, system.D)
        if isinstance(system, control.StateSpace):
            labels["states"] = system.state_labels
    elif isinstance(system, control.TransferFunction):
        matrices = _realised(system.num, system.den)
    elif isinstance(system, signal.lti | signal.dlti):
        ratio = system.to_tf()
        numerators = [[numerator] for numerator in np.atleast_2d(ratio.num)]
        matrices = _realised(numerators, [[ratio.den]] * len(numerators))
    else:
        raise InputError(
            "sys must be a StateSpace or TransferFunction of python-control, or an lti or dlti of "
            f"SciPy, not a {type(system).__name__}. For matrices, call Plant(A, B, C, D)."
        )
    if system.dt is None and labels:
        raise InputError("sys has no time base. Make it with dt=0 or with its sample period.")
    return {**dict(zip("ABCD", matrices, strict=True)), "dt": system.dt or 0, **labels}


def _realised(numerators: Any, denominators: Any) -> System:
    """Return a minimal realisation; python-control's own needs Slycot for several signals."""
    p = len(numerators)
    m = len(numerators[0])
    parts = []
    D = np.zeros((p, m))
    for i, j in np.ndindex(p, m):
        numerator = np.trim_zeros(np.asarray(numerators[i][j], float), "f")
        denominator = np.trim_zeros(np.asarray(denominators[i][j], float), "f")
        if len(numerator) > len(denominator):
            raise InputError(
                f"The transfer function from input {j} to output {i} has more zeros than poles, "
                "so it has no state-space form."
            )
        if len(numerator) and len(denominator) > 1:
            A, B, C, direct = _canonical(numerator / denominator[0], denominator / denominator[0])
            parts.append((A, B @ np.eye(1, m, j), np.eye(p, 1, -i) @ C))
            D[i, j] = direct.item()
        elif len(numerator):
            D[i, j] = numerator[0] / denominator[0]
    if not parts:
        raise InputError("sys is a constant gain; a plant needs at least one state.")
    As, Bs, Cs = zip(*parts, strict=True)
    whole = System(block_diagonal(As), np.vstack(Bs), np.hstack(Cs), D)
    return _observable(_observable(whole.dual).dual)


def _canonical(numerator: Any, denominator: Any) -> System:
    """Return the controllable form; SciPy's would drop leading coefficients that are small."""
    n = len(denominator) - 1
    numerator = np.pad(numerator, (n + 1 - len(numerator), 0))
    A = np.vstack([-denominator[1:], np.eye(n - 1, n)])
    C = (numerator - numerator[0] * denominator)[None, 1:]
    return System(A, np.eye(n, 1), C, numerator[:1, None])


def _observable(system: System) -> System:
    """Return the part of a system that shows in its output."""
    A, B, C, D = system
    structure = FloatStructure(System(A, B[:, :0], C, D[:, :0]))
    n_unobservable = structure.vstar.shape[1]
    if not n_unobservable:
        return system
    units = structure.units.x[:, None]
    kept = np.linalg.qr(structure.vstar / units, mode="complete")[0][:, n_unobservable:]
    T = (kept / units).T
    T_inverse = kept * units
    return System(T @ A @ T_inverse, T @ B, C @ T_inverse, D)
