"""PI and PID control of a heat exchanger with a transport delay.

The aim is the usual one in process control: reject load disturbances as well as possible, with the peak
sensitivity at most 1.4 and a limit on how much sensor noise reaches the valve.
"""

from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np

import ctrldesign as cd

GAIN = 1.5  # kelvin at the outlet for each percent of steam valve
WALL, FLUID, SENSOR = 40.0, 12.0, 3.0  # time constants (s)
DELAY = 6.0  # from the shell to the sensor (s)

s = control.tf("s")
lags = GAIN / ((WALL * s + 1) * (FLUID * s + 1) * (SENSOR * s + 1))
exchanger = lags * control.tf(*control.pade(DELAY, 3))

loop = cd.Loop(exchanger)
limits = [cd.HinfNorm(loop.S) <= 1.4, cd.HinfNorm(loop.KS) <= 10]

figure, ax = plt.subplots(figsize=(5.2, 3.4), layout="constrained")
for terms in ("pi", "pid"):
    result = cd.design(cd.IntegratedError(loop.GS), subject_to=limits, structure=terms, starts=2, restarts=0)
    print(result, end="\n\n")
    after_load = control.feedback(exchanger, result.controller)
    ax.plot(*control.step_response(after_load, np.linspace(0, 300, 600)), label=terms.upper())
ax.set(xlabel="time (s)", ylabel="outlet temperature (K)", title="After a load step of 1%")
ax.legend(frameon=False)
Path("out").mkdir(exist_ok=True)
figure.savefig("out/pid.png", dpi=150)
