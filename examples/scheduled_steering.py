"""Lane keeping from 8 to 40 m/s, with a steering law that reads the speed.

The plant is a car's offset 6 m ahead, from its steering angle. The law reads the speed v and not the mass m, and gives
the least offset in a bend. The sensitivity stays below 1.7 at every speed and every mass.
"""

from pathlib import Path

import ctrldesign as cd

car = cd.Uncertain(
    "((80000/m + 230.4)*s^2 + 6.48e7/(m*v)*s + 8.64e6/m) * exp(-0.05*s)"
    " / (s^2 * (s^2 + (180000/m + 136.08)/v*s + 2.3328e7/(m*v^2) + 21.6) * (0.08*s + 1))",
    v=(8, 40),
    m=(1300, 1800),
    name="car",
)
law = cd.Formula(
    "k/v * (1 + (t0 + t1*v)*s) / (1 + tf*s)", scheduled_on="v", k=(0.1, 10), t0=(-1, 1), t1=(0, 0.05), tf=0.02
)
loop = cd.Loop(car)
result = cd.design(cd.HinfNorm(cd.Formula("1/s^2") * loop.S), [cd.HinfNorm(loop.S) <= 1.7], structure=law)
print(result)

Path("out").mkdir(exist_ok=True)
result.plot("schedule").savefig("out/scheduled_steering.png", dpi=150)
