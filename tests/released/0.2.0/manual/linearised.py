import numpy as np
import sympy
import uiokit as uk

level, pump = sympy.symbols("level pump")
tank = uk.NonlinearPlant(
    [0.02 * pump - 0.05 * sympy.sqrt(level)],
    None,
    [1],
    E=[-1],
    dt=0,
    states=[level],
    inputs=[pump],
    outputs=["gauge"],
    disturbances=["leak"],
)
linear = tank.linearize(x=[4], u=[5]).sample(1.0)
print(linear)

t = np.arange(900.0)
leak = 0.01 * (t >= 600)
log = uk.simulate(tank, np.where(t < 200, 5, 5.5), d=leak, x0=[4], t=t)
y = log.y + np.random.default_rng(0).normal(0, 0.005, t.size)

run = uk.disturbance_observer(linear, bandwidth=0.1).run(y, log.u)
for start in (100, 500, 800):
    part = slice(start, start + 100)
    height, estimate = log.x[0, part].mean(), run.d[0, part].mean()
    print(f"level {height:.2f}: leak {leak[start]:.4f}, estimated {estimate:.4f}")
run.plot(truth=log)
