"""Process models, held to plants that python-control simulates."""

import control
import numpy as np
import pytest

from plants.errors import InputError
from plants.fitting.process import fit_process
from plants.fitting.step_test import StepTest

s = control.tf("s")
GRID = np.arange(0, 200, 0.25)
KEPT = np.flatnonzero((np.random.default_rng(0).random(len(GRID)) < 0.3) | (GRID % 10 == 0))
STEPS = 30 + 10 * (GRID >= 10) - 25 * (GRID >= 90) + 15 * (GRID >= 120)


def logged(system, delay, u=STEPS, before=30, noise=0.0):
    y = control.forced_response(control.c2d(control.ss(system), 0.25), U=u - before).outputs
    y = np.concatenate([np.zeros(round(delay / 0.25)), y])[KEPT]
    return GRID[KEPT], u[KEPT], 7 + y + noise * np.ptp(y) * np.random.default_rng(1).normal(size=len(y))


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 2e-3), (0.002, 0.1)])
@pytest.mark.parametrize(
    ("system", "gain", "lags", "integrators"),
    [
        (-2 / (15 * s + 1), -2, [15], 0),
        (3 / (20 * s + 1) / (6 * s + 1), 3, [20, 6], 0),
        (1 / (25 * s * s + 6 * s + 1), 1, [3 + 4j, 3 - 4j], 0),
        (0.1 / s, 0.1, [], 1),
        (0.1 / s / (8 * s + 1), 0.1, [8], 1),
    ],
)
def test_the_form_and_its_parameters_are_found(system, gain, lags, integrators, noise, tolerance):
    fit = fit_process(StepTest(*logged(system, 3.25, noise=noise)), None, None)
    assert fit.integrators == integrators
    found = (fit.gain, fit.delay, fit.initial_output, *fit.time_constants)
    assert found == pytest.approx((gain, 3.25, 7, *lags), rel=tolerance)


def test_equal_lags():
    fit = fit_process(StepTest(*logged(1 / (9 * s + 1) ** 2, 0)), 2, None)
    assert (fit.gain, fit.delay, *fit.time_constants) == pytest.approx((1, 0, 9, 9), abs=0.1)


@pytest.mark.parametrize(("second", "size"), [(1e-9, 1e-6), (86_400, 1e9)])
def test_units_do_not_matter(second, size):
    time, u, y = logged(2 / (15 * s + 1), 4)
    fit = fit_process(StepTest(second * time, u, size * y), 1, None)
    assert (fit.gain / size, fit.delay / second, fit.lags[0] / second) == pytest.approx((2, 4, 15), rel=1e-4)


def test_a_log_may_begin_after_its_first_step():
    fit = fit_process(StepTest(*logged(2 / (15 * s + 1), 4, before=0)), 1, None)
    assert (fit.input_before, fit.gain) == pytest.approx((0, 2), rel=1e-4)
    test = StepTest(*logged(2 / (15 * s + 1), 4, u=50 + 0 * GRID), input_before=30)
    assert fit_process(test, 1, None).gain == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    ("time", "u", "y", "message"),
    [
        (GRID, STEPS[1:], GRID, "equally many"),
        (GRID[::-1], STEPS, GRID, "backwards"),
        (GRID, STEPS, 0 * GRID, "never changes"),
        (GRID, STEPS, GRID * np.nan, "NaN"),
        ([0, 1], [0, 1], [0, 1], "at least 8"),
    ],
)
def test_a_log_that_tells_nothing_is_refused(time, u, y, message):
    with pytest.raises(InputError, match=message):
        StepTest(time, u, y)
