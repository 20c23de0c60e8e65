"""The disk margins of several loops, against python-control and SLICOT."""

import control
import numpy as np
import pytest
import slycot

from plants.frequency import disk
from plants.frequency.disk import disk_margin, inverse_disk_margins
from plants.frequency.feedback import Feedback, LoopSample, around
from plants.frequency.margins import loop_margins
from plants.lti.system import Realization
from plants.lti.transfer import rational_response

SATELLITE = control.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)
GAIN = control.ss([], [], [], [[1, -2], [0, 1]])


def feedback(G, K):
    responses = (rational_response(Realization(each.A, each.B, each.C, each.D)) for each in (G, K))
    poles = control.feedback(G * K, np.eye(G.noutputs)).poles()
    return Feedback(around(*responses, sign=-1.0), np.log(poles) / G.dt if G.dt else poles, G.dt)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_the_spinning_satellite_agrees_with_python_control(dt):
    G = SATELLITE.sample(dt) if dt else SATELLITE
    loop, w = feedback(G, GAIN), np.append(0, np.geomspace(1e-2, 300, 300))
    for at, L in (("input", GAIN * G), ("output", G * GAIN)):
        assert disk_margin(loop, at) == pytest.approx(control.disk_margins(L, w)[0], rel=1e-3)
    assert loop_margins(loop).disk == min(disk_margin(loop, "input"), disk_margin(loop, "output"))


def test_the_column_is_safe_at_each_end_but_not_at_both():
    gains = np.array([[87.8, -86.4], [108.2, -109.6]])
    G = control.ss(-np.eye(2) / 75, gains / 75, np.eye(2), 0)
    K = control.ss(np.zeros((2, 2)), np.eye(2), 0.7 * np.linalg.inv(gains), 0.7 * 75 * np.linalg.inv(gains))
    loop = feedback(G, K)
    assert disk_margin(loop) == pytest.approx(2.0, rel=1e-4)
    assert disk_margin(loop, "both") == pytest.approx(0.120, abs=5e-4)


@pytest.mark.parametrize("at", ["input", "output", "both"])
@pytest.mark.parametrize("shape", [(1, 1), (4, 1), (1, 3), (2, 3), (7, 2)])
def test_each_place_agrees_with_slicot_in_any_units(shape, at, monkeypatch):
    rng, (p, m) = np.random.default_rng(0), shape
    G, K = (rng.normal(size=each) + 1j * rng.normal(size=each) for each in (shape, shape[::-1]))
    S = np.linalg.inv(np.block([[np.eye(p), -G], [K, np.eye(m)]]))
    M = {"input": S[p:, p:], "output": S[:p, :p], "both": S}[at]
    exact = slycot.ab13md(M - np.eye(len(M)) / 2, np.ones(len(M), int), np.full(len(M), 2))[0]
    units = np.outer(10 ** rng.uniform(-6, 6, p), 10 ** rng.uniform(-6, 6, m))
    sample = LoopSample((G * units)[None], (K @ S[:p, :p] / units.T)[None])
    assert inverse_disk_margins(sample, at)[0] == pytest.approx(exact, rel=1e-6)
    monkeypatch.setattr(disk, "MAX_OPTIMAL_SCALES", 1)
    assert exact * (1 - 1e-6) <= inverse_disk_margins(sample, at)[0] <= 1.1 * exact


def test_one_side_has_margins_of_its_own():
    """An optimal state feedback has 60 degrees at its input, and far less at its sensors."""
    A, B = [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 11, 0]], [[0], [1], [0], [-1]]
    G = control.ss(A, B, np.eye(4), 0)
    K = control.ss([], [], [], control.lqr(G, np.eye(4), 1)[0])
    at_input, at_output = (loop_margins(feedback(G, K), at) for at in ("input", "output"))
    assert at_input.phase_deg == pytest.approx(control.margin(K * G)[1])
    assert at_input.peak_sensitivity == pytest.approx(1, abs=1e-4)
    assert abs(at_output.phase_deg) < 45 < 60 < at_input.phase_deg
    assert loop_margins(feedback(G, K))[:4] == pytest.approx(at_output[:4])


@pytest.mark.parametrize("pole", [0.5, 0.9])
def test_a_sampled_gain_margin_at_the_nyquist_frequency(pole):
    """The closed loop's pole, `pole` - k, leaves the circle at z = -1, where the phase only touches -180 degrees."""
    margins = loop_margins(feedback(control.ss(pole, 1, 1, 0, 0.1), control.ss([], [], [], 0.3)))
    assert margins.gain_db == pytest.approx(20 * np.log10((1 + pole) / 0.3))
    assert margins.phase_crossover == pytest.approx(np.pi / 0.1)
