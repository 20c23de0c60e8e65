"""Runs tdcpy, in an environment of its own, on the JSON list of jobs that it reads. Prints a JSON list of answers.

A job has a plant as in `DelayPlant.to_dict`. With a `gain` it asks for that loop's strong spectral abscissa, and
without one for tdcpy's default design of a static gain.
"""

import contextlib
import json
import sys
import time

import numpy as np
import tdcpy
from tdcpy.stabopt.controller_bfgs import minimize_spectral_abscissa


def stacked(terms):
    return np.stack([term["matrix"] for term in terms], axis=2), np.array(
        [term["delay"] for term in terms], float
    )


def closed_loop(plant, K):
    """In the unknowns x and u, since u = K (C x + D u) may be a difference equation."""
    n, m = len(plant["A"][0]["matrix"]), len(K)
    terms = {0.0: np.diag([0.0] * n + [-1.0] * m)}
    x, u = slice(n), slice(n, None)
    for name, place in {"A": (x, x), "B": (x, u), "C": (u, x), "D": (u, u)}.items():
        for term in plant[name]:
            matrix = np.array(term["matrix"])
            terms.setdefault(term["delay"], np.zeros((n + m, n + m)))[place] += (
                K @ matrix if name in "CD" else matrix
            )
    A, delays = stacked([{"delay": delay, "matrix": terms[delay]} for delay in sorted(terms)])
    return tdcpy.DDAE(A, delays, E=np.diag([1.0] * n + [0.0] * m))


def answer(job):
    plant, began = job["plant"], time.process_time()
    if "gain" in job:
        try:
            found = tdcpy.strong_spectral_abscissa(closed_loop(plant, np.array(job["gain"])), r=job["from"])
        except NotImplementedError:  # as it is for some neutral loops
            found = np.nan
        return {
            "abscissa": float(np.ravel(found[0] if isinstance(found, tuple) else found)[0]),
            "seconds": time.process_time() - began,
        }
    matrices = {
        key: value
        for name in "ABCD"
        for key, value in zip((name, f"h{name}"), stacked(plant[name]), strict=True)
    }
    solution = minimize_spectral_abscissa(tdcpy.DDAE(**matrices), 0)
    return {
        "abscissa": float(solution.fun),
        "gain": np.ravel(solution.x).tolist(),
        "seconds": time.process_time() - began,
    }


if __name__ == "__main__":
    np.random.seed(0)  # noqa: NPY002 - tdcpy draws its start from the global generator
    with contextlib.redirect_stdout(sys.stderr):
        answers = [answer(job) for job in json.load(sys.stdin)]
    print(json.dumps(answers))
