from pathlib import Path

import pytest

import ctrldesign as cd

SPEC = """
structure = { formula = "k/v * (1 + wi/s)", scheduled_on = "v", parameters = { k = [0.01, 10], wi = [0.1, 2] } }
initial = { parameters = { k = 0.1 } }

[plants]
slow = { formula = "1 / (s + a)^3", parameters = { a = 1 }, operating_point = { v = 1 } }
fast = { formula = "v / (s + 1)^3", parameters = { v = [2, 4] } }

[weights]
W = "1/s"

[[objective]]
goal = "hinf"
loop = ["slow", "fast"]
channel = "W * S"

[[constraint]]
goal = "hinf"
loop = ["slow", "fast"]
channel = "S"
at_most = 1.4

[[constraint]]
goal = "bandwidth"
loop = "slow"
at_least = 0.1
"""


def test_a_scheduled_spec(run):
    Path("spec.toml").write_text(SPEC)
    assert run("design spec.toml --parameter wi=0.514 --workers 1 --out out --no-figures").status == 0
    assert cd.load_result("out/result.json").parameters == pytest.approx({"k": 0.633, "wi": 0.514}, rel=3e-3)


def test_a_formula_on_the_command_line(run):
    flags = "--vary a=1:2 --formula k*a --scheduled-on a --parameter k=-3:-1 --workers 1 --json"
    assert run(f"design 1/(s-a) {flags}").json["objective"] == pytest.approx(-2, rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--parameter k=1:2", "--formula TEXT"),
        ("--formula k --parameter k=1-2", "LOW:HIGH"),
        ("--formula k --parameter k", "wn=1000:4000"),
        ("--formula k --structure pi", "Leave --structure out"),
    ],
)
def test_bad_flags(run, flags, message):
    assert run(f"design lag.json {flags}").refused(message)


def test_tune_takes_a_formula(run):
    flags = "--formula kp*(1+wi/s) --parameter kp=0.01:10 --parameter wi=0.01:10 --out out --no-figures"
    assert run(f"tune 1/(s+1)^3 {flags}").status == 0
    kp, wi = cd.load_result("out/result.json").parameters.values()
    assert kp * wi == pytest.approx(0.3253, rel=1e-3)  # the largest integral gain, as a PID's tests have it
