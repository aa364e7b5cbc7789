import numpy as np
import uiokit as uk

plant = uk.examples.gaddouna().replace(noise=uk.BoundedNoise(w=0.01, v=0.02))
observer = uk.ellipsoid_observer(plant, P0=4)  # the first state is within 2 of x0

d = 20 * np.sin(np.arange(200))
log = uk.simulate(plant, np.ones((2, 200)), d=d, x0=[1, 0, 0, 1], seed=0, draw="corners")
run = observer.run(log.y, log.u)
assert ((run.lower <= log.x) & (log.x <= run.upper)).all() and not run.alarm.any()
run.plot(log)

import sympy

angle, speed, torque = sympy.symbols("angle speed torque")
pendulum = uk.NonlinearPlant(
    [angle + 0.1 * speed, 0.95 * speed - 0.5 * sympy.sin(angle)],
    [0, 0.1 * sympy.tanh(torque)],
    np.eye(2),
    E=[0, 1],
    dt=0.1,
    noise=uk.BoundedNoise(w=1e-3, v=1e-2),
    states=[angle, speed],
    inputs=[torque],
)
uk.ellipsoid_observer(pendulum, P0=1).save("pendulum.json")

coded = pendulum.replace(g=lambda x: [x[0] + 0.1 * x[1], 0.95 * x[1] - 0.5 * np.sin(x[0])])
uk.ellipsoid_observer(coded, P0=0.01, gamma=[0, 0.025])

turning = uk.TimeVaryingPlant(lambda k: pendulum.replace(E=[np.sin(k / 9), 1]), horizon=20)
uk.ellipsoid_observer(turning, P0=1)

tanks = uk.examples.witczak().with_faults(actuators=True)
k = np.arange(40)
log = uk.simulate(
    tanks, 0.04, d=0.03 * np.sin(k), f=[-0.012 * (k >= 20), 0 * k], x0=[0.48, 0.16, 0.32], seed=0
)
decision = uk.uio_bank(tanks, P0=1).run(log.y, log.u).decision
assert (decision[20], decision[-1]) == ("healthy", "pump1 fault")
