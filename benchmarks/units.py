"""Designs seeded problems of all kinds twice: as drawn, and in random units of time, signals, states and cost."""

import argparse
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import common
import control
import numpy as np

import ctrldesign as cd

TIME_DECADES, SIGNAL_DECADES = 6, 5


class Units:
    """Factors by which times, signals, states and costs are multiplied. Without a seed they are all 1."""

    def __init__(self, seed: int | None) -> None:
        self._rng = None if seed is None else np.random.default_rng([seed, 1])
        self.time = self.draw(1, TIME_DECADES).item()
        self.w, self.z = self.draw(2)
        self.u, self.y = self.draw(3), self.draw(3)

    def draw(self, count: int, decades: float = SIGNAL_DECADES) -> np.ndarray:
        return np.ones(count) if self._rng is None else 10 ** self._rng.uniform(-decades, decades, count)

    @property
    def s(self) -> control.TransferFunction:
        """The Laplace variable of the problem as it was drawn."""
        return self.time * control.tf("s")

    @property
    def gain(self) -> float:
        """The factor of a single loop's plant."""
        return self.y[0] / self.u[0]

    def plant(self, plant: cd.Plant) -> cd.Plant:
        x, u, y = self.draw(plant.states), self.u[: plant.inputs], self.y[: plant.outputs, None]
        rows = x[:, None] / self.time
        return cd.Plant(
            rows * plant.A / x,
            rows * plant.B / u,
            y * plant.C / x,
            y * plant.D / u,
            B1=rows * plant.B1 / self.w,
            C1=self.z * plant.C1 / x,
            D11=self.z * plant.D11 / self.w,
            D12=self.z * plant.D12 / u,
            D21=y * plant.D21 / self.w,
            dt=0,
        )

    def single(self, system: control.TransferFunction) -> cd.Plant:
        return self.plant(cd.Plant.from_system(system))


class Problem(NamedTuple):
    goals: Any
    unit: float  # the factor by which the units have multiplied the objective
    options: dict[str, Any]


def generalised(rng: np.random.Generator, abscissa: float = -0.1, states: int = 0) -> cd.Plant:
    """A plant whose z is its state and u, and whose w disturbs the state and y."""
    n, (m, p) = states or rng.integers(3, 7), rng.integers(1, 3, 2)
    A = rng.normal(size=(n, n)) / math.sqrt(n)
    A += (abscissa - np.linalg.eigvals(A).real.max()) * np.eye(n)
    z, w = np.eye(n + m), np.eye(n + p)
    B, C = rng.normal(size=(n, m)), rng.normal(size=(p, n))
    return cd.Plant(A, B, C, B1=w[:n], D21=0.1 * w[n:], C1=z[:, :n], D12=z[:, n:], dt=0)


def lags(rng: np.random.Generator, count: int = 3) -> control.TransferFunction:
    return math.prod(control.tf(1, [lag, 1]) for lag in 10 ** rng.uniform(-0.7, 0.7, count))


def static_hinf(rng: np.random.Generator, units: Units) -> Problem:
    return Problem(cd.HinfNorm(units.plant(generalised(rng))), units.z / units.w, {})


def dynamic_hinf(rng: np.random.Generator, units: Units) -> Problem:
    return Problem(cd.HinfNorm(units.plant(generalised(rng, 0.1, 4))), units.z / units.w, {"order": 2})


def dynamic_h2(rng: np.random.Generator, units: Units) -> Problem:
    goal = cd.H2Norm(units.plant(generalised(rng, 0.1, 4)))
    return Problem(goal, units.z / units.w / math.sqrt(units.time), {"order": 2})


def sampled_h2(rng: np.random.Generator, units: Units) -> Problem:
    return Problem(cd.H2Norm(units.plant(generalised(rng)).sample(0.3 * units.time)), units.z / units.w, {})


def abscissa(rng: np.random.Generator, units: Units) -> Problem:
    return Problem(cd.SpectralAbscissa(units.plant(generalised(rng, 0.1, 6))), 1 / units.time, {})


def radius_of_two_plants(rng: np.random.Generator, units: Units) -> Problem:
    first = generalised(rng, 0.05, 5)
    second = cd.Plant(first.A + 0.1 * rng.normal(size=first.A.shape), first.B, first.C, dt=0)
    return Problem([units.plant(each).sample(0.5 * units.time) for each in (first, second)], 1.0, {})


def norm_with_decay(rng: np.random.Generator, units: Units) -> Problem:
    plant = units.plant(generalised(rng))
    options = {
        "subject_to": cd.SpectralAbscissa(plant) <= -0.1 / units.time,
        "order": 1,
        "stable_controller": True,
    }
    return Problem(cd.HinfNorm(plant), units.z / units.w, options)


def bounded_gains(rng: np.random.Generator, units: Units) -> Problem:
    plant = units.plant(generalised(rng))
    limit = 0.2 * np.outer(units.u[: plant.inputs], 1 / units.y[: plant.outputs])
    options = {"structure": cd.Structure(lower=-limit, upper=limit)}
    return Problem(cd.HinfNorm(plant), units.z / units.w, options)


