import numpy as np
import uiokit as uk

J, k = 0.002, 2.5  # each disk's inertia, and each shaft's stiffness
springs = k / J * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
A = np.block([[np.zeros((3, 3)), np.eye(3)], [-springs, -0.5 * np.eye(3)]])
torque = np.array([0, 0, 0, 1 / J, 0, 0])
disks = uk.Plant(A, torque, np.eye(3, 6), E=-torque, outputs=["left", "middle", "right"])
plant = disks.sample(0.004).replace(noise=uk.WhiteNoise(0, 0.01**2)).with_faults(sensors=True)
print(uk.check(plant)["uio_bank"])

bank = uk.uio_bank(plant, fault_size=0.025, false_alarm=1e-4)
print({name: round(size, 4) for name, size in bank.smallest_faults(isolated=True).items()})

t = np.arange(3000) * 0.004
slip = np.outer([0, 0.025, 0], t >= 8)
friction = 0.07 * np.sign(np.sin(2 * t - 1))
log = uk.simulate(plant, 0.3 * np.sin(2 * t), d=friction, f=slip, seed=0)

run = bank.run(log.y, log.u)
for time in (7.9, 8.5, 11.9):
    print(time, run.decision[t.searchsorted(time)])
run.plot()
