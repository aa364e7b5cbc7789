"""The errors that noise leaves in the estimates of a disturbance observer."""

import numpy as np

from ...base.arrays import Array
from ...base.factors import root
from ...design.lti.covariance import steady_covariance
from ...design.plants.noise import WhiteNoise
from ...runtime.filters.estimators import SteadyFilter
from ...runtime.filters.smoothing import Stage
from ...runtime.observer import Observer


def continuous_covariance(observer: Observer, noise: WhiteNoise) -> Array | None:
    """Return the covariance of a continuous observer's error, unless y reaches it unfiltered."""
    if observer.E.any():
        return None
    drive = np.hstack([root(noise.Q), observer.L @ root(noise.R)])
    return steady_covariance(observer.N, drive, False)


def lag_gains(optimal: SteadyFilter, lag: int) -> Array:
    """Return the gain from each of the next `lag` residuals to the estimate of the state."""
    stage = Stage.steady(optimal)
    gains = []
    cross = stage.X
    for _ in range(lag):
        gains.append(cross @ stage.C.T @ stage.update.whitening)
        cross = cross @ stage.N.T
    return np.array(gains)[..., : len(optimal.labels.get("residual", ()))]


def lagged_covariance(design: SteadyFilter, ahead: Array) -> Array:
    """Return the covariance of a filter's error after any gains on the later residuals."""
    stage = Stage.steady(design)
    n_s = len(design.P)
    # Going back in time, `on_state` maps the error of that sample's state to the final error.
    on_state = np.zeros((n_s, n_s))
    total = np.zeros((n_s, n_s))
    terms = [-gain @ stage.residual[: gain.shape[1]] for gain in ahead[::-1]]
    for term in (*terms, stage.shown):
        on_state, on_noise = np.hsplit(term + on_state @ stage.following, [n_s])
        total += on_noise @ on_noise.T
    sqrt_P = on_state @ design.root[n_s:]
    return total + sqrt_P @ sqrt_P.T
