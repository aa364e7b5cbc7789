import numpy as np
import uiokit as uk

plant = uk.examples.sawada().with_faults(actuators=True)
print(uk.check(plant)["colored_filter"])
design = uk.colored_filter(plant, P0=0.01, false_alarm=0.001)

log = uk.simulate(plant, np.full(60, 10), f=2.0 * (np.arange(60) >= 35), seed=0)
run = design.run(log.y, log.u)
print(run.alarm.argmax(), design.steady.P.diagonal())
assert uk.certify(design, plant).ok
