import numpy as np
import uiokit as uk

plant = uk.examples.yang()
print(uk.check(plant)["cascade_estimator"])
estimator = uk.cascade_estimator(plant)
assert 0.986 < estimator.radius < 0.987 and uk.certify(estimator, plant).ok

t = np.arange(500) * plant.dt
log = uk.simulate(plant, d=[np.sin(t), np.cos(t)], f=np.outer([2, 1], t >= 0.25))
estimates = estimator.run(log.y, log.u)
assert abs(estimates.d - log.d)[:, 5:].max() < 2e-3
assert abs(estimates.f - log.f)[:, :-1].max() < 1e-6

parts = uk.decompose(plant, poles=[0.1, 0.12, 0.986], fault_poles=[0.2, 0.3])
assert parts.sstar.shape == (5, 2)
assert np.allclose(uk.design.invariant_zeros(parts.A11, parts.E1, parts.C11), 0.986)

joint = uk.Plant(plant.A, plant.B, plant.C, E=np.hstack([plant.E, plant.F]), dt=plant.dt)
both = uk.delayed_uio(joint).run(log.y, log.u).d
assert abs(both[2:] - log.f)[:, :-1].max() < 1e-6
