"""What an export says: in its header, of its check, and when it refuses."""

import math
import re

import numpy as np

from ctrldesign.export import recheck
from ctrldesign.export.equations import Variable
from ctrldesign.export.feedthrough import feedthrough_in_code, feedthrough_loop_gain
from ctrldesign.export.law import NO_LIMIT, SampledLaw
from ctrldesign.export.network import Cut
from ctrldesign.results.record import DesignRecord
from ctrldesign.text import counted, number, number_beside, printable
from plants.closed_loops.closed_loop import Assessment
from plants.controllers.controller import Controller
from plants.findings import doubts_in
from plants.loops.wiring import Wiring
from plants.measured.findings import FROM_A_FIT
from plants.messages import SAMPLE, Argument, Message
from plants.models.model import Model
from plants.models.plant import dense
from plants.uncertain.box import describe
from plants.uncertain.operating_range import operating_ranges

BOUNDARY_DISTANCE = 1e-8  # A pole this near the unit circle may just be slow beside the sample time.
MAX_HOLD_SHARE = 0.2  # The share of the delay margin that holding u, a delay of half a period, may take.
FEWEST_RATE_DIGITS = 5  # A change of this many times the last digit of u is rounded by up to a tenth.
RINGING_POLE = -0.5  # A sampled pole left of this changes the sign of u for several periods after each step.


def arrays(design: DesignRecord, law: SampledLaw, is_whole: bool) -> tuple[list[str], list[str], list[str]]:
    """A description of each entry of y, of u and of the operating point, for the header."""
    outputs = [" ".join([law.names[each], *_limits(law, each)]) for each in law.outputs]
    if is_whole:
        inputs = list(law.inputs)
    elif design.tuned is not None:
        inputs = [signal for block in design.tuned for signal in block.inputs]
    else:
        inputs = _measurements(design)
        outputs = [" ".join([_named("the control", law.names[u]), *_limits(law, u)]) for u in law.outputs]
    ranges = operating_ranges(design.goals) if law.nominal else {}
    at = [
        f"{name}, which is {value:g} at first and was designed for {ranges[name].low:g} to {ranges[name].high:g}"
        for name, value in law.nominal.items()
    ]
    return [*map(printable, inputs)], [*map(printable, outputs)], [*map(printable, at)]


def _limits(law: SampledLaw, signal: Variable) -> list[str]:
    """The limits of a signal in brackets, if it has any."""
    if signal not in law.limits:
        return []
    words = ("at least {:g}", "at most {:g}", "changing by at most {:g} in a step")
    ends = [
        text.format(end) for text, end in zip(words, law.limits[signal], strict=True) if math.isfinite(end)
    ]
    return [f"({', '.join(ends)})"]


def _measurements(design: DesignRecord) -> list[str]:
    is_loop = design.convention == "u = K e"
    plant: Model = design.wirings[0].models[0] if is_loop else design.plants[0]
    names = plant.output_names or [""] * plant.outputs
    if design.two_degree_law is not None:
        return [_named(role, name) for role in ("the set point", "the measurement") for name in names]
    if is_loop:
        return [f"the error, set point minus {_named('measurement', name)}" for name in names]
    return [_named("the measurement", name) for name in names]


def _named(role: str, name: str) -> str:
    return role if re.fullmatch(r"([uy](\[\d+\])?)?", name) else f"{role} {name}"


