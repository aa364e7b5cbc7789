import numpy as np
import sympy as sp

import uiokit as uk

J, L, R, b, k = sp.symbols("J L R b k", positive=True)
r = sp.Symbol("r")
motor = uk.Plant([[-b / J, k / J], [-k / L, -R / L]], [0, 1 / L], [1, r], E=[-1 / J, 0])
assert uk.check(motor)["uio"].when == (k * r < R)

ms, mu, ks, kt, cs = sp.symbols("m_s m_u k_s k_t c_s", positive=True)
tau = sp.Symbol("tau")
A = [
    [0, 1, 0, -1],
    [-ks / ms, -cs / ms, 0, cs / ms],
    [0, 0, 0, 1],
    [ks / mu, cs / mu, -kt / mu, -cs / mu],
]
car = uk.Plant(A, None, [[0, 0, 1, 0], [1, tau, 0, 0]], E=[0, 0, -1, 0])
assert uk.check(car)["uio"].when == sp.Ne(tau, 0)

J1, J2, c = sp.symbols("J1 J2 c", positive=True)
a = sp.Symbol("a")
A = [[0, 1, -1], [-k / J1, -(b + c) / J1, c / J1], [k / J2, c / J2, -c / J2]]
drive = uk.Plant(A, [0, 1 / J1, 0], [0, a, 1 - a], E=[0, 0, -1 / J2])
assert uk.check(drive)["uio"].when == (a < 1)

assert uk.check(uk.Plant(-1, None, a - r, E=1))["uio"].when == sp.Ne(a, r)
assert uk.check(uk.Plant(-1, None, 1, E=a - r))["uio"].exists  # at a = r there is no d to reject

w = sp.Symbol("w", positive=True)
observer = uk.uio(motor, poles=[-w])
assert observer.when == (k * r < R)
frozen = observer.subs(J=0.01, L=0.1, R=2, b=0.1, k=0.5, r=1, w=30)
assert np.allclose(frozen.poles, [-30, -15])

found = uk.existence_map(
    motor, r=np.linspace(-2, 8, 11), R=np.linspace(0.5, 3, 6), J=0.01, L=0.1, b=0.1, k=0.5
)
assert found.exists.shape == found.margin.shape == (11, 6)
figure = found.plot()

from uiokit.design import sstar, zero_polynomial

polynomial, when = zero_polynomial(drive.A, drive.E, drive.C)
assert (polynomial.degree(), when) == (2, sp.Ne(a, 1))
assert sstar(drive.A, drive.E, drive.C).basis.shape == (3, 3)

plant = uk.Plant(-np.eye(3), None, [[1, 2, 3], [3, 2, 5], [0.6, 0.9, 1.5]], E=np.eye(3))
assert uk.check(plant, exact=True)["uio"]["rank"].numbers["rank(CE)"] == 2

plant = uk.examples.gaddouna()
certificate = uk.certify(uk.uio(plant), plant, exact=True, dtype="float32")
assert certificate.stable and certificate.leak < 1e-6
