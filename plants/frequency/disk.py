"""The disk margin of a loop's frequency response: 1 / (the peak of the bound on mu of S - I/2).

Each channel's gain and phase vary on their own (Seiler, Packard and Gahinet, 2020), so no unit changes the margin.
"""

from functools import partial
from typing import Literal

import numpy as np

from nsopt_core.arrays import Array
from plants.frequency.feedback import Feedback, LoopSample
from plants.lti.stacks import largest_gain
from plants.measures.resolvent import Complex
from plants.mu.blocks import DeltaBlock
from plants.mu.bound import ScaledBound

Place = Literal["input", "output", "both"]

MAX_OPTIMAL_SCALES = (
    24  # channels; more are only balanced, which can understate the margin but is far quicker
)
BALANCING_SWEEPS = 30
PEAK_SHARE = (
    0.94  # a bound below this share of the largest need not be exact, since the search passes it over
)


def disk_margin(loop: Feedback, at: Place | None = None) -> float:
    """The disk margin of a stable loop at its inputs, its outputs or both at once; by default the lesser of two."""
    if at is None and loop.sweep[1].G.shape[1:] != (1, 1):
        return min(disk_margin(loop, "input"), disk_margin(loop, "output"))
    return 1 / loop.peak(partial(inverse_disk_margins, at=at or "output")).value


def inverse_disk_margins(sample: LoopSample, at: Place) -> Array:
    """The bound on mu of S - I/2 at each frequency, exact near the largest and above the truth elsewhere."""
    left, right = _complementary_factors(sample, at)
    channels, rank = left.shape[1:]
    if rank == 1 or channels > MAX_OPTIMAL_SCALES:  # balancing is optimal for rank one, by symmetry
        left, right = _balanced(left, right)
        if channels > 2 * rank:  # T acts within a smaller space
            basis = np.linalg.qr(np.concatenate([left, right.conj().mT], axis=2))[0]
            left, right = basis.conj().mT @ left, right @ basis
        return largest_gain(0.5 * np.eye(left.shape[1]) - left @ right)
    return ScaledBound([DeltaBlock(1, 1)] * channels)(0.5 * np.eye(channels) - left @ right, share=PEAK_SHARE)


def _complementary_factors(sample: LoopSample, at: Place) -> tuple[Complex, Complex]:
    """Two factors of T = I - S, for the loop broken at that place."""
    G, KS = sample
    if at != "both":
        return (KS, G) if at == "input" else (G, KS)
    count, outputs, inputs = G.shape
    if inputs > outputs:  # the transposed loop has the same bound, and thinner factors
        return _complementary_factors(LoopSample(G.mT, KS.mT), at)
    # Broken at y and at u, the loop has the sensitivity [[I - G KS, G Si], [-KS, Si]], with Si = I - KS G.
    identity = np.broadcast_to(np.eye(inputs), (count, inputs, inputs))
    return (
        np.block([[G, np.zeros_like(G)], [identity, identity]]),
        np.block([[KS, KS @ G - identity], [np.zeros_like(KS), identity]]),
    )


def _balanced(left: Complex, right: Complex) -> tuple[Complex, Complex]:
    """The factors of D T D^-1, in which each row of T has the length of its column (Osborne, 1960)."""
    for _ in range(1 if left.shape[2] == 1 else BALANCING_SWEEPS):
        if left.shape[2] == 1:
            rows, columns = np.abs(left[:, :, 0]) ** 2, np.abs(right[:, 0]) ** 2
        else:
            rows = np.abs(np.sum(left @ (right @ right.conj().mT) * left.conj(), axis=2))
            columns = np.abs(np.sum((left.conj().mT @ left) @ right * right.conj(), axis=1))
        in_loop = (rows > 0) & (columns > 0)
        scales = (np.where(in_loop, columns, 1.0) / np.where(in_loop, rows, 1.0)) ** 0.25
        left, right = left * (in_loop * scales)[:, :, None], right * (in_loop / scales)[:, None]
    return left, right