def usage(design: DesignRecord, name: str, sampled: SampledLaw, whole: Cut | None) -> list[str]:
    """The header's paragraphs on the control law and the anti-windup. `whole` is a diagram's part, if one was named."""
    if whole:
        blocks = ", ".join(printable(block.name) for block in whole.inside if block.name)
        law = (
            f"The law is all of the diagram between these signals: {blocks}, with their junctions and gains."
        )
    elif design.tuned is not None:
        law = "Each block's outputs are +K times its inputs. The diagram's fixed blocks are the caller's."
        if feedthrough_in_code(design.wirings[0]).any():
            law += f" One block feeds another within a period, so step them one by one, and not with {name}_step."
    elif design.two_degree_law is not None:
        law = "The law weights the set point. Pass the set point r and then the measurement as y, and not the error."
    elif design.convention == "u = K e":
        law = "The law is u = K e. Pass the ERROR e = r - y as the argument y, and not the measurement."
    elif design.wirings:
        law = "The law is u = +K y. For a plant that was given as a Loop, pass the error e = r - y as y."
    else:
        law = "The law is u = +K y, with no minus sign. Signals are deviations from the operating point."
    period, names = sampled.period, sampled.names
    tracking = [
        f"At a limit, the integrators{f' of {each.name}' if each.name else ''} track it with a time constant of "
        f"{number(each.tracking * (period or 1), 3)}{'' if period else ' samples'}."
        for each in sampled.sections
        if math.isfinite(each.tracking)
        and any(sampled.limits.get(s, NO_LIMIT)[:2] != NO_LIMIT[:2] for s in each.signals)
    ]
    stopped = dict.fromkeys(
        f"The integrators of {each.name or 'the law'} stop while a limit holds {names[stop.signal]} back."
        for stop in sampled.stops
        for each in sampled.sections
        if stop.state in each.states and stop.signal in names
    )
    inner = [
        f"{names[each]} is limited {_limits(sampled, each)[0]}."
        for each in sampled.held[len(sampled.outputs) :]
        if each in names
    ]
    return [law, *map(printable, [*inner, *tracking, *stopped])]


def _pole_measure(found: Assessment, discrete: bool) -> str:
    if FROM_A_FIT in found.findings:
        return "by Nyquist's criterion on the measured response"
    if math.isnan(found.value) and found.stable:
        return "by Nyquist's criterion"
    value = number_beside(found.value, float(discrete))
    where = f" at {describe(found.parameters)}" if found.parameters else ""
    return f"spectral {'radius' if discrete else 'abscissa'} {value}{where}"


def message(
    found: list[Assessment], matrices: Controller, sampling: float | None, method: str, own: bool
) -> str:
    """What the check found. `own` tells that it was made on the design's own plants, and not on `check_on`."""
    how = f"Sampled at dt = {sampling:g}" if sampling else "Rounded"
    if sampling:
        how += {"tustin": " by Tustin's method", "zoh": " with a zero-order hold"}[method] * bool(
            matrices.order
        )
        how += " and rounded"
    one, several = ("seems", "seem") if any(doubts_in(each.findings) for each in found) else ("is", "are")
    loops = {1: f"the loop {one}", 2: f"both loops {several}"}.get(
        len(found), f"all {len(found)} loops {several}"
    )
    worst = max(found, key=lambda each: np.nan_to_num(each.value))
    sentences = [f"{how} to single precision, {loops} stable ({_pole_measure(worst, bool(matrices.dt))})."]
    sentences += ["That is the worst that a search of the box found."] * bool(worst.parameters)
    sentences += dict.fromkeys(
        str(finding)
        for each in found
        if not each.parameters
        for finding in each.findings
        if finding != FROM_A_FIT
    )
    sentences += ["The check was made on plants given for it, and not on the design's own."] * (not own)
    sentences += ["No sample time was given, so the check is in continuous time."] * (not matrices.dt)
    return " ".join(sentences)


def _delay_margin(design: DesignRecord) -> float:
    return min((each.delay for each in design.margins.values() if each.delay > 0), default=math.inf)


