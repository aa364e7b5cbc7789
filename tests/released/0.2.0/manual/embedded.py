import uiokit as uk

plant = uk.examples.dc_motor().sample(0.01, "euler")
observer = uk.delayed_uio(plant)
export = uk.to_c(observer, "firmware", name="motor", dtype="float32")
print(export)  # the files, the memory, and what rounding does

import sympy as sp

k, pole = sp.Symbol("k", positive=True), sp.Symbol("pole")
spring = uk.Plant([[0, 1], [-k, -1]], [0, 1], [[1, 0], [0, 1]], E=[0, 1]).sample(0.01, "euler")
uk.to_c(uk.uio(spring, [pole, pole]), "firmware", name="spring", nominal={"k": 40, "pole": 0.9})

for file in ("motor_gains.h", "motor_gains.m", "motor_gains.mat"):
    uk.export_gains(observer, file, name="motor")

import numpy as np

log = uk.simulate(plant, np.ones(1000), d=np.sin(np.arange(1000) / 20) / 100)
compiled = uk.compile_estimator(observer)
assert np.allclose(compiled.run(log.y, log.u).x, observer.run(log.y, log.u).x, equal_nan=True)
