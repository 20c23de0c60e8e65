"""`tune` for "pi2" and "pid2": the feedback as for "pi" and "pid", and then the set-point weights b and c.

The error after a set-point step is linear in b and c, so its integrated size is convex in them, and so are the limits
on the overshoot and the settling time. Only if no weights meet those limits are the gains tuned again, with them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ctrldesign.result import Design
from ctrldesign.results.deferred import later
from ctrldesign.results.record import Outcome
from ctrldesign.text import number
from ctrldesign.tuning.limits import SETTLED, Limits, unperturbed
from ctrldesign.tuning.tuner import Tuner
from ctrldesign.tuning.wording import explained
from nsopt_core.arrays import Array
from plants.closed_loops.closed_loop import ClosedLoop
from plants.controllers.controller import Controller
from plants.controllers.pid import pid_gains
from plants.controllers.pid.set_point import WeightedPID, pid_controller, two_degree_law, weighted, withheld
from plants.findings import Finding
from plants.goals import Bound, IntegratedError, default_goal
from plants.loops.channel import Channel, stack
from plants.loops.diagram import Diagram, Tunable
from plants.loops.loop import Loop
from plants.messages import Argument, Message, joined
from plants.models.model import Model
from plants.uncertain.family import Uncertain

TAIL = 3.0  # times the time in which a response seems to have settled, over which its error is integrated
RINGING = 1.5  # the integrated absolute error over the integrated error; a damping ratio of 0.45 gives this
PENALTY = (
    1e4  # on a limit's violation, beside the integrated absolute error as a share of that without weights
)
ROOM = 1e-5  # kept from each limit, since the peak of a response can lie between its samples
WEIGHT_TOLERANCE = 1e-7
BLOCK = "pid"


def tuned_with_weights(loops: Sequence[Loop], terms: str, given: Limits, options: dict[str, Any]) -> Design:
    tuner = Tuner(loops, terms, given._replace(overshoot=None, settling_time=None), options, given.speed)
    result, limits = tuner.run()
    loops = tuner.nominal
    if not (result.stable and result.feasible):
        return replace(
            result := explained(result, tuner, limits), matrices=weighted(result.matrices, 1.0, 1.0)
        )
    choice = _best_choice(result.matrices, loops, given)
    models = [loop.wiring.models[0] for loop in tuner.loops]
    worst = _worst_members(models, [*result.constraints, *(outcome for _, outcome in choice.outcomes)])
    for start, plants in (
        () if choice.holds else _trials(choice.controller, worst, models, tuner, given, options)
    ):
        found = _tuned_together(start, plants, tuner, limits, given)
        if (checked := tuner.evaluated(found, limits)).stable and checked.feasible:
            own = _choice(weighted(checked.matrices, *_weights_of(found)), loops, given)
            best = _best_choice(checked.matrices, loops, given)
            if best.holds or own.holds:
                result, choice = checked, best if best.holds else own
                break
    return _reported(explained(result, tuner, limits), choice, loops, tuner)


class Choice(NamedTuple):
    """A PID with its weights, and how it meets the limits on the set-point response."""

    controller: Controller
    outcomes: list[tuple[str, Outcome]]  # each with the name of its argument

    @property
    def holds(self) -> bool:
        return all(outcome.holds for _, outcome in self.outcomes)


def _choice(controller: Controller, loops: Sequence[Loop], given: Limits) -> Choice:
    def outcome(bound: Bound) -> Outcome:
        found = bound.goal.assess(controller)
        value = found.value
        active = abs(value - bound.limit) <= 1e-3 * bound.limit + 2 * ROOM
        return Outcome(
            goal=bound.goal, title=bound.description, before=bound.goal.value(), after=value, limit=bound.limit,
            holds=bound.holds(value), active=active, stable=True, parameters=found.parameters,
        )  # fmt: skip

    bounds = (each for loop in loops for each in given.step_bounds(*_set_point_channels(loop, controller)))
    return Choice(controller, [(name, outcome(bound)) for name, bound in bounds])


def _set_point_channels(loop: Loop, controller: Controller) -> tuple[Channel, Channel]:
    """The channels from r to y and to the error."""
    kept_back = loop.GS * withheld(controller)
    return replace(loop.T - kept_back, label="r -> y"), replace(loop.S + kept_back, label="r -> e")


def _weights_of(controller: Controller) -> tuple[float, float]:
    return float(controller.parameters["b"]), float(controller.parameters.get("c", 1.0))


def _members(loop: Loop, controller: Controller) -> list[ClosedLoop]:
    closed = default_goal(loop).close(controller)
    return [member.loop for member in closed.members()] or [closed.nominal]


def _steps(
    closed: ClosedLoop, channel: Channel, source: int, until: float = 0.0
) -> tuple[Array, Array, Array]:
    """The times of a step response, their weights in an integral, and the outputs."""
    times, outputs = closed.step(channel, source, TAIL * max(closed.step(channel, source).times[-1], until))
    gaps = np.diff(times)
    return (
        times,
        np.append(gaps, 0) if closed.discrete else (np.append(gaps, 0) + np.append(0, gaps)) / 2,
        outputs,
    )


def _best_choice(controller: Controller, loops: Sequence[Loop], given: Limits) -> Choice:
    """The weights from 0 to 1 with the least integrated absolute error on the worst plant, within the limits."""
    parts = [withheld(weighted(controller, b, c)) for b, c in ((0, 1), (1, 0))]
    plants = []
    for loop in loops:
        channel, p = stack(loop.S, *(loop.GS * part for part in parts)), loop.S.shape[0]
        for closed in _members(loop, controller):
            steps = [_steps(closed, channel, k, given.settling_time or 0.0) for k in range(p)]
            plants.append([(times, weights, errors.reshape(-1, 3, p).mT) for times, weights, errors in steps])

    def error_and_excess(b: float, c: float) -> tuple[float, float]:
        totals, excess = np.zeros(len(plants)), 0.0
        for j, steps in enumerate(plants):
            for k, (times, weights, terms) in enumerate(steps):
                errors = terms @ [1, 1 - b, 1 - c]
                totals[j] += weights @ np.abs(errors[:, k])  # the outputs may have different units
                if given.overshoot is not None:
                    excess = max(excess, -errors[:, k].min() - given.overshoot + ROOM)
                if (after := given.settling_time) is not None:
                    late = np.append(
                        errors[times > after], [np.interp(after, times, each) for each in errors.T]
                    )
                    excess = max(excess, np.abs(late).max() - SETTLED + ROOM)
        return float(totals.max()), excess

    unweighted = error_and_excess(1, 1)[0]

    def cost(b: float, c: float) -> float:
        error, excess = error_and_excess(b, c)
        return error / unweighted + PENALTY * excess

    def best_c(b: float) -> float:
        return _least(lambda c: cost(b, c)) if "kd" in controller.parameters else 1.0

    b = _least(lambda b: cost(b, best_c(b)))
    return _choice(weighted(controller, b, best_c(b)), loops, given)


def _least(convex: Callable[[float], float]) -> float:
    """Where a convex function is least, from 0 to 1."""
    from scipy.optimize import minimize_scalar

    inner = minimize_scalar(convex, bounds=(0, 1), method="bounded", options={"xatol": WEIGHT_TOLERANCE}).x
    return float(min((0.0, 1.0, inner), key=convex))


def _worst_members(models: Sequence[Model], outcomes: Sequence[Outcome]) -> list[Model]:
    """Each box's nominal plant and its worst plants for these outcomes, and the other models. Empty without a box."""
    if not any(isinstance(model, Uncertain) for model in models):
        return []
    found: list[Model] = []
    for model in models:
        if not isinstance(model, Uncertain):
            found.append(model)
            continue
        places = [model.box.nominal, *(each.parameters or {} for each in outcomes)]
        own = dict.fromkeys(tuple(each.items()) for each in places if each.keys() == model.ranges.keys())
        found += [model.at(**dict(each)) for each in own]
    return found


