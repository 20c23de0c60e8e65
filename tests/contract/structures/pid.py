import numpy as np

import ctrldesign as cd

from ..rows import StructureRow


def has_poles(K, *time_constants):
    """Whether the poles are an integrator's and those of filters, as `PIDGains` defines them."""
    filters = [tf / (tf + K.dt) if K.dt else -1 / tf for tf in time_constants]
    return np.allclose(np.sort(K.poles()), [*filters, 1 if K.dt else 0])


def pid(sign):
    gains = tuple(sorted([sign * 0.1, sign * 1.0]))
    return {"structure": cd.PID("pid", tf=0.2, kp=gains, ki=gains, kd=gains)}


ROWS = [
    StructureRow("pi", lambda sign: {"structure": "pi"}, has_poles),
    StructureRow("pid", pid, lambda K: has_poles(K, 0.2)),
]
