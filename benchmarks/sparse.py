"""Designs for large sparse plants, their growth beside one factorisation's, and large dense plants by both routes.

python benchmarks/sparse.py [files] [growth] [dense] [--points 100 178 317] [--states 500 2000] [--limit SECONDS]
"""

import argparse
import itertools
import math
import multiprocessing
import resource
import signal
import time
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from typing import Any

import common
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs, splu

import ctrldesign as cd
from ctrldesign.synthesis.refinement import large

RESONANCE = 300.0  # rad/s


def plate(points: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """That of examples/hot_plate.py: an unstable heat equation, and a resonance that u = -2 y makes unstable."""
    x = np.arange(1, points + 1) / (points + 1)
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(points, points)) / x[0] ** 2
    heat = sparse.kronsum(second, second) + 22 * sparse.eye_array(points**2)
    places = (0.3, 0.3), (0.7, 0.6), (0.4, 0.35), (0.6, 0.7)
    patches = np.array([np.outer(abs(x - a) < 0.1, abs(x - b) < 0.1).ravel() for a, b in places])
    means = patches / patches.sum(axis=1, keepdims=True)
    A = sparse.block_diag([heat, RESONANCE * np.array([[-1e-3, 1], [-1, -1e-3]])], format="csc")
    return A, np.vstack([points**2 * means[:2].T, [0, 0], [1, 1]]), np.hstack([means[2:], [[0, -1], [0, -1]]])


def abscissa_by_arpack(A: Any, B: np.ndarray, C: np.ndarray, K: np.ndarray) -> float:
    """Near zero and near the resonance, with u as further states so that the matrix stays sparse."""
    closed = sparse.block_array([[A, B], [K @ C, -np.eye(len(K))]], format="csc", dtype=complex)
    mass = sparse.diags_array(np.arange(closed.shape[0]) < A.shape[0], dtype=complex)
    found = (
        eigs(closed, 6, mass, shift, tol=1e-10, return_eigenvectors=False) for shift in (0, RESONANCE * 1j)
    )
    return max(float(values.real.max()) for values in found)


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """In a process of its own, so that the peak of memory is this work's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def on_file(name: str) -> list[Any]:
    began = time.process_time()
    plant = cd.load(common.data_folder() / "sparse" / f"{name}.mat", sparse=True, dt=0)
    if name == "bips98_606":
        work, value = "the open loop's abscissa", cd.SpectralAbscissa(plant).value()
    else:
        goal, gain = (cd.SpectralAbscissa(plant), 5) if name == "hf2d5" else (cd.HinfNorm(plant), 100)
        result = cd.design(goal, max_gain=gain, workers=1)
        work, value = f"{goal.title}, `max_gain={gain}`", result.objective if result.feasible else math.nan
    seconds = time.process_time() - began
    return [name, f"{plant.states:,}", work, f"{value:.6g}", f"{seconds:.1f}", f"{peak_megabytes():.0f}"]


def on_plate(points: int) -> list[Any]:
    A, B, C = plate(points)
    design = cd.design  # imported before the memory is read
    before, began = peak_megabytes(), time.process_time()
    result = design(cd.SpectralAbscissa(cd.SparsePlant(A, B, C, dt=0)), max_gain=20, workers=1)
    seconds, memory = time.process_time() - began, peak_megabytes()
    began = time.process_time()
    factors = splu(sparse.csc_array(sparse.eye_array(A.shape[0]) - A))
    once, size = time.process_time() - began, 12e-6 * factors.nnz
    checked = abscissa_by_arpack(A, B, C, result.matrices.D)
    return [
        *(f"{A.shape[0]:,}", result.stable, f"{result.objective:.6f}", f"{checked:.6f}"),
        *(f"{seconds:.1f}", f"{once:.3f}", f"{memory:.0f}", f"{memory - before:.0f}", f"{size:.0f}"),
    ]


def on_dense(states: int, kind: type, limit: float | None) -> tuple[float, float]:
    """The plate in random coordinates, in which its matrices are full. With a limit, one direct run."""
    A, B, C = plate(round(math.sqrt(states)))
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=A.shape))[0]
    plant, options = cd.Plant(Q.T @ (A @ Q), Q.T @ B, C @ Q, dt=0), {}
    if limit:
        large.LEAST_STATES, options = 10**9, {"starts": 1, "restarts": 0}
        signal.setitimer(signal.ITIMER_PROF, limit)  # ends this process, even inside LAPACK
    began = time.process_time()
    result = cd.design(kind(plant), max_gain=5, workers=1, **options)
    return result.objective, time.process_time() - began


def dense(sizes: list[int], limit: float) -> None:
    print(common.markdown_table(["states", "goal", "default", "s", "one direct run", "s"]))
    for states, kind in itertools.product(sizes, (cd.SpectralAbscissa, cd.HinfNorm)):
        value, seconds = apart(on_dense, states, kind, None)
        row = [f"{round(math.sqrt(states)) ** 2 + 2:,}", kind.title, f"{value:.5g}", f"{seconds:.1f}"]
        allowed = max(limit, seconds)
        try:
            value, seconds = apart(on_dense, states, kind, allowed)
            row += [f"{value:.5g}", f"{seconds:.1f}"]
        except BrokenProcessPool:
            row += ["not finished", f"over {allowed:.0f}"]
        print(common.markdown_row(row), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["files", "growth", "dense"])
    parser.add_argument(
        "--points", nargs="+", type=int, default=[100, 178, 317], help="along the plate's side"
    )
    parser.add_argument(
        "--states", nargs="+", type=int, default=[500, 2000], help="of the dense plants, about"
    )
    parser.add_argument(
        "--limit", type=float, default=60.0, help="CPU seconds of a direct run, or the default's if more"
    )
    options = parser.parse_args()
    if "files" in options.parts:
        print(common.markdown_table(["file", "states", "work", "value", "s", "MB"]))
        for name in ("hf2d5", "rail_20209", "bips98_606"):
            print(common.markdown_row(apart(on_file, name)), flush=True)
    if "growth" in options.parts:
        header = [
            "states",
            "stable",
            "abscissa",
            "by ARPACK",
            "s",
            "one LU, s",
            "MB",
            "of the design",
            "one LU, MB",
        ]
        print(common.markdown_table(header))
        for points in options.points:
            print(common.markdown_row(apart(on_plate, points)), flush=True)
    if "dense" in options.parts:
        dense(options.states, options.limit)
