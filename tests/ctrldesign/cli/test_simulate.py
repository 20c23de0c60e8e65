from pathlib import Path

import numpy as np
import pytest

import ctrldesign as cd

SPEC = """
starts = 1
restarts = 0
max_iter = 0
workers = 1

[diagrams.loop]
blocks = [
    { plant = "lag.json", inputs = "u", outputs = "y" },
    { sum = ["r", "-y"], outputs = "e" },
    { tunable = "K", structure = { pid = "pi", kp = [2, 2], ki = [1, 1] }, inputs = "e", outputs = "u" },
]

[[objective]]
goal = "hinf"
diagram = "loop"
channel = "r -> e"

[export]
file = "law.c"
dt = 0.1
limits = 3
rate = 5
inputs = ["r", "y"]
outputs = ["u"]

[simulate]
time = 10
load = "-1@5"
r = 1
files = "spec.csv"
"""


def test_the_spec_the_flags_and_python_state_the_same_law_and_the_same_run(run):
    Path("spec.toml").write_text(SPEC)
    assert "Wrote spec.csv" in run("design spec.toml --out out --no-figures").out
    law = "--dt 0.1 --limits 3 --rate u=5 --inputs r,y --outputs u"
    assert run(f"export out again/law.c {law}").status == 0
    assert Path("again/law.c").read_text() == Path("law.c").read_text()
    assert run(f"simulate out --time 10 --r 1 --load -1@5 {law} --out flags.csv").status == 0
    assert Path("flags.csv").read_text() == Path("spec.csv").read_text()
    table, time = np.genfromtxt("flags.csv", delimiter=",", names=True), np.arange(101) / 10
    expected = cd.load_result("out/result.json").simulate(
        time, 1, -1.0 * (time >= 5), dt=0.1, limits=3, rate=5
    )
    assert table["u"] == pytest.approx(expected.signals["u"], abs=1e-6) and table["u"][0] == 0.5

    assert run("simulate out --time 10 --r 0:1 --noise 0.01 --plant 1/(s+1) --out run.png").status == 0
    assert Path("run.png").stat().st_size
    assert run("simulate out --time 10 --r 1,2").refused("steps such as")
    assert run("simulate out --time 10 --at v").refused("NAME=VALUE")
    assert run("simulate out --time 10 --rate fast").refused("--rate")
    assert run("simulate out --time 10 --out run.txt").refused(".csv")
