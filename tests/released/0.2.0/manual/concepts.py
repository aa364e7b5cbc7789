import uiokit as uk

plant = uk.Plant([[0, 1], [-2, -3]], None, [-1, 1], E=[0, 1])
print(uk.check(plant)["uio"])

import matplotlib.pyplot as plt
import numpy as np

servo = uk.Plant([[0, 1], [0, -0.5]], [0, 20], [1, 0], E=[0, -100]).sample(1e-3)
t = np.arange(2000) * 1e-3
log = uk.simulate(servo, np.cos(4 * t), d=0.05 * (t > 1))
count = 2 * np.pi / 4096
y = np.round(log.y / count) * count

observers = {
    "d decoupled: uio": uk.uio(servo),
    "d modelled: disturbance_observer": uk.disturbance_observer(servo, bandwidth=60),
}
_, axes = plt.subplots(1, 2, figsize=(9, 2.8), layout="constrained")
for axis, (title, observer) in zip(axes, observers.items(), strict=True):
    axis.plot(t, observer.run(y, log.u).x[1], label="estimate")
    axis.plot(t, log.x[1], "--", label="true")
    axis.set(title=title, xlabel="time (s)", ylabel="speed (rad/s)")
axis.legend()
