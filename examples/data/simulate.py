"""Writes the two files of this folder. They are simulated, with noise, in the layout of an instrument's."""

from pathlib import Path

import numpy as np
from scipy import signal

HERE = Path(__file__).parent
rng = np.random.default_rng(0)


def save(name, header, columns, formats):
    np.savetxt(HERE / name, np.column_stack(columns), formats, ",", header=header, comments="")


# A stage of 25 kg with a resonance at 300 Hz and a delay of 0.3 ms, from force (N) to position (m).
hertz = np.geomspace(2, 3000, 600)
s, mode = 2j * np.pi * hertz, 2 * np.pi * 300
stage = (1 / s**2 - 0.6 / (s**2 + 0.04 * mode * s + mode**2)) / 25 * np.exp(-3e-4 * s)
stage *= 1 + 0.005 * (rng.standard_normal(len(s)) + 1j * rng.standard_normal(len(s)))
columns = [hertz, 20 * np.log10(abs(stage)), np.angle(stage, deg=True)]
save("stage.csv", "Frequency (Hz),Magnitude (dB),Phase (deg)", columns, ["%.5g", "%.2f", "%.1f"])

# An oven that gains 0.9 K for each percent of power, with lags of 120 s and 15 s and a delay of 12 s.
time = np.arange(0, 800, 2.0)
power = 40.0 * (time >= 30)
_, rise, _ = signal.lsim(([0.9], np.polymul([120, 1], [15, 1])), 40.0 * (time >= 42), time, interp=False)
temperature = 21 + rise + 0.05 * rng.standard_normal(len(time))
save("oven.csv", "Time (s),Heater (%),Temperature (degC)", [time, power, temperature], ["%g", "%g", "%.2f"])
