import control
import numpy as np
import pytest

from plants.lti.grids import frequency_grid, frequency_span
from plants.lti.modes import split
from plants.lti.peaks import highest_peak
from plants.lti.sampling import sampled
from plants.lti.steps import step_at
from plants.lti.system import Realization, parallel
from plants.lti.transfer import SchurResponse, rational_response

POINTS = np.array([0.3j, 2 + 1j, 40j])


def random_system(states, outputs, inputs, seed=0):
    matrix = np.random.default_rng(seed).normal(size=(states + outputs, states + inputs))
    return Realization.from_matrix(matrix, states)


def reference(system):
    return control.ss(*system)(POINTS, squeeze=False).transpose(2, 0, 1)


@pytest.mark.parametrize("shape", [(0, 2, 3), (1, 1, 1), (5, 3, 2), (5, 2, 3)])
def test_every_way_to_evaluate_agrees_with_python_control(shape):
    system = random_system(*shape)
    for response in (system.at, system.balanced().at, rational_response(system), SchurResponse(system)):
        np.testing.assert_allclose(response(POINTS), reference(system), rtol=1e-10)


def test_a_series_connection_multiplies_and_split_modes_add_up():
    G, H = random_system(4, 2, 3), random_system(2, 3, 1, seed=1)
    np.testing.assert_allclose((G @ H).at(POINTS), reference(G) @ reference(H))
    poles = np.linalg.eigvals(G.A)
    for chosen in (poles.real < 0, poles.real < 99, poles.real > 99):
        parts = split(G, poles, chosen)
        assert parts[0].states == chosen.sum()
        np.testing.assert_allclose(parallel(parts).at(POINTS), reference(G))


@pytest.mark.parametrize("method", ["zoh", "tustin"])
def test_sampling_agrees_with_python_control(method):
    system = random_system(4, 2, 3)
    expected = control.ssdata(control.ss(*system).sample(0.1, method))
    np.testing.assert_allclose(sampled(system, 0.1, method).at(POINTS), reference(expected))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 86400.0])
def test_a_step_at_uneven_times_is_the_closed_form(unit):
    lag = Realization.from_matrix(np.array([[-1 / unit, 1 / unit, 2 / unit], [1, 0.5, 0]]), 1)
    times = np.array([0, 0, 1e-6, 0.1, 0.2, 0.3, 7.0])
    expected = np.outer(-np.expm1(-times), [1, 2]) + np.array([0.5, 0])
    np.testing.assert_allclose(step_at(lag, 0, unit * times)[:, 0], expected, rtol=1e-9)


def test_a_sampled_step_holds_between_samples():
    counter = Realization.strictly_proper(*np.ones((3, 1, 1)))
    assert step_at(counter, 0.1, np.array([0, 0.05, 0.1, 0.3, 0.39, 100])).ravel().tolist() == [
        0,
        0,
        1,
        3,
        3,
        1000,
    ]


def test_a_span_covers_roots_and_delays_but_no_integrator():
    assert frequency_span([0, -2, 3 + 4j], margin=10, delays=[0.01]) == (0.2, 1000)
    assert frequency_span([-2, -1e9], 0.1, margin=10) == pytest.approx((0.2, 10 * np.pi))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("damping", [0.3, 1e-6])
def test_the_peak_of_a_resonance_is_the_closed_form(unit, damping):
    poles = unit * np.roots([1, 2 * damping, 1])
    grid = frequency_grid(*frequency_span(poles, margin=10), poles)
    peak = highest_peak(lambda w: unit**2 / np.abs(1j * w[:, None] - poles).prod(axis=1), grid)
    assert peak.value == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)), rel=1e-9)
    assert peak.frequency == pytest.approx(unit * np.sqrt(1 - 2 * damping**2), rel=1e-5)


def test_the_higher_peak_wins_though_it_is_the_lower_on_the_grid():
    def two_peaks(w):
        return np.maximum(1 - (w - 2) ** 2, 1.01 - (w - 5.2) ** 2).clip(0)

    assert highest_peak(two_peaks, np.arange(9.0)) == pytest.approx((1.01, 5.2))
