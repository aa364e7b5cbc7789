import numpy as np
import uiokit as uk

plant = uk.Plant([[0, 1], [0, -0.5]], [0, 20], [1, 0], E=[0, -100]).sample(1e-3)
t = np.arange(4000) * 1e-3
log = uk.simulate(plant, np.sin(2 * t), d=0.02 * np.sin(3 * t))
count = 2 * np.pi / 4096
y = np.round(log.y / count) * count  # what a 4096-count encoder reads

fitted = uk.calibrate(plant, y, log.u)
print(fitted.calibration)
assert np.isclose(fitted.noise.R.item(), count**2 / 12, rtol=0.1)
load = uk.disturbance_observer(fitted).run(y, log.u).d
assert np.std(load - log.d) < 0.004
