"""Designs from measured frequency responses, each judged on the plant that the data came from.

    python benchmarks/measured.py [formulas] [loops] [verdicts] [growth] [convex] [files] [--seeds 3]

Times are CPU seconds of one process, from the samples to the controller. `convex` needs the package clarabel.
"""

import common  # isort: skip

import argparse
import json
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TypeVar

import control
import formulas
import numpy as np
from scipy.linalg import block_diag

import ctrldesign as cd

POINTS, NOISE = 2000, 0.005
FIRST_LOOP = 60_000  # the seeds below this were used to set the rules of doubt
Value = TypeVar("Value")


def timed(work: Callable[[], Value]) -> tuple[Value, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def noisy(response: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Each of the real and the imaginary part errs by this share of the response."""
    return response * (
        1 + share * (rng.standard_normal(response.shape) + 1j * rng.standard_normal(response.shape))
    )


def formula_design(case: dict, seed: int, points: int = POINTS, members: list | None = None) -> cd.Design:
    grid, rng = formulas.OnGrid(case, points, members or case["members"]), np.random.default_rng(seed)
    omega = np.geomspace(*case["frequencies"], points)
    loops = [cd.Loop(cd.Measured(noisy(each, NOISE, rng), omega)) for each in grid.plant]
    weight = cd.Formula(case["weight"])
    return cd.design(
        [cd.HinfNorm(weight * getattr(loop, case["channel"])) for loop in loops],
        [
            cd.HinfNorm(getattr(loop, name)) <= limit
            for loop in loops
            for name, limit in case["limits"].items()
        ],
        structure=cd.Formula(case["formula"], **case["parameters"]),
        seed=seed,
        workers=1,
    )


def formula_case(name: str) -> dict:
    return json.loads((common.data_folder() / "formulas" / f"{name}.json").read_text())


def formula_rows(seeds: int) -> Iterator[list]:
    yield ["case", "seed", "objective / best known", "peak / limit", "findings", "s"]
    for name in ("grid_converter", "motion_stage"):
        for seed in range(seeds):
            result, seconds = timed(lambda: formula_design(formula_case(name), seed))  # noqa: B023
            codes = ", ".join(each.code for each in result.findings)
            yield [
                name,
                seed,
                *formulas.check(formula_case(name), result.parameters),
                codes,
                f"{seconds:.2f}",
            ]


class SingleLoop:
    """A case of the PID loops, with its response from three decades below its corners to two above."""

    def __init__(self, case: dict) -> None:
        plant, self.spec, self.best, self.witness = (
            case["plant"],
            case["spec"],
            case["best_known"],
            case["witness"],
        )
        self.numerator, self.denominator, self.delay = (plant[key][0][0] for key in ("num", "den", "delay"))
        poles = np.roots(self.denominator)
        corners = np.abs(np.append(poles[poles != 0], [1 / self.delay] if self.delay else []))
        self.omega = np.geomspace(1e-3 * corners.min(), 1e2 * corners.max(), POINTS)
        self.unstable_poles = int((poles.real > 0).sum())

    def response(self, omega: np.ndarray) -> np.ndarray:
        s = 1j * omega
        return np.polyval(self.numerator, s) / np.polyval(self.denominator, s) * np.exp(-self.delay * s)

    def terms(self, omega: np.ndarray) -> np.ndarray:
        """The responses that kp, ki and any kd multiply."""
        s, tf = 1j * omega, self.spec["tf"]
        return np.column_stack([1 + 0 * s, 1 / s, *([s / (tf * s + 1)] if tf else [])])

    def design(self) -> np.ndarray:
        loop = cd.Loop(cd.Measured(self.response(self.omega), self.omega, self.unstable_poles))
        limits = [cd.HinfNorm(getattr(loop, name)) <= limit for name, limit in self.spec["limits"].items()]
        structure = cd.PID(self.spec["structure"], tf=self.spec["tf"])
        result = cd.design(cd.IntegratedError(loop.GS), limits, structure=structure, workers=1)
        return np.array([each.item() for each in result.pid[: 3 if self.spec["tf"] else 2]])

    def convex_design(self) -> np.ndarray:
        """It starts from the best known gains with a tenth of their ki, as it can find no stable start itself."""
        from peers import karimi_kammer

        G, K = self.response(self.omega)[:, None], np.pad(self.terms(self.omega), ((0, 0), (0, 1)))
        one = np.eye(K.shape[1])[-1] + 0 * K
        channels = {"S": one, "T": G * K, "KS": K}
        limited = [channels[name] / limit for name, limit in self.spec["limits"].items()]
        start = np.ravel([self.witness[name] for name in ("kp", "ki", "kd")]) * [1, 0.1, 1]
        problem = karimi_kammer.Problem(one + G * K, limited, cost=-np.eye(K.shape[1] - 1)[1])
        return karimi_kammer.solve(problem, start[: K.shape[1] - 1])

    def check(self, gains: np.ndarray) -> tuple[float, float]:
        """The objective over the best known, and the largest peak over its limit, on the plant itself."""
        pid = control.tf([gains[0], gains[1]], [1, 0]) + control.tf(
            [gains[2:].sum(), 0], [self.spec["tf"] or 1, 1]
        )
        loop = cd.Loop(cd.delayed(control.tf(self.numerator, self.denominator), self.delay))
        peaks = [
            cd.HinfNorm(getattr(loop, name)).value(pid) / limit for name, limit in self.spec["limits"].items()
        ]
        return 1 / gains[1] / self.best, max(peaks)


def single_loops() -> Iterator[tuple[str, SingleLoop]]:
    for path in sorted((common.data_folder() / "loops").glob("loop_pi*.json")):
        yield path.stem, SingleLoop(json.loads(path.read_text()))


def loop_rows(seeds: int) -> Iterator[list]:
    yield ["case", "objective / optimum", "peak / limit", "s"]
    for name, case in single_loops():
        gains, seconds = timed(case.design)
        yield [name, *(f"{each:.4f}" for each in case.check(gains)), f"{seconds:.2f}"]


def convex_rows(seeds: int) -> Iterator[list]:
    from peers import karimi_kammer

    yield ["case", "ours", "s", "Karimi and Kammer", "s"]
    for name, case in single_loops():
        runs = [timed(method) for method in (case.design, case.convex_design)]
        yield [
            name,
            *(cell for gains, seconds in runs for cell in (f"{case.check(gains)[0]:.4f}", f"{seconds:.2f}")),
        ]
    # Mixed sensitivity with a free controller that has an integrator. The peer starts from a small integral gain.
    omega = np.geomspace(1e-3, 1e2, 500)
    s, laplace = 1j * omega[:, None], control.tf("s")
    G, W = np.exp(-0.2 * s) / ((s + 1) * (s**2 / 25 + 0.02 * s + 1)), (s / 2 + 0.5) / s
    for order in (2, 3, 4):

        def ours(order: int = order) -> float:
            loop = cd.Loop(cd.Measured(G[:, 0], omega))
            goal = cd.HinfNorm(cd.stack((laplace / 2 + 0.5) / laplace * loop.S, 0.2 * loop.KS))
            return cd.design(goal, order=order, workers=1).objective

        def theirs(order: int = order) -> float:
            basis = (s / (s + 2)) ** np.arange(order + 1)
            X, Y = np.hstack([basis, 0 * basis[:, 1:]]), np.hstack([0 * basis, basis[:, 2:], basis[:, 1:2]])
            problem = karimi_kammer.Problem(Y + G * X, [], [W * Y, 0.2 * X])
            x = karimi_kammer.solve(problem, 0.01 * np.eye(2 * order)[0])
            return karimi_kammer.peak(problem.minimised, problem.P, x)

        runs = [timed(method) for method in (ours, theirs)]
        yield [f"mixed sensitivity, order {order}", *(f"{cell:.4g}" for run in runs for cell in run)]


def random_loop(seed: int) -> tuple[cd.Measured, control.StateSpace, bool]:
    """Data with noise, a controller, and whether the true loop is stable.

    The plants have up to two inputs and outputs, integrators, unstable poles, light damping and any units.
    """
    rng = np.random.default_rng(seed)
    size, unit, gain = rng.choice([1, 1, 2]), 10 ** rng.uniform(-3, 4), 10 ** rng.uniform(-4, 4)
    rates = 10 ** rng.uniform(-1, 1, rng.integers(2, 5))
    blocks = [
        rate * np.array([[-(damping := 10 ** rng.uniform(-2, 0)), 1], [-1, -damping]])
        if rng.random() < 0.4
        else -rate
        for rate in rates
    ]
    blocks[0] = blocks[0] * rng.choice([1, 1, 1, -1])
    blocks += [[], [], [0.0], [np.eye(2, k=1)]][rng.integers(4)]
    A = block_diag(*blocks)
    B, C = rng.standard_normal((len(A), size)), rng.standard_normal((size, len(A)))
    G, dt = control.ss(unit * A, unit * B, gain * C, 0), 0.1 / unit if rng.random() < 0.2 else 0
    G = G.sample(dt) if dt else G
    omega = unit * np.geomspace(1e-3, 10 * np.pi if dt else 1e4, POINTS)
    points = np.exp(1j * omega * dt) if dt else 1j * omega
    response = np.moveaxis(G.C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - G.A, G.B), 0, 2)
    unstable = int((np.linalg.eigvals(A).real > 1e-6).sum())
    data = cd.Measured(noisy(response, NOISE * (seed % 2), rng), omega, unstable, dt=dt)
    wants_stable = rng.random() < 0.7
    for _ in range(30):  # so that about half of the loops are stable
        order = rng.integers(3)
        poles = np.diag([0.0, -(10 ** rng.uniform(0, 1.5))][rng.integers(2) :][:order])
        parts = [
            rng.standard_normal(shape) for shape in ((len(poles), size), (size, len(poles)), (size, size))
        ]
        K = control.ss(unit * poles, unit * parts[0], *parts[1:]) * (10 ** rng.uniform(-1, 1) / gain)
        K = (K.sample(dt) if K.nstates else control.ss([], [], [], K.D, dt)) if dt else K
        closed = np.linalg.eigvals(control.feedback(G, K).A)
        stable = bool((np.abs(closed) < 1 - 1e-12 if dt else closed.real < -1e-10 * unit).all())
        if stable == wants_stable:
            break
    return data, K, stable


def verdict_rows(seeds: int, count: int = 1000) -> Iterator[list]:
    yield ["true loop", "verdict", "said to be", "loops"]
    tally: Counter = Counter()
    for seed in range(FIRST_LOOP, FIRST_LOOP + count):
        data, K, stable = random_loop(seed)
        found = cd.HinfNorm(cd.Loop(data).S).assess(K)
        certain = all(each.code != "stability-not-certain" for each in found.findings)
        tally[
            "stable" if stable else "unstable",
            "right" if found.stable == stable else "WRONG",
            "certain" if certain else "not certain",
        ] += 1
    yield from ([*key, number] for key, number in sorted(tally.items()))


def growth_rows(seeds: int) -> Iterator[list]:
    yield ["design", "points", "plants", "objective", "s"]
    case = formula_case("motion_stage")
    for points, count in ((1000, 1), (10_000, 1), (100_000, 1), (1000, 10)):
        members = [{"w": each} for each in np.linspace(1760, 2000, count)]
        result, seconds = timed(lambda: formula_design(case, 0, points, members))  # noqa: B023
        yield ["motion stage", points, count, result.objective, f"{seconds:.2f}"]
        omega, rng = np.geomspace(1e-3, 1e2, points), np.random.default_rng(0)
        responses = [
            np.exp(-1j * omega * delay) / (1j * omega + 1) ** 2 for delay in np.linspace(0.5, 0.3, count)
        ]
        plants = [cd.Measured(noisy(each, NOISE, rng), omega) for each in responses]
        result, seconds = timed(lambda: cd.tune(plants, "pid"))  # noqa: B023
        yield ["tune", points, count, result.objective, f"{seconds:.2f}"]


def file_rows(seeds: int) -> Iterator[list]:
    """A PID with a notch for two real drives: the least error under a load, with the peak of S at most 2."""
    yield ["file", "notch, rad/s", "crossover, rad/s", "phase margin", "peak of S", "findings", "s"]
    stage = {"pick": "frf.Pp(1,1)"}
    for name, options in (("matlab_frd_stage.mat", stage), ("shapeit_motor.mat", {"units": "rad/s"})):
        result, seconds = timed(lambda: notched_pid(name, options))  # noqa: B023
        (margins,) = result.margins.values()
        cells = [result.parameters["wn"], margins.crossover, margins.phase_deg, margins.peak_sensitivity]
        yield [name, *cells, ", ".join(each.code for each in result.findings), f"{seconds:.2f}"]


def notched_pid(name: str, options: dict) -> cd.Design:
    loop = cd.Loop(cd.load(common.data_folder() / "measured" / name, **options))
    ranges = {"kp": (0.01, 1e5), "wi": (0.1, 200), "wz": (1, 1e3), "wp": (100, 1e4), "wn": (100, 2000)}
    law = cd.Formula(
        "kp * (1 + wi/s) * (1 + s/wz) / (1 + s/wp) * notch(wn, b, 0.7)", b=(0.005, 0.5), **ranges
    )
    return cd.design(cd.IntegratedError(loop.GS), [cd.HinfNorm(loop.S) <= 2], structure=law, workers=1)


TABLES = {
    "formulas": formula_rows,
    "loops": loop_rows,
    "verdicts": verdict_rows,
    "growth": growth_rows,
    "convex": convex_rows,
    "files": file_rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    omega = np.geomspace(0.01, 100, 50)
    cd.tune(cd.Measured(1 / (1j * omega + 1) ** 3, omega), "pi").controller  # noqa: B018 - imports are not timed
    for name in arguments.tables:
        rows = TABLES[name](arguments.seeds)
        print(f"\n{common.markdown_table(next(rows))}")
        for row in rows:
            print(common.markdown_row(row), flush=True)


if __name__ == "__main__":
    main()
