"""Runs dkpy, in an environment of its own, on its own model of the distillation column. Prints its controller as JSON.

The settings are those of its README, in one process so that all its CPU time is counted.
"""

import contextlib
import json
import sys
import time

import dkpy
import numpy as np

column = dkpy.example_skogestad2006_p325()
blocks = [dkpy.ComplexFullBlock(size, size) for size in (1, 1, 2)]
began = time.process_time()
iteration = dkpy.DkIterListOrder(
    dkpy.HinfSynSlicot(), dkpy.SsvLmiBisection(n_jobs=1), dkpy.DScaleFitSlicot(), fit_orders=[4, 4, 4]
)
with contextlib.redirect_stdout(sys.stderr):
    K, _, value, _, _ = iteration.synthesize(column["P"], 2, 2, np.logspace(-3, 3, 61), blocks)
controller = {name: getattr(K, name).tolist() for name in "ABCD"}
print(json.dumps({"controller": controller, "value": float(value), "seconds": time.process_time() - began}))
