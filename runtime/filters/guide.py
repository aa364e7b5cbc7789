"""The gains that take a tuned filter through gaps in its log.

A gain that was placed is stable if it acts at every sample, but may diverge if it acts at some.
A Kalman filter cannot, whatever the gaps. That for the plant's own noise may stop following d, so
the guide's plant also has the noise that the tuned gain feeds into the state, ``L S L'``, with S
the covariance of the innovation. That gives it about the speed of the tuned filter.
"""

import numpy as np

from ...base.arrays import Array
from .kalman import CovarianceRecursion, ErrorFactor
from .updates import time_update

#: The guide takes over in a gap once a deviation differs from its steady size by this factor.
MOST_RATIO = 3.0
#: This share of the largest deviation is added to each, so that none is zero.
STD_FLOOR = 1e-8


class Guide:
    """The Kalman filter that stands in for a tuned `gain`, whose errors are `steady`."""

    def __init__(
        self, kalman: CovarianceRecursion, M: Array, steady: ErrorFactor, gain: Array
    ) -> None:
        self._kalman = kalman
        self._steady = steady
        to_y = M[: kalman.n_y]
        sqrt_P = steady.root[kalman.n_estimates :]
        sqrt_S = time_update(sqrt_P, to_y[:, : kalman.n_s], to_y[:, kalman.noise_columns])
        fed = np.pad(gain[-kalman.n_s :] @ sqrt_S, ((len(M) - kalman.n_s, 0), (0, 0)))
        self._matrix = np.hstack([M, fed])

    def is_needed(self, factor: ErrorFactor) -> bool:
        """Tell whether gaps have taken the errors far from those that the tuned gain is for."""
        kalman = self._kalman
        roots = (errors.root[kalman.n_estimates :] for errors in (factor, self._steady))
        std, usual = (np.linalg.norm(root, axis=1) / kalman.units[: kalman.n_s] for root in roots)
        floor = STD_FLOOR * usual.max()
        return bool((np.maximum(std, usual) > MOST_RATIO * np.minimum(std, usual) + floor).any())

    def step(self, prior: ErrorFactor, absent: Array | None) -> tuple[Array, ErrorFactor | None]:
        """Return the gain and the guide's next errors; None once it has settled or lost track."""
        kalman = self._kalman
        update = kalman.step(self._matrix, prior, absent)
        settled = absent is None and kalman.converged(update.factor, prior)
        return update.K, None if settled or kalman.has_diverged(update.factor) else update.factor
