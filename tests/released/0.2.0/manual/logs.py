from pathlib import Path

import uiokit as uk

Path("log.csv").write_text("""Trial 7
Time (ms);Speed [rad/s];Angle [rad];Volt
0;1,5;0,25;12
100;1,25;0,39;12
""")
plant = uk.Plant(
    [[0.9, 0], [0.1, 1]], [0.1, 0], [[1, 0], [0, 1]], E=[1, 0], dt=0.1,
    outputs=["speed", "angle"], inputs=["volt"],
)  # fmt: skip
observer = uk.uio(plant)
frame = uk.read_log("log.csv", observer)
assert [*frame] == ["speed", "angle", "volt"] and [*frame.index] == [0, 0.1]
table = observer.run(frame).to_pandas()
