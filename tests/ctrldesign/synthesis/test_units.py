"""A design does not depend on the units of its problem."""

import runpy
import sys
from pathlib import Path
from types import ModuleType

import control
import numpy as np
import pytest

import ctrldesign as cd
from plants.models.scaling import entry_gains, natural_scales

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"
s = control.tf("s")


@pytest.mark.parametrize(("lag", "period"), [(1.0, None), (1e6, None), (1e-6, None), (1e3, 1e-3)])
def test_the_added_bound_on_stability_suits_any_time_scale(lag, period):
    """The gain 8 puts the loop on the boundary, and leaves a ninth of the plant's steady gain."""
    plant = cd.Plant.from_system(1 / (lag * s + 1) ** 3)
    loop = cd.Loop(plant.sample(period) if period else plant)
    result = cd.design(cd.HinfNorm(loop.GS, band=(0, 0.1 / lag)), workers=1)
    assert result.feasible and result.stable
    assert result.objective == pytest.approx(1 / 9, rel=0.01)


@pytest.mark.parametrize("rate", [1e-9, 1e9])
def test_default_margins_are_relative_and_a_given_one_is_not(rate):
    slow, unstable = cd.Plant(-rate, rate, 1, dt=0), cd.Plant(rate, rate, 1, dt=0)
    assert cd.Stabilize(slow).margin == pytest.approx(1e-6 * rate, rel=1e-9, abs=0)
    assert cd.Stabilize(slow, margin=1e-6).margin == 1e-6
    result = cd.design(cd.Stabilize(unstable), [slow], order=1, stable_controller=True, workers=1)
    assert result.feasible
    assert [each.limit / rate for each in result.constraints] == pytest.approx([-1e-6, -1e-6])


@pytest.mark.parametrize(
    "kind", ["static_hinf", "sampled_h2", "bounded_gains", "norm_with_decay", "pid", "mass"]
)
def test_a_problem_of_the_benchmark_in_other_units(kind, monkeypatch):
    monkeypatch.setitem(sys.modules, "common", ModuleType("common"))  # which must be imported before NumPy
    units = runpy.run_path(str(BENCHMARKS / "units.py"))
    seed = units["KINDS"].index(units[kind])
    (value, codes), (other, other_codes) = (
        units["designed"](seed, units["Units"](each)) for each in (None, seed)
    )
    assert other == pytest.approx(value, rel=1e-3) and other_codes == codes


@pytest.mark.parametrize("time", [1e-9, 1e9])
@pytest.mark.parametrize(
    ("A", "B", "C"),
    [
        ([[-1, 2], [-3, 0.5]], [[1, 2], [0.3, -1]], [[1, 0.2], [2, -1]]),
        ([[-1, 0], [5, -2]], np.eye(2), np.eye(2)),  # triangular
        ([[0, 1], [0, 0]], [[0, 1], [1, 3]], [[1, 4], [0, 1]]),  # integrators, with zeros
    ],
)
def test_the_natural_sizes_change_just_as_the_gain_does(A, B, C, time):
    x, u, y = np.array([[1e5], [3e-4]]), np.array([7e-6, 2e3]), np.array([[1e6], [5e-2]])
    plants = cd.Plant(A, B, C), cd.Plant(x * A / x.T / time, x * B / u / time, y * C / x.T)
    own, other = (natural_scales([plant], False) for plant in plants)
    assert other.frequency * time == pytest.approx(own.frequency)
    np.testing.assert_allclose(other.gain, u[:, None] * own.gain / y.T, rtol=1e-9)


def test_a_cascade_does_not_win_by_switching_its_inner_loop_off():
    """With a fast inner loop there is a local optimum of 3.3555, and with none the integral can be 0."""
    blocks = [
        control.tf(3, [1, 2], inputs="u", outputs="y2"),
        control.tf(10, [1, 3, 3, 1], inputs="y2", outputs="y1"),
        control.summing_junction(["r", "-y1"], "e1"),
        control.summing_junction(["r2", "-y2"], "e2"),
        cd.Tunable("outer", "pi", inputs="e1", outputs="r2"),
        cd.Tunable("inner", "pi", inputs="e2", outputs="u"),
    ]
    diagram = cd.Diagram(blocks)
    error, inner = diagram.channel("r", "e1"), diagram.loop("y2", open=["y1"])
    peaks = {
        diagram.loop("y1").S: 1.4,
        inner.S: 1.2,
        inner.T: 1.1,
        diagram.channel("r2", "u", open=["y1"]): 2,
    }
    bounds = [cd.HinfNorm(channel) <= limit for channel, limit in peaks.items()]
    result = cd.design(cd.IntegratedError(error), bounds, workers=1)
    assert result.feasible and [finding.code for finding in result.findings] == ["degenerate-loop"]
    assert 0.95 * cd.HinfNorm(error / s).value(result) < result.objective <= 3.3555
    assert result.pids["inner"].ki > 0.1
    assert not cd.design(cd.HinfNorm(error / s), bounds, starts=1, workers=1).findings  # the remedy


@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_couple_an_input_to_states_that_it_cannot_reach(seed):
    """The first three states drive the last three, so pivoting mixes their rows."""
    system = np.random.default_rng(seed).normal(size=(8, 8))
    system[:3, 3:7] = system[7, 3:6] = system[6:, 6:] = 0.0
    gains = entry_gains(system, 6, 1j * np.geomspace(0.01, 10, 20))
    assert not gains[:, 1, 0].any() and gains[:, 0].all() and gains[:, 1, 1].all()


def test_a_pid_for_a_mass_in_any_unit_of_time():
    """Integrators have no time scale, so the limit on the effort must give the starts one."""
    errors = []
    for second in (1.0, 1e-4, 86400.0):
        result = cd.tune(1 / (second * s) ** 2, "pid", max_effort=10, workers=1)
        assert result.feasible
        errors.append(result.objective / second)
    assert errors == pytest.approx([errors[0]] * 3, rel=0.01)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_integrators_alone_are_stabilised_at_a_useful_speed(dt):
    plant = control.tf(1, [1, 0, 0])
    result = cd.design(cd.Stabilize(control.c2d(plant, dt) if dt else plant), order=1, workers=1)
    assert result.feasible and np.abs(result.gain).max() > 1e-3


def test_the_bandwidth_of_an_integrator_in_any_unit_of_time():
    """Under a gain k the bandwidth is k, and so is the peak of KS."""
    for second in (1e-9, 1e9):
        loop = cd.Loop(1 / (second * s))
        bound = cd.HinfNorm(loop.KS) <= 10
        result = cd.design(cd.Bandwidth(loop), bound, structure="p", starts=1, restarts=0, workers=1)
        assert result.objective * second == pytest.approx(10, rel=1e-3)
