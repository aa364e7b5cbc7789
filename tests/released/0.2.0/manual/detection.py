import numpy as np
import uiokit as uk

plant = uk.examples.gaddouna().replace(C=np.eye(4)).with_faults(sensors=[2, 3])
noisy = plant.replace(noise=uk.WhiteNoise(1e-6, 1e-2))
bank = uk.uio_bank(noisy, fault_size=0.1, false_alarm=1e-4)
print({name: round(delay) for name, delay in bank.expected_delays().items()})

log = uk.simulate(noisy, f=np.outer([0.1, 0], np.arange(1500) >= 1000), seed=0)
print(bank.run(log.y, log.u).decision[[999, 1200]])

bank = uk.uio_bank(noisy, false_alarm=0.02)
result = uk.monte_carlo(bank, noisy, samples=1000, runs=50, seed=0)
assert abs(result.false_alarm.value - 0.02) < 0.003

learned = uk.uio_bank(plant, healthy=uk.simulate(noisy, samples=5000, seed=0), window=20)
