from pathlib import Path

import pytest

SPEC = """
max_gain = 5
workers = 1
[plants.lag]
file = "lag.m"
vary = { a = [1, 3], p.b = "50%" }
[[objective]]
plant = "lag"
"""


def test_a_script_s_variables_on_the_command_line_and_in_a_spec(run):
    Path("lag.m").write_text("a = 2; p.b = 2; G = ss(a, p.b, 1, 0);")
    Path("spec.toml").write_text(SPEC)
    for line in ("design lag.m --vary a=1:3 --vary p.b=50% --max-gain 5 --workers 1", "design spec.toml"):
        worst = run(f"{line} --json --save-controller law.json").json["objectives"][0]
        assert (worst["after"], worst["parameters"]) == (pytest.approx(3 - 5), {"a": 3, "p.b": 1})
    failed = run("analyze lag.m --vary a=1:12 --controller law.json --json")
    assert failed.status == 1 and failed.json["stability-margin"] == pytest.approx(0.8)
    assert run("tune lag.m --vary a=3:1").refused("range of a is reversed")
    assert run("design lag.json --vary a=1:3").refused("--vary needs a script")
