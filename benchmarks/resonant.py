"""`tune` of a PID on resonant plants, beside a global search under the same limits.

python benchmarks/resonant.py [--count 100] [--seed 0] [--each] [--slow-filters]

Each plant is a rigid body or a soft mode with two to four resonances of either sign, as in a disk drive or a stage.
The search is SciPy's differential evolution, several times over. It judges a PID by the roots of the characteristic
polynomial and on a dense grid, and shares no code with `tune`.
"""

import common  # isort: skip

import argparse
import statistics
import time
from collections.abc import Iterator

import control
import numpy as np
from scipy.optimize import differential_evolution

import ctrldesign as cd
from ctrldesign.tuning.limits import Limits
from ctrldesign.tuning.tuner import Tuner

s = control.tf("s")
SEARCHES = 6


def resonant_plants(count: int, seed: int) -> Iterator[tuple[control.TransferFunction, float]]:
    """Each plant, with the frequency of its first resonance."""
    rng = np.random.default_rng(seed)

    def draw(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    for k in range(count):
        first = draw(10, 3e4)
        soft = first * draw(0.005, 0.1)
        G = 1 / (s**2 + 2 * draw(0.05, 0.7) * soft * s + soft**2) if k % 4 == 3 else 1 / s**2
        for w in first * np.cumprod([1, *(draw(1.1, 1.6) for _ in range(rng.integers(1, 4)))]):
            G += rng.choice([-1, 1]) * draw(0.3, 1.3) / (s**2 + 2 * draw(0.005, 0.06) * w * s + w**2)
        yield draw(1e-2, 1e2) * first**2 * G, first


class Judge:
    """A plant in the time unit of its first resonance, with the limits on the peaks of S, T and KS."""

    def __init__(self, G: control.TransferFunction, first: float, limits: list[float]) -> None:
        num, den = (part[0][0] * first ** np.arange(len(part[0][0]))[::-1] for part in (G.num, G.den))
        self.num, self.den, self.limits = num / den[0], den / den[0], np.array(limits)
        self.points = 1j * np.union1d(np.geomspace(1e-4, 1e3, 500), np.geomspace(0.6, 8, 2000))
        self.response = np.polyval(self.num, self.points) / np.polyval(self.den, self.points)

    def excess(self, gains: np.ndarray) -> np.ndarray:
        """The largest share of a limit for each column (kp, ki, kd, tf), or 1000 if its loop is unstable."""
        kp, ki, kd, tf = gains
        characteristic = np.zeros((len(kp), len(self.den) + 2))
        numerator = np.append(np.zeros(len(self.den) - len(self.num)), self.num)
        for k, (of_den, of_num) in enumerate([(tf, kp * tf + kd), (1 + 0 * tf, kp + ki * tf), (0 * tf, ki)]):
            characteristic[:, k : k + len(self.den)] += np.outer(of_den, self.den) + np.outer(
                of_num, numerator
            )
        companion = np.tile(np.eye(len(self.den) + 1, k=-1), (len(kp), 1, 1))
        companion[:, 0] = -characteristic[:, 1:] / characteristic[:, :1]
        stable = np.linalg.eigvals(companion).real.max(axis=1) < 0
        kp, ki, kd, tf = gains[:, stable, None]
        K = kp + ki / self.points + kd * self.points / (tf * self.points + 1)
        S = 1 / np.abs(1 + self.response * K)
        KS = np.abs(K) * S
        peaks = np.array([each.max(axis=1) for each in (S, KS * np.abs(self.response), KS)])
        excess = np.full(len(stable), 1000.0)
        excess[stable] = np.minimum((peaks / self.limits[:, None]).max(axis=0), 999.0)
        return excess

    def best(self, sign: float, longest_filter: float) -> np.ndarray:
        """The PID with the largest integral gain that the searches find, with gains of one sign."""
        unit = sign / np.abs(self.response[self.points.imag <= 0.3][-1])

        def gains_of(x: np.ndarray) -> np.ndarray:
            return 10**x * np.array([[unit], [unit], [unit], [1]])

        def cost(x: np.ndarray) -> np.ndarray:
            return -x[1] + 20 * np.log10(np.maximum(self.excess(gains_of(x)), 1))

        top = np.log10(longest_filter)
        best, ranges = np.zeros(4), [(-6, 2), (-9, 2), (-4, 2.5), (min(top - 1, -2.5), top)]
        for seed in range(SEARCHES):
            options = {
                "popsize": 12,
                "maxiter": 150,
                "tol": 0,
                "atol": 2e-3,
                "polish": False,
                "updating": "deferred",
            }
            found = differential_evolution(cost, ranges, rng=seed, vectorized=True, **options)
            gains = gains_of(found.x[:, None])
            if self.excess(gains)[0] <= 1 + 1e-4:
                best = max(best, gains[:, 0], key=lambda row: abs(row[1]))
        return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", action="store_true", help="print a line for each plant")
    parser.add_argument(
        "--slow-filters", action="store_true", help="give both a filter of up to 1000 periods"
    )
    options = parser.parse_args()
    cd.tune(1 / (s + 1))  # the imports are not timed
    shares, ours, theirs, sound = [], [], [], 0
    for k, (G, first) in enumerate(resonant_plants(options.count, options.seed)):
        began = time.process_time()
        result, limits = tuned(G, 1000 / first if options.slow_filters else None)
        ours.append(time.process_time() - began)
        judge = Judge(G, first, [limits.ms, limits.mt, limits.max_effort])
        kp, ki, kd, tf = (result.parameters[name] for name in ("kp", "ki", "kd", "tf"))
        is_sound = judge.excess(np.array([[kp], [ki / first], [kd * first], [tf * first]]))[0] <= 1 + 1e-6
        sound += is_sound
        began = time.process_time()
        best = abs(judge.best(np.sign(ki), limits.max_tf * first)[1]) * first
        theirs.append(time.process_time() - began)
        shares.append(abs(ki) / best if best else np.inf)
        if options.each or shares[-1] < 0.9 or not is_sound:
            print(
                k,
                f"ki {ki:.5g}, search {best:.5g}, share {shares[-1]:.3f}, {ours[-1]:.2f} s",
                is_sound,
                flush=True,
            )
    header = [
        "Within the limits",
        "At least 90% of ki",
        "At least 99%",
        "Least share",
        "Median s",
        "The search's",
    ]
    reached = [sum(share >= least for share in shares) for least in (0.9, 0.99)]
    seconds = [f"{statistics.median(each):.2f}" for each in (ours, theirs)]
    print(common.markdown_table(header, [[sound, *reached, f"{min(shares):.3f}", *seconds]]))


def tuned(G: control.TransferFunction, max_tf: float | None) -> tuple[cd.Design, Limits]:
    """What `tune` returns, with the limits that its message states."""
    return Tuner([cd.Loop(G)], "pid", Limits(max_tf=max_tf), {}).run()


if __name__ == "__main__":
    main()
