"""A design does not depend on the units of its problem."""

import control
import pytest

import ctrldesign as cd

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
