import ast
import re
from pathlib import Path

import pytest

from ctrldesign.cli import app, main
from ctrldesign.cli.flags import with_flags
from ctrldesign.synthesis.diagnosis import split_plant
from plants.messages import SAMPLE, Argument, Message


@pytest.mark.parametrize(
    ("argument", "python", "shell"),
    [
        (Argument("order", 12), "order=12", "--order 12"),
        (Argument("max_iter"), "`max_iter`", "--max-iter"),
        (Argument("stable_controller", True), "stable_controller=True", "--stable-controller"),
        (Argument("loop", False, "the plant itself"), "the plant itself", "--no-loop"),
        (Argument("max_gain", 2.5e3), "max_gain=2500", "--max-gain 2500"),
        (Argument("pick", "A=Af,B=Bf"), 'pick="A=Af,B=Bf"', "--pick A=Af,B=Bf"),
        (Argument("pick", "my plant"), 'pick="my plant"', '--pick "my plant"'),
        (Argument("dt", True), "dt=True", "--discrete"),
        (Argument("dt", 0), "dt=0", "--continuous"),
        (Argument("dt", 1), "dt=1", "--dt 1"),
        (SAMPLE, "plant.sample(T)", "--sample T"),
        (split_plant(1, 2), "Plant.from_system(system, nmeas=1, ncon=2)", "--nmeas 1 --ncon 2"),
    ],
)
def test_arguments_become_flags(argument, python, shell):
    message = Message("In order=2.mat, try ", argument, ".")
    assert message == f"In order=2.mat, try {python}."
    assert with_flags(message) == f"In order=2.mat, try {shell}."


def test_a_file_is_named_as_it_is(tmp_path, capsys):
    path = tmp_path / "motor order=2 test.json"
    path.write_text('{"A": [[0, 1], [0, 0]], "B": [[0], [1]], "dt": 0}')
    assert main(["design", str(path)]) == 2
    said = capsys.readouterr().err
    assert "motor order=2 test.json: C is missing" in said and "--state-feedback" in said


def test_the_command_prints_flags(run):
    assert "--order 1" in run("design double.json --starts 1 --restarts 0").out


def texts(path):
    """The strings in a source file, apart from its docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    strings = [node for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    return [node.value for node in strings if node not in docstrings]


def test_no_message_outside_the_command_line_spells_an_argument_itself():
    """As text, a flag would be wrong in Python, and an argument in backquotes on the command line."""
    commands = app.commands.values()
    names = "|".join({option.name for command in commands for option in command.params})
    root = Path(__file__).parents[3]
    for path in (*(root / "plants").rglob("*.py"), *(root / "ctrldesign").rglob("*.py")):
        if "cli" not in path.relative_to(root).parts:
            assert not [
                text for text in texts(path) if re.search(rf"(^|[\s(])--[a-z]{{2}}|`({names})`", text)
            ], path
