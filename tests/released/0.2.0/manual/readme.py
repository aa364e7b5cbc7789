import matplotlib.pyplot as plt
import numpy as np
import uiokit as uk

motor = uk.examples.dc_motor()  # or uk.Plant(A, B, C, E=E), or uk.read_plant("plant.mat")
print(uk.check(motor)["uio"])

plant = motor.sample(0.001).replace(noise=uk.WhiteNoise(Q=0, R=[0.002**2, 0.05**2]))
observer = uk.disturbance_observer(plant, bandwidth=80)
assert uk.certify(observer, plant).ok  # rechecks the gains against the plant
uk.to_c(observer, "firmware", name="motor", dtype="float32")

t = np.arange(1500) * plant.dt
log = uk.simulate(plant, 6 + np.sin(8 * t), d=0.3 * (t > 0.7), seed=0)
run = observer.run(log.y, log.u)

_, (speed, load) = plt.subplots(1, 2, figsize=(9, 2.6), layout="constrained")
speed.plot(t, run.x[1], t, log.x[1], "--")
load.plot(t, run.d[0], t, log.d[0], "--")
speed.set(xlabel="time (s)", ylabel="speed (rad/s)")
load.set(xlabel="time (s)", ylabel="load torque")
load.legend(["estimate", "true"])
