"""`analyze` gives the same values and verdicts in any units of time, of each signal and of each state."""

import math

import control
import numpy as np
import pytest
from scipy import sparse

import ctrldesign as cd

TIME_DECADES, SIGNAL_DECADES = 9, 6
# The power of the unit of time in each value. Norms between different signals are checked apart.
POWERS = {
    "spectral-abscissa": -1,
    "spectral-radius": 0,
    "crossover": -1,
    "delay-margin": 1,
    "gain-margin-db": 0,
    "phase-margin-deg": 0,
    "disk-margin": 0,
    "stability-margin": 0,
}


class Units:
    """A problem in other units: a time, a signal or a state is multiplied by its factor."""

    def __init__(self, rng, states, inputs, outputs, order, decades=1.0):
        self.time = 10 ** (decades * rng.uniform(-TIME_DECADES, TIME_DECADES))
        self.x, self.u, self.y, self.xk = (
            10 ** (decades * rng.uniform(-SIGNAL_DECADES, SIGNAL_DECADES, count))
            for count in (states, inputs, outputs, order)
        )

    def system(self, matrices, dt, states, inputs, outputs):
        A, B, C, D = matrices
        rate = 1.0 if dt else 1 / self.time
        rows = rate * states[:, None]
        return (
            rows * A / states,
            rows * B / inputs,
            outputs[:, None] * C / states,
            outputs[:, None] * D / inputs,
        )

    def plant(self, matrices, dt):
        return self.system(matrices, dt, self.x, self.u, self.y)

    def controller(self, matrices, dt):
        return cd.Controller(*self.system(matrices, dt, self.xk, self.y, self.u), dt * self.time)


def draw(seed):
    """A plant of up to five states, and a controller for u = K e under which about two loops in three are stable."""
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 6), rng.integers(1, 3), rng.integers(1, 3)
    A = rng.normal(size=(n, n))
    A -= (np.linalg.eigvals(A).real.max() + rng.choice([1.0, 0.3, 0.01, -0.05])) * np.eye(n)
    B, C = rng.normal(size=(n, m)), rng.normal(size=(p, n))
    D = rng.normal(size=(p, m)) * 0.1 * (rng.random() < 0.25)
    gain = np.linalg.pinv(D + C @ np.linalg.solve(np.eye(n) - A, B)) * rng.choice([0.1, 0.4, 1.0])
    if p <= min(m, n) and rng.random() < 0.5:  # a PI controller
        law = np.zeros((p, p)), np.eye(p), 0.1 * gain, gain
    else:
        law = -2 * np.eye(1), rng.normal(size=(1, p)), 0.2 * rng.normal(size=(m, 1)), gain
    return rng, (A, B, C, D), law


def sampled(matrices, dt):
    system = control.ss(*matrices).sample(dt)
    return system.A, system.B, system.C, system.D


def dense(plant, units, dt):
    return cd.Plant(*units.plant(plant, dt), dt=dt * units.time)


def delayed(plant, units, dt):
    return cd.delayed(dense(plant, units, dt), 0.2 * units.time)


def box(plant, units, dt):
    A, B, C, D = plant
    return cd.Uncertain(lambda k: dense((A, k * B, C, D), units, dt), k=(0.8, 1.2))


def large(plant, units, dt):
    """Beside 70 quick states that the signals barely touch."""
    A, B, C, D = units.plant(plant, dt)
    quick = sparse.diags_array(-np.linspace(5, 50, 70) / units.time)
    into, out_of = np.ones((70, 1)) / units.u / units.time, 1e-3 * units.y[:, None] * np.ones(70)
    return cd.SparsePlant(
        sparse.block_diag([A, quick]), np.vstack([B, into]), np.hstack([C, out_of]), D, dt=0
    )


CASES = [
    pytest.param(kind, dt, seed, id=f"{kind.__name__}-{dt}-{seed}")
    for kind, dt, seeds in [
        (dense, 0, 60),
        (dense, 0.1, 40),
        (delayed, 0, 20),
        (delayed, 0.1, 4),
        (box, 0, 2),
        (large, 0, 4),
    ]
    for seed in range(seeds)
]


