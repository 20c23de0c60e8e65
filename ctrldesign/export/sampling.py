"""From the blocks that are code to their sampled law."""

import math
from dataclasses import replace

import numpy as np

from ctrldesign.export.equations import Terms, Variable, in_order, rounded, scaled, terms_of
from ctrldesign.export.law import NO_LIMIT, Buffer, Limit, SampledLaw, Section, Stop
from ctrldesign.export.network import Block, Cut, Delay, downstream, driven_by
from ctrldesign.export.realization import Increments, realized, single
from ctrldesign.export.windup import (
    ActuatorLimits,
    LimitsLike,
    RateLike,
    anti_windup,
    checked_limits,
    checked_rates,
)
from ctrldesign.results.record import DesignRecord
from plants.checks import SampleTime, compatible_times, describe_time, positive_number
from plants.controllers.controller import Controller
from plants.controllers.formula.law import Law
from plants.delays.plant import DelayPlant
from plants.errors import InputError
from plants.expressions.tree import MINUS_ONE, ONE, Number
from plants.lti.sampling import METHODS, sampled_increments
from plants.lti.system import Realization
from plants.messages import Argument
from plants.models.plant import Plant

WHOLE_SAMPLES_RTOL = 1e-9  # A delay this near to a multiple of the period is that multiple.


def checked_period(dt: float | None, designed: SampleTime, static: bool) -> float | None:
    """The sample time of the code, from the argument `dt` and the design's time base; None if it is unknown."""
    period = None if dt is None else positive_number("The sample time", dt)
    if designed and not compatible_times(designed, period):
        raise InputError(
            f"The controller was designed in {describe_time(designed)}, and cannot run at {period:g}. Leave the "
            "sample time out, or design for the plant sampled at that rate."
        )
    if not (designed or period or static):
        raise InputError(
            "The controller is in continuous time, so the C code needs a sample time: ",
            Argument("export_dt", "T", python="export(..., dt=T)"),
            ".",
        )
    return period if designed is True or not designed else float(designed)


def crossovers(design: DesignRecord) -> list[float]:
    return [each.crossover for each in design.margins.values() if 0 < each.crossover < math.inf]


def sampled_law(
    design: DesignRecord, cut: Cut, period: float | None, limits: LimitsLike, rate: RateLike, method: str
) -> SampledLaw:
    """The law of the blocks inside the cut. `limits` and `rate` are for its outputs, or for signals by name."""
    if method not in METHODS:
        raise InputError(Argument("method"), f" is {' or '.join(METHODS)}, not {method!r}.")
    designed, names = design.matrices.dt, driven_by(cut.inside)
    if rate is not None and not (period or designed):
        raise InputError(
            Argument("rate"), " needs a sample time: ", Argument("export_dt", "T", python="dt=T"), "."
        )
    lower, upper = checked_limits(limits, cut.outputs, names)
    changes = single(checked_rates(rate, cut.outputs, names) * (period or 1.0))
    ends = {name: Limit(*map(float, each)) for name, *each in zip(names, lower, upper, changes, strict=True)}
    crossover = min(crossovers(design), default=0.0) * float(designed or period or 0.0)
    builder = _Builder(cut, designed, period, {name: each for name, each in ends.items() if each != NO_LIMIT})
    # A model that only the law's own outputs drive has held inputs, as the plant has, so a hold samples it exactly.
    measured = downstream(cut.inputs, [block for block in cut.inside if not block.is_tuned])
    for block in cut.inside:
        builder.add(
            block, "zoh" if block.is_model and measured.isdisjoint(block.inputs) else method, crossover
        )
    law = builder.law()
    return replace(law, stops=_stops(law, cut))


