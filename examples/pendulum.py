"""Output feedback for a pendulum on a cart, with an LQR cost and margins at the motor.

Only the cart's position and the pendulum's angle are measured. Each gets a gain and a filtered derivative.
"""

import numpy as np

import ctrldesign as cd

M, m, length, g = 1.0, 0.2, 0.5, 9.81  # the cart and the bob (kg), the rod (m), gravity (m/s^2)
A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, -m * g / M, 0, 0], [0, (M + m) * g / (M * length), 0, 0]]
B = [0, 0, 1 / M, -1 / (M * length)]
loop = cd.Loop(cd.Plant(A, B, np.eye(2, 4), dt=0, name="pendulum", output_names=["position", "angle"]))

cost = cd.QuadraticCost(loop, Q=np.diag([10, 100, 1, 1]), R=0.1)
margins = cd.Margins(loop, gain_db=6, phase_deg=35, at="input")
result = cd.design(cost, [margins], structure=cd.PID("pd", tf=0.01))
print(result)

run = result.simulate(np.arange(0, 6, 0.005), r=0, initial_state=[0, 0.1, 0, 0], limits=20, dt=0.005)
run.plot().savefig("pendulum.png")