@pytest.mark.parametrize(("kind", "dt", "seed"), CASES)
def test_analyze_does_not_depend_on_units(kind, dt, seed):
    rng, plant, law = draw(seed)
    if dt:
        plant, law = sampled(plant, dt), sampled(law, dt)
    sizes = len(plant[0]), *plant[3].shape[::-1], len(law[0])
    own, other = Units(rng, *sizes, decades=0), Units(rng, *sizes)
    expected, found = (
        cd.analyze(cd.Loop(kind(plant, each, dt)), each.controller(law, dt)) for each in (own, other)
    )

    assert found.keys() == expected.keys() and found["stable"] == expected["stable"]
    assert len(found.get("notes", ())) == len(expected.get("notes", ()))
    assert [each.code for each in found.findings] == [each.code for each in expected.findings]
    converted = {key: found[key] / other.time**power for key, power in POWERS.items() if key in found}
    if plant[3].shape[0] == 1:  # with several outputs, S has the units of their ratios
        converted["peak-sensitivity"] = found["peak-sensitivity"]
    if plant[3].size == 1:
        size = (other.y / other.u).item()
        converted |= {
            "hinf": found["hinf"] / size,
            "h2": found["h2"] / size * (1 if dt else math.sqrt(other.time)),
        }
    assert converted == pytest.approx({key: expected[key] for key in converted}, rel=1e-4, abs=0, nan_ok=True)
    for key in ("hinf", "h2"):
        assert math.isinf(found[key]) == math.isinf(expected[key])


def test_analyze_warns_of_a_thin_margin_at_both_ends_in_any_units():
    gains, zero, one = np.array([[87.8, -86.4], [108.2, -109.6]]), np.zeros((2, 2)), np.eye(2)
    inverse = 0.7 * np.linalg.inv(gains)
    for decades in (0, 1):
        units = Units(np.random.default_rng(0), 2, 2, 2, 2, decades)
        column = cd.Loop(dense((-one / 75, gains / 75, one, zero), units, 0))
        found = cd.analyze(column, units.controller((zero, one, inverse, 75 * inverse), 0))
        (finding,) = found.findings
        assert (found["disk-margin"], finding.facts["disk"]) == pytest.approx((2, 0.1198), rel=1e-3)
        assert "Warning: The margins are thinner" in str(found)


def goals(p, loop, time, gain):
    """Each goal with the power of the unit of time in its value. `p` is s in the original unit of time."""
    load = loop.GS / gain
    return {
        "integrating weight": (cd.HinfNorm(loop.S / p), 0),
        "double integrator": (cd.HinfNorm(loop.S / p**2), 0),
        "resonant weight": (cd.HinfNorm(loop.S / (p**2 + 4)), 0),
        "resonance and integrator": (cd.HinfNorm(loop.S / (p * (p**2 + 4))), 0),
        "cancelled in the weight": (cd.HinfNorm(p / (p**2 * (p + 1)) * loop.S), 0),
        "improper weight": (cd.HinfNorm((p + 1) ** 2 * load), 0),
        "too improper": (cd.HinfNorm(p * loop.S), 0),
        "improper in a band": (cd.HinfNorm(p**2 * loop.S, band=(0.1 / time, 3 / time)), 0),
        "pole outside the band": (cd.HinfNorm(loop.S / p**2, band=(0.1 / time, math.inf)), 0),
        "low band": (cd.HinfNorm(load, band=(0, 0.1 / time)), 0),
        "stack": (cd.HinfNorm(cd.stack((p + 1) / p * loop.S, gain * loop.KS)), 0),
        "small row not cancelled": (cd.HinfNorm(cd.stack(loop.S / p, 1e-9 / (p**2 + 1) * loop.S)), 0),
        "h2": (cd.H2Norm(load / p), -0.5),
        "h2 with a feedthrough": (cd.H2Norm(loop.S), 0),
        "integrated error": (cd.IntegratedError(load), 1),
        "integrated ramp error": (cd.IntegratedError(loop.S / p), 1),
        "step peak": (cd.StepPeak(loop.S, after=3 * time), 0),
        "overshoot": (cd.Overshoot(loop.T), 0),
        "disk margin": (cd.DiskMargin(loop), 0),
        "abscissa": (cd.SpectralAbscissa(loop), -1),
    }


LAWS = {
    "pi": lambda p: 0.5 + 0.3 / p,
    "two integrators": lambda p: (0.5 * p**2 + 0.3 * p + 0.01) / p**2,
    "resonant": lambda p: 0.5 + 0.3 / p - 0.1 * p / (p**2 + 4),
}


def values(law, delay, time, gain):
    p = control.tf("s") * time
    plant = gain / (p + 1) ** 3
    loop = cd.Loop(cd.delayed(plant, delay * time) if delay else plant)
    K = LAWS[law](p) / gain
    return {name: goal.value(K) / time**power for name, (goal, power) in goals(p, loop, time, gain).items()}


@pytest.mark.parametrize(("law", "delay"), [*((law, 0) for law in LAWS), ("pi", 0.1)])
def test_goals_in_microns_gigahertz_and_days(law, delay):
    expected = values(law, delay, 1.0, 1.0)
    assert math.isinf(expected["double integrator"]) == (law != "two integrators")
    assert math.isinf(expected["resonance and integrator"]) == (law != "resonant")
    assert expected["small row not cancelled"] == math.inf
    for time, gain in [(1e-9, 1.0), (86400.0, 1e-6), (1e-6, 1e6), (1e9, 1.0)]:
        assert values(law, delay, time, gain) == pytest.approx(expected, rel=1e-4), (time, gain)
