"""Every limit and threshold of the search, with its reason. The rules that apply them are in `search` and `run`."""

from typing import NamedTuple

from nsopt_core.arrays import ROUNDING


class RunLimits(NamedTuple):
    """The limits of one kind of search. The defaults suit many short runs, as many local minima need."""

    max_iter: int = 600
    extrapolation: float = 3.0  # a run ends if this many times its recent progress would not beat the best
    max_runs_without_gain: int = 14  # in a row, after which the search ends
    budget: int = 10_000  # evaluations, after which it starts no more runs
    budget_for_spectra: int = (
        5_000  # the same for several plants' poles, where a run gains less and costs more
    )
    agreeing: int = 3  # independent starts that reach the best value end the search
    wave: int = 2  # starts that are planned at once, with as many restarts
    step_cost: float = 4.0  # evaluations that a step of the path costs, beyond its own
    handover_mu: float = 0.0  # from here on the solver, if there is one, gains faster than the path


USUAL_LIMITS = RunLimits()
# The solver by itself often rests on a norm before it moves on.
NORM_SOLVER_LIMITS = RunLimits(max_iter=1500, extrapolation=12.0, max_runs_without_gain=6)
# A controller's states take long to find their places, and each run is best planned from the one before.
DYNAMIC_PATH_LIMITS = RunLimits(max_iter=1000, extrapolation=6.0, wave=1, handover_mu=2e-4)
# A step on mu costs several on a norm, and no solver follows the path.
MU_PATH_LIMITS = RunLimits(max_iter=1000, max_runs_without_gain=4, budget=4000, agreeing=2, handover_mu=4e-5)
# Paths for the poles agree too readily. A search by the solver follows for one plant, and several are costly.
POLES_PATH_LIMITS = RunLimits(max_iter=700, budget=5000, budget_for_spectra=2000, agreeing=5, wave=1)

# Where "auto" follows the path. Beyond these a step costs more than it gains over the papers' solvers.
PATH_MAX_ENTRIES = 400  # of the controller; a step costs their cube
PATH_MAX_POLES = 100  # of a loop whose poles are the objective
EXACT_RANKING_MAX_STATES = 60  # of a plant with a table of its response; a norm costs their cube
PATH_MAX_CHANNELS = 40  # on the narrower side of a norm; each frequency costs their cube
# Stages that successive starts leave out, since early stages draw all starts together.
START_SKIPS = (0, 2, 0, 3)
BOUNDARY_RTOL = 1e-3  # of the slowest pole; with one this near the boundary, later runs bar it too
NEARLY_OPTIMAL_SKIPS = 5  # from the central controller, at full order or one below
NEW_STATE_SKIPS = 1  # from a restart, an observer or the order below, with states yet to be placed
WARM_SKIPS = 2  # from the caller's controller, which is good already
MAX_CLIMBED_ORDER = 8  # up to here, each order starts from the best of the one below
LOWER_ORDERS_TIME_SHARE = 0.7  # of what `max_time` leaves

# When the search ends
NOMINAL_SECONDS = 15.0  # large plants get fewer evaluations, by a cost that does not depend on the machine
FAILURE_BUDGET_FACTOR = 3  # times as many while no stable and feasible controller is known
MAX_RUNS = 40  # that the search chooses to make, however cheap they are
AGREEMENT_RTOL = 5e-4  # runs this close found the same minimum
TIE_RTOL = 1e-9  # a later run replaces the best only if it is better by more than rounding
MAX_RUNS_FOR_SMALLER_GAIN = 5  # when only stability is asked for, and a large gain gave it

