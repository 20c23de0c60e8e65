"""`tune` on 100 process models, each result checked on a dense frequency grid and by python-control.

python benchmarks/tune.py [--terms pi pid] [--seed 0] [--count 100] [--each] [--search]
"""

import common  # isort: skip

import argparse
import statistics
import time
from collections.abc import Callable, Iterator

import control
import numpy as np

import ctrldesign as cd

s = control.tf("s")
Draw = Callable[[float, float], float]  # evenly in the logarithm

# Each has a gain and a leading time constant of 1, which `processes` then scales.
KINDS: dict[str, Callable[[Draw], control.TransferFunction]] = {
    "one or two lags": lambda draw: 1 / (s + 1) / (draw(1e-3, 1) * s + 1) ** round(draw(0.3, 1.4)),
    "equal lags": lambda draw: 1 / (s + 1) ** round(draw(3, 8)),
    "spread lags": lambda draw: 1 / ((s + 1) * (draw(0.1, 1) * s + 1) * (draw(1e-4, 0.1) * s + 1)),
    "lag and Pade delay": lambda draw: control.tf(*control.pade(draw(0.03, 10), 3)) / (s + 1),
    "integrator": lambda draw: 1 / (s * (s + 1) * (draw(1e-2, 1) * s + 1) ** round(draw(0.3, 1.4))),
    "resonance": lambda draw: 1 / ((s**2 + 2 * draw(0.01, 0.5) * s + 1) * (draw(1e-2, 3) * s + 1)),
    "flexible drive": lambda draw: (
        (s**2 + 0.04 * s + 1) / ((draw(3, 100) * s + 1) * (s**2 / draw(1.5, 6) + 0.04 * s + 1))
    ),
    "right-half-plane zero": lambda draw: (1 - draw(0.1, 5) * s) / (s + 1) ** round(draw(2, 4)),
    "unstable": lambda draw: 1 / ((s - 1) * (draw(0.01, 0.5) * s + 1)),
    "unstable with a zero": lambda draw: (1 - draw(0.01, 0.3) * s) / ((s - 1) * (draw(0.01, 0.2) * s + 1)),
}


def processes(count: int, seed: int) -> Iterator[tuple[str, control.TransferFunction]]:
    """With gains of either sign, and gains and time constants from 1e-4 to 1e4."""
    rng = np.random.default_rng(seed)

    def draw(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    for k in range(count):
        kind = list(KINDS)[k % len(KINDS)]
        shape, gain, lag = KINDS[kind](draw), rng.choice([-1, 1, 1]) * draw(1e-4, 1e4), draw(1e-4, 1e4)
        num, den = (part[0][0] * lag ** np.arange(len(part[0][0]))[::-1] for part in (shape.num, shape.den))
        yield kind, control.tf(gain * num, den)


def is_as_stated(G: control.TransferFunction, result: cd.Design) -> bool:
    """Stable, and within the limits that the result states, by the gains alone."""
    assert result.pid is not None
    kp, ki, kd = (gain.item() for gain in result.pid[:3])
    K = kp + (ki / s if ki else 0 * s) + (kd * s / (result.pid.tf * s + 1) if kd else 0)
    poles = np.roots(np.polyadd(np.polymul(G.den[0][0], K.den[0][0]), np.polymul(G.num[0][0], K.num[0][0])))
    points = 1j * np.geomspace(np.abs(poles).min() / 1e3, np.abs(poles).max() * 1e3, 20_000)
    S = 1 / (1 + G(points) * K(points))
    peaks = [np.abs(each).max() for each in (S, 1 - S, K(points) * S)]
    limits = [outcome.limit for outcome in result.constraints]
    return poles.real.max() < 0 and all(a <= b * (1 + 1e-6) for a, b in zip(peaks, limits, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--terms", nargs="+", default=["p", "pi", "pid"])
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", action="store_true", help="print a line for each model")
    parser.add_argument(
        "--search", action="store_true", help="compare with a whole search under the same limits"
    )
    options = parser.parse_args()
    cd.tune(1 / (s + 1))  # the imports are not timed
    rows = []
    for terms in options.terms:
        seconds, losses, good, relaxed = [], [], 0, 0
        for k, (kind, G) in enumerate(processes(options.count, options.seed)):
            began = time.process_time()
            result = cd.tune(G, terms)
            seconds.append(time.process_time() - began)
            sound = result.stable and result.feasible and is_as_stated(G, result)
            good, relaxed = good + sound, relaxed + ("relaxed" in result.message)
            if options.search and sound:
                losses.append(result.objective / searched(result, terms) - 1)
            if options.each or not sound:
                limits = " ".join(f"{outcome.limit:.3g}" for outcome in result.constraints)
                loss = f"{losses[-1]:.2%}" if losses else ""
                print(
                    k,
                    terms,
                    kind,
                    "ok" if sound else "FAILED",
                    f"{seconds[-1]:.2f} s",
                    limits,
                    loss,
                    flush=True,
                )
        near = f"{sum(loss < 0.01 for loss in losses)}" if losses else "-"
        rows.append([terms, good, relaxed, near, f"{statistics.median(seconds):.3f}", f"{max(seconds):.2f}"])
    header = [
        "Terms",
        "Stable and within limits",
        "Relaxed",
        "Within 1% of a search",
        "Median s",
        "Longest s",
    ]
    print(common.markdown_table(header, rows))


def searched(result: cd.Design, terms: str) -> float:
    """The least objective that further starts find under the same limits, with the same sign and no slower filter."""
    side = (0, None) if sum(gain.item() for gain in result.pid[:3]) > 0 else (None, 0)
    structure = cd.PID(
        terms,
        tf=(result.pid.tf / 30, result.pid.tf) if "d" in terms else None,
        **{f"k{term}": side for term in terms},
    )
    bounds = [outcome.goal <= outcome.limit for outcome in result.constraints]
    goal = result.objectives[0].goal
    return cd.design(
        goal, bounds, structure=structure, initial=result, starts=4, restarts=2, workers=1
    ).objective


if __name__ == "__main__":
    main()
