import numpy as np

import ctrldesign as cd

from ..rows import StructureRow


def bounded_gain(sign):
    lower, upper = sorted([sign * 1.0, sign * 2.0])
    return {"structure": cd.Structure(lower=lower, upper=upper)}


def fixed_pole(sign):
    return {"order": 1, "structure": cd.Structure(fixed={"A": -0.5}, lower=-2, upper=2)}


ROWS = [
    StructureRow("bounded-gain", bounded_gain, lambda K: K.nstates == 0 and 1 <= K.D[0, 0] <= 2),
    StructureRow("free", lambda sign: {"order": 1}, lambda K: K.nstates == 1),
    StructureRow("fixed-pole", fixed_pole, lambda K: K.A == -0.5 and np.abs([K.B, K.C, K.D]).max() <= 2),
]
