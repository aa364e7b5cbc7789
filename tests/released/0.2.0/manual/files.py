from pathlib import Path

import uiokit as uk

Path("spring.toml").write_text('''
name = "mass on a spring"
dt = 0
states = ["position", "speed"]
disturbances = ["load"]
A = """[ 0     1      % kinematics
        -k/m  -c/m]"""
B = "[0 1/m]'"
C = "eye(2)"
E = [0, 1]

[parameters]
k = 2
m = 0.5
c = {positive = true}

[noise]
Q = 1e-4
R = [0.01, 0.04]
''')
plant = uk.read_plant("spring.toml")
assert str(plant.parameters) == "(c,)"  # c has no value, so it stays a symbol
observer = uk.uio(plant.subs(c=0.3), poles=[-4, -5])

Path("oven.toml").write_text("""
version = 2
dt = 1
disturbances = ["door"]
A = 0.98
B = 0.05
C = 1
E = -0.1

[point]
x = 180
u = 40

[disturbance_model]
door = {kind = "low_pass", bandwidth = "1/30", rms = 2}
""")
oven = uk.read_plant("oven.toml")
assert oven.point.y == 180 and oven.disturbance_model["door"].kind == "low_pass"

Path("pendulum.toml").write_text("""
dt = 0
states = ["angle", "speed"]
inputs = ["torque"]
g = ["speed", "torque - 9.81/length*sin(angle)"]
C = [1, 0]
E = [0, 1]

[parameters]
length = 0.5
""")
pendulum = uk.read_plant("pendulum.toml", kind=uk.NonlinearPlant)
assert pendulum.advance([0, 1], [2]).tolist() == [1, 2]

import numpy as np
import scipy.io

A, C = np.array([[0, 1], [-2, -1]]), np.eye(2)
scipy.io.savemat("design.mat", {"A": A, "C": C, "E": [[1], [1]], "B1": [[0], [1]]})
try:
    uk.read_plant("design.mat", dt=0)
except uk.InputError as error:
    assert "E could be E (2 by 1), B1 (2 by 1)" in str(error)
plant = uk.read_plant("design.mat", dt=0, names={"E": "B1"})

Path("two.m").write_text("""A = [0 1; -2 -3];  C = [1 0];  E = [0; 1];
A = A - eye(2);
""")
try:
    uk.read_plant("two.m", dt=0)
except uk.InputError as error:
    assert "A is assigned more than once, in line 1 and line 2" in str(error)
assert uk.read_plant("two.m", dt=0, names={"A": "A@1"}).A[1, 1] == -3  # or --map A=A@1

uk.write_plant(oven, "design.mat")
assert uk.read_plant("design.mat").point.u == 40
