"""The paths from noise and from the unknown input to the errors of a linear estimator.

The estimator's state s tracks ``T x``. Written in ``s - T x``, the plant's own motion drops out
before anything is summed, which is what keeps integrators and fast sampling harmless.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..base.arrays import Array
from ..base.system import System
from ..design.lti.covariance import output_variances
from ..design.lti.scales import typical_scales
from ..design.lti.transfer import drift, frequency_response
from ..runtime.lti import first_order_hold, tracking_matrix
from ..runtime.model import Model
from ..runtime.recursion import Recursion
from .norms import settled_variances, showing

#: The fields that estimate a signal of the plant, and the group of its labels.
ESTIMATED = {"x": "states", "d": "disturbances", "f": "faults"}
#: A sum below this share of its terms is rounding, which an integrator would make infinite.
_CANCELLED = 1e-14


class Path(NamedTuple):
    """The system ``sum(taps[j] z^-j) + z^-L tail``, with L + 1 taps; L is 0 in continuous time.

    The tail's first `order` states are the estimator's, and `units` has those of its outputs.
    """

    taps: Array
    tail: System
    order: int
    units: Array
    discrete: bool

    def response(self, omega: Array) -> Array:
        """Return the response as (frequency, error, input); `omega` is per sample if discrete."""
        lags = np.exp(-1j * np.outer(omega, np.arange(len(self.taps))))
        tail = frequency_response(self.tail, omega, self.discrete)
        return np.tensordot(lags, self.taps, 1) + lags[:, -1, None, None] * tail

    def variances(self) -> Array:
        """Return the steady variance of each error under unit white noise on all inputs."""
        tail = settled_variances(self.tail, self.order, self.units, self.discrete)
        return tail + np.square(self.taps).sum(axis=(0, 2))


class ErrorPaths:
    """A recursion that watches a plant. Its errors are its outputs less what they estimate.

    Attributes
    ----------
    sensors : System
        The path from noise on the sensors, which is the recursion itself.
    rows : list
        The field and the label of each error.
    tracked : ndarray
        T.
    scales : Scales
        The typical sizes of the plant's signals.
    units : ndarray
        The size of what each output estimates; for a residual, of the terms that cancel in it.
    """

    def __init__(self, recursion: Recursion, model: Model, target: Array | None) -> None:
        n_y = len(model.outputs)
        self.model = model
        self.discrete = bool(model.dt)
        self.sensors = System(recursion.A, recursion.B[:, :n_y], recursion.C, recursion.D[:, :n_y])
        self.tracked = tracking_matrix(recursion, model.C)
        self.rows = [(c.name, label) for c in recursion.channels for label in c.labels]
        self._delays = np.array([c.delay for c in recursion.channels for _ in c.labels], int)
        self._truth = _truth(recursion, model, target)
        self._unknown = np.hstack([self._truth["d"], self._truth["f"]])
        self.scales = typical_scales(model)
        T_terms = np.abs(recursion.from_x0) + np.abs(recursion.from_w0[:, :n_y]) @ np.abs(model.C)
        self.units = self._error_scales(T_terms)

    def from_sensors(self, period: float) -> System:
        """Return the discrete path from the sensors; a continuous recursion reads them each period.

        It then takes them as linear between samples, as it does when it runs.
        """
        if self.discrete:
            return self.sensors
        A, B, C, D = self.sensors
        Ad, Bd, shift = first_order_hold(A, B, B, period)
        return System(Ad, Bd, C, D + C @ shift)

    def noise_gains(self, period: float) -> Array:
        """Return the rms of each error for unit white noise on each sensor."""
        path = self.from_sensors(period)
        return np.sqrt(output_variances(path, True, each_input=True) + np.square(path.D))

    def from_disturbance(self, omega: Array) -> Array:
        """Return the response to d as (frequency, error, d); a mere leak is given as zero."""
        model = self.model
        scales = self.scales
        n, q = model.E.shape
        response = self.from_unknown(gain(np.eye(q + len(model.faults), q))).response(omega)
        plant = System(model.A, model.E, np.diag(1 / scales.x), np.zeros((n, q)))
        motion = np.abs(frequency_response(plant, omega, self.discrete)).max(axis=1, keepdims=True)
        shares = np.abs(response) / self.units[:, None] / np.maximum(motion, 1 / scales.d)
        return np.where(showing(shares.max(axis=0)), response, 0)

    def from_state(self, entry: Array) -> Path:
        """Return the path from an input that enters the plant's state through `entry`."""
        others = len(self.model.C) + self._unknown.shape[1]
        return self._through(gain(np.pad(entry, ((0, others), (0, 0)))))

    def from_output(self, source: System) -> Path:
        """Return the path from the input of a system whose output is added to y."""
        rows = (len(self.model.A), self._unknown.shape[1]), (0, 0)
        return self._through(source._replace(C=np.pad(source.C, rows), D=np.pad(source.D, rows)))

    def from_unknown(self, source: System) -> Path:
        """Return the path from the input of a system whose output is ``[d; f]``."""
        _, B, _, D = self.model.system("df")
        entry = np.vstack([B, D, np.eye(B.shape[1])])
        return self._through(source._replace(C=entry @ source.C, D=entry @ source.D))

    def _with_source(self, source: System) -> tuple[System, Array, Array]:
        """Join the states of a system that gives ``[w; v; d; f]`` to those of the plant.

        Returns the joint system to y, and the maps from its state and its input to what the
        outputs estimate.
        """
        n_y, n = self.model.C.shape
        Cw, Cv, Cd = np.split(source.C, [n, n + n_y])
        Dw, Dv, Dd = np.split(source.D, [n, n + n_y])
        A = block_diag(self.model.A, source.A)
        A[:n, n:] = Cw
        joint = System(A, np.vstack([Dw, source.B]), np.hstack([self.model.C, Cv]), Dv)
        return joint, np.hstack([self._truth["x"], self._unknown @ Cd]), self._unknown @ Dd

    def _through(self, source: System) -> Path:
        """Return the path from the input of a system that gives ``[w; v; d; f]``."""
        N, L, M, J = self.sensors
        (A, B, C, D), truth, direct_truth = self._with_source(source)
        T = np.pad(self.tracked, ((0, 0), (0, len(source.A))))
        # An impulse leaves the plant in the state B, and the estimator this far from T B.
        error = L @ D - T @ B
        taps = [J @ D - self._with_delay(0, direct_truth)]
        # T, C and `due` map the plant's state of `lag` samples ago to s, y and what is estimated.
        due = self._with_delay(0, truth)
        for lag in range(1, self._delays.max(initial=0) + 1):
            taps.append(M @ error + (M @ T + J @ C - due) @ B - self._with_delay(lag, direct_truth))
            error = N @ error
            T = N @ T + L @ C
            C = C @ A
            due = due @ A + self._with_delay(lag, truth)
        # What is left of the plant's motion, from as many samples ago as the longest delay.
        into_state = _sum_of_products((N, T), (L, C), (-T, A))
        into_error = _sum_of_products((M, T), (J, C), (-np.eye(len(due)), due))
        scale = np.append(self.scales.x, self._source_scales(source))
        joint = block_diag(N, A * scale / scale[:, None])
        joint[: len(N), len(N) :] = into_state * scale
        tail = System(
            joint,
            np.vstack([error, B / scale[:, None]]),
            np.hstack([M, into_error * scale]),
            np.zeros_like(taps[0]),
        )
        return Path(np.array(taps), tail, len(N), self.units, self.discrete)

    def _with_delay(self, delay: int, rows: Array) -> Array:
        """Keep the rows of the errors that have this delay."""
        return np.where((self._delays == delay)[:, None], rows, 0)

    def _source_scales(self, source: System) -> Array:
        """Return scales at which a source's states give signals of the plant's typical sizes."""
        scales = self.scales
        change = drift(source.A, self.discrete)
        frequency = max(scales.slowest, np.abs(np.linalg.eigvals(change)).max(initial=0))
        rows = source.C / np.concatenate([scales.x, scales.y, scales.d, scales.f])[:, None]
        effect = np.zeros(len(change))
        for _ in change:
            effect = np.maximum(effect, np.abs(rows).max(axis=0))
            rows = rows @ change / frequency
        return 1 / np.where(effect, effect, 1)

    def _error_scales(self, T_terms: Array) -> Array:
        """Return the size of what each output estimates, or else of the terms that cancel in it."""
        scales = self.scales
        own = np.abs(self._truth["x"]) @ scales.x + self._unknown @ np.append(scales.d, scales.f)
        terms = np.abs(self.sensors.C) @ T_terms @ scales.x + np.abs(self.sensors.D) @ scales.y
        return np.where(own, own, np.where(terms, terms, 1))


