"""Plants whose decomposition by S* is known, for the tests and the benchmark of the cascade."""

from types import SimpleNamespace

import numpy as np

import uiokit as uk
from support import mixing, planted


def two_parts(rng, degrees=(1,), fault_zeros=(), zeros=(), spare=(), lags=(1,), units=2, step=1):
    """A discrete plant made of a fault-free part that drives a square part with the faults.

    The faults have the relative degrees `degrees`, and the disturbances have `lags` in the
    fault-free part. All couplings of the first part into the second are dense, and output
    injection, mixing and units hide the two. With a `step` below 1 it looks like a sampled plant,
    and a zero z becomes ``1 + step (z - 1)``.
    """
    one = planted(rng, lags, zeros, spare, dt=True, units=0).plant
    two = planted(rng, degrees, fault_zeros, (), dt=True, units=0).plant
    (p1, n1), (p2, n2), q, m = one.C.shape, two.C.shape, len(lags), len(degrees)
    n, p = n1 + n2, p1 + p2
    A = np.block([[one.A, np.zeros((n1, n2))], [rng.normal(size=(n2, n1)) / n, two.A]])
    C = np.block([[one.C, np.zeros((p1, n2))], [rng.normal(size=(p2, n1)), two.C]])
    E = np.vstack([one.E, rng.normal(size=(n2, q))])
    F, Fy = np.pad(two.E, ((n1, 0), (0, 0))), np.pad(two.Ey, ((p1, 0), (0, 0)))
    injection = rng.normal(size=(n, p)) / (3 * n)
    A, F = A + injection @ C, F + injection @ Fy
    x, y, d, f = (10 ** rng.uniform(-units, units, (k, 1)) for k in (n, p, q, m))
    T, S = x * mixing(rng, n), y * mixing(rng, p)
    inverse = np.linalg.inv(T / x) / x.T
    plant = uk.Plant(
        np.eye(n) + step * (T @ A @ inverse - np.eye(n)),
        step * x * rng.normal(size=(n, 2)),
        S @ C @ inverse,
        y * rng.normal(size=(p, 2)),
        E=step * T @ E / d.T,
        F=step * T @ F / f.T,
        Fy=S @ Fy / f.T,
        dt=step,
    )

    def listed(values):
        values = np.array(values, complex)
        return 1 + step * (np.append(values, values[values.imag != 0].conj()) - 1)

    return SimpleNamespace(
        plant=plant,
        sstar=T[:, n1:],
        zeros=listed(zeros),
        fault_zeros=listed(fault_zeros),
        units={"x": x, "y": y, "d": d, "f": f},
    )


#: Relative degrees 1 to 3 (0 is feedthrough), with and without zeros in either part.
STRUCTURES = [
    {"degrees": degrees, **rest}
    for degrees in [(1,), (2,), (3,), (1, 3), (0, 2)]
    for rest in [
        {},
        {"zeros": (0.7,), "lags": (1, 1)},
        {"fault_zeros": (0.5 + 0.4j,), "spare": (2,)},
        {"fault_zeros": (-0.6,), "zeros": (0.3 - 0.5j, 0.2), "spare": (1, 2)},
    ]
]
