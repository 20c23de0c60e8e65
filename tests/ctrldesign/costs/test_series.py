import math
from dataclasses import replace
from functools import wraps

import control
import numpy as np
import pytest
from matplotlib.figure import Figure

import ctrldesign as cd
from ctrldesign.costs import series
from nsopt_core import Status

s = control.tf("s")
QUICK = {"workers": 1, "starts": 2, "restarts": 0}
TWO_MASSES = cd.Plant(
    [[0, 0, 1, 0], [0, 0, 0, 1], [-1, 1, 0, 0], [1, -1, 0, 0]], [0, 0, 1, 0], [0, 1, 0, 0], dt=0
)


def test_the_two_mass_spring_system_needs_order_two():
    result = cd.lowest_order(subject_to=[TWO_MASSES], workers=1)
    assert (result.matrices.order, result.stable, result.feasible) == (2, True, True)
    assert "None was found at orders 0 and 1, which does not prove" in result.message


def test_a_start_that_is_trapped_does_not_cost_an_order(monkeypatch):
    @wraps(cd.design)
    def design(**arguments):
        found = cd.design(**arguments)
        return replace(found, feasible=False) if arguments.get("initial") else found

    monkeypatch.setattr(series, "design", design)
    result = cd.lowest_order(subject_to=[1 / s**2], max_order=1, **QUICK)
    assert (result.matrices.order, result.stable, result.feasible) == (1, True, True)


@pytest.mark.parametrize(("goal", "seconds"), [(None, [500, 500]), (1 / s**2, [500, 500, 500, 1000])])
def test_an_order_that_fails_leaves_time_for_the_next(monkeypatch, goal, seconds):
    allowed = []

    @wraps(cd.design)
    def design(max_time, **arguments):
        allowed.append(max_time)
        return replace(cd.design(**arguments), cut_short=Status.MAX_TIME)

    monkeypatch.setattr(series, "design", design)
    result = cd.lowest_order(goal, [1 / s**2], max_time=1000, max_gain=5, max_iter=20, **QUICK)
    assert result.stable and "None was found at order 0 in the time allowed" in result.message
    assert allowed[: len(seconds)] == pytest.approx(seconds, rel=0.2)


def test_no_order_is_enough():
    result = cd.lowest_order(subject_to=[TWO_MASSES], max_order=1, max_iter=20, **QUICK)
    assert (result.matrices.order, result.stable) == (1, False)
    assert result.message.startswith("No controller was found at orders 0 and 1.")


def test_a_python_control_system_among_the_constraints_is_one_plant():
    assert len(cd.lowest_order(subject_to=[1 / (s - 1)], **QUICK).plants) == 1


def test_a_limit_below_the_full_order_bound_ends_the_search():
    loop = cd.Loop((2 - s) / ((s - 1) * (s + 5)))
    result = cd.lowest_order(subject_to=[cd.HinfNorm(loop.S) <= 2.9], max_iter=20, **QUICK)
    assert result.matrices.order == 0 and "the full-order bound is 3." in result.message


def test_ctrl_c_ends_every_order():
    def interrupt(*_):
        raise KeyboardInterrupt

    result = cd.lowest_order(subject_to=[TWO_MASSES], progress=interrupt, workers=1)
    assert result.matrices.order == 0 and "interrupted" in result.message


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"structure": "pi"}, "fixes the order"), ({"order": 3, "max_order": 2}, "above")],
)
def test_lowest_order_refuses(arguments, words):
    with pytest.raises(cd.InputError, match=words):
        cd.lowest_order(subject_to=[TWO_MASSES], **arguments)


def test_a_curve_follows_its_closed_form_and_is_saved(tmp_path):
    loop = cd.Loop(1 / (s - 1))  # the pole is 1 - k, and KS peaks at k or, below k = 2, at k / (k - 1)
    curve = cd.tradeoff(cd.SpectralAbscissa(loop), cd.HinfNorm(loop.KS), [5, 1.5, 3], **QUICK)
    assert curve.objectives == pytest.approx([-4, math.nan, -2], rel=1e-4, nan_ok=True)
    assert [design.constraints[0].limit for design in curve] == [5, 1.5, 3]
    assert "VIOLATED" in str(curve).splitlines()[3] and "<table>" in curve._repr_html_()
    met, unmet = curve.plot(Figure().add_subplot()).axes[0].lines
    assert (list(met.get_xdata()), list(unmet.get_xdata())) == ([3, 5], [1.5])
    table, *files = curve.save(tmp_path)
    assert len(table.read_text().splitlines()) == 4
    assert [cd.load_result(file).objective for file in files] == [design.objective for design in curve]


def test_a_goal_that_is_better_when_larger_is_limited_from_below():
    loop = cd.Loop(1 / (s * (s + 2)))  # the damping is 1 / sqrt(k)
    curve = cd.tradeoff(cd.IntegratedError(loop.S), cd.Damping(loop), [0.5, 0.8], **QUICK)
    assert curve.objectives == pytest.approx([2 * 0.5**2, 2 * 0.8**2], rel=1e-3)


def test_the_curve_never_gets_worse_even_if_the_search_does(monkeypatch):
    @wraps(cd.design)
    def design(*, subject_to, **arguments):
        found = cd.design(subject_to=subject_to, **arguments)
        return replace(found, objective=0.0) if subject_to[0].limit == 2 else found

    monkeypatch.setattr(series, "design", design)
    loop = cd.Loop(1 / s)
    curve = cd.tradeoff(cd.SpectralAbscissa(loop), cd.HinfNorm(loop.KS), [1, 2, 3], max_time=100, **QUICK)
    assert curve.objectives == pytest.approx([-1, -1, -3], rel=1e-4)
    assert (curve[1].constraints[0].limit, curve[1].constraints[0].active) == (2, False)


@pytest.mark.parametrize(
    ("against", "limits", "words"),
    [
        (cd.HinfNorm(TWO_MASSES) <= 1, [1], "without its limit"),
        (cd.HinfNorm(TWO_MASSES), np.array(2), "list of one"),
    ],
)
def test_tradeoff_refuses(against, limits, words):
    with pytest.raises(cd.InputError, match=words):
        cd.tradeoff(TWO_MASSES, against, limits)


def test_the_report_of_a_single_norm_tells_its_distance_from_the_bound():
    goal = cd.HinfNorm(cd.Loop((2 - s) / ((s - 1) * (s + 5))).S)
    result = cd.design(goal, initial=3.2, max_iter=0, **QUICK)
    assert "_least_norm" not in vars(result.goals[0])  # the design itself has not paid for it
    assert f"is {result.objective / 3:.2g} times the full-order bound, 3," in " ".join(str(result).split())
