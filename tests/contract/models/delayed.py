import ctrldesign as cd

from ..reference import lags, with_pade
from ..rows import ModelRow

NO_STATE_MATRIX = dict.fromkeys(
    ["damping", "natural-frequency", "stability-radius", "pseudospectral"], "(?i)delay"
)


def delayed(delay):
    return cd.delayed(lags(inputs="u", outputs="y"), delay)


ROWS = [
    ModelRow(
        "delayed",
        lambda: [delayed(0.2)],
        lambda: [with_pade(lags(), 0.2)],
        tolerance=1e-3,
        refuses=NO_STATE_MATRIX,
    ),
    ModelRow(
        "delayed-box",
        lambda: [cd.Uncertain(delayed, delay=(0.1, 0.3))],
        lambda: [with_pade(lags(), delay) for delay in (0.2, 0.1, 0.15, 0.25, 0.3)],
        tolerance=2e-3,
        saved_whole=False,
        share=22,
        refuses=NO_STATE_MATRIX,
    ),
]
