"""A motion stage in metres and newtons, from its measured frequency response to C.

The drive offers a PI, a lead and a notch. The design sets the gain and the notch for the highest bandwidth.
"""

from pathlib import Path

import ctrldesign as cd

loop = cd.Loop(cd.load(Path(__file__).parent / "data" / "stage.csv"))
formula = "kp * (1 + 60/s) * (1 + s/100) / (1 + s/6000) * notch(wn, b, 0.7)"
law = cd.Formula(formula, kp=(1e4, 1e8), wn=(1000, 4000), b=(0.001, 0.7))

result = cd.design(cd.Bandwidth(loop), [cd.HinfNorm(loop.S) <= 1.8], structure=law)
print(result)
result.plot("bode", hz=True).savefig("motion_stage.png")
print(result.export("stage.c", dt=5e-5, limits=(-400, 400)))
