import numpy as np
import uiokit as uk

plant = uk.examples.gaddouna().with_faults(actuators=True)
print(uk.check(plant)["uio_bank"])
bank = uk.uio_bank(plant)
assert uk.certify(bank, plant).ok

k, rng = np.arange(300), np.random.default_rng(0)
fault = [0.5 * ((100 <= k) & (k < 150)), 0 * k]
log = uk.simulate(plant, rng.normal(size=(2, 300)), d=rng.normal(size=300), f=fault)
run = bank.run(log.y, log.u)
assert run.decision[[50, 120, 290]].tolist() == ["healthy", "u1 fault", "healthy"]
run.plot()

A = [[-1, 1, 0, 0], [1, -2, 1, 0], [0, 1, -2, 1], [0, 0, 1, -2]]
F = np.hstack([np.eye(4), np.eye(4) - np.eye(4, k=-1)])
chain = uk.Plant(A, [1, 0, 0, 0], np.eye(4)[[0, 2, 3]], F=F)
assert len(uk.signatures(chain)) == 18
constant = uk.signatures(chain, frequencies=0)
assert len(constant) == 12
assert "f4 or f8" in uk.uio_bank(chain, signatures=constant).table.values()

small = uk.uio_bank(chain, signatures=constant, least_order=True, frequencies=0)
print([len(member.N) for member in small.members])

assert bank.occurrence.tolist() == [[0, 1], [1, 0]]
print(bank.fault_map().dcgain(), bank.smallest_faults(isolated=True))
print(uk.uio(plant).smallest_faults(threshold=1e-4))
