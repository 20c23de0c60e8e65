"""The closed loops around every plant of a perturbed model."""

import math
from functools import cached_property

import numpy as np

from plants.closed_loops.approximated import close
from plants.closed_loops.closed_loop import Assessment, ClosedLoop, Criterion, Reads, RobustForm, replaced
from plants.findings import Finding, Severity
from plants.loops.channel import Channel
from plants.measures.resolvent import Complex
from plants.measures.stability import boundary, stability_indices
from plants.models.model import Model
from plants.perturbed.analysis import PeakAnalysis
from plants.perturbed.opened import Opened, opened
from plants.perturbed.scaled_goals import STABILITY, scaled_goal

NOMINALLY_UNSTABLE = Finding(
    "nominal-loop-unstable", "The loop is unstable even without a perturbation.", severity=Severity.NOTE
)


class PerturbedClosedLoop(ClosedLoop):
    """Goals and stability concern every perturbation. Poles, responses and margins are asked of `nominal`."""

    kind = "a perturbed model"

    @cached_property
    def opened(self) -> Opened:
        return opened(self.whole)

    @cached_property
    def unperturbed(self) -> ClosedLoop:
        """The loop at Delta = 0, which may still hold a box of parameters."""
        models: dict[Model, Model] = {model: model.unperturbed for model in self.opened.models}
        return close(replaced(self.whole, models), self.controller, self.discrete)

    @property
    def nominal(self) -> ClosedLoop:
        return self.unperturbed.nominal

    def analysis(self, form: RobustForm) -> PeakAnalysis:
        """The peak that decides this form of a goal."""
        goal = scaled_goal(self.whole, form)
        return self._assessments.get(goal, lambda: PeakAnalysis(goal, self.controller))

    def stability(self, channel: Channel | None = None) -> PeakAnalysis:
        """The peak that decides robust stability. If the channel cuts signals, it is that of the loop without them."""
        return self.analysis(STABILITY._replace(channel=channel if channel and channel.cut_paths else None))

    def is_stable(self, channel: Channel | None = None) -> bool:
        found = self.stability(channel)
        return found.cost < 1 and found.peak.value < 1

    def check_well_posed(self) -> None:
        self.nominal.check_well_posed()

    def poles(self) -> Complex:
        return self.nominal.poles()

    def deciding_poles(self, reads: Reads) -> Complex:
        """The nominal poles, and one that stands for the perturbations: it crosses the boundary where mu passes 1."""
        poles, edge = self.nominal.deciding_poles(reads), boundary(self.discrete)
        if (mu := self.stability()).cost == math.inf:
            return poles
        index = edge + (mu.cost - 1) * (edge - stability_indices(poles, self.discrete).max())
        return np.append(poles, max(index, 0.0) if self.discrete else index)

    def outermost(self, channel: Channel | None = None) -> float:
        """The nominal loop's; but at least the boundary, if some perturbation takes a pole there."""
        nominal = self.nominal.outermost(channel)
        return nominal if self.is_stable(channel) else max(nominal, boundary(self.discrete))

    def value(self, goal: Criterion) -> float:
        if not (forms := goal.robust_forms()):
            return goal.evaluate(self)
        return goal.from_cost(max(map(self._cost, forms)))

    def _cost(self, form: RobustForm) -> float:
        if form.worst_case and not self.stability(form.channel).cost < 1:
            return math.inf
        return self.analysis(form).cost

    def _assess(self, goal: Criterion) -> Assessment:
        value, stable, forms = self.value(goal), self.is_stable(), goal.robust_forms()
        findings = [] if stable else [self._instability()]
        deciding = max(map(self.analysis, forms), key=lambda each: each.cost, default=self.stability())
        inner = deciding.goal.assess_under(self.controller)
        if forms and goal.from_cost(value) < math.inf:
            findings.append(self._peak_note(goal, deciding, [self.analysis(form).bound for form in forms]))
        return Assessment(value, stable, (*findings, *inner.findings), inner.parameters)

    def _instability(self) -> Finding:
        mu = self.stability()
        if mu.cost == math.inf:
            return NOMINALLY_UNSTABLE
        size = 1 / max(mu.cost, mu.peak.value)
        return Finding(
            "not-robustly-stable",
            f"The nominal loop is stable, but its stability is assured only for {100 * size:.3g}% of the "
            f"perturbation. It is weakest at {mu.peak.frequency:.3g} rad/{'sample' if self.dt is True else 's'}.",
            {"stability_margin": size, "frequency": mu.peak.frequency},
            severity=Severity.ERROR,
        )

    def _peak_note(self, goal: Criterion, deciding: PeakAnalysis, bounds: list[float | None]) -> Finding:
        """What is proved of the goal, and which block costs it most."""
        names, sentences, facts = self.opened.names, [], {}
        if (bound := max(math.inf if each is None else each for each in bounds)) < math.inf:
            facts["bound"] = limit = goal.from_cost(bound)
            claim = f"{'at least' if goal.maximized else 'at most'} {rounded_safely(limit, goal.maximized)}"
            sentences.append(f"The {goal.description} is proved to be {claim}, over all frequencies.")
        else:
            sentences.append(
                f"The {goal.description} comes from a search of the frequencies, and is not proved."
            )
        if len(names) > 1 and (shares := deciding.shares(len(names))).any():
            facts |= dict(zip(names, shares.tolist(), strict=True))
            sentences.append(
                f"The perturbation at {names[shares.argmax()]} costs it the most: 1% less of that gains "
                f"{shares.max():.2g}%."
            )
        return Finding("perturbed-peak", " ".join(sentences), facts, severity=Severity.NOTE)


def rounded_safely(bound: float, is_lower: bool) -> str:
    """A bound in four digits, rounded so that it still holds."""
    if not 0 < abs(bound) < math.inf:
        return f"{bound:g}"
    unit = 10.0 ** (math.floor(math.log10(abs(bound))) - 3)
    return f"{(math.floor if is_lower else math.ceil)(bound / unit) * unit:.4g}"
