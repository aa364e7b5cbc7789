import numpy as np
import uiokit as uk

plant = uk.examples.gaddouna()
uk.uio(plant).save("observer.json")
observer = uk.load("observer.json")

log = uk.simulate(plant, np.ones((2, 50)), d=np.sin(np.arange(50)))
estimates = observer.run(log.y, log.u)  # a whole log, as (signal, time)
estimates.plot(truth=log)
table = estimates.to_pandas()

tracker = observer.start()  # or one sample at a time
for k in range(50):
    estimate = tracker.step(log.y[:, k], log.u[:, k])
assert np.allclose(estimate.x, estimates.x[:, -1])

typed = {name: gain.round(6) for name, gain in observer.gains.items()}
print(uk.certify(typed, plant))
assert uk.certify(typed, plant, tolerance=1e-3).ok
