import numpy as np
import uiokit as uk

plant = uk.examples.dc_motor().sample(0.005, "euler")
observer = uk.delayed_uio(plant)
assert (observer.delay, observer.delays["d"]) == (1, 2)

load = 0.01 * np.sin(np.arange(100) / 5)
log = uk.simulate(plant, np.ones(100), d=load, x0=[0, 5, 0])
estimates = observer.run(log.y, log.u)
assert abs(estimates.d[0, 50:-2] - load[50:-2]).max() < 1e-9
