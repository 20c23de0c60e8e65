from pathlib import Path

import numpy as np
import pytest

import ctrldesign as cd
import nsopt_core as ns
from ctrldesign.cli.spec import design_arguments

OBJECTIVE = '[[objective]]\nplant = "lag.json"\n'
WHOLE = """
order = 1
seed = 3
eps = 0.2
initial = [[0.5]]
keep_stable = ["spare"]
solver = { name = "bfgs-sqp", mu0 = 16 }

[plants]
main = { file = "../timeless.json", dt = 0 }
spare = { A = [[-3]], B = [[1]], C = [[1]] }

[[objective]]
goal = "pseudospectral-abscissa"
plant = ["main", "../lag.json"]
weight = 2

[[constraint]]
goal = "stability-radius"
plant = "main"
at_least = 0.1

[[constraint]]
goal = "stabilize"
plant = "../lag.json"
margin = 0.5
"""


def arguments_of(text, path=Path("spec.toml"), **options):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return design_arguments([path], None, options)


def test_a_spec_says_what_python_can(run):
    found = arguments_of(WHOLE, Path("specs/whole.toml"), seed=4, keep_stable=[Path("double.json")])
    first, second = found["goals"]
    assert (type(first), first.eps, first.weight) == (cd.PseudospectralAbscissa, 0.2, 2)
    assert (first.plant.name, first.plant.dt, second.plant.name) == ("main", 0, "lag")
    radius, stable, spare, from_flag = found["subject_to"]
    assert (radius.goal.plant, radius.limit, stable.plant, stable.margin) == (
        first.plant,
        0.1,
        second.plant,
        0.5,
    )
    assert (type(spare.goal), spare.limit, spare.goal.plant.A.item()) == (
        cd.PseudospectralAbscissa,
        pytest.approx(-3e-6),  # a millionth of its slowest pole
        -3,
    )
    assert from_flag.goal.plant.name == "double"
    assert (found["order"], found["seed"], found["initial"]) == (1, 4, [[0.5]])
    assert found["solver"] == ns.BFGSSQP(mu0=16)


def test_structures(run):
    def structure(text):
        return arguments_of(f"{OBJECTIVE}[structure]\n{text}")["structure"]

    pid = structure('pid = "pid"\ntf = 0.1\nkp = [-5, 0]')
    assert (pid.terms, pid.tf, pid.kp) == ("pid", 0.1, [-5, 0])
    lower, upper = structure("fixed = [[nan, 2]]\nupper = 3").interval((1, 2), 0)
    assert (lower.tolist(), upper.tolist()) == ([[-np.inf, 2]], [[3, 2]])
    assert structure("blocks = [[1, 1], [1, 1]]").free["D"].tolist() == [[True, False], [False, True]]


@pytest.mark.parametrize("head", ["", 'objective = "to hover"\n', "[model]\n"])
def test_a_toml_plant_is_no_spec(run, head):
    (goal,) = arguments_of(f"{head}A = [[2]]\nB = [[1]]\nC = [[1]]\ndt = true")["goals"]
    assert goal.value() == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"ordr = 1\n{OBJECTIVE}", "Did you mean order?"),
        (f"{OBJECTIVE}order = 1", "top of the spec"),
        (f"{OBJECTIVE}at_most = 1", "objective 1: The key 'at_most'"),
        ('[[objectives]]\nplant = "lag.json"', "Did you mean objective?"),
        ('objective = "hinf"', "[[objective]]"),
        ("order = 1", "no objective"),
        ('[[objective]]\ngoal = "h2"', "no plant"),
        ("[[objective]]\nplant = 3", "not 3"),
        (f'{OBJECTIVE}[[constraint]]\ngoal = "hinf"\nplant = "lag.json"\nat_least = 1', "needs at_most"),
        (
            f'{OBJECTIVE}[[constraint]]\ngoal = "hinf"\nplant = "lag.json"\nat_most = "1"',
            "constraint 1: The bound",
        ),
        (f'{OBJECTIVE}[plants]\nforgotten = "double.json"', "No goal uses the plant 'forgotten'"),
        (
            'plants.main = "lag.json"\n[[objective]]\nplant = "mian"',
            "neither a file nor one of the plants: main",
        ),
        ('plants.p = {file = "lag.json", smaple = 1}\n[[objective]]\nplant = "p"', "Did you mean sample?"),
        (f"{OBJECTIVE}[solver]\nmu0 = -1", "solver: mu0"),
        (f"{OBJECTIVE}[structure]\nblocks = 2", "structure: Each block"),
        ("order = ", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(run, text, words):
    Path("spec.toml").write_text(text)
    assert run("design spec.toml").refused("spec.toml", words)


@pytest.mark.parametrize("more", ["lag.json", "--objective hinf"])
def test_a_spec_stands_alone(run, more):
    Path("spec.toml").write_text(OBJECTIVE)
    assert run(f"design spec.toml {more}").refused("is a spec")


def test_an_idle_option_gets_a_note(run, capsys):
    design_arguments([Path("lag.json")], None, {"eps": 0.1})
    assert "eps has no effect" in capsys.readouterr().err


def test_the_spec_in_the_docs_runs(run):
    page = (Path(__file__).parents[3] / "docs" / "command-line.md").read_text(encoding="utf-8")
    Path("spec.toml").write_text(page.split("```toml")[1].split("```")[0])
    Path("double.json").rename("nominal.json")
    found = run("design spec.toml --starts 2 --restarts 0 --json").json
    assert (found["stable"], found["feasible"], len(found["objectives"])) == (True, True, 3)
    assert found["controller"]["A"][0][0] <= -1
