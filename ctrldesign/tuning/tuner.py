"""The designs that `tune` makes: one if the default limits can be met, and a few more to relax them if not."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ctrldesign.result import Design
from ctrldesign.synthesis import design
from ctrldesign.tuning.limits import Limits
from ctrldesign.tuning.start import Start, StartFinder
from plants.controllers.controller import Controller
from plants.controllers.parameterization import Sizing
from plants.controllers.pid import PID, PIDGains
from plants.errors import InputError
from plants.frequency.effort import STEADY, needed_gain, slowest_corner
from plants.frequency.transfer import corners_of
from plants.goals import Bound, Goal, HinfNorm, IntegratedError
from plants.loops.loop import Loop
from plants.models.model import Model
from plants.models.plant import dense
from plants.models.scaling import natural_scales
from plants.uncertain.family import Uncertain

DEFAULT_PEAK = 1.4
DEFAULT_EFFORT = 10.0  # times the gain that the plant needs
MOST_EFFORT = 8.0  # times the default, which may be spent to keep the peaks down
# At the very least limits that can be met the integral gain is zero, so a relaxed limit is this much above them.
PEAK_ROOM = 1.04
EFFORT_ROOM = 1.2
NEAR_EFFORT = 0.9  # of its limit, from which it may be what holds a design back
LEAST_INTEGRAL = 0.1  # of the start's, while the limits are sought
VERTICES_SEEN = 8
SEVERAL_STARTS = 3
MAX_ITERATIONS = 300
LAST_ITERATIONS = 5  # from a start that is all but optimal
FINISH_ITERATIONS = 60  # if those end just outside a limit
TIME_CONSTANTS_TO_SETTLE = 4.0
FASTEST_INTEGRAL = 10.0  # times the fastest corner of a plant with a feedthrough, whose KS does not limit ki


class Tuner:
    def __init__(self, loops: Sequence[Loop], terms: str, given: Limits) -> None:
        self.loops, self.terms, self.given = loops, terms, given
        self.designs: list[Design] = []
        models = [loop.wiring.models[0] for loop in loops]
        plants = [plant for model in models for plant in _seen_at_first(model)]
        self._first, dt = dense(models[0]), plants[0].dt
        corners = [corners_of(plant, dt) for plant in plants]
        self._slowest = min(slowest_corner(each, dt) for each in corners)
        self._fastest = max(each.frequencies.max(initial=self._slowest) for each in corners)
        self._feedthrough = any(dense(plant).D.any() for plant in plants)
        speed = max(given.bandwidth or 0.0, TIME_CONSTANTS_TO_SETTLE / (given.settling_time or math.inf))
        self.has_time_scale = bool(speed or dt or any(len(each.frequencies) for each in corners))
        needed = max(needed_gain(*pair, speed) for pair in zip(plants, corners, strict=True))
        if not needed < 1e100:
            raise InputError(
                f"{self._first.name or 'The plant'} has an output that its inputs cannot set. There is no loop."
            )
        self.defaults = given._replace(
            ms=given.ms or DEFAULT_PEAK,
            mt=given.mt or given.ms or DEFAULT_PEAK,
            max_effort=given.max_effort or _rounded(DEFAULT_EFFORT * needed),
        )
        in_time = given.overshoot is not None or given.settling_time is not None
        self._start_sees_all = not in_time and not any(isinstance(model, Uncertain) for model in models)
        self._finder = StartFinder(plants, corners, terms, given.bandwidth)

    def run(self) -> tuple[Design, Limits]:
        """The design, and the limits that it was held to."""
        start = self._finder.best(self.defaults)
        if start is not None and (start.promising or self._first.inputs > 1):
            finishes = (LAST_ITERATIONS, FINISH_ITERATIONS) if start.polished and self._start_sees_all else ()
            for max_iter in (*finishes, MAX_ITERATIONS):
                result = self._design(self._objectives(), self.defaults, start, max_iter=max_iter)
                if _succeeded(result):
                    return result, self.defaults
        return self._relaxed()

    def _relaxed(self) -> tuple[Design, Limits]:
        """First the least peaks that a generous effort allows, then the least effort for those."""
        given, limits = self.given, self.defaults
        assert limits.max_effort is not None
        free = [name for name in ("ms", "mt") if getattr(given, name) is None]
        generous = given._replace(max_effort=given.max_effort or MOST_EFFORT * limits.max_effort)
        start = self._finder.best(limits._replace(max_effort=generous.max_effort), least_peaks=True)
        shares = [goal * (1 / getattr(limits, name)) for name in free or ["ms"] for goal in self._peaks(name)]
        integral = self._some_integral(start)
        least = self._design(shares, generous, start, integral, starts=SEVERAL_STARTS if start else None)
        if (
            given.max_effort is None
            and least.stable
            and not least.feasible
            and self._lacks_effort(least, generous)
        ):
            unlimited = self._design(shares, given, _moved(start, least), integral)
            least = unlimited if _succeeded(unlimited) else least
        if not _succeeded(least):
            return self._design(self._objectives(), generous, _moved(start, least), max_iter=0), generous

        halfway = {}
        for name in free:
            peak = max(goal.value(least) for goal in self._peaks(name))
            if peak * PEAK_ROOM**0.25 > getattr(limits, name):
                limits = limits._replace(**{name: _rounded(PEAK_ROOM * peak)})
            halfway[name] = max(
                math.sqrt(getattr(limits, name) * peak), getattr(limits, name) / PEAK_ROOM**0.5
            )
        if given.max_effort is None:
            efforts = self._peaks("max_effort")
            frugal = self._design(efforts, given._replace(**halfway), _moved(start, least), integral)
            least = frugal if _succeeded(frugal) else least
            if (effort := max(goal.value(least) for goal in efforts)) > (self.defaults.max_effort or 0):
                limits = limits._replace(max_effort=_rounded(EFFORT_ROOM * effort))
        return self._design(self._objectives(), limits, _moved(start, least)), limits

    def _lacks_effort(self, result: Design, limits: Limits) -> bool:
        """Whether the user's limits may have failed for the one on the effort."""
        assert limits.max_effort is not None
        return max(goal.value(result) for goal in self._peaks("max_effort")) > NEAR_EFFORT * limits.max_effort

    def _some_integral(self, start: Start | None) -> list[Bound]:
        """The peaks are least without an integral, from where the last design could not start."""
        if start is None or "i" not in self.terms:
            return []
        least = np.linalg.svd(start.gains.ki, compute_uv=False)[-1] * LEAST_INTEGRAL
        return [IntegratedError(self.loops[0].GS) <= 1 / least]

    def _objectives(self) -> list[Goal]:
        if "i" in self.terms:
            return [IntegratedError(loop.GS) for loop in self.loops]
        return [HinfNorm(loop.GS, band=(0, _rounded(STEADY * self._slowest))) for loop in self.loops]

    def _peaks(self, name: str) -> list[Goal]:
        channel = {"ms": "S", "mt": "T", "max_effort": "KS"}[name]
        return [HinfNorm(getattr(loop, channel)) for loop in self.loops]

    def _design(
        self,
        goals: list[Goal],
        limits: Limits,
        start: Start | None,
        further: Sequence[Bound] = (),
        starts: int | None = 1,
        max_iter: int = MAX_ITERATIONS,
    ) -> Design:
        """One run from the start, and only if that fails as many as `starts`; None leaves it to the search."""
        bounds = [bound for loop in self.loops for _, bound in limits.bounds(loop, "i" in self.terms)] + [
            *further
        ]
        structure, initial = self._structure(start, limits), start and self._controller(start.gains)
        # A method that leaves its start would waste one that is all but optimal.
        solver: dict[str, Any] = {"solver": "bfgs-sqp"} if max_iter <= FINISH_ITERATIONS else {}
        for runs in dict.fromkeys((1, starts) if start else (starts,)):
            restarts = None if runs is None else 0
            result = design(
                goals,
                bounds,
                structure=structure,
                initial=initial,
                starts=runs,
                restarts=restarts,
                max_iter=max_iter,
                **solver,
                workers=1,
            )
            self.designs.append(result)
            if _succeeded(result):
                break
        return result

    def _structure(self, start: Start | None, limits: Limits) -> PID:
        """A single loop's gains share one sign, as an industrial controller needs."""
        if start is None:
            return PID(self.terms)
        most = dict.fromkeys(self.terms, math.inf)
        if self._feedthrough:
            effort = limits.max_effort or self.defaults.max_effort or math.inf
            most |= {"p": effort, "i": effort * FASTEST_INTEGRAL * self._fastest, "d": effort / self._slowest}
        sign = start.sign
        ranges = {
            term: (-most[term] if sign <= 0 else 0, most[term] if sign >= 0 else 0) for term in self.terms
        }
        tf = start.filters if "d" in self.terms else None
        return PID(self.terms, tf=tf, kp=ranges.get("p"), ki=ranges.get("i"), kd=ranges.get("d"))

    def _controller(self, gains: PIDGains) -> Controller:
        plant = self._first
        pid = PID(self.terms, tf=gains.tf if "d" in self.terms else None)
        variables = pid.variables(Sizing(natural_scales([plant], bool(plant.dt)), plant.dt, 0))
        x = np.concatenate([getattr(gains, f"k{term}").ravel() for term in self.terms])
        return Controller.from_augmented(variables.gain(x), variables.order, plant.dt)


def _seen_at_first(model: Model) -> list[Model]:
    """Of a family, the nominal plant and some vertices: a start for the nominal one alone may be unstable."""
    if not isinstance(model, Uncertain):
        return [model]
    return [model.at(**parameters) for parameters in ({}, *model.samples[:VERTICES_SEEN])]


def _moved(start: Start | None, result: Design) -> Start:
    """To where the design from it ended."""
    assert result.pid is not None
    return (
        start._replace(gains=result.pid)
        if start
        else Start(result.pid, 0.0, (result.pid.tf / 2, 2 * result.pid.tf))
    )


def _succeeded(result: Design) -> bool:
    return result.stable and result.feasible and result.objective < math.inf


def _rounded(limit: float) -> float:
    """To the digits that are printed."""
    return float(f"{limit:.3g}")
