"""Runs on tables of the response find what runs on the states do, and the stationarity tells an optimum."""

import control
import numpy as np
import pytest

import ctrldesign as cd
import plants.problems.tabulated as tabulated

s = control.tf("s")
LOOP = cd.Loop(1 / (s + 1) ** 4 * 400 / (s**2 + 0.4 * s + 400) / (0.1 * s + 1) ** 2)
GOALS = cd.HinfNorm(LOOP.GS / s), [cd.HinfNorm(LOOP.S) <= 1.6, cd.HinfNorm(LOOP.KS) <= 8]


def designed():
    return cd.design(*GOALS, order=2, initial=0.3 + 0.1 / s + 0.1 / (s + 3), starts=1, restarts=0, workers=1)


def test_tables_and_states_give_the_same_design(monkeypatch):
    assert len(tabulated.peak_tables([GOALS[0], *(bound.goal for bound in GOALS[1])], 2, False)) == 3
    on_tables = designed()
    monkeypatch.setattr(tabulated, "LEAST_ADVANTAGE", np.inf)
    assert on_tables.feasible and on_tables.objective == pytest.approx(designed().objective, rel=1e-4)


def test_a_run_that_a_table_has_misled_is_made_again_on_the_states(monkeypatch):
    expected, true_response = designed().objective, cd.Plant.control_response
    monkeypatch.setattr(
        cd.Plant, "control_response", lambda plant, points: 0.9 * true_response(plant, points)
    )
    result = designed()
    assert result.feasible and result.objective == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("solver", ["auto", "barrier"])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_the_stationarity_is_small_at_an_optimum_of_tied_peaks_and_large_before_it(solver, unit):
    loop = cd.Loop(unit / (s + 1) ** 3)
    goals = cd.HinfNorm(loop.GS / s), [cd.HinfNorm(loop.S) <= 1.4]
    options = {
        "structure": "pi",
        "initial": (0.1 + 0.01 / s) / unit,
        "starts": 1,
        "restarts": 0,
        "solver": solver,
    }
    assert cd.design(*goals, **options).stationarity < 1e-4
    assert 1e-3 < cd.design(*goals, **options, max_iter=1).stationarity <= 1
