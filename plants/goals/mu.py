"""`Mu`: robust stability and robust performance under unmodelled dynamics."""

import math

from plants.closed_loops.approximated import approximated
from plants.closed_loops.closed_loop import ClosedLoop, RobustForm, models_of
from plants.errors import InputError
from plants.goals.base import Goal
from plants.goals.transfer import TransferGoal
from plants.loops.channel import Channel
from plants.loops.subjects import SubjectLike, as_subject
from plants.loops.wiring import Interconnection
from plants.measures import Measure
from plants.measures.hinf import Hinf
from plants.models.model import Model

ROBUST_STABILITY_LIMIT = 0.998  # of mu, where only stability is asked for; a proof then stays below 1


class Mu(TransferGoal):
    """The peak over frequency of the structured singular value of a loop around a perturbed model.

    Of a loop or a diagram it measures robust stability: below 1, every plant of the model is stable. Of a channel, or
    of a model with w and z, it measures robust performance: below 1, every plant also keeps that gain below 1. In
    general a value m holds the gain to m for perturbations of size 1 / m.

    The value is the upper bound on mu, with the best scales at each frequency. It is mu itself for up to three blocks,
    of which the performance is one. It is infinite if the nominal loop is unstable.

    Parameters
    ----------
    plant : Channel, Loop, Diagram or a model from `perturbed`
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> s = control.tf("s")
    >>> loop = cd.Loop(cd.perturbed(1 / s, input=0.25))
    >>> round(cd.Mu(loop).value(2.0), 6)
    0.25
    >>> round(cd.Mu(1 / s * loop.S).value(2.0), 6)
    0.75
    """

    name, title = "mu", "mu"
    measures_channel, is_peak = False, False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_perturbed(self.measured):
            raise InputError(
                f"Mu needs unmodelled dynamics, and {self.plant.name or 'this plant'} has none. Give them with "
                "perturbed(plant, input=weight), or use HinfNorm for the plant as it is."
            )

    @property
    def has_performance(self) -> bool:
        """Whether it measures robust performance, and not robust stability alone."""
        return isinstance(self.subject, Channel) if self.subject else self.plant.has_performance_channel

    @property
    def description(self) -> str:
        if isinstance(self.subject, Channel):
            return super().description
        return f"{super().description} for robust {'performance' if self.has_performance else 'stability'}"

    def robust_forms(self) -> list[RobustForm]:
        return [RobustForm(self.channel, "full" if self.has_performance else None, worst_case=False)]

    def evaluate(self, loop: ClosedLoop) -> float:
        """Without a perturbation, only the performance block is left."""
        if self.has_performance:
            return loop.peak(self.channel).value
        return 0.0 if loop.is_stable(self.channel) else math.inf

    def measure(self, order: int) -> Measure:
        """The measure of the nominal loop. The search takes `perturbed.scaled_goals` in this goal's place."""
        return Hinf(self.discrete, self.loop(order).states)


def is_perturbed(subject: "SubjectLike | Goal") -> bool:
    """Whether a model, or any model of a loop, a diagram or a goal, has unmodelled dynamics."""
    given = subject.measured if isinstance(subject, Goal) else as_subject(subject)
    whole = given if isinstance(given, Model) and not isinstance(given, Interconnection) else given.wiring
    return any(model.has_unmodelled_dynamics for model in approximated(models_of(whole)))