def _trials(
    first: Controller,
    worst: list[Model],
    models: list[Model],
    tuner: Tuner,
    given: Limits,
    options: dict[str, Any],
) -> Iterator[tuple[Controller, list[Model]]]:
    """The best feedback with its nearest weights; then, if one exists, a PID that meets the limits without weights.

    Each comes with its plants. A box's worst plants are tried first, since a box is slow to search in a diagram.
    """
    if worst:
        yield first, worst
    yield first, models
    plain, _ = Tuner(tuner.loops, tuner.terms, given, options | {"max_time": tuner.seconds_left}).run()
    if plain.stable and plain.feasible:
        yield weighted(plain.matrices, 1.0, 1.0), models


def _tuned_together(
    start: Controller, plants: Sequence[Model], tuner: Tuner, limits: Limits, given: Limits
) -> Controller:
    """The gains and the weights as one block of a diagram, in which every limit is a bound."""
    m, p = start.D.shape
    r, y, u = ([f"{letter}[{k}]" for k in range(count)] for letter, count in (("r", p), ("y", p), ("u", m)))
    block = Tunable(BLOCK, WeightedPID(tuner.structure), inputs=r + y, outputs=u)
    goals, bounds = [], []
    for plant in plants:
        diagram = Diagram([plant.with_labels(input_names=u, output_names=y), block])
        outputs, inputs = (tuple(map(diagram.signals.index, names)) for names in (y, u))
        loop = Loop.at(diagram.wiring, outputs, inputs, ())
        nominal = unperturbed(loop)
        tracking = diagram.channel(r, y).on(nominal.wiring)
        goals.append(IntegratedError(nominal.GS))
        named = limits.bounds(loop, True) + given.step_bounds(tracking, np.eye(p) - tracking)
        bounds += [bound.goal <= bound.limit * (1 - ROOM) for _, bound in named]
    found = tuner.one_run(goals, bounds, initial={BLOCK: two_degree_law(start)}).block_matrices[BLOCK]
    gains = pid_gains(found)
    assert gains is not None
    return weighted(pid_controller(gains, tuner.terms, start), *_weights_of(found))


