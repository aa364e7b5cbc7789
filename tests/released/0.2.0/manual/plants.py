import control
import uiokit as uk

plant = uk.Plant(
    [[0, 1], [-20, -2]],
    [0, 1],
    [1, 0],
    E=[0, -1],
    states=["position", "speed"],
    inputs=["force"],
    outputs=["encoder"],
    disturbances=["load"],
)
discrete = plant.sample(0.01).with_faults(actuators=["force"], sensors=True)

system = control.ss([[0, 1], [-20, -2]], [[0, 0], [1, -1]], [1, 0], 0, inputs=["force", "load"])
same = uk.Plant.from_statespace(system, disturbances=["load"])

heater = uk.Plant(0.98, 0.01, 1, E=0.01, dt=1, outputs=["probe"]).about(x=45, u=30)
estimate = uk.disturbance_observer(heater, bandwidth=0.1).start().step([45], [30])
assert (estimate.x, estimate.d) == (45, 0)

verdict = uk.check(plant)["uio"]
print(verdict)
assert verdict.exists is False
assert verdict["rank"].witness.direction == {"load": 1}

remedy = verdict.remedies[0]  # Measure 'speed' as well.
observer = getattr(uk, remedy.method)(remedy.plant, **remedy.options)

found = uk.suggest_sensors(uk.examples.dc_motor(), "uio")
assert found.exhaustive and found[0].sensors == ("speed",)
observer = uk.uio(found[0].plant)

from uiokit.design import input_delay, sstar

assert input_delay(plant.A, plant.E, plant.C) == 2
basis, friend = sstar(plant.A, plant.E, plant.C)
