"""An ill-conditioned plant can have wide margins at each end, and yet go unstable with small changes at both."""

from typing import NamedTuple

from ctrldesign.analysis.feedback_loop import FeedbackLoop
from ctrldesign.text import number, roughly
from plants.findings import Finding
from plants.frequency.disk import disk_margin

THIN_DISK = 0.3  # about what a peak of S of 3 leaves. Of several loops, that peak would depend on the units.
# Changes at the two ends multiply, which halves the disk margin of a single loop.
THIN_DISK_AT_BOTH = THIN_DISK / 2
# One control cannot guard several sensors, nor one sensor several controls, so only an extreme case is told there.
THIN_DISK_AT_BOTH_OF_ONE_LOOP = 0.05


class ThinAtBothEnds(NamedTuple):
    """A disk margin at a plant's inputs and outputs at once, and the least that would not be thin."""

    disk: float
    least: float

    @property
    def fault(self) -> str:
        return (
            f"with changes at the plant's inputs and outputs at once, the disk margin is {number(self.disk, 3)}, "
            f"which covers only {roughly(200 * self.disk / (2 + self.disk))}% of gain in each"
        )


def thin_at_both_ends(loop: FeedbackLoop) -> ThinAtBothEnds | None:
    """For a stable loop with several channels, its margin at both ends if that is thin."""
    shape = loop.feedback.sweep[1].G.shape[1:]
    if loop.model is None or shape == (1, 1):
        return None
    least = THIN_DISK_AT_BOTH if min(shape) > 1 else THIN_DISK_AT_BOTH_OF_ONE_LOOP
    disk = disk_margin(loop.feedback, "both")
    return None if disk >= least else ThinAtBothEnds(disk, least)


def hidden_thin_margin(loop: FeedbackLoop) -> Finding | None:
    """The finding that the margin at both ends is thin, where the table of margins looks sound."""
    if loop.margins.disk < THIN_DISK or (thin := thin_at_both_ends(loop)) is None:
        return None
    statement = f"The margins are thinner than those of the table: {thin.fault}."
    return Finding("thin-margins", statement, {"disk": thin.disk})
