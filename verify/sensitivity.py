"""Which errors of 1 % in the plant's matrices hurt a linear estimator most."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.scaling import centre
from ..base.system import System
from ..design.lti.transfer import frequency_response
from ..runtime.model import AXES, Model
from .error_paths import ESTIMATED, ErrorPaths

#: The relative error of an entry, and the most entries that are reported.
_CHANGE = 0.01
_MOST = 20
#: An error this small beside its signal is one of rounding.
_NEGLIGIBLE = 1e-12
#: Frequencies at which the harm is this part of the worst count as equally bad.
_AS_BAD = 0.98


class Sensitivity(NamedTuple):
    """What an error of 1 % in one entry of the model does, to first order.

    Attributes
    ----------
    entry : str
        Such as ``B[speed, volts]``. Of a plant whose A is near the identity, as sampling makes it,
        the entries of ``A - I`` are changed, since they hold the physics.
    estimate, signal : str
        The estimate that suffers most, such as ``d[load]``, and what the entry multiplies.
    gain : float
        The amplitude of the error per unit amplitude of that signal.
    frequency : float
        Where that is worst beside the plant's own motion, in radians per unit of time.
    share : float
        The error there over the estimate's typical size, for typical inputs. It sets the order.
    """

    entry: str
    estimate: str
    signal: str
    gain: float
    frequency: float
    share: float


def sensitivities(paths: ErrorPaths, omega: Array) -> tuple[Sensitivity, ...]:
    """Rank the entries of A, B, C, D, E and Ey by their effect on the estimates, or else residuals.

    A wrong entry (i, j) adds to equation i in proportion to signal j. So its effect is the gain
    from that equation to the errors, times the amplitude of that signal when an input drives the
    plant.
    """
    model = paths.model
    estimates = [i for i, (field, _) in enumerate(paths.rows) if field in ESTIMATED]
    rows = np.array(estimates or range(len(paths.rows)))
    A, B, C, D = model.system("ud")
    shift = centre(A) if paths.discrete else 0.0
    change = _CHANGE * np.abs(np.block([[A - shift * np.eye(len(A)), B], [C, D]]))
    gains = _gains_from_equations(paths, omega)[:, rows]
    harm = gains / paths.units[rows, None]
    worst_harm = harm.max(axis=1, initial=0)
    amplitudes = _amplitudes(paths, omega)
    shares = np.zeros_like(change)
    for by_equation, by_signal in zip(worst_harm, amplitudes, strict=True):
        shares = np.maximum(shares, change * np.outer(by_equation, by_signal))

    equations = _labelled(model, "states", "outputs")
    signals = _labelled(model, "states", "inputs", "disturbances")
    matrix_of = {axes: name for name, axes in AXES.items()}
    if shift:
        matrix_of["states", "states"] = "(A - I)"
    found = []
    for index in np.argsort(-shares, axis=None, kind="stable")[:_MOST]:
        i, j = divmod(int(index), len(signals))
        if not shares[i, j] > _NEGLIGIBLE:
            continue
        # Of frequencies that are about equally bad, the lowest is the one that will be met.
        by_frequency = change[i, j] * worst_harm[:, i] * amplitudes[:, j]
        k = int(np.argmax(by_frequency >= _AS_BAD * shares[i, j]))
        row = int(harm[k, :, i].argmax())
        field, estimate = paths.rows[rows[row]]
        row_group, equation = equations[i]
        column_group, signal = signals[j]
        found.append(
            Sensitivity(
                entry=f"{matrix_of[row_group, column_group]}[{equation}, {signal}]",
                estimate=f"{field}[{estimate}]",
                signal=signal,
                gain=float(change[i, j] * gains[k, row, i]),
                frequency=float(omega[k] / (model.dt or 1)),
                share=float(shares[i, j]),
            )
        )
    return tuple(found)


def _gains_from_equations(paths: ErrorPaths, omega: Array) -> Array:
    """Return the gains to the errors from a term added to each state's or output's equation."""
    from_state = paths.from_state(np.eye(len(paths.model.A))).response(omega)
    from_output = frequency_response(paths.sensors, omega, paths.discrete)
    return np.abs(np.concatenate([from_state, from_output], axis=2))


def _amplitudes(paths: ErrorPaths, omega: Array) -> Array:
    """Return the largest amplitude of ``[x; u; d]`` by frequency, as any one input drives them.

    That input is as large as it can be with no signal above its typical size.
    """
    A, B, _, _ = paths.model.system("ud")
    n, n_inputs = B.shape
    # With no input at all, what moves the plant is its noise or its first state.
    drive = B if B.size else np.eye(n)
    to_signals = System(A, drive, np.eye(n + n_inputs, n), np.eye(n + n_inputs, drive.shape[1], -n))
    motion = np.abs(frequency_response(to_signals, omega, paths.discrete))
    typical = np.concatenate([paths.scales.x, paths.scales.u, paths.scales.d])
    largest = (motion / typical[:, None]).max(axis=1)
    return (motion / np.where(largest, largest, 1)[:, None]).max(axis=2)


def _labelled(model: Model, *groups: str) -> list[tuple[str, str]]:
    """Return the group and the label of each signal in some groups."""
    return [(group, label) for group in groups for label in getattr(model, group)]
