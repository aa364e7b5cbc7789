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
print(uk.check(servo)["uio"])

count = 2 * np.pi / 4096
noisy = servo.replace(noise=uk.WhiteNoise(Q=0, R=count**2 / 12))
for bandwidth in (20, 60, 200):
    found = uk.assess(uk.disturbance_observer(servo, bandwidth=bandwidth), noisy)
    speed, load = found.rms["x"][1], found.rms["d"][0]
    print(f"{bandwidth:3} rad/s: speed {speed:.2g}, load {load:.2g}, {found.settling_time:.2f} s")
observer = uk.disturbance_observer(servo, bandwidth=60)

t = np.arange(6000) * 1e-3
log = uk.simulate(servo, np.sin(2 * t), d=0.05 * (t > 3) + 0.02 * np.sin(3 * t))
y = np.round(log.y / count) * count

fitted = uk.disturbance_observer(uk.calibrate(servo, y, log.u))
runs = {
    "uio": uk.uio(servo).run(y, log.u),
    "bandwidth=60": observer.run(y, log.u),
    "calibrated": fitted.run(y, log.u),
    "smoothed": fitted.smooth(y, log.u),
}
for name, run in runs.items():
    print(f"{name:13} rms error of the speed: {np.std(run.x[1] - log.x[1]):.2g}")
runs["calibrated"].plot(truth=log)
