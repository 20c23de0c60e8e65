"""Where runs start."""

import math
from collections.abc import Sequence

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.candidates import Candidate, Coordinates
from ctrldesign.synthesis.formulation import Formulation
from ctrldesign.synthesis.ranking import Feasibility, rank_of
from ctrldesign.synthesis.request import Request
from plants.controllers.controller import Controller
from plants.controllers.modal import raised, random_controller, weakest_mode_replaced
from plants.controllers.observer import observer_based
from plants.controllers.scaled_start import scaled_starts
from plants.controllers.variables import Entries, ScaledVariables
from plants.full_order import weighted_plant
from plants.goals import HinfNorm, PseudospectralGoal, spectral_goal


def first_starts(formulation: Formulation, given: Controller | None) -> list[Candidate]:
    """The initial controller, or else zero, at the order asked for. The last is the one to run from.

    New states that y does not drive change no measure, but every gradient in their B and C is zero. So the
    run starts with them driven, and the undriven controller is kept in case that never does as well.
    """
    request, coordinates = formulation.request, formulation.coordinate_systems[0]
    if (
        given is None
        and request.mu_goal
        and is_observer_start(request, 0)
        and (found := _observer_start(formulation, coordinates, -1))
    ):
        return [found]
    initial = given or Controller.static(np.zeros_like(coordinates.scales.gain), request.dt)
    if initial.order == request.order:
        return [coordinates.candidate_for(initial)]
    reached = math.inf
    if given is not None and request.structure.has_matrices:
        for goal in request.goals:
            radius = goal.eps if isinstance(goal, PseudospectralGoal) else 0.0
            reached = min(reached, spectral_goal(goal.plant, request.discrete).value(initial) - radius)
    sizing = request.sizing(coordinates.scales)
    idle, driven = (
        coordinates.candidate_for(request.structure.extended(initial, sizing, reached, driven))
        for driven in (False, True)
    )
    climbs = given is not None and request.initial is None and not request.starts
    return [idle, (driven.modal() if climbs else None) or driven]


def as_given(formulation: Formulation) -> Candidate | None:
    """The initial controller to its last digit, which the search's variables need not keep. No run starts here."""
    request, coordinates = formulation.request, formulation.coordinate_systems[0]
    if request.initial is None or not request.structure.is_free or request.initial.order < request.order:
        return None
    variables = coordinates.with_goal_variables(
        Entries.all_free(request.initial.augmented.shape, request.order)
    )
    return Candidate(
        coordinates, ScaledVariables(variables, variables.sizes), variables.locate(request.initial)
    )


def is_observer_start(request: Request, number: int) -> bool:
    """Whether this start comes from Riccati's equations. Mu gains so much from those that its first starts all do."""
    is_due = number + 1 < len(limits.MU_DISCOUNTS) if request.mu_goal else not number % limits.OBSERVER_EVERY
    return bool(request.order) and request.structure.is_free and is_due


def is_nearly_optimal_start(request: Request, number: int) -> bool:
    """Whether this is the first observer start, at the plant's order or one below, where it need not be cut."""
    first = not number and is_observer_start(request, number) and not request.mu_goal
    return first and request.order >= weighted_plant(request.objectives[0]).states - 1


def random_start(formulation: Formulation, number: int, rng: np.random.Generator) -> Candidate:
    """An independent start. If a draw is unstable, smaller multiples are tried: stabilising would end on the edge."""
    coordinates = formulation.coordinate_systems[(number + 1) // 2 % len(formulation.coordinate_systems)]
    request = formulation.request
    if is_observer_start(request, number) and (found := _observer_start(formulation, coordinates, number)):
        return found
    size = limits.START_SIZES[number % len(limits.START_SIZES)] / len(coordinates.variables.sizes) ** 0.25
    seed = rng.integers(2**62)
    for share in limits.START_SHRINKS if formulation.stable_at_rest else ():
        candidate = _drawn(coordinates, size * share, np.random.default_rng(seed))
        if rank_of(formulation, candidate).feasibility <= Feasibility.INFEASIBLE:
            return candidate
    return _drawn(coordinates, size, np.random.default_rng(seed))


def restart(
    formulation: Formulation, best: Candidate, number: int, rng: np.random.Generator, follows_path: bool
) -> Candidate:
    if formulation.gain_limit.is_touched(best.gain):
        best = best.at(
            0.5 * (best.x + np.clip(best.variables.centre, best.variables.lower, best.variables.upper))
        )
    modal, coordinates = best.modal(), best.coordinates
    if modal is not None and not coordinates.request.spectral and (follows_path or number % 2):
        return _in_modal_form(coordinates, weakest_mode_replaced(modal.controller, coordinates.scales, rng))
    candidate = modal or best.refitted()
    spread = limits.RESTART_SPREADS[number % len(limits.RESTART_SPREADS)]
    if follows_path and not coordinates.request.spectral:
        spread = 1.0  # the path would lead a nearer point back to where it was
    return candidate.around(spread * candidate.magnitudes(), rng)


def _observer_start(formulation: Formulation, coordinates: Coordinates, number: int) -> Candidate | None:
    request, scales, cycle = formulation.request, coordinates.scales, limits.OBSERVER_REGULARIZATIONS
    goal, candidates = request.objectives[0], []
    if goal.plant.states > limits.OBSERVER_MAX_STATES:
        return None
    blends: tuple[float, ...] = (cycle[number // limits.OBSERVER_EVERY % len(cycle)],)
    if goal.needs_stability and is_nearly_optimal_start(request, number):
        blends = limits.OPTIMAL_REGULARIZATIONS
    found: Sequence[Controller | None]
    if (mu := request.mu_goal) and weighted_plant(mu).has_performance_channel:
        discount = limits.MU_DISCOUNTS[(number + 1) % len(limits.MU_DISCOUNTS)]
        found = scaled_starts(
            weighted_plant(mu), mu.scaled_bound(), scales, request.order, request.dt, discount
        )
    else:
        plant, worst_case = weighted_plant(goal), isinstance(goal, HinfNorm)
        found = [
            observer_based(plant, scales, request.order, request.dt, blend, worst_case) for blend in blends
        ]
    for controller in filter(None, found):
        whole = raised(controller, request.order, scales, math.inf, driven=True)
        candidates.append(_in_modal_form(coordinates, whole))
    return min(candidates, key=lambda candidate: rank_of(formulation, candidate), default=None)


def _drawn(coordinates: Coordinates, size: float, rng: np.random.Generator) -> Candidate:
    request = coordinates.request
    if request.has_free_states:
        return _in_modal_form(
            coordinates, random_controller(coordinates.scales, request.order, size, request.dt, rng)
        )
    return coordinates.centre().around(size * coordinates.variables.sizes, rng)


def _in_modal_form(coordinates: Coordinates, controller: Controller) -> Candidate:
    candidate = coordinates.candidate_for(controller)
    return candidate.modal() or candidate
