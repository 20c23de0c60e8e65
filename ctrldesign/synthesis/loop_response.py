"""A request as frequency responses, from which its structure finds starts. It reads the true models, not stand-ins."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType

import numpy as np

from ctrldesign.synthesis.refinement.stand_ins import StandIns
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.units import search_scales
from plants.checks import SampleTime
from plants.closed_loops.closed_loop import Reads, Whole, models_of, replaced
from plants.controllers.loop_response import LoopResponse, OpenLoop, PeakGoal, Sample
from plants.controllers.parameterization import Sizing
from plants.frequency.effort import least_crossover, slowest_corner
from plants.frequency.transfer import corners_of
from plants.goals import TransferGoal
from plants.loops.channel import Channel, integrator
from plants.loops.tables import open_response
from plants.loops.wiring import Path, Wiring
from plants.lti.responses import continuous_poles
from plants.measures.resolvent import Complex
from plants.models.model import Model
from plants.models.plant import dense
from plants.models.scaling import Scales, natural_scales, time_scales
from plants.uncertain.box import Box
from plants.uncertain.joint import Family

FAMILY_ROOM = 3e-4  # the share of each bound that is kept free for the plants between those
NO_KNOTS: Mapping[str, Sequence[float]] = MappingProxyType({})
FAMILY_SAMPLES = 8  # plants of a family besides the nominal one, its vertices first


def with_starts(request: Request, seed: int) -> Request:
    """The request, with the starts that its structure proposes."""
    if request.structure.has_matrices:  # their starts come from the plants' states
        return request
    starts = request.structure.starts(loop_response(request, seed), approximate_sizing(request))
    return replace(request, starts=tuple(starts))


def approximate_sizing(request: Request) -> Sizing:
    """The sizing for the dense plants that resemble the request's models."""
    return request.sizing(_approximate_scales(request))


def _approximate_scales(request: Request) -> Scales:
    """Integrators alone have no time scale, so the goals give one."""
    plants = [dense(plant) for plant in request.plants]
    if time_scales(plants, request.discrete):
        return natural_scales(plants, request.discrete)
    return search_scales(StandIns(request).request(None))[0]


def loop_response(request: Request, seed: int = 0) -> LoopResponse:
    """The request's plants with the goals on them that are peaks. A family gives a few of its plants."""
    bounds = [bound.for_search() for bound in request.constraints]
    goals = [*request.objectives, *(bound.goal for bound in bounds)]
    weights = [goal.weight for goal in request.objectives]
    room = 1 + FAMILY_ROOM * any(isinstance(model, Family) for goal in goals for model in goal.models)
    weights += [room / (bound.goal.from_cost(bound.limit) or 1.0) for bound in bounds]
    peaks: dict[Whole, list[tuple[TransferGoal, PeakGoal]]] = {goal.whole: [] for goal in request.goals}
    for k, (goal, weight) in enumerate(zip(goals, weights, strict=True)):
        if isinstance(goal, TransferGoal) and (band := _band_of_peak(goal, request.dt)) is not None:
            peaks[goal.whole].append(
                (goal, PeakGoal(band, weight, k < len(request.objectives), goal.is_searched_by_levels))
            )
    plants = [
        _open_loop(member, own, request.dt)
        for whole, own in peaks.items()
        for member in members_of(whole, request.structure.knots)
    ]
    if not request.dt and not any(len(plant.corners.poles) + len(plant.corners.zeros) for plant in plants):
        frequency = _approximate_scales(request).frequency
        plants = [plant._replace(slowest=frequency, least_crossover=frequency) for plant in plants]
    others = sum(not goal.asks_only_stability for goal in request.goals) > sum(map(len, peaks.values()))
    return LoopResponse(
        plants=plants, dt=request.dt, has_other_goals=others, seed=seed, initial=request.initial
    )


def members_of(whole: Whole, knots: Mapping[str, Sequence[float]] = NO_KNOTS) -> list[Whole]:
    """The model or wiring itself; with uncertain parameters, its members at the nominal values and at some vertices.

    It is also taken at the `knots` of a schedule's tables, so that each of their values has a plant to answer to.
    """
    families = [model for model in dict.fromkeys(models_of(whole)) if isinstance(model, Family)]
    if not families:
        return [whole]
    box = Box.joint(family.box for family in families)
    nominal = box.nominal
    samples = [nominal | sample for family in families for sample in family.samples[:FAMILY_SAMPLES]]
    samples += [point for point in box.along(knots) if point not in samples]
    return [
        replaced(whole, {family: family.members(at) for family in families}) for at in (nominal, *samples)
    ]


