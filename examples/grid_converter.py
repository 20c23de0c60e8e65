"""A grid converter's resonant current controller, for any grid inductance from 0 to 6 mH.

Resonant terms keep the error small within 2% of 50 Hz and of its fifth harmonic, in spite of a delay of 1.5 periods.
"""

from math import pi

import ctrldesign as cd

loop = cd.Loop(cd.Uncertain("exp(-150e-6*s) / ((2e-3 + Lg)*s + 0.1)", Lg=(0, 6e-3), name="converter"))
law = cd.Formula(
    "kp + k1*s / (s^2 + 2*s + w^2) + k5*(s - lead) / (s^2 + 10*s + (5*w)^2)",
    kp=(0.1, 50),
    k1=(10, 1e5),
    k5=(10, 1e5),
    lead=(10, 1e4),
    w=2 * pi * 50,
)
fundamental, fifth = (cd.HinfNorm(loop.S, band=(2 * pi * 49 * n, 2 * pi * 51 * n)) for n in (1, 5))
result = cd.design(fundamental, [fifth <= 0.7, cd.HinfNorm(loop.S) <= 1.7], structure=law)
print(result)
result.plot("channels", hz=True).savefig("grid_converter.png")
print(result.export("converter.c", dt=1e-4, limits=(-400, 400)))
