from ..reference import lags
from ..rows import ModelRow

NAMES = {"inputs": "u", "outputs": "y"}

ROWS = [
    ModelRow("dense", lambda: [lags(**NAMES)], lambda: [lags()]),
    ModelRow("sampled", lambda: [lags(**NAMES).sample(0.1)], lambda: [lags().sample(0.1)], dt=0.1),
    ModelRow("list", lambda: [lags(gain, **NAMES) for gain in (1.5, 2)], lambda: [lags(1.5), lags(2)]),
]
