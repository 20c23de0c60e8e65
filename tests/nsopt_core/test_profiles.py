from math import inf, nan

import numpy as np
import pytest

from nsopt_core import History
from nsopt_core.profiles import costs_to_reach, performance_profile, relative_minimization_profile


def history(*rows):
    """Rows of (objective, violation, evaluations, seconds)."""
    objective, violation, evaluations, seconds = np.array(rows, dtype=float).T
    return History(objective, violation, evaluations.astype(int), seconds)


START = (10, 0, 1, 0)
HISTORIES = {
    "quick": [
        history(START, (5, 0, 2, 1), (4, 0, 30, 2)),
        history(START, (1, 0.5, 2, 1)),
        history(START, (-2, 0, 2, 1)),
    ],
    "thorough": [
        history(START, (6, 0, 10, 2), (3, 0, 20, 10), (2, 0, 30, 11)),
        history(START, (8, 0, 10, 3)),
        None,
    ],
}


def scores(*arguments, **options):
    profiles = relative_minimization_profile(HISTORIES, *arguments, **options)
    return [profile.scores.tolist() for profile in profiles.values()]


@pytest.mark.parametrize(
    ("beta", "options", "quick", "thorough"),
    [
        (inf, {}, [1, inf, 0], [0, 0, inf]),
        (1, {}, [0, inf, 0], [0.5, inf, inf]),
        (5, {}, [1 / 3, inf, 0], [0, 0, inf]),
        (0.5, {}, [0, inf, inf], [inf, inf, inf]),
        (1, {"targets": "fixed"}, [1, inf, 0], [2, inf, inf]),
        (inf, {"targets": [1, 0, -4]}, [3, inf, 0.5], [1, 8, inf]),
        (inf, {"violation_tol": 0.5}, [1, 0, 0], [0, 7, inf]),
        (inf, {"include_start": True}, [1, 0.25, 0], [0, 0, inf]),
        (1, {"cost": "evaluations"}, [1, inf, 0], [0, inf, inf]),
        (0.1, {"reference": "thorough"}, [0, inf, 0], [inf, inf, inf]),
    ],
)
def test_residuals_worked_by_hand(beta, options, quick, thorough):
    assert scores(beta, **options) == [quick, thorough]


def test_curve_ends_at_the_feasible_share():
    profile = relative_minimization_profile(HISTORIES)["quick"]
    assert [profile.share(limit) for limit in (0, 0.99, 1, inf)] == [1 / 3, 1 / 3, 2 / 3, 2 / 3]
    assert [part.tolist() for part in profile.steps()] == [[0, 1], [1 / 3, 2 / 3]]


def test_costs_to_reach_worked_by_hand():
    """The best values are 2, 8 and -2. Within 100% of them lie 4 and 3, then only 8, then -2."""
    costs = costs_to_reach(HISTORIES, 1.0)
    assert {name: row.tolist() for name, row in costs.items()} == {
        "quick": [2, inf, 1],
        "thorough": [10, 3, inf],
    }
    assert costs_to_reach(HISTORIES, 0, cost="evaluations")["thorough"].tolist() == [30, 10, inf]


def test_performance_profile_worked_by_hand():
    profiles = performance_profile(
        {"a": [1, 6, inf, nan, 0], "b": [2, 2, 5, inf, 0], "c": [1, 3, nan, inf, 1]}
    )
    assert profiles["a"].scores.tolist() == [1, 3, inf, inf, 1]
    assert profiles["b"].scores.tolist() == [2, 1, 1, inf, 1]
    assert profiles["c"].scores.tolist() == [1, 1.5, inf, inf, inf]
    assert [profiles["b"].share(limit) for limit in (1, 2, inf)] == [0.6, 0.8, 0.8]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scores(0), "beta"),
        (lambda: scores(reference="other"), "'quick', 'thorough'"),
        (lambda: scores(cost="memory"), "cost"),
        (lambda: scores(targets="best"), "'rolling', 'fixed'"),
        (lambda: scores(targets=[1, 2]), "each of the 3 problems"),
        (lambda: relative_minimization_profile({}), "at least one"),
        (lambda: performance_profile({"a": [1], "b": [1, 2]}), "a has 1, b has 2"),
        (lambda: performance_profile({"a": [-1]}), "negative"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def feasible_run(*values):
    costs = np.arange(1, len(values) + 1)
    return History(np.array(values, dtype=float), np.zeros(len(values)), costs, 1.0 * costs)


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-9, 0), (1e6, 5e6)])
def test_scores_relative_to_the_start_do_not_mislead_at_an_optimum_of_zero(unit, offset):
    runs = {"exact": [8, 2, 0], "close": [8, 4, 1, 2.0**-17], "far": [8, 2]}
    histories = {name: [feasible_run(*(unit * np.array(values) + offset))] for name, values in runs.items()}
    profiles = relative_minimization_profile(histories, relative_to="start")
    assert [each.scores[0] for each in profiles.values()] == pytest.approx([0, 2.0**-20, 0.25])
    costs = costs_to_reach(histories, 1e-4, cost="evaluations", relative_to="start")
    assert [each[0] for each in costs.values()] == [3, 4, np.inf]


@pytest.mark.parametrize(("reference", "budget"), [("median", 3), ("mean", 5), ("short", 2)])
def test_an_average_budget_leaves_out_the_runs_that_failed(reference, budget):
    histories = {"short": [feasible_run(20, 19)], "middle": [feasible_run(20, 19, 19)], "failed": [None]}
    histories["long"] = [feasible_run(*range(20, 10, -1))]  # Its value at a cost of k is 21 - k.
    profiles = relative_minimization_profile(histories, 1, reference=reference, targets=[1.0])
    assert profiles["long"].scores[0] == 21 - budget - 1
