import math

import control
import numpy as np
import pytest
from scipy import signal

import ctrldesign as cd


def test_a_continuous_first_order_loop_has_its_closed_forms():
    found = cd.analyze(cd.Plant(1, 1, 2, dt=0), -2.5, eps=0.5)  # 2 / (s + 4)
    assert found == pytest.approx(
        {"states": 1, "inputs": 1, "outputs": 1, "dt": 0, "stable": True, "eps": 0.5}
        | {"spectral-abscissa": -4, "pseudospectral-abscissa": -3.5, "stability-radius": 4}
        | {"hinf": 0.5, "h2": 2 / math.sqrt(8)}
    )
    assert found.poles.tolist() == [-4]
    assert "u = +K y" in str(found)


def test_a_discrete_open_loop_has_its_closed_forms():
    found = cd.analyze(control.tf(1, [1, 0.5], 0.1))
    assert found["spectral-radius"] == pytest.approx(0.5)
    assert (found["hinf"], found["h2"]) == pytest.approx((2, 1 / math.sqrt(0.75)))
    assert not {"spectral-abscissa", "pseudospectral-radius"} & set(found)


def test_a_dynamic_controller_closes_the_loop_as_in_python_control():
    system, controller = control.ss(control.tf(1, [1, 0, 0])), control.ss(control.tf([-8, -4], [1, 5]))
    expected = control.feedback(system, controller, sign=1).poles().real.max()
    assert cd.analyze(system, controller)["spectral-abscissa"] == pytest.approx(expected)


@pytest.mark.parametrize(("A", "dt"), [(0, 0), (1, True), (np.eye(30, k=1), 0)])
def test_a_pole_on_the_boundary_is_unstable(A, dt):
    ones = np.ones(len(np.atleast_2d(A)))
    found = cd.analyze(cd.Plant(A, ones, ones, dt=dt))
    assert (found["stable"], found["hinf"], found["stability-radius"]) == (False, math.inf, 0)
    assert "UNSTABLE" in str(found)


def test_rounding_never_hides_the_side_of_the_boundary():
    assert "0.999999999" in str(cd.analyze(cd.Plant(1 - 1e-9, 1, 1, dt=True)))


def test_an_unstated_time_base_is_an_error_that_names_both_options():
    with pytest.raises(cd.InputError, match="dt=True or dt=0"):
        cd.analyze(cd.Plant(0.5, 1, 1))


def test_a_loop_adds_its_margins():
    G, K = control.tf(1, [1, 3, 3, 1]), control.tf([1, 0.4], [1, 0])
    gain, phase, distance, _, crossover, _ = control.stability_margins(G * K)
    found = cd.analyze(cd.Loop(G), K)
    expected = {
        "gain-margin-db": 20 * np.log10(gain),
        "phase-margin-deg": phase,
        "crossover": crossover,
        "delay-margin": np.radians(phase) / crossover,
        "disk-margin": cd.DiskMargin(cd.Loop(G)).value(K),
        "peak-sensitivity": 1 / distance,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-6)
    unstable = cd.analyze(cd.Loop(G), -K)
    assert unstable["phase-margin-deg"] == unstable["disk-margin"] == 0 and "opposite sign" in str(unstable)


def test_a_continuous_scipy_system_is_analyzed():
    assert cd.analyze(signal.lti([2], [1, -1]), -2.5)["spectral-abscissa"] == pytest.approx(-4)


@pytest.mark.parametrize("wrong", [None, "plant.mat", np.eye(2), cd.HinfNorm(cd.Plant(-1, 1, 1, dt=0))])
def test_what_is_no_plant_is_named(wrong):
    with pytest.raises(cd.InputError, match=f"Expected a plant, not {type(wrong).__name__}"):
        cd.analyze(wrong)
