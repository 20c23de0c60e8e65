"""Lane keeping from 8 to 40 m/s with a steering law that reads the speed, simulated while the car accelerates.

The plant is the offset 6 m ahead, from the steering angle. The law knows the speed v and not the mass m.
"""

import numpy as np

import ctrldesign as cd

offset = """((80000/m + 230.4)*s^2 + 6.48e7/(m*v)*s + 8.64e6/m) * exp(-0.05*s)
    / (s^2 * (s^2 + (180000/m + 136.08)/v*s + 2.3328e7/(m*v^2) + 21.6) * (0.08*s + 1))"""
loop = cd.Loop(cd.Uncertain(offset, v=(8, 40), m=(1300, 1800), name="car"))
lead = "k/v * (1 + (t0 + t1*v)*s) / (1 + 0.02*s)"
law = cd.Formula(lead, scheduled_on="v", k=(0.1, 10), t0=(-1, 1), t1=(0, 0.05))

bend = cd.HinfNorm(cd.Formula("1/s^2") * loop.S)  # the offset for each m/s^2 of lateral acceleration
result = cd.design(bend, [cd.HinfNorm(loop.S) <= 1.7], structure=law)
print(result)
result.plot("schedule").savefig("schedule.png")

time = np.arange(0, 10, 0.025)
lane = np.interp(time, [0, 2, 5, 7], [0, 1, 1, 0])
run = result.simulate(time, r=lane, at={"v": 8 + 3 * time}, dt=0.025, limits=0.1)
run.plot().savefig("steering.png")
