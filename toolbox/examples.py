"""Example plants: those of the five papers, and a few physical ones.

Each is a function that returns the plant. On the command line, ``example:NAME`` stands for a file.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from uiokit.design import BoundedNoise, ColoredNoise, Plant, WhiteNoise
from uiokit.design.plants.nonlinear import NonlinearPlant

__all__ = ["dc_motor", "gaddouna", "khemiri", "sawada", "tanks", "witczak", "yang"]

_FLIGHT: dict[str, Any] = {
    "A": [[0.9944, -0.1203, -0.4302], [0.0017, 0.9902, -0.0747], [0, 0.8187, 0]],
    "B": [0.4252, -0.0082, 0.1813],
    "C": np.eye(3),
    "states": ["normal velocity", "pitch rate", "pitch angle"],
    "outputs": ["velocity sensor", "rate gyro", "angle sensor"],
    "inputs": ["elevator"],
}


def gaddouna() -> Plant:
    """Return the discrete plant with two actuators, three sensors and one disturbance.

    Returns
    -------
    Plant

    References
    ----------
    Gaddouna, Maquin and Ragot, "Fault detection observers for systems with unknown inputs".
    """
    A = [
        [1.0223, 0.0952, 0.0385, -0.0704],
        [0.0384, 0.8822, 0.1715, -1.3474],
        [-0.0006, -0.0033, 0.974, -0.0736],
        [0.0141, 0.0285, -0.0912, 0.9732],
    ]
    B = [[-0.0349, -0.0066], [-0.7320, -0.1114], [0.1783, -0.0648], [-0.0052, 0.0031]]
    return Plant(A, B, np.eye(3, 4), E=[1, 0.5, 0, 0], dt=True)


def khemiri() -> Plant:
    """Return the flight model with white noise, an elevator fault and a sensor fault.

    Returns
    -------
    Plant

    References
    ----------
    Khémiri, Ben Hmida, Ragot and Gossa, "Novel optimal recursive filter for state and fault
    estimation of linear stochastic systems with unknown disturbances".
    """
    noise = WhiteNoise([0.01, 0.01, 0.0001], 0.01)
    plant = Plant(**_FLIGHT, E=[0, 1, 0], dt=True, noise=noise, disturbances=["model error"])
    return plant.with_faults(actuators=["elevator"], sensors=["angle sensor"])


def sawada() -> Plant:
    """Return the flight model with two disturbances and coloured measurement noise.

    Returns
    -------
    Plant

    References
    ----------
    Sawada and Tanikawa, "An improved recursive algorithm of optimal filter for discrete-time
    linear systems subject to colored observation noise".
    """
    noise = ColoredNoise(Q=[5e-3, 5e-3, 5e-5], R=0.01, S=[-0.1, -0.2, -0.8], D=0.5)
    return Plant(**_FLIGHT, E=np.eye(3, 2), dt=True, noise=noise)


def yang() -> Plant:
    """Return the output-redundant plant, sampled at 1 ms by Euler's method.

    Returns
    -------
    Plant

    References
    ----------
    Yang, Barboni, Rezaee, Serrani and Parisini, "Joint state, disturbance and fault estimation
    for weakly output redundant discrete-time linear systems".
    """
    A = [
        [-1.3, 1, 17, 5, 16],
        [2, -6, 3, -1, -8],
        [0, 1, -8, -7, 3],
        [2, -13, -2, -15, 5],
        [6, -6, 1, 2, -1],
    ]
    C = [[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 1]]
    E = [[1, 0], [1, 0], [1, 0], [0, 1], [0, 1]]
    return Plant(A, np.eye(5, 2), C, E=E).sample(0.001, "euler").with_faults(actuators=True)


def dc_motor() -> Plant:
    """Return a continuous DC motor with an unknown load, whose sensors admit no UIO.

    Returns
    -------
    Plant
    """
    return Plant(
        [[0, 1, 0], [0, -0.5, 25], [0, -5, -100]],
        [0, 0, 100],
        [[1, 0, 0], [0, 0, 1]],
        E=[0, -500, 0],
        states=["angle", "speed", "current"],
        inputs=["voltage"],
        outputs=["encoder", "shunt"],
        disturbances=["load"],
    )


#: How far a flow of one litre per second lifts a level in one sample of 5 s.
_RISE = 0.32
_TANKS: dict[str, Any] = {
    "C": np.eye(3),
    "E": [0, 0, 1],
    "dt": 5.0,
    "noise": BoundedNoise(w=1e-4, v=1e-3),
    "outputs": ["gauge 1", "gauge 2", "gauge 3"],
    "disturbances": ["leak"],
}


def witczak() -> NonlinearPlant:
    """Return three coupled tanks with two pumps, an unknown leak and bounded noise.

    The pumps fill the outer tanks 1 and 2, which drain through the middle tank 3 and from tank 2.
    Levels are in metres and flows in litres per second. With both pumps at 0.04 the levels rest
    at 0.48, 0.16 and 0.32.

    Returns
    -------
    NonlinearPlant

    References
    ----------
    Witczak, Korbicz and Patton, "A bounded-error approach to designing unknown input observers".
    The paper does not give its evaporator's model, so these tanks stand in for it.
    """
    import sympy

    levels = sympy.symbols("level1:4")
    pumps = sympy.symbols("pump1:3")

    def flow(drop: Any) -> Any:  # Torricelli's law
        return 0.1 * sympy.sign(drop) * sympy.sqrt(abs(drop))

    flow_13 = flow(levels[0] - levels[2])
    flow_32 = flow(levels[2] - levels[1])
    inflows = -flow_13, flow_32 - 2 * flow(levels[1]), flow_13 - flow_32
    g = [level + _RISE * inflow for level, inflow in zip(levels, inflows, strict=True)]
    return NonlinearPlant(g, _RISE * np.eye(3, 2), **_TANKS, states=levels, inputs=pumps)


def tanks() -> Plant:
    """Return the tanks of `witczak`, linearised about their levels at rest.

    Returns
    -------
    Plant
        Its signals are deviations from that point.
    """
    A = np.eye(3) + _RISE / 8 * np.array([[-1, 0, 1], [0, -3, 1], [1, 1, -2]])
    labels: dict[str, Any] = {
        "states": ["level1", "level2", "level3"],
        "inputs": ["pump1", "pump2"],
    }
    return Plant(A, _RISE * np.eye(3, 2), **_TANKS, **labels)
