import numpy as np
import uiokit as uk

plant = uk.DescriptorPlant(
    np.diag([0.5, 0.25, 0]),
    [[0, -1, 1], [1, -1, 0], [-1, 0, -2]],
    [0, 0, 1],
    [[0, 0, 1], [0, 1, 0]],
    E=[-1, 0, 0],
    states=["v", "coil", "i"],
    disturbances=["load"],
)
observer = uk.uio(plant, poles=[-5, -6, -7])
assert uk.certify(observer, plant).ok

t = np.arange(300) / 100
run = uk.simulate(plant, np.sin(t), d=0.2, t=t)
estimates = observer.sample(0.01).run(run.y, run.u)
assert np.abs(estimates.x - run.x)[:, -1].max() < 1e-4

across = uk.DescriptorPlant([[2, 0], [0, 0]], [[0, 1], [-1, 0]], [0, 1], [1, 0], states=["v", "i"])
assert uk.check(across)["uio"].reason == "x takes 1 derivative of y and u"
assert uk.check(across.replace(B=None))["uio"].exists
voltage = uk.uio(across, target=["v"])

assert plant.reduced().states == ("v", "coil")
noisy = plant.replace(noise=uk.WhiteNoise([1e-6, 1e-6, 0], 1e-8)).sample(0.1)
assert uk.umv_filter(noisy).labels["x"] == ("v", "coil", "i")
