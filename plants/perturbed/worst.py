"""The two bounds on a goal's worst case over unmodelled dynamics: one by an example, and one by a proof."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from plants.closed_loops.closed_loop import Criterion, RobustForm
from plants.mu.proof import Proof
from plants.perturbed.analysis import PeakAnalysis
from plants.perturbed.closed_loop import PerturbedClosedLoop, rounded_safely

if TYPE_CHECKING:
    import control

Prover = Callable[[PeakAnalysis], Proof]


class Bounds(NamedTuple):
    """A cost that `perturbation` reaches at `frequency`, and a proved `bound` that none passes, if there is one."""

    value: float
    bound: float | None
    perturbation: "control.StateSpace | None"  # None if the nominal loop reaches that cost
    frequency: float
    parameters: dict[str, float]
    size: float = 0.0  # the perturbation's norm
    remark: str = ""  # why there is no bound, or why it is loose


def bounds_on(goal: Criterion, loop: PerturbedClosedLoop, prove: Prover) -> Bounds:
    """The bounds on the goal's cost. A goal on stability alone counts as its mu."""
    found = [_bounds(form, loop, goal, prove) for form in goal.robust_forms()] or [
        stability_bounds(goal, loop, prove)
    ]
    loosest = max(found, key=lambda each: (each.bound is None, each.bound or 0.0))
    return max(found, key=lambda each: each.value)._replace(bound=loosest.bound, remark=loosest.remark)


def stability_bounds(goal: Criterion, loop: PerturbedClosedLoop, prove: Prover) -> Bounds:
    """The bounds on mu for robust stability. The perturbation has the size 1 / mu, and puts a pole on the boundary."""
    return _of_peak(loop.stability(goal.channel), loop, prove)


def _bounds(form: RobustForm, loop: PerturbedClosedLoop, goal: Criterion, prove: Prover) -> Bounds:
    if not form.worst_case or loop.is_stable(form.channel):
        return _of_peak(loop.analysis(form), loop, prove)
    failing = _of_peak(loop.stability(form.channel), loop, prove)
    bound = None if failing.bound is None else math.inf
    if failing.value >= 1:
        return failing._replace(value=math.inf, bound=bound)
    # Stability is neither proved nor refuted. The example of mu is no larger than 1, if mu is at least 1.
    mu = _of_peak(loop.analysis(form._replace(worst_case=False)), loop, prove)
    nominal = Bounds(
        goal.from_cost(loop.nominal.value(goal)), bound, None, math.nan, {}, remark=failing.remark
    )
    return mu._replace(bound=bound) if mu.value >= max(1.0, nominal.value) else nominal


def _of_peak(analysis: PeakAnalysis, loop: PerturbedClosedLoop, prove: Prover) -> Bounds:
    import control

    (bound, remark), (value, frequency) = prove(analysis), analysis.peak
    if not 0 < value < math.inf:
        return Bounds(value, bound, None, frequency, analysis.parameters, remark=remark)
    value, (A, B, C, D), frequency = analysis.attained(len(loop.opened.blocks))
    size = 1.0 if analysis.goal.fixed or not value else 1 / value
    perturbation = control.ss(A, B, size * C, size * D, loop.dt, name="Delta")
    return Bounds(value, bound, perturbation, frequency, analysis.parameters, size, remark)


def worst_case_message(
    title: str, value: float, bound: float | None, found: Bounds, loop: PerturbedClosedLoop
) -> str:
    """The sentences of `worst_case`. `value` and `bound` are those of `found`, as values of the goal."""
    if not loop.stability().cost < math.inf:
        place = _place(found, loop)
        return f"The loop is UNSTABLE even without a perturbation{place}, so its worst {title} is {value:g}."
    if found.value == math.inf:
        if found.perturbation is None:
            return f"The {title} is {value:g} even without a perturbation."
        return f"Some loops are UNSTABLE, so the worst {title} is {value:g}. {_failure(found, loop)}"
    example = f"The worst {title} found is {value:.6g}{_place(found, loop)}."
    if bound is None:
        return f"{example} No bound is proved. {found.remark}"
    if found.bound == math.inf:
        reason = found.remark or "It is not certain that every loop is stable."
        return f"{example} No bound is proved. {reason}"
    is_lower = bound != found.bound
    claim = f"at {'least' if is_lower else 'most'} {rounded_safely(bound, is_lower)}"
    return f"{example} It is proved to be {claim}. {found.remark}".strip()


def margin_message(found: Bounds, loop: PerturbedClosedLoop) -> str:
    """The sentences of `stability_margin`, from the bounds on mu."""
    if found.value == math.inf:
        return f"The stability margin is 0: the loop is UNSTABLE even without a perturbation{_place(found, loop)}."
    example = (
        _failure(found, loop) if found.value else "No perturbation was found that makes the loop unstable."
    )
    verdict = "Part of the model is UNSTABLE. " * (found.value >= 1)
    if found.bound is None or found.bound == math.inf:
        return f"{verdict}{example} No bound is proved. {found.remark}".strip()
    verdict = "Every plant of the model is stable. " if found.bound < 1 else verdict
    least = rounded_safely(1 / found.bound, True)
    return f"The stability margin is proved to be at least {least}. {verdict}{example} {found.remark}".strip()


def _failure(found: Bounds, loop: PerturbedClosedLoop) -> str:
    return f"A perturbation of size {found.size:.6g} makes the loop lose its stability{_place(found, loop)}."


def _place(found: Bounds, loop: PerturbedClosedLoop) -> str:
    places = [f"{found.frequency:.4g} rad/{'sample' if loop.dt is True else 's'}"] * (
        found.perturbation is not None
    )
    places += [f"{name} = {value:.6g}" for name, value in found.parameters.items()]
    return f", at {', '.join(places)}" if places else ""