# Which runs it makes
MAX_WAVE = 64  # runs planned at once, which bounds the memory
MIN_ITERATIONS = 50  # of a run, however large the plants
START_SIZES = (0.3, 1.0, 0.1, 3.0, 10.0)  # of successive random starts, in natural sizes
START_SHRINKS = (1.0, 0.25, 0.06, 0.015)  # multiples of a random start, tried until its loops are stable
RESTART_SPREADS = (0.01, 0.1, 0.03, 0.3)  # of successive restarts, relative to the best point
OBSERVER_EVERY = 4  # of the starts for a controller with states; some plants need an unstable one
MU_DISCOUNTS = (0.03, 0.0, 0.3, 0.1, 1.0)  # of slow modes in successive starts for mu; see `scaled_starts`
OBSERVER_MAX_STATES = 150  # of a plant whose Riccati equations are worth their cost
OBSERVER_REGULARIZATIONS = (1e-3, 1.0, 1e-5, 0.1, 10.0)  # weights on u and y of successive observer starts
OPTIMAL_REGULARIZATIONS = (1e-3, 1e-4, 1e-5)  # the best is taken; less is nearer the optimum, but stiffer
MIN_PARALLEL_SECONDS = 3.0  # of work ahead, for which it pays to start processes

# When a run ends
MERGING_LEFT_RTOL = 0.1  # once the best run had no more than this left to gain at some stage of its path ...
MERGING_SHARE = 0.15  # ... a run that is within this share of that is on the same path
EXTRAPOLATION_MU = 5e-3  # from here on, each stage gains about a fifth of the one before ...
STAGE_EXTRAPOLATION = 2.0  # ... and a run ends if this many times the last one's gain would not beat the best
HOPELESS_WINDOW = 10  # steps of a norm's path; if the ratio by which they lowered it, ...
HOPELESS_REPEATS = 6  # ... gained this many times more, ...
HOPELESS_FACTOR = 2.0  # ... would leave it this far above the best, the run ends
NEGLIGIBLE_RTOL = 1e-5  # of the objective; so little is worth neither a longer run nor a much larger gain
FINISH_EVALUATIONS = 16  # in which the solver must gain more than that, after a path that has ceased to
CHECK_EVERY = 5  # iterations between tests of its progress
SETTLED_RTOL = 1e-6  # progress that is too little after 100 iterations; the bar rises with their cube
IDLE_RTOL = 0.03  # of the plants' slowest pole; a loop with a slower real one is degenerate ...
CANCELLED_FACTOR = 1.1  # ... if an integrated error is this much larger at some frequency above that pole
DEADBEAT_RADIUS = 1e-8  # a spectral radius this small counts as zero
STABILIZATION_MARGIN = 1e-9  # it ends this far inside; the norms then lead on faster than the poles
ROBUSTLY_STABLE_MU = 0.9  # mu is first lowered to this, where a worst-case gain is finite and not steep
MAX_SOLVER_CALLS = 20  # in one run, each after a change of variables
RESCALE_EVERY = (
    25  # iterations between tests of whether the controller has outgrown its variables, or degenerated
)
NUDGE_SIZE = 1e-3  # relative move of a start from which no step can be taken, such as a Jordan block

# Which of its iterates is kept
TIGHTENING = 1e-8  # the solver's bounds are tighter by this, so that its tolerance keeps the true ones
VIOLATION_TOL = TIGHTENING / 2
JITTER_RTOL = 4 * ROUNDING  # a constraint must survive this change of the gain
ROUNDING_LOSS_RTOL = 1e-4  # by rounding to float32, which is not worth looking further for
LARGE_GAIN = 100.0  # natural sizes; such a gain may be on its way to infinity
SMALLER_GAIN_FACTOR = 4.0  # a gain smaller by this factor is worth a negligible loss in the objective

# The variables' units
CROSSOVER_DECADES = (
    12  # on either side of the plants' typical frequency, in which the goals may put the crossover
)
CROSSOVER_SLACK = 30.0  # the factor to which a norm's size can be told from the crossover alone
PARASITIC_GAIN = 1e6  # poles that need this much more gain to reach than the slower ones are tried second
HIGH_GAIN = (
    30.0  # times the natural sizes, for some starts; minima at a high gain are seldom reached from below
)
OUTGROWN_FACTOR = 6.0  # by which a mode's sizes must have changed to be worth what the solver has learnt
UNEVEN_FACTOR = 100.0  # the same for the spread of the entries' sizes, where there are no modes to go by
VERTICES = 32  # of the variables' box, for whose gains the limit on the gain makes room


def nominal_seconds(states: int, is_spectral: bool) -> float:
    """The cost of one evaluation of a goal on a nominal machine."""
    return (2e-7 * states**2 + 1e-9 * states**3) * (1 if is_spectral else 4)