def _band_of_peak(goal: TransferGoal, dt: SampleTime) -> tuple[float, float] | None:
    """The frequencies over which the goal is the largest gain of one closed loop, or None if it is not."""
    if not goal.is_peak or goal.frequencies is None:
        return None
    if goal.peak_channel is not None and (
        len(goal.peak_channel.parts) > 1 or goal.peak_channel.parts[0].path.cut
    ):
        return None
    low, high = goal.frequencies
    return low / float(dt or 1), high / float(dt or 1)


def _open_loop(whole: Whole, peaks: Sequence[tuple[TransferGoal, PeakGoal]], dt: SampleTime) -> OpenLoop:
    plant = whole.plant if isinstance(whole, Wiring) else whole
    is_alone = isinstance(whole, Wiring) and whole.blocks is None
    corners = corners_of(models_of(whole)[0] if is_alone else plant, dt)
    weights = [
        weight for goal, _ in peaks if (channel := _channel_on(goal, whole)) for weight in channel.weights
    ]
    weight_poles = np.concatenate([[], *(np.linalg.eigvals(weight.A) for weight in weights)]) + 0j
    return OpenLoop(
        weight_poles=continuous_poles(weight_poles, dt),
        at=dict(plant.operating_point),
        peaks=[peak for _, peak in peaks],
        sample=partial(_sample, whole, [goal for goal, _ in peaks]),
        corners=corners,
        slowest=slowest_corner(corners, dt),
        least_crossover=least_crossover(corners, dt),
    )


def _channel_on(goal: TransferGoal, whole: Whole) -> Channel | None:
    """The goal's channel, with any scheduled weight taken at this member's operating point."""
    channel = goal.peak_channel
    return channel.on(whole) if channel and isinstance(whole, Wiring) else channel


def _sample(whole: Whole, goals: Sequence[TransferGoal], points: Complex) -> Sample:
    models = models_of(whole)
    responses = [np.nan_to_num(model.control_response(points)) for model in models]
    channels = [_channel_on(goal, whole) for goal in goals]
    wiring = whole if isinstance(whole, Wiring) else next((each.wiring for each in channels if each), None)
    if wiring is None:
        return Sample(responses[0], [_own_channel(goal, models[0], responses[0], points) for goal in goals])
    # One solve gives the responses between all the signals, of which each channel takes its own.
    count = len(wiring.signals)
    P = open_response(Path(wiring, (), np.eye(count), np.eye(count), np.zeros((count, count))), responses)
    P22, blocks = P[:, count:, count:], []
    for goal, channel in zip(goals, channels, strict=True):
        if channel is None:
            blocks.append(_own_channel(goal, models[0], P22, points))
            continue
        ((path, right),) = channel.parts
        P11 = path.out_of @ P[:, :count, :count] @ path.into + path.direct
        P12, P21 = path.out_of @ P[:, :count, count:], P[:, count:, :count] @ path.into
        if not channel.left.is_identity:
            on_z = channel.left.response(points)
            P11, P12 = on_z @ P11, on_z @ P12
        if not right.is_identity:
            on_w = right.response(points)
            P11, P21 = P11 @ on_w, P21 @ on_w
        blocks.append((P11, P12, P21))
    return Sample(P22, blocks)


def _own_channel(
    goal: TransferGoal, model: Model, P22: Complex, points: Complex
) -> tuple[Complex, Complex, Complex]:
    """P11, P12 and P21 of a bare model: from w to z, or from u to y if it has neither."""
    # A goal on the steady state measures the channel over s.
    weight = integrator(model.dt).response(points) if goal.reads is Reads.STEADY_STATE else 1.0
    if not model.has_performance_channel:
        return weight * P22, weight * P22, P22
    P, (p, m) = model.transfer(points), P22.shape[1:]
    return weight * P[:, :-p, :-m], weight * P[:, :-p, -m:], P[:, -p:, :-m]