def pid(rng: np.random.Generator, units: Units) -> Problem:
    loop = cd.Loop(units.single(lags(rng, 4)))
    bounds = [cd.HinfNorm(loop.S) <= 1.4, cd.HinfNorm(loop.KS) <= 20 / units.gain]
    goal = units.z * cd.IntegratedError(loop.GS)
    return Problem(goal, units.z * units.gain * units.time, {"subject_to": bounds, "structure": "pid"})


def pi_with_delay(rng: np.random.Generator, units: Units) -> Problem:
    loop = cd.Loop(cd.delayed(units.single(lags(rng, 2)), rng.uniform(0.2, 2) * units.time))
    options = {"subject_to": cd.Margins(loop, 6, 45), "structure": "pi"}
    return Problem(cd.IntegratedError(loop.GS), units.gain * units.time, options)


def mixed_sensitivity(rng: np.random.Generator, units: Units) -> Problem:
    loop, s = cd.Loop(units.single(lags(rng, 2))), units.s
    channel = cd.stack((0.5 * s + rng.uniform(0.2, 1)) / s * loop.S, 0.1 * units.gain * loop.KS)
    return Problem(units.z * cd.HinfNorm(channel), units.z, {"order": 2})


def mass(rng: np.random.Generator, units: Units) -> Problem:
    """A plant with no time scale of its own."""
    loop = cd.Loop(units.plant(cd.Plant([[0, 1], [0, 0]], [0, 1], [1, 0], dt=0)))
    bounds = [cd.HinfNorm(loop.S) <= 1.5, cd.HinfNorm(loop.KS) <= 10 ** rng.uniform(0, 4) / units.gain]
    return Problem(cd.HinfNorm(loop.GS), units.gain, {"subject_to": bounds, "order": 1})


def box(rng: np.random.Generator, units: Units) -> Problem:
    plant = units.single(lags(rng))
    loop = cd.Loop(cd.Uncertain(lambda k: cd.Plant(plant.A, k * plant.B, plant.C, dt=0), k=(0.7, 1.3)))
    options = {"subject_to": cd.HinfNorm(loop.S) <= 1.5, "structure": "pi"}
    return Problem(cd.HinfNorm(loop.S / units.s), 1.0, options)


def cascade(rng: np.random.Generator, units: Units) -> Problem:
    (u, flow, level), s = units.y, units.s
    inner, outer = (3 * rng.uniform(0.5, 2) / (s + 2) * flow / u), 10 / (s + 1) ** 3 * level / flow
    diagram = cd.Diagram(
        [
            control.tf(inner, inputs="u", outputs="flow"),
            control.tf(outer, inputs="flow", outputs="level"),
            control.summing_junction(["r", "-level"], "e1"),
            control.summing_junction(["wanted", "-flow"], "e2"),
            cd.Tunable("outer", "pi", inputs="e1", outputs="wanted"),
            cd.Tunable("inner", "pi", inputs="e2", outputs="u"),
        ]
    )
    crossovers = {diagram.loop("level"): 0.2, diagram.loop("flow", open="level"): 2.0}
    shapes = [cd.stack(wc / s * loop.S, s / wc * loop.T) for loop, wc in crossovers.items()]
    return Problem([cd.HinfNorm(shape) for shape in shapes], 1.0, {})


KINDS: list[Callable[[np.random.Generator, Units], Problem]] = [
    static_hinf,
    dynamic_hinf,
    dynamic_h2,
    sampled_h2,
    abscissa,
    radius_of_two_plants,
    norm_with_decay,
    bounded_gains,
    pid,
    pi_with_delay,
    mixed_sensitivity,
    mass,
    box,
    cascade,
]


def designed(seed: int, units: Units) -> tuple[float, list[str]]:
    """The objective in the units as drawn, and the codes of the findings."""
    goals, unit, options = KINDS[seed % len(KINDS)](np.random.default_rng(seed), units)
    result = cd.design(goals, workers=1, **options)
    return result.objective / unit, [finding.code for finding in result.findings]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100, help="the number of problems")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="they have the seeds S, S + 1, ...")
    args, changes, same_findings = parser.parse_args(), [], 0
    print(
        common.markdown_table(["Seed", "Kind", "As drawn", "In other units", "Change", "Findings", "CPU s"])
    )
    for seed in range(args.seed, args.seed + args.count):
        began = time.process_time()
        (value, codes), (other, other_codes) = (designed(seed, Units(each)) for each in (None, seed))
        changes.append(0.0 if other == value else abs(other - value) / abs(value))
        same_findings += codes == other_codes
        findings = " ".join(codes) if codes == other_codes else f"{codes} became {other_codes}"
        row = [seed, KINDS[seed % len(KINDS)].__name__, value, other, changes[-1], findings]
        print(common.markdown_row([*row, time.process_time() - began]), flush=True)
    counts = [
        args.count,
        *(sum(change < limit for change in changes) for limit in (0.01, 0.1)),
        same_findings,
    ]
    print(
        "",
        common.markdown_table(["Problems", "Within 1%", "Within 10%", "Same findings"], [counts]),
        sep="\n",
    )


if __name__ == "__main__":
    main()
