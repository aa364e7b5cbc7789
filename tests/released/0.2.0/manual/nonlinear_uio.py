import numpy as np
import sympy
import uiokit as uk

h1, h2, h3, pump = sympy.symbols("h1 h2 h3 pump")
first, second, drain = (0.015 * sympy.sqrt(head) for head in (h1 - h2, h2 - h3, h3))
tanks = uk.NonlinearPlant(
    [pump - first, first - second, second - drain],
    None,
    [[1, 0, 0], [0, 0, 1]],
    E=[0, 0, -1],
    dt=0,
    states=[h1, h2, h3],
    inputs=[pump],
    disturbances=["leak"],
)
region = {h1 - h2: (0.01, 0.8), h2 - h3: (0.01, 0.8), h3: (0.01, 0.8)}
observer = uk.nonlinear_uio(tanks, region=region, decay=0.06)
assert uk.certify(observer, tanks).ok

t = np.arange(200.0)
log = uk.simulate(tanks, 0.008, d=0.004 * (t > 100), x0=[0.9, 0.6, 0.3], t=t)
run = observer.run(log.y, log.u, t=t)
assert abs(run.x - log.x)[:, -1].max() < 1e-4 and not run.alarm.any()
run.plot(log)

print(uk.check(tanks)["nonlinear_uio"].reason)

uk.to_c(observer.sample(1), "firmware", name="tanks", dtype="float32")
