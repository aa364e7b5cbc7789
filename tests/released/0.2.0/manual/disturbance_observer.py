import numpy as np
import uiokit as uk

servo = uk.Plant(
    [[0, 1], [0, -0.5]],
    [0, 20],
    [1, 0],
    E=[0, -100],
    states=["angle", "speed"],
    outputs=["encoder"],
    disturbances=["load"],
).sample(1e-3)
t = np.arange(20_000) * 1e-3
log = uk.simulate(servo, np.sin(2 * t) + 0.25 * (t > 5), d=0.05 * (t > 5) + 0.02 * np.sin(3 * t))
count = 2 * np.pi / 4096
y = np.round(log.y / count) * count

observer = uk.disturbance_observer(servo, bandwidth=60)
run = observer.run(y, log.u)
assert np.std(run.d - log.d) < 0.004

Model = uk.DisturbanceModel
humming = servo.replace(disturbance_model=Model.constant() + Model.sinusoids(3))
print(uk.disturbance_observer(humming, bandwidth=30).labels)

stated = servo.replace(
    noise=uk.WhiteNoise(0, count**2 / 12), disturbance_model=Model.constant(drift=0.02)
)
run = uk.disturbance_observer(stated).run(y, log.u)
print(np.sqrt(run.Pd[0, 0, -1]), run.alarm.mean())

best = observer.smooth(y, log.u)
late = uk.disturbance_observer(servo, bandwidth=60, lag=30).run(y, log.u)
assert np.std(best.d - log.d) < np.nanstd(late.d - log.d)

import sympy

omega, b = sympy.symbols("omega b", positive=True)
mass = uk.Plant([[0, 1], [0, -b]], [0, 1], [1, 0], E=[0, 1])
print(uk.disturbance_observer(mass, bandwidth=omega).L)
