import numpy as np
import pytest

import ctrldesign as cd
from plants.controllers.observer import observer_based
from plants.models.scaling import natural_scales


def regular_plant(seed, dt):
    """Four blocks, each with a feedthrough, and one from u to y."""
    rng = np.random.default_rng(seed)
    shapes = {"A": (4, 4), "B": (4, 1), "C": (2, 4), "D": (2, 1), "B1": (4, 3), "C1": (3, 4)}
    shapes |= {"D11": (3, 3), "D12": (3, 1), "D21": (2, 3)}
    return cd.Plant(**{name: rng.normal(size=shape) for name, shape in shapes.items()}, dt=dt)


@pytest.mark.parametrize("dt", [0, 1.0])
@pytest.mark.parametrize("seed", range(6))
def test_central_controller_reaches_the_bound(seed, dt):
    goal = cd.HinfNorm(plant := regular_plant(seed, dt))
    controller = observer_based(plant, natural_scales([plant], bool(dt)), 4, dt, 1e-5, True)
    assert 1 <= goal.value(controller) / cd.full_order_bound(goal) <= 1.003


@pytest.mark.parametrize("seed", range(6))
def test_optimal_controller_has_one_state_fewer(seed):
    goal = cd.HinfNorm(plant := regular_plant(seed, 0))
    controller = observer_based(plant, natural_scales([plant], False), 3, 0, 1e-5, True)
    assert controller.order == 3
    assert goal.value(controller) == pytest.approx(cd.full_order_bound(goal), rel=0.01)
