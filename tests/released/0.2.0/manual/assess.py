import numpy as np

import uiokit as uk

servo = uk.Plant(
    [[0, 1], [0, -0.5]], [0, 20], [1, 0], E=[0, -100],
    states=["angle", "speed"], outputs=["encoder"], disturbances=["load"],
).sample(1e-3)  # fmt: skip
verdict = uk.check(servo)["uio"]
assert verdict.exists
assert verdict.caution == "but noise is amplified about 400,000 times in 'speed'"
assert verdict.remedies[0].method == "disturbance_observer"

count = 2 * np.pi / 4096
stated = servo.replace(
    noise=uk.WhiteNoise(0, count**2 / 12),
    disturbance_model=uk.DisturbanceModel.constant(drift=0.02),
)
found = uk.assess(uk.disturbance_observer(servo, bandwidth=60), stated)
assert found.rms["x"][1] < 0.011 and uk.assess(uk.uio(servo), stated).rms["x"][1] > 90
print(found)
found.plot()

ranked = uk.compare(stated)
assert ranked[0].method == "disturbance_observer"
observer = ranked[0].estimator

t = np.arange(1000) * servo.dt
log = uk.simulate(stated, np.sin(20 * t), seed=0)
run = observer.run(log.y, log.u)
run.plot({"load": log.d[0], "encoder": log.y[0]}, plant=stated)
