"""PI control of the Wood-Berry distillation column, which has a different dead time in each entry.

Reflux and steam set the compositions at the top and the bottom; time is in minutes. Two separate loops are designed,
and then a full matrix of gains, under the same limits on the sensitivities.
"""

from pathlib import Path

import control

import ctrldesign as cd

GAINS = [[[12.8], [-18.9]], [[6.6], [-19.4]]]
LAGS = [[[16.7, 1], [21, 1]], [[10.9, 1], [14.2, 1]]]
DEAD_TIMES = [[1, 3], [7, 3]]

lags = control.tf(GAINS, LAGS, inputs=["reflux", "steam"], outputs=["top", "bottom"], name="column")
loop = cd.Loop(cd.delayed(lags, DEAD_TIMES))
error = cd.IntegratedError(loop.S)
limits = [cd.HinfNorm(loop.S) <= 1.4, cd.HinfNorm(loop.T) <= 1.4]

separate = cd.design(error, limits, structure=cd.PID("pi", diagonal=True), starts=3, restarts=0)
full = cd.design(error, limits, structure="pi", initial=separate, starts=1, restarts=0)
print(full, end="\n\n")
print(
    f"The integrated error is {separate.objective:.3g} with separate loops, and {full.objective:.3g} with all gains."
)

Path("out").mkdir(exist_ok=True)
full.plot("steps").savefig("out/wood_berry.png", dpi=150)
