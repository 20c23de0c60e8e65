"""A cascade: a PID holds a level by asking for a flow, which a PI ten times as fast delivers.

Both are tuned at once. Each loop is to look like wc / s, which it does if wc S / s and s T / wc are both near 1.
"""

from pathlib import Path

import control
import matplotlib.pyplot as plt

import ctrldesign as cd

s = control.tf("s")
fixed = [
    control.tf(3, [1, 2], inputs="u", outputs="flow"),
    control.tf(10, [1, 3, 3, 1], inputs="flow", outputs="level"),
    control.summing_junction(["r", "-level"], "level error"),
    control.summing_junction(["wanted flow", "-flow"], "flow error"),
]
outer = cd.Tunable("outer", cd.PID("pid", tf=0.02), inputs="level error", outputs="wanted flow")
inner = cd.Tunable("inner", "pi", inputs="flow error", outputs="u")
diagram = cd.Diagram([*fixed, outer, inner], name="cascade")

crossovers = {diagram.loop("level"): 0.2, diagram.loop("flow", open="level"): 2.0}  # rad/s
shapes = [cd.stack(wc / s * loop.S, s / wc * loop.T) for loop, wc in crossovers.items()]
result = cd.design([cd.HinfNorm(shape) for shape in shapes], starts=2, restarts=0)
print(result)

closed = control.interconnect([*fixed, *result.blocks.values()], inputs="r", outputs=["level", "flow"])
times, outputs = control.step_response(closed, 30)
figure, ax = plt.subplots(figsize=(5.2, 3.4), layout="constrained")
ax.plot(times, outputs[:, 0].T, label=closed.output_labels)
ax.set(xlabel="time (s)", title="Step in the level's set point")
ax.legend(frameon=False)
Path("out").mkdir(exist_ok=True)
figure.savefig("out/cascade.png", dpi=150)
