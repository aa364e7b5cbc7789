import control
import numpy as np

import uiokit as uk

servo = uk.Plant(
    [[0, 1], [0, -0.5]],
    [0, 20],
    [1, 0],
    E=[0, -100],
    states=["angle", "speed"],
    inputs=["current"],
    outputs=["encoder"],
    disturbances=["load"],
).sample(1e-3)
noisy = servo.replace(noise=uk.WhiteNoise(0, (2 * np.pi / 4096) ** 2 / 12))
observer = uk.disturbance_observer(servo, bandwidth=60)
K = control.place(servo.A, servo.B, np.exp(-1e-3 * np.array([14, 16])))
load = 0.05 * (np.arange(2000) >= 500)

# A current of 5 balances a load of 1, since B is 20 and E is -100.
controllers = {
    "feedback alone": lambda t, y, estimate: -K @ estimate.x,
    "with the load": lambda t, y, estimate: -K @ estimate.x + 5 * estimate.d,
}
for name, controller in controllers.items():
    log = uk.simulate(noisy, d=load, estimator=observer, controller=controller, seed=0)
    angle = 1000 * np.abs(log.x[0])
    print(f"{name}: {angle.max():.1f} mrad at worst, {angle[1500:].mean():.2f} mrad in the end")

tracker, x = observer.start(), np.zeros(2)
for d in load:
    estimate = tracker.correct(servo.C @ x)
    u = np.clip(-K @ estimate.x + 5 * estimate.d, -0.3, 0.3)
    tracker.predict(u)
    x = servo.A @ x + servo.B @ u + servo.E @ [d]
print(f"load {estimate.d[0]:.4f}, current {u[0]:.4f}")

export = uk.to_c(observer, "firmware", name="servo", dtype="float32")

export = uk.export_gains(observer, "servo_gains.m", name="servo")

states, loads = observer.to_statespace("x"), observer.to_statespace("d")
process = control.ss(
    servo.A,
    np.hstack([servo.B, servo.E]),
    servo.C,
    0,
    servo.dt,
    inputs=["current", "load"],
    outputs=["encoder"],
)
loads.update_names(outputs=["load_hat"])
law = control.ss(
    [], [], [], np.append(-K, 5), servo.dt, inputs=["angle", "speed", "load_hat"], outputs="current"
)
loop = control.interconnect([process, states, loads, law], inputs="load", outputs="encoder")
angle = 1000 * np.abs(control.forced_response(loop, U=load).outputs)
print(f"{angle.max():.1f} mrad at worst, {angle[1500:].mean():.2f} mrad in the end")