class _Builder:
    def __init__(
        self, cut: Cut, designed: SampleTime, period: float | None, limits: dict[str, Limit]
    ) -> None:
        self.cut, self.designed, self.period = cut, designed, period
        self.sampling = None if designed else period
        self.variables = {name: Variable("y", j) for j, name in enumerate(cut.inputs)}
        self.names = {self.variable(name): name for name in driven_by(cut.inside)}
        self.limits = {self.variables[name]: limit for name, limit in limits.items()}
        self.signals: dict[Variable, Terms] = {}
        self.increments: list[Terms] = []
        self.integrators: list[int] = []
        self.buffers: list[Buffer] = []
        self.sections: list[Section] = []
        self.nominal: dict[str, float] = {}

    def variable(self, name: str) -> Variable:
        return self.variables.setdefault(name, Variable("signal", len(self.variables) - len(self.cut.inputs)))

    def add(self, block: Block, method: str, crossover: float) -> None:
        if block.is_model and not isinstance(block.content, Plant | DelayPlant):
            raise InputError(
                f"The law would contain {block.name}, which is a {type(block.content).__name__} and no fixed system. "
                "If it is the plant, add its outputs to ",
                Argument("inputs"),
                ".",
            )
        system, inputs, outputs, delays = block.linear
        first, known = len(self.increments), len(self.signals)
        x = [Variable("x", first + i) for i in range(system.states)]
        y, u = [*map(self.variable, inputs)], [*map(self.variable, outputs)]
        if block.formula:
            sampled, increments = self._scheduled(block.formula, system, method, x, y, u)
            self.integrators += [first + i for i in block.formula.realization.integrators]
        else:
            sampled = realized(Controller(*system, self.designed), self.sampling, method)
            self.signals |= {
                each: terms_of(row, x + y) for each, row in zip(u, np.hstack(sampled[2:]), strict=True)
            }
            increments = [terms_of(row, x + y) for row in np.hstack(sampled[:2])]
            self.integrators += [first + i for i, row in enumerate(sampled.F) if not row[: i + 1].any()]
        lower, upper, changes = np.array([self.limits.get(each, NO_LIMIT) for each in u]).T
        # A limit on the rate winds the states up as one on the size does.
        feedback = sampled._replace(G=sampled.G[:, block.set_points :], D=sampled.D[:, block.set_points :])
        windup = anti_windup(feedback, ActuatorLimits(lower, np.minimum(upper, changes)), crossover)
        for output, gains in zip(u, windup.gain.T, strict=True):
            tracked = self._before_rate_limit(output) if gains.any() else [output]
            for state, own, gain in zip(x, increments, gains, strict=True):
                # An integrator that tracked a rate limit would turn back at each fast move. It stops instead.
                signals = [
                    each
                    for each in tracked
                    if not (state.number in self.integrators and self._has_rate(each))
                ]
                own |= terms_of([gain] * len(signals), [Variable("excess", each.number) for each in signals])
        self.increments += increments
        for delay in delays:
            self._add_delay(delay)
        states = range(first, len(self.increments))
        self.sections.append(Section(block.name, states, list(self.signals)[known:], windup.samples))

    def _has_rate(self, signal: Variable) -> bool:
        return math.isfinite(self.limits.get(signal, NO_LIMIT).change)

    def _before_rate_limit(self, output: Variable) -> list[Variable]:
        """The signals whose excesses add up to the output's. Limits on its size and on its rate get one each."""
        size = self.limits[output]._replace(change=math.inf)
        if size == NO_LIMIT or not self._has_rate(output):
            return [output]
        inner = self.variable(f"{self.names[output]} before its rate limit")
        self.signals[inner], self.limits[inner] = self.signals.pop(output), size
        self.signals[output] = {inner: ONE}
        return [inner, output]

    def _scheduled(
        self,
        formula: Law,
        nominal: Realization,
        method: str,
        x: list[Variable],
        y: list[Variable],
        u: list[Variable],
    ) -> tuple[Increments, list[Terms]]:
        """Adds the outputs' equations. Returns the sampled law at the nominal point, and the increments' equations.

        The states are the formula's own, in which an integrator is its share of u. Tustin's rule is the midpoint rule:
        with w = x + dx / 2, it has dx = dt (A w + B y) and u = C w + D y.
        """
        if method != "tustin" and x and self.sampling:
            raise InputError(
                "A scheduled law is sampled by Tustin's method only. Leave ", Argument("method"), " out."
            )
        self.nominal = dict(formula.nominal) | self.nominal
        step, rows = (
            self.sampling or formula.definition.tustin_period(self.designed),
            formula.realization.system,
        )
        w = [self.variable(f"the midpoint of state {each.number}") for each in x] if step else x
        self.signals |= {each: terms_of(row, w + y) for each, row in zip(u, rows[len(x) :], strict=True)}
        if step:
            increments = [scaled(terms_of(row, w + y), Number(step)) for row in rows[: len(x)]]
            for state, midpoint, increment in zip(x, w, increments, strict=True):
                self.signals[midpoint] = {state: ONE} | scaled(increment, Number(0.5))
        else:
            increments = [
                terms_of([*row, MINUS_ONE], [*x, *y, state]) for state, row in zip(x, rows, strict=False)
            ]
        if self.sampling and x:
            return Increments(*sampled_increments(nominal, self.sampling, "tustin")), increments
        return Increments(nominal.A - np.eye(len(x)), *nominal[1:]), increments

    def _add_delay(self, delay: Delay) -> None:
        """A ring buffer for the whole periods. The rest of a period is interpolated between two samples."""
        samples = delay.time / (1.0 if self.designed is True else self.period or 1.0)
        whole = math.floor(samples * (1 + WHOLE_SAMPLES_RTOL))
        fraction = samples - whole if samples - whole > WHOLE_SAMPLES_RTOL * samples else 0.0
        newer = self._delayed(self.variable(delay.source), whole)
        older = self._delayed(newer, int(fraction > 0))
        self.signals[self.variable(delay.target)] = terms_of([1 - fraction, fraction], [newer, older])

    def _delayed(self, source: Variable, length: int) -> Variable:
        if not length:
            return source
        self.buffers.append(Buffer(source, length))
        return Variable("delayed", len(self.buffers) - 1)

    def law(self) -> SampledLaw:
        signals = in_order(self.signals, self.limits, self.nominal)
        return SampledLaw(
            period=self.period,
            inputs=self.cut.inputs,
            outputs=tuple(self.variables[name] for name in self.cut.outputs),
            names=self.names,
            signals={signal: rounded(terms) for signal, terms in signals.items()},
            limits={signal: self.limits[signal] for signal in signals if signal in self.limits},
            increments=[rounded(terms) for terms in self.increments],
            integrators=self.integrators,
            buffers=self.buffers,
            stops=[],
            sections=self.sections,
            nominal=self.nominal,
        )


def _stops(law: SampledLaw, cut: Cut) -> list[Stop]:
    """The integrators that stop at each limit: those of earlier blocks, and at a rate limit the block's own.

    A model that the limited signal drives runs on.
    """
    matrix, count, n = law.matrix(law.nominal), len(law.signals), len(law.memory)
    step = np.diag([float(each.kind == "x") for each in law.memory]) + matrix[count:, :n]
    stops = []
    for signal in law.limits:
        effects = [matrix[list(law.signals).index(signal), :n]]
        for _ in range(n):
            effects.append(effects[-1] @ step)
        blocks = list(zip(cut.inside, law.sections, strict=True))
        driver = next(block for block, section in blocks if signal in section.signals)
        after = downstream(driver.outputs, cut.inside)
        for block, section in blocks:
            is_before = block.is_tuned or after.isdisjoint(block.inputs)
            if math.isfinite(law.limits[signal].change) if block is driver else is_before:
                for state in sorted({*section.states} & {*law.integrators}):
                    if first := next((each[state] for each in effects if each[state]), 0.0):
                        stops.append(Stop(state, signal, float(single(np.array(1 / first)))))
    return stops
