"""A request as problems for a solver: well scaled, with a margin on the bounds and a limit on the gain."""

from functools import cached_property, partial

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.candidates import Coordinates
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.units import search_scales
from nsopt_core.arrays import Array
from plants.closed_loops.closed_loop import Reads
from plants.controllers.closed_loop import StateMatrix
from plants.controllers.gain_limit import GainLimit
from plants.controllers.settings import NOMINAL, OperatingPoint
from plants.controllers.variables import Variables
from plants.goals import STABILITY_MARGIN, Goal, Stabilize, spectral_goal
from plants.measures.barriers.poles import spectral_barrier
from plants.measures.barriers.smooth import FrobeniusBarrier
from plants.measures.spectral import Spectral
from plants.measures.stability import is_stable
from plants.measures.tabulated import ResponseTable
from plants.models.plant import Plant
from plants.models.scaling import scales_at
from plants.problems.problem import TermProblem, constraint_term, objective_term
from plants.problems.tabulated import peak_tables, reads_data, use_table
from plants.problems.terms import Block, Frobenius, Masked, MatrixOfGain, Term


class Formulation:
    """Makes the problems of one request. Raises `FeedthroughRemains` if no controller makes the H2 norms finite."""

    def __init__(self, request: Request, zero_feedthrough: bool = True) -> None:
        self.request = request
        measured = [
            goal.plant for goal in request.goals if goal.reads is Reads.H2_NORM and goal.subject is None
        ]
        strictly_proper = measured if zero_feedthrough and not request.discrete else []
        self.coordinate_systems = [
            Coordinates(request, each, strictly_proper) for each in search_scales(request)
        ]
        natural = self.coordinate_systems[0]
        self.scales = scales = natural.scales
        self.pole_unit = min(scales.frequency, 1.0) if request.discrete else scales.frequency
        self.must_be_stable = list(
            dict.fromkeys(goal.plant for goal in request.goals if goal.needs_stability)
        )
        self.stable_at_rest = bool(self.must_be_stable) and all(
            is_stable(plant.A, request.discrete) for plant in self.must_be_stable
        )
        self.gain_limit = _gain_limit(self.coordinate_systems)
        points = {tuple(plant.operating_point.items()): plant.operating_point for plant in request.plants}
        self.operating_points = list(points.values()) if natural.variables.scheduled_on else [NOMINAL]

    def problem(
        self,
        variables: Variables,
        unit: float = 1.0,
        tightening: float = limits.TIGHTENING,
        tabulated: bool = False,
    ) -> TermProblem:
        """The design problem, with its objective in this unit. If `tabulated`, the goals in `tables` read those."""
        request, order = self.request, self.request.order
        own = {place: number for number, place in enumerate(request.goal_variables)}
        objectives = [self._objective(goal, own.get(k)) for k, goal in enumerate(request.objectives)]
        constraints = [
            constraint_term(bound, order, own.get(k))
            for k, bound in enumerate(request.constraints, len(objectives))
        ]
        for term, goal in zip(objectives + constraints, request.goals, strict=True):
            if tabulated and goal in self.tables:
                use_table(term, self.tables[goal], share=1.0 if tightening else 0.5)
        for term, bound in zip(constraints, request.constraints, strict=True):
            if not bound.goal.needs_stability:
                term.weight /= self.pole_unit
        constraints += [term for at in self.operating_points for term in self.controller_terms(at).values()]
        for term in objectives:
            term.weight /= unit
        for term in constraints:
            term.limit -= tightening / term.weight
        penalty = (
            Term(self._sized_entries, Frobenius(), request.gain_penalty / unit)
            if request.gain_penalty
            else None
        )
        return TermProblem(variables, objectives, constraints, penalty, self.gain_limit)

    @cached_property
    def tables(self) -> dict[Goal, ResponseTable]:
        """The plants' frequency responses, for the goals that are quicker to try on those."""
        return peak_tables(self.request.goals, self.request.order, self.request.discrete)

    @cached_property
    def ranks_on_tables(self) -> bool:
        """Whether the tables are of data, or a plant is so large that only the final check should use its states."""
        large = any(plant.states > limits.EXACT_RANKING_MAX_STATES for plant in self.request.plants)
        return (large or self.reads_data) and bool(self.tables)

    @cached_property
    def reads_data(self) -> bool:
        """Whether a goal's table is of measured data, which the states of its plant or weight only resemble."""
        return any(map(reads_data, self.request.goals)) and bool(self.tables)

    def table_shows_stable(self, plant: Plant, K: Array) -> bool:
        """False also if the search does not rank on a table of this plant."""
        tables = self.tables.items() if self.ranks_on_tables else ()
        own = next((table for goal, table in tables if goal.plant is plant and not goal.cut_paths), None)
        return own is not None and own.read(K).stable

    def stabilization(self, variables: Variables) -> TermProblem:
        """The problem of moving the poles inside. Its objective is negative where every loop is stable."""
        return TermProblem(variables, self.stability_terms(), gain_limit=self.gain_limit)

    @cached_property
    def prerequisites(self) -> list[Goal]:
        """The goals on robust stability without which some worst case is infinite."""
        return [goal.prerequisite for goal in self.request.goals if goal.prerequisite]

    def robust_stabilization(self, variables: Variables) -> TermProblem:
        """The problem of making a stable loop robustly stable. Its objective is negative once that holds with room."""
        terms = [objective_term(goal, self.request.order) for goal in self.prerequisites]
        for term in terms:
            term.limit = limits.ROBUSTLY_STABLE_MU
        return TermProblem(variables, terms, gain_limit=self.gain_limit)

    def stability_terms(self) -> list[Term]:
        request = self.request
        terms = [
            objective_term(spectral_goal(p, request.discrete), request.order) for p in self.must_be_stable
        ]
        terms += [
            self._pole_term(path.matrix(StateMatrix, request.order), goal.plant.operating_point)
            for goal in request.goals
            if goal.needs_stability
            for path in goal.cut_paths
        ]
        for term in terms:
            term.weight, term.limit = 1 / self.pole_unit, request.boundary
        return terms

    def controller_terms(self, at: OperatingPoint = NOMINAL) -> dict[str, Term]:
        """The constraints on the controller itself at an operating point, by their titles."""
        request, terms = self.request, {}
        if request.stable_controller and request.order:  # the search may begin at order 0
            plant = request.plants[0]
            title = f"controller's spectral {'radius' if request.discrete else 'abscissa'}"
            own_matrix, limit = (
                Block(slice(plant.inputs, None), slice(plant.outputs, None)),
                request.boundary - STABILITY_MARGIN.distance(self.scales, request.discrete),
            )
            terms[title] = self._pole_term(own_matrix, at, 1 / self.pole_unit, limit)
        if request.max_gain is not None:
            sized = self._sized_entries
            barrier = partial(FrobeniusBarrier, sized.counted)
            terms["size of the gain"] = Term(
                sized, Frobenius(), 1 / request.max_gain, request.max_gain, barrier, at
            )
        return terms

    def objective_unit(self, start: float) -> float:
        """What a run divides the objective by, given its value at the start. A norm has no unit of its own."""
        objectives = self.request.objectives
        if any(goal.needs_stability for goal in objectives):
            return abs(start) or 1.0
        return self.pole_unit * max(goal.weight for goal in objectives)

    def _pole_term(
        self, matrix: MatrixOfGain, at: OperatingPoint, weight: float = 1.0, limit: float = 0.0
    ) -> Term:
        discrete = self.request.discrete
        return Term(matrix, Spectral(discrete), weight, limit, partial(spectral_barrier, discrete), at)

    @cached_property
    def _sized_entries(self) -> Masked:
        """The entries that count in the size of the gain."""
        return Masked(self.request.structure.sized_entries(self.scales.gain.shape, self.request.order))

    def _objective(self, goal: Goal, own: int | None) -> Term:
        term = objective_term(goal, self.request.order, own)
        if isinstance(goal, Stabilize):  # negative once it is met
            term.limit = goal.limit
        return term


