"""The designs that `tune` makes: one if the default limits can be met, and a few more to relax them if not."""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ctrldesign.result import Design
from ctrldesign.synthesis import design
from ctrldesign.synthesis.loop_response import approximate_sizing, loop_response, members_of
from ctrldesign.synthesis.request import checked_request
from ctrldesign.tuning.limits import Limits, unperturbed
from plants.closed_loops.closed_loop import models_of
from plants.controllers.controller import Controller
from plants.controllers.pid import PID
from plants.errors import InputError
from plants.frequency.effort import STEADY, needed_gain, slowest_corner
from plants.frequency.transfer import corners_of
from plants.goals import Bound, Goal, HinfNorm, IntegratedError
from plants.loops.loop import Loop
from plants.models.plant import dense

DEFAULT_PEAK = 1.4
DEFAULT_EFFORT = 10.0  # times the gain that the plant needs
MOST_EFFORT = 8.0  # times the default, which may be spent to keep the peaks down
# At the very least limits that can be met the integral gain is zero, so a relaxed limit is this much above them.
PEAK_ROOM = 1.04
EFFORT_ROOM = 1.2
NEAR_EFFORT = 0.9  # the share of its limit from which the effort may be what holds a design back
LEAST_INTEGRAL = 0.1  # the share of the first guess's integral gain that is kept while the limits are sought
SEVERAL_STARTS = (
    3  # for a matrix of gains; and for the least peaks, if one run does not meet the user's limits
)
MAX_ITERATIONS = 300
FASTEST_INTEGRAL = 10.0  # times the fastest corner of a plant with a feedthrough, whose KS does not limit ki
FILTER_RANGE = 30.0  # the filter may be this much faster than the first guess's, and than the plant's corners


class FirstGuess(NamedTuple):
    """A rough PID, which decides the gains' sign and the filter's range."""

    controller: Controller
    sign: float  # that a single loop's gains share; 0 if they need not
    filters: tuple[float, float]  # the range of tf
    is_promising: bool  # the limits can probably be met


