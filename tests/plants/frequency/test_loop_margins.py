import math

import control
import numpy as np
import pytest

from plants.controllers.controller import as_controller
from plants.frequency.margins import loop_margins
from plants.frequency.transfer import corners_of
from plants.loops.loop import Loop
from plants.loops.response import feedback_of
from plants.models.plant import Plant, as_plant
from plants.mu.blocks import DeltaBlock
from plants.mu.bound import ScaledBound

s = control.tf("s")


def margins_of(G, K):
    plant = as_plant(G)
    return loop_margins(feedback_of(Loop(plant), as_controller(K, plant)))


LOOPS = {
    "lags": (1 / (s + 1) ** 3, 0.6 + 0.3 / s),
    "integrator": (1 / (s * (s + 1) ** 2), 0.3 + 0.02 / s),
    "unstable": (1 / ((s - 1) * (0.05 * s + 1)), 3 + 1 / s),
    "resonance": (1 / ((s + 1) * (s**2 / 100 + 0.0004 * s + 1)), 0.5 / s),
    "two crossings of each": ((s + 1) ** 2 / (s**3 * (0.02 * s + 1) ** 2), control.tf(5, 1)),
    "stiff": (1e4 / ((1e4 * s + 1) * (1e-2 * s + 1) ** 2), 10 + 1 / s),
    "undamped": (1 / (s**2 + 1), (3 * s + 1) / (0.05 * s + 1) ** 2),
}


@pytest.mark.parametrize("name", LOOPS)
def test_single_loops_agree_with_python_control(name):
    G, K = LOOPS[name]
    assert control.feedback(G * K).poles().real.max() < 0
    gain, phase, distance, phase_crossover, crossover, _ = control.stability_margins(G * K)
    found = margins_of(G, K)
    assert found.gain_db == pytest.approx(20 * math.log10(gain), rel=1e-6)
    assert (found.phase_deg, found.crossover) == pytest.approx((phase, crossover), rel=1e-6)
    assert found.phase_crossover == pytest.approx(phase_crossover, rel=1e-6)
    assert found.peak_sensitivity == pytest.approx(1 / distance, rel=1e-5)


def test_closed_forms():
    found = margins_of(1 / s, control.tf(2, 1))  # S - 1/2 is all-pass
    assert found[:6] == pytest.approx((math.inf, 90, math.pi / 4, 2, 1, 2))
    found = margins_of(1 / (s - 1), control.tf(4, 1))
    assert (found.gain_db, found.phase_crossover) == (pytest.approx(-20 * math.log10(4)), 0)
    found = margins_of(1 / (s + 1), control.tf(0.5, 1))
    assert (found.gain_db, found.phase_deg, found.delay) == (math.inf,) * 3 and math.isnan(found.crossover)
    assert margins_of((s + 2) / (s + 1), control.tf(3, 1)).delay == 0


def test_a_sampled_loop_crosses_at_the_nyquist_frequency():
    found = margins_of(control.tf(1, [1, -1], 0.1), control.tf(0.5, 1, 0.1))
    crossover = 2 * math.asin(0.25)
    assert (found.gain_db, found.phase_crossover) == pytest.approx((20 * math.log10(4), 10 * math.pi))
    assert (found.phase_deg, found.crossover) == pytest.approx(
        (90 - math.degrees(crossover) / 2, 10 * crossover)
    )


@pytest.mark.parametrize("shape", [(2, 2), (1, 4), (5, 2)])
def test_several_loops_against_brute_force(shape):
    rng = np.random.default_rng(sum(shape))
    A, B, C = (
        rng.normal(size=(5, 5)) - np.eye(5),
        rng.normal(size=(5, shape[0])),
        rng.normal(size=(shape[1], 5)),
    )

    def stable(K):
        return np.linalg.eigvals(A + B @ K @ C).real.max() < 0

    K = next(K for K in rng.normal(size=(999, *shape)) if stable(K))
    plant = Plant(A, B, C, dt=0)
    found = loop_margins(feedback_of(Loop.around(plant, sign=1), as_controller(K, plant)))

    def survives(db):
        factors = [np.where(np.arange(n) == k, 10 ** (db / 20), 1) for n in shape for k in range(n)]
        return all(stable(f[:, None] * K if k < shape[0] else K * f) for k, f in enumerate(factors))

    assert all(map(survives, found.gain_db * np.linspace(-0.999, 0.999, 21)))
    assert not survives(1.001 * found.gain_db)
    G = C @ np.linalg.solve(
        1j * np.append(0, np.geomspace(1e-3, 1e3, 6000))[:, None, None] * np.eye(5) - A, B
    )
    S, Si = np.linalg.inv(np.eye(shape[1]) - G @ K), np.linalg.inv(np.eye(shape[0]) - K @ G)
    peaks = [
        ScaledBound([DeltaBlock(1, 1)] * len(each[0]))(each - np.eye(len(each[0])) / 2, share=1).max()
        for each in (S, Si)
    ]
    assert found.disk == pytest.approx(1 / max(peaks), rel=1e-3)
    assert found.peak_sensitivity == pytest.approx(np.linalg.norm(S, 2, axis=(1, 2)).max(), rel=1e-3)


def test_corners_leave_out_integrators_and_zeros_at_infinity():
    corners = corners_of(as_plant((2 - s) / (s**2 * (s + 5) * (s + 7))), 0)
    assert corners.integrators == 2
    assert np.sort(corners.poles) == pytest.approx([-7, -5]) and corners.zeros == pytest.approx([2])
