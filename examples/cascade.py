"""A reactor's temperature, held by a PI that sets its jacket's PI. Both are tuned together and exported as one law."""

import control
import numpy as np

import ctrldesign as cd

jacket = control.tf(0.8, np.polymul([20, 1], [3, 1]), inputs="valve", outputs="jacket")
vessel = control.tf(1, np.polymul([200, 1], [30, 1]), inputs="jacket", outputs="reactor")
sums = control.summing_junction(["r", "-reactor"], "e1"), control.summing_junction(["r2", "-jacket"], "e2")
outer = cd.Tunable("outer", "pi", inputs="e1", outputs="r2")
inner = cd.Tunable("inner", "pi", inputs="e2", outputs="valve")
cascade = cd.Diagram([jacket, vessel, *sums, outer, inner], name="cascade")

slow, fast = cascade.loop("reactor"), cascade.loop("jacket", open="reactor")
bounds = [cd.HinfNorm(slow.S) <= 1.4, cd.HinfNorm(fast.S) <= 1.3, cd.IntegratedError(fast.S) <= 6]
result = cd.design(cd.IntegratedError(slow.S), bounds, starts=2, restarts=0)
print(result)

law = {"dt": 0.5, "inputs": ["r", "reactor", "jacket"], "outputs": ["valve"], "limits": {"valve": 50}}
run = result.simulate(np.arange(0, 900, 0.5), r=25, **law)
run.plot().savefig("cascade.png")
print(result.export("cascade.c", **law))