def _gain_limit(systems: list[Coordinates]) -> GainLimit:
    """The limit on the gain, with room for whatever the request itself allows or fixes."""
    coordinates = systems[0]
    request, variables, scales = coordinates.request, coordinates.variables, coordinates.scales
    natural = scales.of_order(request.order)
    # Rounding sets in only when a gain outweighs the plants' fastest poles.
    at_fastest = scales_at(request.plants, request.discrete, scales.fastest).of_order(request.order)
    others = [
        each.scales.of_order(request.order) for each in systems if each.scales.frequency != scales.frequency
    ]
    widest = np.max([natural, np.minimum(at_fastest, limits.HIGH_GAIN**2 * natural), *others], axis=0)
    gain_limit = GainLimit(
        request.plants, coordinates.entry_sizes() * widest / natural, variables.gain(variables.centre)
    )
    centre = coordinates.centre()
    # The entries of a gain that is not affine are largest at some other vertex than the lowest or the highest.
    is_bent = not variables.is_affine and np.isfinite(variables.upper - variables.lower).sum() > 1
    upper = np.random.default_rng(0).random((limits.VERTICES * is_bent, len(centre.x))) < 0.5
    for bound in (variables.lower, variables.upper, *np.where(upper, variables.upper, variables.lower)):
        gain_limit.make_room(variables.gain(np.where(np.isfinite(bound), bound, centre.x)))
    if request.max_gain is not None:
        gain_limit.make_room(np.full_like(centre.gain, request.max_gain))
    return gain_limit
