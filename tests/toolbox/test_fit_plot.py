"""The plot of a calibration."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import uiokit as uk

PLANT = uk.Plant(0.9, 1, [[1], [2]], dt=0.5, outputs=["fast", "$slow"]).about(y=[20, 50])


@pytest.mark.parametrize("logs", [1, 2])
def test_each_sensor_and_log_has_its_readings_predictions_and_innovations(logs):
    rig = PLANT.replace(noise=uk.WhiteNoise(0.01, [0.04, 0.09]))
    runs = [uk.simulate(rig, np.sin(np.arange(400) / 9), seed=seed) for seed in range(logs)]
    read = [[True] * 400, np.arange(400) % 4 == 0]
    fitted = uk.calibrate(PLANT, [(np.where(read, run.y, np.nan), run.u) for run in runs])
    figure = fitted.calibration.plot()
    figure.canvas.draw()
    axes = np.reshape(figure.axes, (4, logs))
    measured, predicted = (line.get_ydata() for line in axes[2, -1].lines)
    innovations, band, _ = (line.get_ydata() for line in axes[3, -1].lines)
    np.testing.assert_allclose(measured[-50:], runs[-1].y[1, ::4][-50:])
    np.testing.assert_allclose(measured - predicted, innovations, atol=1e-12)
    assert 0.85 < np.mean(np.abs(innovations) < band) <= 1
    assert 0.2 < np.nanstd(innovations) < 0.7
    plt.close(figure)
