"""The two carts of the ACC benchmark (Wie and Bernstein 1992), joined by a spring of unknown stiffness.

The force acts on one cart and the sensor is on the other. One controller of order 2 is to make every loop decay
as fast as it can, for every stiffness from 0.5 to 2.
"""

from pathlib import Path

import ctrldesign as cd


def carts(k, m1=1.0, m2=1.0):
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-k / m1, k / m1, 0, 0], [k / m2, -k / m2, 0, 0]]
    return cd.Plant(A, [0, 0, 1 / m1, 0], [0, 1, 0, 0], dt=0)


family = cd.Uncertain(carts, k=(0.5, 1, 2))
result = cd.design(cd.SpectralAbscissa(family), order=2)
print(result)

# The design took the masses as known. How much room is left if they are not?
wider = cd.Uncertain(carts, k=(0.5, 1, 2), m1=(0.9, 1.1), m2=(0.9, 1.1))
margin = cd.stability_margin(wider, result)
print(f"\nWith the masses uncertain too:\n{cd.worst_case(cd.SpectralAbscissa(wider), result)}\n{margin}")

Path("out").mkdir(exist_ok=True)
result.plot().savefig("out/acc_benchmark.png", dpi=150)
