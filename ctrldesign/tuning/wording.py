"""A tuned design's message and findings, in the terms of `tune`'s own arguments."""

import time
from collections.abc import Sequence
from dataclasses import replace

from ctrldesign.result import Design
from ctrldesign.results.deferred import later
from ctrldesign.results.record import Outcome
from ctrldesign.synthesis.explanation import CUT_SHORT, conflict, is_in_doubt, stable_opening
from ctrldesign.text import frequency_unit, listed, number
from ctrldesign.tuning.limits import HALF_POWER, Limits
from ctrldesign.tuning.tuner import Tuner
from plants.findings import Finding
from plants.goals.mu import is_perturbed
from plants.loops.loop import Loop
from plants.messages import Argument, Message, joined

PEAKS = {"ms": "the peak of S", "mt": "the peak of T", "max_effort": "the effort"}
LOOSEST_USUAL_PEAK = 2.0


def explained(result: Design, tuner: Tuner, limits: Limits) -> Design:
    """The design that `tuner` made under these limits, as `tune` words it."""
    cut_short = result.cut_short or next((each.cut_short for each in tuner.designs if each.cut_short), "")
    if not result.stable:
        sentences = [_instability(result, tuner)]
    elif not result.feasible:
        sentences = _infeasibility(result, tuner, limits, searched=not cut_short)
    else:
        sentences = _success(result, tuner, limits)
    if result.stable or not result.cut_short:  # otherwise the design's own message is kept, and says it
        sentences = [text for ending, text in CUT_SHORT.items() if ending == cut_short] + sentences
    findings = later(lambda: [replace(each, advice=_own_advice(each, tuner)) for each in result.findings])
    return replace(
        result,
        message=joined(" ", sentences),
        cut_short=cut_short,
        findings=findings,
        margins=later(lambda: result.margins),
        runs=sum(each.runs for each in tuner.designs),
        evaluations=sum(each.evaluations for each in tuner.designs),
        seconds=time.time() - tuner.began,
    )


def about_perturbations(loops: Sequence[Loop]) -> list[str]:
    """The sentence that says which results cover the unmodelled dynamics, if there are any."""
    said = "Stability and the peaks hold for every perturbation; the objective and the steps are the nominal plant's."
    return [said] * any(map(is_perturbed, loops))


def _success(result: Design, tuner: Tuner, limits: Limits) -> list[str]:
    assert result.pid is not None
    aim = "integrated error" if "i" in tuner.terms else "error that remains"
    stated = PEAKS | ({"max_tf": "the derivative's filter tf"} if limits.max_tf else {})
    kept = listed([f"{what} at most {getattr(limits, name):g}" for name, what in stated.items()])
    others = any(limit is not None for name, limit in limits._asdict().items() if name not in stated)
    sentences = [
        stable_opening(
            len(tuner.loops), is_in_doubt(result.goals, result.matrices), "every limit holds" * others
        ),
        f"It is tuned for the least {aim} after a load step, with {kept}.",
        *about_perturbations(tuner.loops),
    ]
    if relaxed := [name for name in PEAKS if getattr(limits, name) != getattr(tuner.defaults, name)]:
        changes = [
            f"{PEAKS[name]} from {getattr(tuner.defaults, name):g} to {getattr(limits, name):g}"
            for name in relaxed
        ]
        sentences.append(
            f"No {tuner.terms.upper()} controller within the default limits was found, so they were "
            f"relaxed: {listed(changes)}."
        )
    if (
        limits.max_tf
        and tuner.given.max_tf is None
        and result.pid.kd.any()
        and result.pid.tf > 0.999 * limits.max_tf
    ):
        opening = "The filter is at that limit, and a larger "
        sentences.append(Message(opening, Argument("max_tf"), " may lower the error."))
    cut_off = [each for each in result.constraints if each.limit == HALF_POWER]
    if cut_off and not any(each.active or each.after > 0.99 * HALF_POWER for each in cut_off):
        unit = frequency_unit(result.matrices.dt)
        sentences.append(
            f"The other limits keep the bandwidth below the {number(limits.bandwidth or 0)} {unit} asked for."
        )
    if result.gain.size == 1 and sum(gain.item() for gain in result.pid[:3]) < 0:
        sentences.append("The gains are negative, which is the sign that this plant needs.")
    if not tuner.has_time_scale and tuner.given.max_effort is None:
        opening = "This plant has no time scale of its own, so choose the loop's speed with "
        sentences.append(Message(opening, Argument("bandwidth"), "."))
    return sentences


def _infeasibility(result: Design, tuner: Tuner, limits: Limits, searched: bool) -> list[str]:
    names = [name for loop in tuner.loops for name, _ in limits.bounds(loop, "i" in tuner.terms)]
    arguments = dict(zip(result.constraints, map(Argument, names), strict=False))

    def describe(outcome: Outcome) -> str:
        return Message(f"{outcome.title} (", arguments.get(outcome, "stability"), ")")

    several = sum(each.active or not each.holds for each in result.constraints) > 1
    return [
        f"No {tuner.terms.upper()} controller that meets the limits was found.",
        conflict(result.constraints, describe, searched),
        f"Loosen {'one of them' if several else 'it'}{_more_terms(tuner)}." * searched,
    ]


def _instability(result: Design, tuner: Tuner) -> str:
    if result.obstacle or result.cut_short:  # the design's own message says what it is
        return result.message
    what = "the plant" if len(tuner.loops) == 1 else "every plant"
    return (
        f"No {tuner.terms.upper()} controller that stabilises {what} "
        f"was found. Try a controller with more states, from design{_more_terms(tuner)}."
    )


def _more_terms(tuner: Tuner) -> str:
    return "" if "d" in tuner.terms else ', or try "pid"'


def _own_advice(finding: Finding, tuner: Tuner) -> str:
    """The review advises arguments of `design`, which `tune` does not take."""
    if finding.code == "thin-margins":
        if (tuner.given.ms or 0) > LOOSEST_USUAL_PEAK:
            return Message("lower the limit, as with ", Argument("ms", LOOSEST_USUAL_PEAK))
        return f"try a controller with more states, from design{_more_terms(tuner)}"
    if finding.code == "huge-gain":
        return Message("lower ", Argument("max_effort"))
    return "use design, and " + finding.advice if finding.remedies else finding.advice
