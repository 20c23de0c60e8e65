"""Our H-infinity norm beside python-control's `linfnorm`, which is Slycot's AB13DD, on COMPleib's closed loops.

Each side gets each system ready made. Along a design's iterates ours keeps its warm start.
"""

import time
from collections.abc import Callable
from functools import partial

import common
import control
import numpy as np

import ctrldesign as cd
import nsopt_core as ns
from plants.controllers.closed_loop import close_loop
from plants.measures import measure_once
from plants.problems.problem import DesignProblem

STATES = (4, 8, 12, 20, 40, 60, 120, 130)
PLANTS_EACH = 3
ITERATIONS = 40
LEAST_SECONDS = 0.1


def seconds_each(work: Callable[[], object]) -> float:
    """The best of three rounds."""
    rounds = []
    for _ in range(3):
        count, start = 0, time.process_time()
        while not count or time.process_time() - start < LEAST_SECONDS / 3:
            work()
            count += 1
        rounds.append((time.process_time() - start) / count)
    return min(rounds)


def stable_plants() -> dict[int, list[cd.Plant]]:
    """For each size, the first continuous plants by name that have a norm to lower, shifted left if unstable."""
    chosen: dict[int, list[cd.Plant]] = {states: [] for states in STATES}
    for path in sorted((common.data_folder() / "compleib").glob("*.json")):
        plant = cd.load(path)
        if (
            plant.dt
            or len(chosen.get(plant.states, STATES)) >= PLANTS_EACH
            or not (plant.B1.any() and plant.C1.any())
        ):
            continue
        abscissa = cd.SpectralAbscissa(plant).value()
        A = plant.A - (abscissa > -1e-9) * (abscissa + 0.1) * np.eye(plant.states)
        blocks = {name: getattr(plant, name) for name in ("B1", "C1", "D11", "D12", "D21")}
        chosen[plant.states].append(cd.Plant(A, plant.B, plant.C, **blocks, dt=0, name=plant.name))
    return chosen


def measure(plant: cd.Plant) -> tuple[float, float, float, float]:
    """Seconds for ours and Slycot's from cold, then for each along the iterates."""
    alone = cd.HinfNorm(cd.Plant(plant.A, plant.B1, plant.C1, plant.D11, dt=0))
    system = control.ss(plant.A, plant.B1, plant.C1, plant.D11)
    cold = seconds_each(alone.value), seconds_each(lambda: control.linfnorm(system))

    goal, path = cd.HinfNorm(plant), [np.zeros(plant.inputs * plant.outputs)]
    iterations = ITERATIONS if plant.states < 100 else ITERATIONS // 4
    ns.minimize(DesignProblem([goal]), path[0], max_iter=iterations, callback=lambda at: path.append(at.x))
    gains = [x.reshape(plant.inputs, plant.outputs) for x in path]
    loops = [control.ss(*close_loop(plant, cd.Controller.static(K))) for K in gains]
    matrices = [goal.loop(0).close(K) for K in gains]
    ours = seconds_each(lambda: list(map(partial(measure_once, goal.measure(0)), matrices)))
    theirs = seconds_each(lambda: [control.linfnorm(loop) for loop in loops])
    return *cold, ours / len(path), theirs / len(path)


def main() -> None:
    header = ["States", "Plants", "Cold, ms", "Slycot", "Faster", "Iterates, ms", "Slycot", "Faster"]
    print(common.markdown_table(header))
    for states, plants in stable_plants().items():
        if plants:
            times = [
                1e3 * common.geometric_mean(column) for column in zip(*map(measure, plants), strict=True)
            ]
            row = [states, ", ".join(str(plant.name) for plant in plants)]
            for ours, theirs in (times[:2], times[2:]):
                row += [f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.1f}x"]
            print(common.markdown_row(row), flush=True)


if __name__ == "__main__":
    main()
