from math import inf

import numpy as np
import pytest
from matplotlib.figure import Figure

import ctrldesign as cd
from nsopt_core.profiles import Profile


def test_an_rmp_starts_at_the_best_share_and_ends_at_the_feasible_one():
    ax = cd.plots.rmp({"a": Profile(np.array([0, 1e-3, 1e9, inf]))}, ax=Figure().add_subplot())
    line = ax.lines[0]
    heights = dict(zip(line.get_xdata(), line.get_ydata(), strict=True))
    assert heights == {-16: 0.25, -3: 0.5, 4: 0.5, ax.get_xticks()[-1]: 0.75}
    assert ax.get_xticklabels()[-1].get_text() == r"$\infty$"


def test_a_performance_profile_rises_at_each_ratio():
    ax = cd.plots.performance_profile({"a": Profile(np.array([1, 4, inf, 1]))}, ax=Figure().add_subplot())
    assert dict(ax.lines[0].get_xydata().tolist()) == {1: 0.5, 4: 0.75, 8: 0.75}


def test_side_by_side_figures_show_each_run_and_leave_room_for_a_failed_one():
    solvers = {"bfgs-sqp": "bfgs-sqp", "broken": lambda fun, x0: 1 / 0}
    comparison = cd.compare(problems=1, solvers=solvers, states=3, plants=2, max_iter=5, workers=1)
    run = comparison.runs(0)["bfgs-sqp"]
    first, second, *_ = comparison.plot_histories(0, pyplot=False).axes
    assert first.lines[0].get_ydata() == pytest.approx(run.history.objective)
    assert second.get_title() == "broken\nfailed"
    spectra = comparison.plot_spectra(0, pyplot=False).axes
    assert np.hypot(*spectra[0].lines[-1].get_data()).max() == pytest.approx(run.objective)
    assert spectra[-1].get_title() == "no gain"
    with pytest.raises(cd.InputError, match="no problem 1"):
        comparison.plot_histories(1)


def test_side_by_side_figures_share_their_scales_and_mark_an_infeasible_result():
    def wild(fun, x0):
        return x0 + 1

    solvers = {"bfgs-sqp": "bfgs-sqp", "_wild": wild}
    comparison = cd.compare("pseudospectral-radius", 1, solvers, states=3, plants=3, max_iter=5, workers=1)
    runs, figure = comparison.runs(0), comparison.plot_spectra(0, pyplot=False)
    assert len({ax.get_xlim() for ax in figure.axes}) == 1
    for row, run in zip(np.reshape(figure.axes, (2, 3)), runs.values(), strict=True):
        black = [each.radius for ax in row for each in ax.patches if each.get_edgecolor() == (0, 0, 0, 1)]
        assert (len(black), black[0], black[-1]) == (3, run.objective, 1)
        assert ("infeasible" in row[0].get_ylabel()) == (not run.feasible) == (run.solver == "_wild")
    assert figure.get_suptitle().endswith(r"$\varepsilon$ = 0.1") and figure.legends
    assert len({ax.get_ylim() for ax in comparison.plot_histories(0, pyplot=False).axes[2:]}) == 1
    assert comparison.plot(pyplot=False).legends[0].get_texts()[1].get_text().endswith("_wild")


def test_a_table_warns_of_an_optimum_of_zero():
    problems = [{"fun": lambda x: (np.abs(x).sum(), np.sign(x)), "x0": [1.0, -2.3]}]
    options = {"problems": problems, "solvers": "bfgs-sqp,nqn", "max_iter": 200, "workers": 1}
    assert "0 or near it on 1 problem" in str(cd.compare(**options))
    scored = cd.compare(**options, relative_to="start")
    assert "near it" not in str(scored) and all(each.share(1e-6) == 1 for each in scored.profile().values())
