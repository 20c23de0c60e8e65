"""Programs still construct the records that the library returns, with the arguments that they were released with."""

import math
from dataclasses import fields, replace
from pathlib import Path

import control
import pytest

import ctrldesign as cd
from plants.robustness.worst_case import WorstCase


@pytest.fixture(scope="module")
def thin():
    return cd.design(cd.Loop(control.tf(1, [1, 3, 3, 1])), initial=7.9, max_iter=0, starts=1, restarts=0)


def test_a_design_takes_its_warnings_as_sentences(thin):
    values = {each.name: getattr(thin, each.name) for each in fields(thin) if each.name != "findings"}
    assert cd.Design(**values, warnings=["Check the valve."]).warnings == ["Check the valve."]
    assert replace(thin, warnings=[]).findings == []
    assert replace(thin, findings=[]).warnings == []
    assert replace(thin, seed=1).findings == thin.findings


def test_an_added_warning_is_saved_beside_the_findings(thin, tmp_path):
    replace(thin, warnings=[*thin.warnings, "Check the valve."]).save(tmp_path / "result.json")
    opened = cd.load_result(tmp_path / "result.json")
    assert [each.code for each in opened.findings] == ["thin-margins", "unclassified"]
    assert "Warning: Check the valve." in str(opened)


def test_a_worst_case_without_a_message_prints_its_fields():
    worst = WorstCase(title="H2 norm", value=2.5, parameters={"k": 3.0}, stable=True, evaluations=1200)
    assert str(worst) == (
        "The worst H2 norm found is 2.5, at k = 3. Every loop that was tried is stable. "
        "This comes from a search of 1,200 plants, and is not a proof."
    )


def test_an_export_needs_no_test_program(thin):
    paths = {"source": Path("a.c"), "header": Path("a.h")}
    export = cd.Export(**paths, matrices=thin.matrices, message="Stable.", warnings=[])
    assert str(export) == "Wrote a.c and a.h. Stable."


def test_a_closed_loop_is_a_record_of_its_matrices():
    from plants.loop import ClosedLoop, close_loop

    closed = close_loop(cd.Plant(1, 1, 1, B1=1, C1=1, dt=0), cd.Controller.static([[-3.0]]))
    assert isinstance(closed, ClosedLoop) and closed.A.item() == -2


def test_the_plant_of_a_loop_around_a_family_has_the_nominal_matrices():
    family = cd.Uncertain(lambda k: control.tf(k, [1, 2]), k=(1, 5))
    seen = cd.HinfNorm(cd.Loop(family).S).plant
    assert (seen.A.item(), (seen.C @ seen.B).item(), seen.D.item()) == pytest.approx((-2, -3, 0))
    assert seen.sample(0.5).A.item() == pytest.approx(math.exp(-1))