def _reported(result: Design, choice: Choice, loops: Sequence[Loop], tuner: Tuner) -> Design:
    controller = choice.controller
    set_point, load, ringing = 0.0, 0.0, 1.0
    for loop in loops:
        error = _set_point_channels(loop, controller)[1]
        for closed in _members(loop, controller):
            set_point = max(set_point, _absolute_error(closed, error)[0])
            load, ringing = np.maximum((load, ringing), _absolute_error(closed, loop.GS)).tolist()
    sentences = [
        result.message,
        "The set-point weights give the least integrated absolute error after a set-point step, "
        f"{number(set_point, 4)}. After a load step it is {number(load, 4)}.",
    ]
    if not choice.holds:
        failed = dict.fromkeys(name for name, outcome in choice.outcomes if not outcome.holds)
        opening = f"No {tuner.terms.upper()} controller with set-point weights that meets the limits was found. Loosen "
        sentences = [Message(opening, joined(" or ", [Message(Argument(name)) for name in failed]), ".")]
    findings = [_ringing(ringing, load, tuner)] * (ringing > RINGING)
    return replace(
        result,
        matrices=controller,
        feasible=choice.holds,
        constraints=(*result.constraints, *(outcome for _, outcome in choice.outcomes)),
        message=joined(" ", sentences),
        findings=later(lambda: [*result.findings, *findings]),
        margins=later(lambda: result.margins),
    )


def _absolute_error(closed: ClosedLoop, channel: Channel) -> tuple[float, float]:
    """The integrated absolute error of the diagonal entries; and its largest ratio to an entry's integrated error."""
    steps = [_steps(closed, channel, k) for k in range(min(channel.shape))]
    pairs = [
        (weights @ np.abs(each[:, k]), abs(weights @ each[:, k]))
        for k, (_, weights, each) in enumerate(steps)
    ]
    return float(sum(size for size, _ in pairs)), max(
        float(size / net) if net else math.inf for size, net in pairs
    )


def _ringing(ratio: float, error: float, tuner: Tuner) -> Finding:
    lower = round(1 + ((tuner.defaults.mt or 1) - 1) / 4, 2)
    return Finding(
        "load-response-rings",
        f"The response to a load step rings: its integrated absolute error is {ratio:.2g} times its integrated error.",
        {"integrated_absolute_error": error, "ratio": ratio},
        Message("lower the peak of T, as with ", Argument("mt", lower)),
    )
