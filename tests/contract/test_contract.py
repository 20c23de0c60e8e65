"""Each cell agrees with an independent reference, or is refused by name. Only the public interface is used."""

import os
import re
from contextlib import contextmanager
from functools import cache
from itertools import product
from types import SimpleNamespace
from zlib import crc32

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import ctrldesign as cd

from .figures import FIGURES
from .reference import TrueLoop, pi
from .rows import SETTINGS, rows_in

MODELS, GOALS, STRUCTURES = rows_in("models"), rows_in("goals"), rows_in("structures")
EVERY_CELL = os.environ.get("CTRLDESIGN_CONTRACT") == "all"
ONE_RUN = {"starts": 1, "restarts": 0, "workers": 1}


def cells(*axes, share=1):
    """Parametrizes a test by every model and by `axes`.

    Of a model's cells one in `share * model.share` is taken, along diagonals of the table, and at least one.
    """

    def decorate(test):
        chosen = []
        for first, model in enumerate(MODELS):
            step = 1 if EVERY_CELL else share * model.share
            diagonal = first % min(step, sum(len(axis) - 1 for axis in axes) + 1)
            for numbered in product(*map(enumerate, axes)):
                indices, rows = zip(*numbered, strict=True)
                name = "-".join(row.name for row in (model, *rows))
                faults = [
                    why for ids, why in model.wrong.items() if re.search(ids, f"{test.__name__}[{name}]")
                ]
                if sum(indices) % step == diagonal or (faults and model.share == 1):
                    marks = [pytest.mark.xfail(reason=why, strict=True) for why in faults]
                    chosen.append(pytest.param(model, *rows, id=name, marks=marks))
        return pytest.mark.parametrize(test.__code__.co_varnames[: len(axes) + 1], chosen)(test)

    return decorate


def one_of(choices, *rows):
    """A choice that is arbitrary, but stays the same when other rows are added to the contract."""
    return choices[crc32(" ".join(row.name for row in rows).encode()) % len(choices)]


@contextmanager
def unless_refused(model, *rows, output=None):
    """Expects an `InputError` that names the cause if the model and any of the others are known not to go together."""
    patterns = [model.refuses.get(name) for name in (output, *(row.name for row in rows))]
    patterns = list(filter(None, patterns + [row.refused_by.get(model.name) for row in rows]))
    if patterns:
        with pytest.raises(cd.InputError) as refusal:
            yield
        assert any(re.search(pattern, str(refusal.value)) for pattern in patterns), refusal.value
    else:
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@cells(SETTINGS, GOALS)
def test_value(model, setting, goal):
    K = setting.sign * goal.controller(model.dt)
    with unless_refused(model, goal):
        placed, _ = setting.place(model, {"order": K.nstates})
        value = goal.worst(goal.goal(each).value(K) for each in placed)
        assert value == approx(goal.worst(map(goal.truth, setting.true_loops(model, K))), rel=model.tolerance)


def check_design(model, setting, goal, structure, folder, precision="double"):
    """A short search gives a controller of the structure, with true values that are the same in the saved file."""
    with unless_refused(model, goal, structure):
        placed, options = setting.place(model, structure.options(setting.sign))
        robust = [cd.DiskMargin(each.loop) >= 0.5 for each in placed]
        options |= {"precision": precision}
        result = cd.design([goal.goal(each) for each in placed], robust, max_iter=10, **options, **ONE_RUN)
        loops = setting.true_loops(model, result.controller)
        assert structure.obeyed(loops[0].K)
        assert precision == "double" or result.gain == result.gain.astype(np.float32)
        assert result.stable and all(loop.stable for loop in loops)
        assert result.objective == approx(
            goal.worst(map(goal.truth, loops)), rel=10 * model.tolerance, abs=1e-6
        )
        margin = min(outcome.after for outcome in result.constraints[: len(placed)])
        assert margin == approx(min(loop.disk_margin for loop in loops), rel=10 * model.tolerance)
        assert margin >= 0.5 or not result.feasible
        result.save(folder / "result.json")
        opened = cd.load_result(folder / "result.json")
        assert (str(opened), opened.objective) == (str(result), result.objective)


@cells(GOALS, share=4)
def test_design_for_goal(model, goal, tmp_path):
    structures = [each for each in STRUCTURES if each.name in (goal.structures or ("pid", "bounded-gain"))]
    check_design(model, one_of(SETTINGS, model, goal), goal, one_of(structures, model, goal), tmp_path)


@cells(STRUCTURES, share=2)
def test_design_with_structure(model, structure, tmp_path):
    (hinf,) = (goal for goal in GOALS if goal.name == "hinf")
    precision = "single" if structure.name == "bounded-gain" else "double"
    check_design(model, one_of(SETTINGS, model, structure), hinf, structure, tmp_path, precision)