class Tuner:
    """Calls `design` with `options`, of which None leaves one to the tuner. `max_time` covers all the calls."""

    def __init__(
        self, loops: Sequence[Loop], terms: str, given: Limits, options: dict[str, Any], speed: float = 0.0
    ) -> None:
        """`speed` is a crossover frequency that the default effort must allow, beside that which `given` calls for."""
        self.loops, self.terms, self.given, self._speed = loops, terms, given, speed
        self.nominal = [unperturbed(loop) for loop in loops]
        self.structure = PID(terms)  # that of the last design
        self.designs: list[Design] = []
        self._options = {name: value for name, value in options.items() if value is not None}
        self.began = time.time()
        self._deadline = self.began + self._options.pop("max_time", math.inf)
        self._plants = plants = [
            models_of(member)[0] for loop in self.nominal for member in members_of(loop.wiring)
        ]
        self._dt = dt = plants[0].dt
        self._corners = corners = [corners_of(plant, dt) for plant in plants]
        self._slowest = min(slowest_corner(each, dt) for each in corners)
        self._fastest = max(each.frequencies.max(initial=self._slowest) for each in corners)
        self.has_time_scale = bool(
            given.speed or speed or dt or any(len(each.frequencies) for each in corners)
        )
        self.defaults = self._with_defaults(given)

    def run(self) -> tuple[Design, Limits]:
        """The design, and the limits that it was held to."""
        guess = self._guess(self._objectives(), self.defaults)
        if guess is not None and self.given.bandwidth is not None and "d" in self.terms:
            # The bandwidth must not narrow the filter's range, or it could spoil a design that meets it anyway.
            plain = self._guess(self._objectives(), self._with_defaults(self.given._replace(bandwidth=None)))
            ends = (*guess.filters, *(plain.filters if plain else ()))
            guess = guess._replace(filters=(min(ends), max(ends)))
        if guess is not None and (guess.is_promising or self._plants[0].inputs > 1):
            result = self._design(self._objectives(), self.defaults, guess)
            if _succeeded(result):
                return result, self._with_filter(self.defaults, guess)
        return self._relaxed()

    @property
    def seconds_left(self) -> float | None:
        return max(self._deadline - time.time(), 0.0) if self._deadline < math.inf else None

    def one_run(self, goals: Sequence[Goal], bounds: Sequence[Bound], **overrides: Any) -> Design:
        """A call of `design`, whose arguments are `overrides`, the user's options, or else those for a single run."""
        options: dict[str, Any] = (
            {"starts": 1, "restarts": 0, "max_iter": MAX_ITERATIONS, "workers": 1} | self._options | overrides
        )
        self.designs.append(design(goals, bounds, max_time=self.seconds_left, **options))
        return self.designs[-1]

    def evaluated(self, controller: Controller, limits: Limits) -> Design:
        """The record of a given PID."""
        alone = {"starts": 1, "restarts": 0, "max_iter": 0, "structure": self.structure}
        return self.one_run(self._objectives(), self._bounds(limits), initial=controller, **alone)

    def _relaxed(self) -> tuple[Design, Limits]:
        """First the least peaks that a generous effort allows, then the least effort for those."""
        given, limits = self.given, self.defaults
        assert limits.max_effort is not None
        free = [name for name in ("ms", "mt") if getattr(given, name) is None]
        generous = given._replace(max_effort=given.max_effort or MOST_EFFORT * limits.max_effort)
        guess = self._guess(self._shares(["ms", "mt"]), generous._replace(ms=None, mt=None))
        shares, integral = self._shares(free or ["ms"]), self._some_integral(guess)
        least = self._design(shares, generous, guess, guess and guess.controller, integral, SEVERAL_STARTS)
        lacks_effort = self._peak("max_effort", least) > NEAR_EFFORT * (generous.max_effort or math.inf)
        if given.max_effort is None and least.stable and not least.feasible and lacks_effort:
            unlimited = self._design(shares, given, guess, least.matrices, integral)
            least = unlimited if _succeeded(unlimited) else least
        if not _succeeded(least):
            closest = self._design(self._objectives(), generous, guess, least.matrices, max_iter=0)
            return closest, self._with_filter(generous, guess)

        halfway = {}
        for name in free:
            peak = self._peak(name, least)
            if peak * PEAK_ROOM**0.25 > getattr(limits, name):
                limits = limits._replace(**{name: _rounded(PEAK_ROOM * peak)})
            halfway[name] = max(
                math.sqrt(getattr(limits, name) * peak), getattr(limits, name) / PEAK_ROOM**0.5
            )
        if given.max_effort is None:
            efforts = self._peaks("max_effort")
            frugal = self._design(efforts, given._replace(**halfway), guess, least.matrices, integral)
            least = frugal if _succeeded(frugal) else least
            if (effort := self._peak("max_effort", least)) > (self.defaults.max_effort or 0):
                limits = limits._replace(max_effort=_rounded(EFFORT_ROOM * effort))
        result = self._design(self._objectives(), limits, guess, least.matrices)
        return result, self._with_filter(limits, guess)

    def _with_defaults(self, given: Limits) -> Limits:
        pairs = zip(self._plants, self._corners, strict=True)
        needed = max(needed_gain(plant, corners, max(given.speed, self._speed)) for plant, corners in pairs)
        if not needed < 1e100:
            name = self._plants[0].name or "The plant"
            raise InputError(f"{name} has an output that its inputs cannot set. There is no loop.")
        return given._replace(
            ms=given.ms or DEFAULT_PEAK,
            mt=given.mt or given.ms or DEFAULT_PEAK,
            max_effort=given.max_effort or _rounded(DEFAULT_EFFORT * needed),
        )

    def _with_filter(self, limits: Limits, guess: FirstGuess | None) -> Limits:
        return limits._replace(max_tf=guess.filters[1]) if guess and "d" in self.terms else limits

    def _objectives(self) -> list[Goal]:
        if "i" in self.terms:
            return [IntegratedError(loop.GS) for loop in self.nominal]
        return [HinfNorm(loop.GS, band=(0, _rounded(STEADY * self._slowest))) for loop in self.nominal]

    def _bounds(self, limits: Limits) -> list[Bound]:
        return [bound for loop in self.loops for _, bound in limits.bounds(loop, "i" in self.terms)]

    def _peaks(self, name: str) -> list[Goal]:
        """The goals that the argument `name` limits."""
        channel = {"ms": "S", "mt": "T", "max_effort": "KS"}[name]
        return [HinfNorm(getattr(loop, channel)) for loop in self.loops]

    def _peak(self, name: str, result: Design) -> float:
        return max(goal.value(result) for goal in self._peaks(name))

    def _shares(self, names: Sequence[str]) -> list[Goal]:
        """The peaks that these arguments limit, each over its default limit."""
        return [goal * (1 / getattr(self.defaults, name)) for name in names for goal in self._peaks(name)]

    def _some_integral(self, guess: FirstGuess | None) -> list[Bound]:
        """A bound that keeps ki from zero, where the peaks are least but the last design could not start."""
        if guess is None or "i" not in self.terms:
            return []
        ki = np.atleast_2d(guess.controller.parameters["ki"])
        return [
            IntegratedError(self.nominal[0].GS)
            <= 1 / (LEAST_INTEGRAL * np.linalg.svd(ki, compute_uv=False)[-1])
        ]

    def _guess(self, goals: list[Goal], limits: Limits) -> FirstGuess | None:
        """The best PID of the usual shape on a coarse grid, or None if none is stable."""
        structure = PID(self.terms, tf=(1e-100, self.given.max_tf or 1e100) if "d" in self.terms else None)
        request = checked_request(goals, self._bounds(limits), 0, structure, None, False, None, 0.0)
        variables = structure.variables(approximate_sizing(request))
        search = variables.start_search(loop_response(request))
        if (found := search.guess()) is None:
            return None
        controller = variables.controller(variables.point_of(search.gains(found.row)), request.dt)
        sign = math.copysign(1.0, found.row[:3].sum()) if controller.D.size == 1 else 0.0
        longest = self.given.max_tf or _rounded(found.longest_filter)
        shortest = min(found.row[3], 1 / self._fastest) / FILTER_RANGE
        return FirstGuess(controller, sign, (shortest, longest), found.is_promising)

    def _design(
        self,
        goals: list[Goal],
        limits: Limits,
        guess: FirstGuess | None,
        initial: Controller | None = None,
        further: Sequence[Bound] = (),
        more_starts: int = 1,
        **overrides: int,
    ) -> Design:
        """A run from `initial`, or those from the PID's own starts, and `more_starts` if that fails.

        Without a guess nothing stable is known, and the runs are left to the search.
        """
        bounds, self.structure = [*self._bounds(limits), *further], self._structure(guess, limits)
        first = 1
        if (
            initial is None
        ):  # the PID's own start is only rough for a matrix of gains; the user's comes before it
            first = (SEVERAL_STARTS if self._plants[0].inputs > 1 else 1) + ("initial" in self._options)
        for starts in dict.fromkeys((first, max(first, more_starts))) if guess or initial else (None,):
            runs = {
                name: self._options.get(name, own)
                for name, own in (("starts", starts), ("restarts", starts and 0))
            }
            options = runs | overrides | ({} if initial is None else {"initial": initial})
            result = self.one_run(goals, bounds, structure=self.structure, **options)
            if _succeeded(result):
                break
        return result

    def _structure(self, guess: FirstGuess | None, limits: Limits) -> PID:
        """A single loop's gains share one sign, as an industrial controller needs."""
        if guess is None:
            longest = self.given.max_tf
            return PID(self.terms, tf=longest and (min(longest, 1 / self._fastest) / FILTER_RANGE, longest))
        most = dict.fromkeys(self.terms, math.inf)
        if any(dense(plant).D.any() for plant in self._plants):
            effort = limits.max_effort or self.defaults.max_effort or math.inf
            most |= {"p": effort, "i": effort * FASTEST_INTEGRAL * self._fastest, "d": effort / self._slowest}
        sign = guess.sign
        ranges = {
            term: (-most[term] if sign <= 0 else 0, most[term] if sign >= 0 else 0) for term in self.terms
        }
        tf = guess.filters if "d" in self.terms else None
        return PID(self.terms, tf=tf, kp=ranges.get("p"), ki=ranges.get("i"), kd=ranges.get("d"))


def _succeeded(result: Design) -> bool:
    return result.stable and result.feasible and result.objective < math.inf


def _rounded(limit: float) -> float:
    """The limit, rounded to the digits that are printed."""
    return float(f"{limit:.3g}")
