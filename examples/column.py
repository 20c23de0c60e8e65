"""Skogestad's ill-conditioned distillation column with uncertain valves, and a proof that the design copes."""

import control
import numpy as np

import ctrldesign as cd

s = control.tf("s")
gains = np.array([[87.8, -86.4], [108.2, -109.6]])
column = control.ss(-np.eye(2) / 75, gains / 75, np.eye(2), 0, name="column")  # time in minutes

Wi = (s + 0.2) / (0.5 * s + 1)  # each valve is 20% wrong at low frequencies, and 200% at high ones
Wp = (s / 2 + 0.05) / s  # the sensitivity is to stay below 1 / Wp
loop = cd.Loop(cd.perturbed(column, input=Wi, diagonal=True))

result = cd.design(cd.Mu(Wp * loop.S), order=4, max_gain=1000)  # the gain would otherwise grow without bound
print(result)
worst = cd.worst_case(cd.HinfNorm(Wp * loop.S), result)
print(worst)
result.plot().savefig("column.png")
