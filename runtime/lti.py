"""What a linear recursion tracks, and how a continuous one is sampled.

Loading and running an estimator of constant gains needs neither.
"""

import numpy as np

from ..base.arrays import Array
from .recursion import Recursion, hold_matrices


def tracking_matrix(recursion: Recursion, C: Array) -> Array:
    """Return the T for which the state tracks ``T x``, on a plant with the output matrix C.

    That is where the state starts if x0 is known: ``T = from_x0 + from_y0 C``.
    """
    return recursion.from_x0 + recursion.from_w0[:, : len(C)] @ C


def first_order_hold(A: Array, B: Array, B_ramp: Array, dt: float) -> tuple[Array, Array, Array]:
    """Sample ``s' = A s + B w``, where ``B_ramp w`` is linear between samples and the rest held.

    Returns (Ad, Bd, shift) of ``q[k+1] = Ad q[k] + Bd w[k]``. The state ``q = s - shift w`` needs
    no future sample (Franklin, Powell and Workman, "Digital Control of Dynamic Systems": the
    triangle hold).
    """
    Ad, constant, ramp = hold_matrices(A, dt)
    shift = ramp @ B_ramp
    Bd = constant @ B + (Ad - np.eye(len(A))) @ shift
    return Ad, Bd, shift
