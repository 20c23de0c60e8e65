import control
import numpy as np
from scipy import sparse

import ctrldesign as cd

from ..rows import ModelRow

STATES = 64  # a sparse plant of up to 60 states is made dense
A = sparse.diags_array([100.0, -201.0, 100.0], offsets=[-1, 0, 1], shape=(STATES, STATES))
B, C = 100 * np.eye(1, STATES, 20).T, np.eye(1, STATES, 32)

ROWS = [
    ModelRow(
        "sparse",
        lambda: [cd.SparsePlant(A, B, C, dt=0, input_names=["u"], output_names=["y"])],
        lambda: [control.ss(A.toarray(), B, C, 0)],
        tolerance=1e-3,
        refuses=dict.fromkeys(
            ["damping", "natural-frequency", "stability-radius", "pseudospectral"], "(?i)sparse"
        ),
    )
]
