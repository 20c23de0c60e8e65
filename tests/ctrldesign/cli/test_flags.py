import ast
import re
from pathlib import Path

import pytest

from ctrldesign.cli.flags import with_flags


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Try order=1.", "Try --order 1."),
        ("Try order=12, or a higher `max_iter`.", "Try --order 12, or a higher --max-iter."),
        ("Ask for stable_controller=True.", "Ask for --stable-controller."),
        ("Try max_gain=2.5e+03.", "Try --max-gain 2.5e+03."),
        ('Use pick="A=Af,B=Bf" or pick="my plant".', 'Use --pick A=Af,B=Bf or --pick "my plant".'),
        ("Give dt=True or dt=0.", "Give --discrete or --continuous."),
        ("State it with dt=0 or dt=T.", "State it with --continuous or --dt T."),
        ("Use Plant.from_system(system, nmeas=1, ncon=2).", "Use --nmeas 1 --ncon 2."),
        ("order=2.mat: No such file in runs/order=3.", "order=2.mat: No such file in runs/order=3."),
    ],
)
def test_arguments_become_flags(python, shell):
    assert with_flags(python) == shell


def test_the_command_prints_flags(run):
    assert "--order 1" in run("design double.json --starts 1 --restarts 0").out


def test_no_message_outside_the_command_line_names_a_flag():
    root = Path(__file__).parents[3]
    for path in (*(root / "plants").rglob("*.py"), *(root / "ctrldesign").rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        if "cli" in path.relative_to(root).parts or "--" not in source:
            continue
        nodes = list(ast.walk(ast.parse(source)))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
        assert not [text for text in texts if re.search(r"(^|[\s(])--[a-z]{2}", str(text))], path
