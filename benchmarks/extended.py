"""The extended Kalman filter beside filterpy's, which has hand-written Jacobians."""

import warnings
from math import cos, sin

import numpy as np
import sympy
from filterpy.kalman import ExtendedKalmanFilter
from timing import compare, seconds

import uiokit as uk

DT = 0.02
Q = np.diag([1e-8, 1e-5, 0.5**2 * DT])
R = np.diag([1e-4, 4e-4])


def pendulum(method: str = "euler") -> uk.NonlinearPlant:
    """Return a pendulum in a sideways wind, of whose bob a camera sees both coordinates."""
    angle, speed, torque, wind = sympy.symbols("angle speed torque wind")
    rates = [speed, torque - 9 * sympy.sin(angle) - speed / 2 + wind * sympy.cos(angle)]
    plant = uk.NonlinearPlant(
        rates, None, [sympy.sin(angle), sympy.cos(angle)], dt=0, states=[angle, speed],
        inputs=[torque], disturbances=[wind],
        disturbance_model=uk.DisturbanceModel.constant(rms=1, drift=0.5),
    )  # fmt: skip
    return plant.sample(DT, method).replace(noise=uk.WhiteNoise(Q[:2, :2], R))


class Peer(ExtendedKalmanFilter):
    """The same filter as a user of filterpy writes it."""

    def predict_x(self, u: np.ndarray) -> None:
        """Move the state on, and set its Jacobian."""
        a, w, d = self.x
        slope = -DT * (9 * cos(a) + d * sin(a))
        self.F = np.array([[1, DT, 0], [slope, 1 - DT / 2, DT * cos(a)], [0, 0, 1]])
        self.x = np.array([a + DT * w, w + DT * (u[0] - 9 * sin(a) - w / 2 + d * cos(a)), d])


def camera(x: np.ndarray) -> np.ndarray:
    """Return the outputs."""
    return np.array([sin(x[0]), cos(x[0])])


def camera_slopes(x: np.ndarray) -> np.ndarray:
    """Return their Jacobian."""
    return np.array([[cos(x[0]), 0, 0], [-sin(x[0]), 0, 0]])


def stepping(samples: int = 500) -> None:
    """Time `step` and the compiled `run` beside the peer's update and predict."""
    plant = pendulum()
    log = uk.simulate(plant, np.sin(np.arange(samples) / 25), seed=0)
    observer = uk.disturbance_observer(plant, P0=1)
    rows = [*zip(log.y.T, log.u.T, strict=True)]

    def ours() -> None:
        tracker = observer.start()
        for y, u in rows:
            tracker.step(y, u)

    def theirs() -> None:
        peer = Peer(3, 2)
        peer.x = np.zeros(3)
        peer.Q = Q
        peer.R = R
        for y, u in rows:
            peer.update(y, camera_slopes, camera)
            peer.predict(u)

    times = [seconds(action, 15) / samples for action in (ours, theirs)]
    compare("a step", times[0], "filterpy", times[1], "at most 2 times")
    compiled = uk.compile_estimator(observer)
    y, u = np.tile(log.y, 40), np.tile(log.u, 40)
    with warnings.catch_warnings():
        # The repeated log jumps at each seam, and the filter says so.
        warnings.simplefilter("ignore")
        run = seconds(lambda: compiled.run(y, u), 15) / y.shape[1]
    compare("a sample of the compiled run", run, "filterpy", times[1], "100 times faster")


if __name__ == "__main__":
    stepping()