def refusal(
    design: DesignRecord, wiring: Wiring, found: Assessment, sampling: float | None, own: bool
) -> str:
    loop = f"the loop around {wiring.name}" if wiring.name else "the loop"
    if not found.stable and (doubts := doubts_in(found.findings)):
        return f"Nothing was exported: {loop} may be unstable. {doubts[0].statement}"
    if not design.stable and own:
        return f"Nothing was exported: the design itself leaves {loop} unstable."
    if not (own or recheck.assess(wiring, design.matrices, None).stable):
        return Message(
            f"Nothing was exported: the design itself leaves {loop} in ",
            Argument("check_on"),
            " unstable, before any sampling or rounding. Design for that plant too.",
        )
    margin = _delay_margin(design) if own else math.inf
    if sampling and abs(found.value - 1) < BOUNDARY_DISTANCE and sampling <= 2 * MAX_HOLD_SHARE * margin:
        return (
            f"Nothing was exported: sampled at {sampling:g}, {loop} has a pole within {BOUNDARY_DISTANCE:g} of the "
            "unit circle, so its stability cannot be confirmed. Sample more slowly, or design for faster decay."
        )
    state = f"{loop} is unstable ({_pole_measure(found, bool(sampling or design.matrices.dt))})"
    if not sampling:
        return Message(
            f"Nothing was exported: with the controller rounded to single precision, {state}. Design with ",
            Argument("precision", "single"),
            ", or for more margin.",
        )
    refused = f"Nothing was exported: with the controller sampled at {sampling:g} and rounded, {state}."
    if (through := feedthrough_loop_gain(wiring, design.matrices)) >= 1:
        return (
            f"{refused} Sampling faster does not help: the feedthroughs of plant and controller make a loop gain of "
            f"{number(through, 3)}, which acts one period late. Keep that below 1, or give the plant its fast lags."
        )
    faster = f" (the delay margin, {margin:.3g}, suggests {2 * MAX_HOLD_SHARE * margin:.2g} or less)"
    return Message(
        f"{refused} Sample faster{faster * (sampling > 2 * MAX_HOLD_SHARE * margin)}, or design for the sampled "
        "plant, ",
        SAMPLE,
        ".",
    )


def cautions(
    design: DesignRecord,
    wirings: list[Wiring],
    law: SampledLaw,
    sampling: float | None,
) -> list[str]:
    warnings = [] if design.feasible else ["The design does not meet all its constraints."]
    if design.feasible and design.warnings:
        warnings.append(
            f"The design has {counted(len(design.warnings), 'warning')}, which the header repeats."
        )
    for signal, (lower, upper, change) in law.limits.items():
        size = max((abs(end) for end in (lower, upper) if math.isfinite(end)), default=0.0)
        if change < FEWEST_RATE_DIGITS * (digit := float(np.spacing(np.float32(size)))):
            warnings.append(
                f"The rate limit lets {law.names[signal]} change by {change:.3g} in a step, and at {size:g} single "
                f"precision has steps of {digit:.3g}. The signal will move at a wrong rate there, or not at all. "
                "Sample more slowly, or allow a higher rate."
            )
        if signal in law.names and not lower <= 0 <= upper:
            warnings.append(
                f"The limits of {law.names[signal]}, {lower:g} to {upper:g}, leave out 0, so the controller cannot "
                "rest. They are deviations from the operating point"
                f"{', given as (all the lower ones, all the upper ones)' * (len(law.outputs) > 1)}."
            )
    poles = 1 + np.linalg.eigvals(
        law.matrix(law.nominal)[len(law.signals) :][: len(law.states), : len(law.states)]
    )
    if sampling and (pole := poles.real.min(initial=0.0)) < RINGING_POLE:
        warnings.append(
            "The controller has a pole that is too fast for this sample time: sampled, its real part is "
            f"{number(pole, 3)}, so u rings from one period to the next. Sample faster, or design a slower controller, "
            "as with a larger tf in a PID."
        )
    if sampling and (share := sampling / 2 / _delay_margin(design)) > MAX_HOLD_SHARE:
        warnings.append(
            f"Holding u delays it by half a period, which is {share:.0%} of the loop's delay margin. Sample faster, "
            "or design for the sampled plant."
        )
    if design.matrices.dt and any(
        (feedthrough_in_code(each) != dense(each.plant).D).any() for each in wirings
    ):
        warnings.append(
            "The plant has a feedthrough, so the design takes each y to depend on the u of the same step. Code that "
            "reads y before it writes u closes another loop. Give the plant's feedthrough a delay of one sample."
        )
    return warnings
