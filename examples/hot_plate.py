"""A plate that heats itself, held by two coolers whose pump shakes the sensors' mount.

The heat equation on a grid gives a sparse plant. A gain that is designed for the heat alone excites the mount's
resonance; one that is designed on the whole model damps it. Run it with a number, such as 317, for a finer grid.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

import ctrldesign as cd

POINTS = int(sys.argv[1]) if len(sys.argv) > 1 else 100  # along each side of the unit square
REACTION = 22.0  # heat released for each kelvin (1/s); the edges carry off 2 pi^2
FREQUENCY, DAMPING = 300.0, 1e-3  # of the mount (rad/s)

x = np.arange(1, POINTS + 1) / (POINTS + 1)
second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(POINTS, POINTS)) / x[0] ** 2
A = sparse.kronsum(second, second) + REACTION * sparse.eye_array(POINTS**2)


def patch(left: float, up: float) -> np.ndarray:
    """The mean over a square of side 0.2."""
    inside = np.outer(abs(x - left) < 0.1, abs(x - up) < 0.1).ravel()
    return inside / inside.sum()


B = np.column_stack([patch(0.3, 0.3), patch(0.7, 0.6)]) * POINTS**2
C = np.vstack([patch(0.4, 0.35), patch(0.6, 0.7)])
heat = cd.SparsePlant(A, B, C, dt=0, name="heat alone")

mount = FREQUENCY * np.array([[-DAMPING, 1.0], [-1.0, -DAMPING]])
shaken, felt = np.array([[0.0, 0.0], [1.0, 1.0]]), np.array([[0.0, -1.0], [0.0, -1.0]])
plate = cd.SparsePlant(
    sparse.block_diag([A, mount]), np.vstack([B, shaken]), np.hstack([C, felt]), dt=0, name="plate"
)

naive = -2.0 * np.eye(2)
alone, shaking = (cd.SpectralAbscissa(plant).value(naive) for plant in (heat, plate))
print(
    f"{plate}\nUnder u = -2 y the abscissa is {alone:.2f} for the heat alone, and {shaking:.2f} with the mount.\n"
)

result = cd.design(
    cd.SpectralAbscissa(plate), [cd.Margins(plate, gain_db=3, phase_deg=20)], max_gain=5, starts=3, workers=1
)
print(result)

figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for ax, controller in zip(axes, (naive, result), strict=True):
    cd.plots.spectrum(plate, controller, ax=ax)
Path("out").mkdir(exist_ok=True)
figure.savefig("out/hot_plate.png", dpi=150)
