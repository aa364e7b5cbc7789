"""Which errors of 1 % in the plant's matrices hurt a linear estimator most."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.scaling import centre
from ..base.system import System
from ..design.lti.transfer import frequency_response
from ..runtime.model import AXES
from .error_paths import ESTIMATED, ErrorPaths

_CHANGE = 0.01
_MOST = 20
#: An error this small beside its signal is one of rounding.
_NEGLIGIBLE = 1e-12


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

    A wrong entry pushes one state or output in proportion to one signal. So its effect is the
    path from that push, times the size of that signal when an input drives the plant.
    """
    model, discrete, sizes = paths.model, paths.discrete, paths.sizes
    estimates = [i for i, (field, _) in enumerate(paths.rows) if field in ESTIMATED]
    rows = np.array(estimates or range(len(paths.rows)))
    A, B, C, D = model.system("ud")
    shift = centre(A) if discrete else 0.0
    change = _CHANGE * np.abs(np.block([[A - shift * np.eye(len(A)), B], [C, D]]))
    from_state = paths.from_state(np.eye(len(A))).response(omega)
    from_output = frequency_response(paths.sensors, omega, discrete)
    gains = np.abs(np.concatenate([from_state, from_output], axis=2))[:, rows]
    harm = gains / paths.units[rows, None]
    # With no input at all, what moves the plant is its noise or its first state.
    drive = B if B.size else np.eye(len(A))
    outputs = np.eye(len(A) + B.shape[1], len(A))
    inputs = np.eye(len(outputs), drive.shape[1], -len(A))
    motion = np.abs(frequency_response(System(A, drive, outputs, inputs), omega, discrete))
    level = (motion / np.concatenate([sizes.x, sizes.u, sizes.d])[:, None]).max(axis=1)
    signals = (motion / np.where(level, level, 1)[:, None]).max(axis=2)
    pushes = harm.max(axis=1, initial=0)
    shares = np.zeros_like(change)
    for push, signal in zip(pushes, signals, strict=True):
        shares = np.maximum(shares, change * np.outer(push, signal))
    pushed = [(group, label) for group in ("states", "outputs") for label in getattr(model, group)]
    groups = "states", "inputs", "disturbances"
    pushing = [(group, label) for group in groups for label in getattr(model, group)]
    matrix_of = {axes: name for name, axes in AXES.items()}
    found = []
    for index in np.argsort(-shares, axis=None, kind="stable")[:_MOST]:
        i, j = divmod(int(index), len(pushing))
        if shares[i, j] > _NEGLIGIBLE:
            # Of frequencies that are about equally bad, the lowest is the one that will be met.
            k = int(np.argmax(change[i, j] * pushes[:, i] * signals[:, j] >= 0.98 * shares[i, j]))
            row = int(harm[k, :, i].argmax())
            matrix = matrix_of[pushed[i][0], pushing[j][0]]
            matrix = "(A - I)" if matrix == "A" and shift else matrix
            found.append(
                Sensitivity(
                    f"{matrix}[{pushed[i][1]}, {pushing[j][1]}]",
                    "{}[{}]".format(*paths.rows[rows[row]]),
                    pushing[j][1],
                    float(change[i, j] * gains[k, row, i]),
                    float(omega[k] / (model.dt or 1)),
                    float(shares[i, j]),
                )
            )
    return tuple(found)
