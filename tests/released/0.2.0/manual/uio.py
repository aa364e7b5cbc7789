import numpy as np
import uiokit as uk

plant = uk.examples.gaddouna()
print(uk.check(plant)["uio"])
observer = uk.uio(plant, poles=[0.7, 0.75, 0.8, 0.9])
assert uk.certify(observer, plant).ok

rng = np.random.default_rng(0)
log = uk.simulate(plant, rng.normal(size=(2, 150)), d=rng.normal(size=150), x0=[1, 2, 3, 4])
estimates = observer.run(log.y, log.u)
assert abs(estimates.x - log.x)[:, -1].max() < 1e-4

A = [[-0.02, 0.01, 0], [0.01, -0.03, 0.01], [0, 0.01, -0.02]]
oven = uk.Plant(A, [1, 0, 0], np.eye(3)[:2], E=[1, 0.2, 0])
rates = np.log(uk.uio(oven.sample(1e-3)).poles) / 1e-3
assert np.allclose(rates, uk.uio(oven).poles, rtol=1e-3)

observer = uk.uio(plant, radius=0.2, center=0.7)
assert (abs(observer.poles - 0.7) < 0.2).all()

plant = uk.Plant([[-1, 1, 0], [0, -2, 0], [0, 0, -3]], None, [1, 0, 1], E=[0, 1, 0])
print(uk.check(plant)["uio"].notes[0])
partial = uk.uio(plant, target=["x1", "x3"])
assert uk.certify(partial, plant).ok

reduced = uk.uio(uk.examples.gaddouna(), poles=[0.5], reduced=True)
assert reduced.N.shape == (1, 1)
