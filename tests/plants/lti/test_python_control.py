import control
import numpy as np
import pytest
from scipy import signal

import ctrldesign as cd
from plants.controllers.controller import as_controller
from plants.models.plant import as_plant


def test_controller_has_the_plants_dt_and_names_and_closes_the_loop():
    rng = np.random.default_rng(0)
    A, B, C, D = (
        0.3 * rng.normal(size=(4, 4)),
        *(rng.normal(size=shape) for shape in ((4, 3), (3, 4), (3, 3))),
    )
    system = control.ss(A, B, C, D, 0.1, inputs=["gust", "flap", "thrust"], outputs=["lift", "drag", "pitch"])
    result = cd.design(
        cd.HinfNorm(cd.Plant.from_system(system, nmeas=1, ncon=2)), order=1, starts=1, restarts=0, max_iter=30
    )
    K = result.controller
    assert (K.dt, K.input_labels, K.output_labels) == (0.1, ["pitch"], ["flap", "thrust"])
    assert control.linfnorm(system.lft(K, nu=2, ny=1))[0] == pytest.approx(result.objective, rel=1e-8)


def test_norm_without_a_performance_channel_is_that_of_positive_feedback():
    system, K = control.ss([[-1, 2], [0, -3]], [[1], [1]], [[1, 0]], 0.5), control.tf([-1, -1], [1, 4])
    closed = control.feedback(system, K, sign=1)
    assert cd.HinfNorm(system).value(K) == pytest.approx(control.linfnorm(closed)[0], rel=1e-8)
    assert cd.SpectralAbscissa(system).value(K) == pytest.approx(closed.poles().real.max())


def test_transfer_matrix_keeps_a_shared_unstable_pole_once():
    s = control.tf("s")
    entries = [[1 / (s - 1), 2 / (s - 1) / (s + 200)], [(s + 3) / (s - 1), 0 * s + 2 * 4 / 201 / (s - 1) + 5]]
    system = control.combine_tf(entries)
    plant = cd.Plant.from_system(system)
    assert sorted(np.linalg.eigvals(plant.A).real) == pytest.approx([-200, 1])
    np.testing.assert_allclose(control.ss(plant.A, plant.B, plant.C, plant.D)(2j), system(2j))


@pytest.mark.parametrize(
    ("system", "arguments", "words"),
    [
        (control.tf([1, 0, 0], [1, 1]), {}, "improper"),
        (control.tf(1, [1, 1]), {"nmeas": 2}, "only 1 outputs"),
        (control.frd([1, 2], [1, 2]), {}, "measured response. Fit one"),
    ],
)
def test_unfit_systems_are_refused(system, arguments, words):
    with pytest.raises(cd.InputError, match=words):
        cd.Plant.from_system(system, **arguments)


@pytest.mark.parametrize("form", ["to_ss", "to_tf", "to_zpk"])
@pytest.mark.parametrize("dt", [0, 0.1, True])
def test_scipy_systems_are_plants_and_controllers(form, dt):
    fraction = [2, 0.4], [1, 0.6, 0.25]
    system = getattr(signal.dlti(*fraction, dt=dt) if dt else signal.lti(*fraction), form)()
    plant = as_plant(system)
    assert (plant.states, plant.dt, plant.name) == (2, dt, None)
    assert as_controller(system, plant).response(2).item() == pytest.approx(4.4 / 5.45, rel=1e-14)


@pytest.mark.parametrize("matrices", [([1], [1, -0.5]), ([], [0.5], 1), (0.5, 1, 1, 0)])
def test_a_dlti_without_a_sample_time_is_still_discrete(matrices):
    system = signal.dlti(*matrices, dt=None)
    assert as_plant(system).dt is True
    assert cd.HinfNorm(cd.Loop(system).T).value(0.1) == pytest.approx(0.1 / 0.6)
    with pytest.raises(cd.InputError, match="discrete"):
        cd.analyze(cd.Loop(control.tf(1, [1, 1])), system)
    weighted = cd.HinfNorm(cd.Loop(control.tf(1, [1, 0], True)).S * system)
    assert weighted.value(0.0) == pytest.approx(2)
    with pytest.raises(cd.InputError, match="discrete"):
        cd.HinfNorm(cd.Loop(control.tf(1, [1, 1])).S * system)
