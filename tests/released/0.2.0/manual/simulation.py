import numpy as np
import uiokit as uk

plant = uk.examples.khemiri()
log = uk.simulate(plant, np.full(100, 10), d=np.sin(np.arange(100)), seed=0)
print(log.y.shape)

design = uk.umv_filter(plant, P0=0.01, false_alarm=0.01)
f = np.zeros((2, 100))
f[0, 60:] = 1


def gusts(rng):
    return 1000 * rng.standard_normal(100)


result = uk.monte_carlo(design, plant, np.full(100, 10), d=gusts, f=f, runs=50, seed=0)
print(result)
print(result.false_alarm.covers(0.01), result.errors["f"].bias.high)

from concurrent.futures import ThreadPoolExecutor

options = {"samples": 50, "runs": 10, "seed": 1}
with ThreadPoolExecutor(2) as pool:
    pooled = uk.monte_carlo(design, plant, executor=pool, **options)
assert pooled.false_alarm == uk.monte_carlo(design, plant, **options).false_alarm
