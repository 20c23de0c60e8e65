"""Mixed-sensitivity H-infinity design for a DC motor that turns a load through a flexible shaft.

`control.hinfsyn` would return a controller with as many states as the weighted plant, seven. This script
raises the order only until the norm is below 1, which guarantees every limit.
"""

from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np

import ctrldesign as cd

R, KT = 2.0, 0.1  # armature resistance (ohm), torque constant (N m / A)
JM, JL = 2e-4, 6e-4  # inertia of the motor and of the load (kg m^2)
K, C, FRICTION = 1.5, 1e-3, 2e-3  # the shaft's stiffness (N m / rad) and damping, the load's friction (N m s)
L = 4e-3  # armature inductance (H)

# States: current, motor speed, shaft twist, load speed. Voltage in, load speed out.
A = [
    [-R / L, -KT / L, 0, 0],
    [KT / JM, -C / JM, -K / JM, C / JM],
    [0, 1, 0, -1],
    [0, C / JL, K / JL, -(C + FRICTION) / JL],
]
motor = control.ss(A, [[1 / L], [0], [0], [0]], [[0, 0, 0, 1]], 0)

s = control.tf("s")
w_error = (s / 2 + 12) / (s + 0.012)  # 12 rad/s of bandwidth, 0.1% steady error, a peak of 2 at most
w_effort = (s + 200) / (0.1 * s + 400)  # 2 V per rad/s at most, and less at high frequency
w_model = (s + 45) / (0.01 * s + 90)  # the model is not trusted near the shaft's resonance

loop = cd.Loop(motor)
goal = cd.HinfNorm(cd.stack(w_error * loop.S, w_effort * loop.KS, w_model * loop.T))
for order in range(1, 8):
    result = cd.design(goal, order=order)
    print(f"order {order}: H-infinity norm {result.objective:.4f}")
    if result.objective < 1:
        break
print(f"\n{result}")

tracking = control.feedback(motor * result.controller)
sensitivity = 1 - tracking

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
w = np.geomspace(0.1, 2000, 500)
for name, system, weight, colour in (("S", sensitivity, w_error, "C0"), ("T", tracking, w_model, "C1")):
    left.loglog(w, np.abs(system(1j * w)), colour, label=f"|{name}|")
    left.loglog(w, 1 / np.abs(weight(1j * w)), f"{colour}--", linewidth=0.8, label=f"limit on |{name}|")
left.set(xlabel="frequency (rad/s)", ylabel="magnitude", ylim=(3e-3, 5), title="Sensitivities")
left.legend(frameon=False)
right.plot(*control.step_response(tracking, np.linspace(0, 0.4, 400)))
right.set(xlabel="time (s)", ylabel="load speed (rad/s)", title="Step in the reference")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/mixed_sensitivity.png", dpi=150)
