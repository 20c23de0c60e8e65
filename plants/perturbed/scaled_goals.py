"""A goal on a perturbed model as goals on its nominal model: peaks of the bound on mu, with Delta's channels."""

from dataclasses import dataclass, replace
from functools import cached_property

from plants.closed_loops import matrices
from plants.closed_loops.closed_loop import EVERY_FREQUENCY, ClosedLoop, RobustForm, Whole
from plants.closed_loops.matrices import LoopMatrix
from plants.goals.scaled import ScaledGoal
from plants.loops.channel import Channel
from plants.loops.weighted import Band
from plants.lti.peaks import Peak
from plants.models.channels import with_channels
from plants.models.plant import Plant
from plants.mu.blocks import DeltaBlock
from plants.mu.bound import ScaledBound
from plants.mu.peak import near_peak
from plants.perturbed.opened import opened

STABILITY = RobustForm(None, None, worst_case=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScaledPeak(ScaledGoal):
    """The peak of the bound on mu of a channel, or of the first entries of a bare model's w and z.

    If some blocks are `fixed`, it is the skewed bound: the worst gain while those have norm 1.
    """

    title = "mu"
    is_peak, holds_perturbation = False, True

    blocks: tuple[DeltaBlock, ...]
    fixed: int = 0
    band: Band = EVERY_FREQUENCY
    to_delta: Channel | None = None  # the part of its channel that the fixed blocks close

    def scaled_bound(self) -> ScaledBound:
        return ScaledBound(self.blocks, self.fixed)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The rows and the columns of the matrix that the blocks close."""
        return sum(block.columns for block in self.blocks), sum(block.rows for block in self.blocks)

    @property
    def frequencies(self) -> Band:
        return matrices.per_sample(self.band, self.plant.dt)

    def peak_on(self, loop: ClosedLoop) -> Peak:
        """Its cost on one closed loop, and the frequency of that peak."""
        size, (rows, columns) = near_peak(self.scaled_bound()), self.shape
        if self.channel is not None and len(self.blocks) == 1:
            return loop.peak(self.channel)
        return loop.peak(self.channel, self.band, lambda responses: size(responses[:, :rows, :columns]))

    def evaluate(self, loop: ClosedLoop) -> float:
        return self.from_cost(self.peak_on(loop).value)

    @cached_property
    def prerequisite(self) -> "ScaledPeak | None":
        if not self.fixed:
            return None
        subject = self.to_delta.on(self.channel.wiring) if self.to_delta and self.channel else self.plant
        return ScaledPeak(subject, blocks=self.blocks[: self.fixed])

    def _new_loop(self, plant: Plant, order: int) -> LoopMatrix:
        if self.channel is None and plant.D11.shape != self.shape:
            plant = with_channels(plant, slice(self.shape[0]), slice(self.shape[1]))
        return super()._new_loop(plant, order)


class ScaledMargin(ScaledPeak):
    """The reciprocal of that peak, for a goal that is maximised."""

    maximized = True


def scaled_goal(whole: Whole, form: RobustForm, maximized: bool = False, weight: float = 1.0) -> ScaledPeak:
    """The goal on the nominal models that stands for this form of a goal on the perturbed ones."""
    pulled_out = opened(whole)

    def new() -> ScaledPeak:
        subject, blocks, to_delta = pulled_out.closable(form)
        fixed = len(pulled_out.blocks) if form.worst_case else 0
        return (ScaledMargin if maximized else ScaledPeak)(
            subject, blocks=blocks, fixed=fixed, band=form.band, to_delta=to_delta
        )

    goal = pulled_out.goals.get((form, maximized), new)
    return goal if weight == 1 else replace(goal, weight=weight)
