"""An oven's temperature loop from a logged step test, with set-point weights and a heater that saturates."""

from pathlib import Path

import numpy as np

import ctrldesign as cd

test = cd.load(Path(__file__).parent / "data" / "oven.csv", input="Heater", output="Temperature")
print(cd.fit(test))

result = cd.tune(test, "pid2", overshoot=0.02)
print(result)

# The set point rises by 60 K, and at 700 s an open door takes a fifth of the heater's power.
time = np.arange(0.0, 1200.0)
run = result.simulate(time, r=60, load=-20.0 * (time >= 700), limits=(0, 100), dt=1)
print(run)
run.plot().savefig("oven.png")
print(result.export("oven.c", dt=1, limits=(0, 100)))