def _sum_of_products(*pairs: tuple[Array, Array]) -> Array:
    """Return the sum, with zero where the terms cancel but for rounding."""
    total = sum(left @ right for left, right in pairs)
    terms = sum(np.abs(left) @ np.abs(right) for left, right in pairs)
    return np.where(np.abs(total) > _CANCELLED * terms, total, 0)


def gain(D: Array) -> System:
    """Return a matrix as a system with no state."""
    return System(np.zeros((0, 0)), D[:0], D[:, :0], D)


def _truth(recursion: Recursion, model: Model, target: Array | None) -> dict[str, Array]:
    """Return the maps from x, d and f to what each output of a recursion estimates."""
    labels = {channel.name: channel.labels for channel in recursion.channels}
    truth = {}
    for name, group in ESTIMATED.items():
        known = getattr(model, group)
        truth[name] = np.zeros((len(recursion.C), len(known)))
        if name not in labels:
            continue
        if name == "x" and target is not None:
            truth[name][recursion.rows[name]] = target
        else:
            truth[name][recursion.rows[name]] = _selection(labels[name], known)
    return truth


def _selection(wanted: tuple[str, ...], known: tuple[str, ...]) -> Array:
    """Return the rows that pick signals: by label, or else in order if they are as many."""
    if set(wanted) <= set(known):
        return np.eye(len(known))[[known.index(label) for label in wanted]]
    return np.eye(len(wanted), len(known)) * (len(wanted) == len(known))
