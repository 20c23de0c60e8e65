"""Proved bounds over real parameters: known margins, and seeded boxes against brute force.

python benchmarks/proofs.py [--boxes 200] [--max-time 10]
"""

import argparse
import time

import control
import numpy as np

import ctrldesign as cd

s = control.tf("s")
SAMPLES, FREQUENCIES = 300, np.geomspace(1e-3, 1e3, 1500)

# Each plant has its text, and its numerator, denominator and delay for the brute force.
PLANTS = [
    ("a/((b*s + 1)*(c*s + 1)*(s + 1))", lambda a, b, c: ([a], np.poly([-1 / b, -1 / c, -1]) * b * c, 0)),
    (
        "a^2/((s + c)*(s^2 + 0.2*b*a*s + a^2))",
        lambda a, b, c: ([a * a], np.convolve([1, c], [1, 0.2 * a * b, a * a]), 0),
    ),
    ("(a - 0.3*s)/(b*s^2 + sqrt(c)*s + a*c)", lambda a, b, c: ([-0.3, a], [b, c**0.5, a * c], 0)),
    ("a*exp(-0.5*c*s)/(3*b*s + 1)", lambda a, b, c: ([a], [3 * b, 1], max(0.5 * c, 0))),
    (
        "(s + a)/(s^3 + (b + c)*s^2 + (1 + b*c)*s + a/b)",
        lambda a, b, c: ([1, a], [1, b + c, 1 + b * c, a / b], 0),
    ),
]


def known_margins():
    gaston = cd.Uncertain(
        "k*(s + 2)/(s*(s + p)*(s + q)*(s + 10))", k=(0, 800, 1600), p=(2, 4, 6), q=(3, 6, 9)
    )
    carts = cd.Uncertain("k/(m1*m2*s^4 + k*(m1 + m2)*s^2)", **dict.fromkeys(["k", "m1", "m2"], (0.8, 1, 1.2)))
    island = cd.Uncertain(
        "1/(s^3 + (1 + q1 + q2)*(s^2 + s) + 0.5001 + 3*(q1 + q2) + 2*q1*q2)", q1=(0, 0.3, 1), q2=(0, 0.4, 1)
    )
    lead = 100 * ((s + 1) / (0.001 * s + 1)) ** 3
    print(f"{'case':24}{'known':>14}{'found':>14}{'proved':>14}{'gap':>8}{'seconds':>9}")
    for name, known, run in [
        ("margin of ex7_3_1", 0.34173955, lambda: cd.stability_margin(cd.Loop(gaston), 1)),
        ("margin of two carts", 2.8863594, lambda: cd.stability_margin(cd.Loop(carts), lead)),
        ("abscissa on the island", 8.3335e-6, lambda: cd.worst_case(cd.SpectralAbscissa(island))),
    ]:
        start, found = time.perf_counter(), run()
        gap, seconds = abs(found.bound / found.value - 1), time.perf_counter() - start
        print(f"{name:24}{known:14.8g}{found.value:14.8g}{found.bound:14.8g}{gap:8.2%}{seconds:9.1f}")


def sampled(rng, ranges, growth=1.0):
    """Vertices and inner points of the box, grown about its centre."""
    centre, half = np.mean(ranges, axis=1), np.ptp(ranges, axis=1) / 2
    return centre + growth * half * np.clip(rng.uniform(-1.5, 1.5, (SAMPLES, 3)), -1, 1)


def loop_response(plant, gains):
    (numerator, denominator, delay), at = plant, 1j * FREQUENCIES
    return (
        np.polyval(gains, at)
        / at
        * np.polyval(numerator, at)
        / np.polyval(denominator, at)
        * np.exp(-delay * at)
    )


def abscissa(plant, gains):
    (numerator, denominator, delay) = plant
    top, bottom = control.pade(delay, 8)
    closed = np.polyadd(np.polymul([*denominator, 0], bottom), np.polymul(np.polymul(numerator, gains), top))
    return np.roots(closed).real.max()


def seeded_box(seed, max_time):
    """The gap between the two bounds, and whether some sampled plant is worse than the proved one."""
    rng = np.random.default_rng(seed)
    (text, plant), measure = PLANTS[seed % len(PLANTS)], seed // len(PLANTS) % 4
    ranges = rng.uniform(0.6, 1.6, (3, 1)) * (1 + rng.uniform(0.05, 0.4, (3, 1)) * [-1, 1])
    gains = rng.uniform(0.05, 0.5) * np.array([rng.uniform(0.1, 1), rng.uniform(0.1, 0.5)])
    loop = cd.Loop(cd.Uncertain(text, **dict(zip("abc", map(tuple, ranges), strict=True))))
    K, points = control.tf(gains, [1, 0]), sampled(rng, ranges)
    if measure == 0 or (measure == 3 and "exp" in text):
        found = cd.stability_margin(loop, K, max_time=max_time)
        points = sampled(rng, ranges, found.bound or 0.0)
        violated = bool(found.bound) and max(abscissa(plant(*x), gains) for x in points) >= 0
    elif measure == 3:
        found = cd.worst_case(cd.SpectralAbscissa(loop), K, max_time=max_time)
        violated = max(abscissa(plant(*x), gains) for x in points) > found.bound
    else:
        found = cd.worst_case(
            cd.HinfNorm(loop.S) if measure == 1 else cd.DiskMargin(loop), K, max_time=max_time
        )
        peak = max(
            np.abs(1 / (1 + loop_response(plant(*x), gains)) - (measure == 2) / 2).max() for x in points
        )
        peak = peak if max(abscissa(plant(*x), gains) for x in points) < 0 else np.inf
        violated = peak > found.bound if measure == 1 else 1 / peak < found.bound
    if found.bound is None:
        return np.inf, violated
    return 0.0 if found.bound == found.value else abs(found.bound / found.value - 1), violated


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--boxes", type=int, default=200)
    parser.add_argument("--max-time", type=float, default=10.0)
    arguments = parser.parse_args()
    known_margins()
    rows = []
    for seed in range(arguments.boxes):
        start, (gap, violated) = time.perf_counter(), seeded_box(seed, arguments.max_time)
        rows.append((gap, violated, time.perf_counter() - start))
        if violated or gap > 0.01:
            print(
                f"seed {seed}: gap {gap:.1%}{', VIOLATED' * bool(violated)}, {rows[-1][2]:.1f} s", flush=True
            )
    gaps, violations, seconds = np.array(rows).T
    print(
        f"{len(rows)} boxes: {violations.sum():.0f} with a sample beyond the bound, {(gaps <= 0.01).sum()} enclosed to "
        f"1%, median {np.median(seconds):.2f} s with the brute force"
    )


if __name__ == "__main__":
    main()
