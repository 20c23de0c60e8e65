import control
import numpy as np

import ctrldesign as cd

from ..rows import StructureRow


def filtered_pi(sign):
    law = cd.Formula("k * (1 + wi/s) / (1 + s/wl)", k=sorted([sign * 0.1, sign * 1.0]), wi=(0.1, 1), wl=20)
    return {"structure": law}


def has_its_poles(K):
    """An integrator and the filter, which Tustin's rule samples."""
    wanted = control.tf(1, [1, 20, 0])
    return np.allclose(
        np.sort(K.poles()), np.sort((wanted.sample(K.dt, "tustin") if K.dt else wanted).poles())
    )


ROWS = [StructureRow("formula", filtered_pi, has_its_poles)]