@cells(SETTINGS)
def test_analyze(model, setting):
    K = setting.sign * pi(model.dt)
    with unless_refused(model, output="analyze"):
        found = [cd.analyze(each.whole, K) for each in setting.place(model, {"order": 1})[0]]
        loops = setting.true_loops(model, K)
        assert all(each["stable"] for each in found)
        expected = {
            "spectral-radius" if model.dt else "spectral-abscissa": (max, lambda loop: loop.outermost)
        }
        if "spectral" in model.refuses and expected.keys().isdisjoint(model.nominal_only):
            assert not expected.keys() & found[0].keys()
            expected = {}
        if setting.name != "diagram":
            expected["hinf"] = max, lambda loop: np.abs(loop.on_grid["GS"]).max()
        if setting.name != "bare":
            expected["gain-margin-db"] = min, lambda loop: loop.margins[0]
            expected["phase-margin-deg"] = min, lambda loop: loop.margins[1]
            expected["delay-margin"] = min, lambda loop: np.radians(loop.margins[1]) / loop.margins[2]
            expected["disk-margin"] = min, lambda loop: loop.disk_margin
            expected["peak-sensitivity"] = max, lambda loop: np.abs(loop.on_grid["S"]).max()
        values = {key: worst(each[key] for each in found) for key, (worst, _) in expected.items()}
        truths = {
            key: worst(map(truth, loops[:1] if key in model.nominal_only else loops))
            for key, (worst, truth) in expected.items()
        }
        assert values == approx(truths, rel=model.tolerance)


@pytest.mark.parametrize(
    "model", [each for each in MODELS if EVERY_CELL or each.share == 1], ids=lambda row: row.name
)
def test_tune(model, tmp_path):
    with unless_refused(model, output="tune"):
        models = model.models()
        result = cd.tune(models if len(models) > 1 else models[0], "pi")
        loops = [TrueLoop(G, result.controller) for G in model.truth()]
        assert result.stable and result.feasible and all(loop.stable for loop in loops)
        assert next(iter(result.margins.values())).disk == approx(loops[0].disk_margin, rel=model.tolerance)
        result.save(tmp_path / "result.json")
        assert str(cd.load_result(tmp_path / "result.json")) == str(result)


@cache
def designed(model, setting):
    """A design that stays at a known PI controller, and the true loops under it."""
    placed, options = setting.place(model, {"structure": "pi"})
    goals = [cd.HinfNorm(each.load) for each in placed]
    result = cd.design(goals, initial=setting.sign * pi(model.dt), max_iter=0, **options, **ONE_RUN)
    return result, setting.true_loops(model, result.controller)


@pytest.fixture
def opened(model, setting, tmp_path):
    designed(model, setting)[0].save(tmp_path / "result.json")
    return cd.load_result(tmp_path / "result.json")


@cells(SETTINGS[1:])
def test_margins(model, setting, opened):
    result, loops = designed(model, setting)
    for design in (result, opened):
        found = next(iter(design.margins.values()))
        expected = (*loops[0].margins, loops[0].disk_margin)
        assert (found.gain_db, found.phase_deg, found.crossover, found.disk) == approx(
            expected, model.tolerance
        )


@cells(SETTINGS)
def test_export(model, setting, opened, tmp_path):
    result, loops = designed(model, setting)
    with unless_refused(model, output="export"):
        written = result.export(tmp_path / "law.c", dt=0.1)
        law, K = written.matrices, result.controller
        expected, z = K if K.dt else K.sample(0.1, "tustin"), np.exp(0.3j)
        assert law.D + law.C @ law.B / (z - law.A) == approx(expected(z), rel=1e-6)
        assert all(
            TrueLoop(each.G if K.dt else each.G.sample(0.1), setting.sign * expected).stable for each in loops
        )
        code = written.source.read_text()
        wholes = [each.whole for each in setting.place(model, {"structure": "pi"})[0]]
        again = opened.export(
            tmp_path / "law.c", dt=0.1, check_on=None if model.saved_whole else wholes, overwrite=True
        )
        assert again.source.read_text() == code


@cells(SETTINGS, share=2)
def test_simulate(model, setting, opened):
    result, loops = designed(model, setting)
    time, y = loops[0].step(horizon=10.0)
    every = slice(None, None, 1 if model.dt else 10)
    for design in (result, opened):
        run = design.simulate(time[every], load=1.0)
        assert run.outputs.outputs[0] == approx(y[every], abs=10 * model.tolerance)
    run = result.simulate(time[every], load=1.0, dt=0.1, limits=0.5)
    assert run.outputs.outputs[1].min() == -0.5


@cells([SimpleNamespace(name="fresh"), SimpleNamespace(name="opened")], SETTINGS, FIGURES, share=4)
def test_figure(model, copy, setting, figure, opened):
    result, loops = designed(model, setting)
    design = opened if copy.name == "opened" else result
    with unless_refused(model, output=figure.name):
        figure.check(design.plot(figure.name), loops[0], model.tolerance)
