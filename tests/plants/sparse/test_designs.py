"""Designs for sparse plants, each judged on the dense twin."""

import numpy as np
import pytest
from scipy.io import savemat

import ctrldesign as cd
from ctrldesign.cli import main
from ctrldesign.synthesis.refinement import large
from plants.sparse.closed_loop import SparseClosedLoop

ONE_RUN = {"starts": 1, "restarts": 0, "workers": 1}


@pytest.fixture(scope="module")
def given(make):
    return make.with_pair(make.rod(62, reaction=12), -0.3 + 300j, coupling=1.0)


@pytest.fixture(scope="module")
def plants(make, given):
    return make.both(given)


@pytest.mark.parametrize(("goal", "order"), [(cd.SpectralAbscissa, 0), (cd.HinfNorm, 0), (cd.H2Norm, 1)])
def test_values_are_the_full_plants(plants, goal, order):
    plant, twin = plants
    result = cd.design(goal(plant), order=order, max_gain=5, **ONE_RUN)
    assert result.stable and result.feasible and goal(twin).assess(result).stable
    assert result.objective == pytest.approx(goal(twin).value(result), rel=1e-4)


def test_a_dense_plant_is_reduced_and_ends_as_well(plants, monkeypatch):
    twin = plants[1]
    direct = cd.design(cd.HinfNorm(twin), max_gain=5, **ONE_RUN)
    monkeypatch.setattr(large, "LEAST_STATES", 60)
    assessed, assess = [], SparseClosedLoop._assess
    monkeypatch.setattr(SparseClosedLoop, "_assess", lambda *each: assessed.append(each) or assess(*each))
    result = cd.design(cd.HinfNorm(twin), max_gain=5, **ONE_RUN)
    assert assessed and list(result.plants) == [twin]
    assert result.objective == cd.HinfNorm(twin).value(result) <= 1.001 * direct.objective
    (name, margins), expected = *result.margins.items(), cd.analyze(cd.Loop(twin), -result.matrices.D)
    assert name in direct.margins and margins.disk == pytest.approx(expected["disk-margin"], rel=1e-5)
    assessed.clear()
    cd.design(cd.Damping(twin), max_iter=0, **ONE_RUN)
    assert not assessed


def test_a_design_is_no_worse_than_the_open_loop(monkeypatch):
    # Every pole of a delay line is at zero, and no reduced model of it has that.
    taps = np.random.default_rng(1).normal(size=62) * 0.7 ** np.arange(62)
    monkeypatch.setattr(large, "LEAST_STATES", 60)
    goal = cd.SpectralRadius(cd.Plant(np.eye(62, k=-1), np.eye(62, 1), taps, dt=1))
    assert cd.design(goal, max_gain=5, **ONE_RUN).objective == 0


def test_tune_and_export(make, tmp_path):
    rod = make.rod(62)
    plant, twin = make.both(rod | {"B": rod["B"][:, :1], "C": rod["C"][:1]})
    result = cd.tune(plant, "pi")
    assert result.objective == pytest.approx(cd.tune(twin, "pi").objective, rel=1e-3)
    assert cd.analyze(cd.Loop(twin), result)["peak-sensitivity"] <= 1.4001
    assert "reduced model" in result.export(tmp_path / "law.c", dt=1e-4).message
    with pytest.raises(cd.InputError, match="Nothing was exported"):
        result.export(tmp_path / "slow.c", dt=1.0)


@pytest.mark.parametrize("ctrl_c", [True, False])
def test_a_design_that_is_cut_short_has_true_values(plants, ctrl_c):
    def interrupt(*_):
        raise KeyboardInterrupt

    options = {"progress": interrupt} if ctrl_c else {"max_time": 0}
    result = cd.design(plants[0], max_gain=5, workers=1, **options)
    assert result.runs <= 1
    assert result.objective == pytest.approx(cd.SpectralAbscissa(plants[1]).value(result), rel=1e-4)


def test_a_search_that_is_cut_short_was_not_misled_by_the_first_stand_in(make):
    def interrupt(runs, *_):
        if runs >= 8:
            raise KeyboardInterrupt

    goal = cd.SpectralAbscissa(cd.SparsePlant(**make.rod(62, reaction=12)))
    refined = cd.design(goal, max_gain=50, **ONE_RUN)
    result = cd.design(goal, max_gain=50, starts=100, workers=1, progress=interrupt)
    assert "interrupted" in result.message and result.objective <= 0.999 * refined.objective


def test_command_line_and_figures_without_the_plant(given, plants, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    savemat("rod.mat", given)
    (tmp_path / "spec.toml").write_text('sparse = true\n[[objective]]\ngoal = "stabilize"\nplant = "rod.mat"')
    assert main(["design", "spec.toml", "--out", "out", "--no-figures"]) == 0
    assert main(["analyze", "rod.mat", "--sparse", "--controller", "out/result.json"]) == 0
    (tmp_path / "rod.mat").unlink()
    assert (tmp_path / "out/result.json").stat().st_size < 50_000
    saved = cd.load_result("out/result.json")
    outermost = saved.plants[0].poles(saved.matrices)[0]
    assert outermost.real == pytest.approx(cd.SpectralAbscissa(plants[1]).value(saved))
    assert np.allclose(saved.plants[0].response([3j]), plants[0].response([3j]), rtol=1e-5)
    assert main(["plot", "out"]) == 0 and (tmp_path / "out/spectra.png").exists()


def test_w_and_z_as_long_as_the_state(make):
    wide = {"B1": np.eye(62), "C1": np.eye(64, 62), "D12": 0.01 * np.eye(64, 2, -62)}
    plant, twin = make.both(make.rod(62, reaction=12) | wide)
    result = cd.design(cd.HinfNorm(plant), max_gain=5, **ONE_RUN)
    assert result.stable and result.objective == pytest.approx(cd.HinfNorm(twin).value(result), rel=1e-5)
    for change in 0.02 * np.eye(4).reshape(4, 2, 2):  # it is a minimum of the twin's norm too
        for gain in (result.matrices.D + change, result.matrices.D - change):
            inside = gain * min(1, 5 / np.linalg.norm(gain))
            assert cd.HinfNorm(twin).value(inside) > 0.998 * result.objective
