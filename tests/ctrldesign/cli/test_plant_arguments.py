"""Typed transfer functions and generalised plants, in each command and in a spec."""

import json

import pytest

from ctrldesign.cli import main
from ctrldesign.cli.spec import design_arguments


def test_typed_plant(capsys):
    assert main(["analyze", "-2/(s+1)^3", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["hinf"] == pytest.approx(2)
    assert main(["design", "1/(s-1)", "--keep-stable", "2/(s-1)", "--objective", "stabilize", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["controller"]["D"][0][0] < -1


def test_spec(tmp_path):
    (tmp_path / "P.m").write_text("P = ss(-1, [1 2], [3; 4], 0);")
    (spec := tmp_path / "spec.toml").write_text(
        '[plants]\nP = {file = "P.m", nmeas = 1, ncon = 1}\nG = "1/(s+5)"\n'
        '[[objective]]\nplant = ["P", "G", "1/(s+7)"]'
    )
    P, G, typed = (goal.plant for goal in design_arguments([spec], None, {})["goals"])
    assert [P.B1.item(), P.B.item(), P.C1.item(), P.C.item(), G.A.item(), typed.A.item()] == [
        1,
        2,
        3,
        4,
        -5,
        -7,
    ]


@pytest.mark.parametrize(
    "command", [["analyze"], ["design"], ["tune"], ["plot"], ["compare", "--out", "out", "--problems"]]
)
def test_channels_reach_the_reader(tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    assert main([*command, "1/(s+1)", "--nmeas", "2", "--ncon", "1"]) == 2
    assert "nmeas is 2, but the plant has only 1 outputs" in capsys.readouterr().err
