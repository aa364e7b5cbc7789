import numpy as np
import uiokit as uk

plant = uk.examples.khemiri()  # one disturbance, an elevator fault and a sensor fault
print(uk.check(plant)["umv_filter"])
design = uk.umv_filter(plant, P0=0.01, false_alarm=0.001)

f = np.zeros((2, 100))
f[0, 20:60], f[1, 30:70] = 4, -2
log = uk.simulate(plant, np.full(100, 10), d=50 * np.sin(np.arange(100)), f=f, seed=0)
run = design.run(log.y, log.u)
print(run.f[:, 40], np.sqrt(run.Pf[..., 40].diagonal()), run.alarm.argmax())
assert uk.certify(design, plant).ok

gains, xp = design.gains, np.zeros(3)
for y, u in zip(log.y.T, log.u.T):
    e = y - plant.C @ xp - plant.D @ u
    x, xp = xp + gains["Kx"] @ e, plant.A @ xp + plant.B @ u + gains["Lx"] @ e
assert np.allclose(x, design.steady.run(log.y, log.u).x[:, -1])

y = log.y.copy()
y[1, 80:83] = np.nan  # the only sensor that sees the disturbance
run = design.run(y, log.u)
print(np.flatnonzero(~run.valid))

def at(k):
    return plant.replace(A=plant.A * (1 + 0.05 * np.sin(k / 5)))


varying = uk.TimeVaryingPlant(at, horizon=40)
log = uk.simulate(varying, np.full(40, 10), f=f[:, :40], seed=0)

schedule = uk.umv_filter(varying, P0=0.01)  # all gains now
schedule.save("schedule.json")
run = uk.load("schedule.json").run(log.y, log.u)

tracker = design.online()  # or each step's matrices as they arrive
for k in range(40):
    estimate = tracker.step(log.y[:, k], log.u[:, k], at(k))
assert np.allclose(estimate.x, run.x[:, -1])
