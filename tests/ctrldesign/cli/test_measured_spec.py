import control
import numpy as np
from pytest import approx

import ctrldesign as cd

s = control.tf("s")
SPEC = """
[plants]
rig = {file = "rig.csv", unstable_poles = 1}

[weights]
W = {file = "weight.csv"}

[[objective]]
goal = "hinf"
loop = "rig"
channel = "W * S"

[[constraint]]
goal = "hinf"
loop = "rig"
channel = "KS"
at_most = 20

[structure]
pid = "pi"
"""


def test_a_spec_takes_a_measured_plant_and_a_measured_weight(run, tmp_path):
    plant, weight, hertz = (
        1 / ((s - 1) * (0.05 * s + 1)),
        (s / 2 + 1) / (s + 0.01),
        np.geomspace(1e-3, 100, 300),
    )
    for name, system in (("rig", plant), ("weight", weight)):
        response = system(2j * np.pi * hertz)
        table = np.column_stack([hertz, 20 * np.log10(np.abs(response)), np.angle(response, deg=True)])
        header = "Frequency (Hz),Magnitude (dB),Phase (deg)"
        np.savetxt(tmp_path / f"{name}.csv", table, delimiter=",", header=header, comments="")
    (tmp_path / "spec.toml").write_text(SPEC)
    run("design spec.toml --out out --no-figures --starts 1 --workers 1")
    result = cd.load_result(tmp_path / "out" / "result.json")
    assert result.stable and result.feasible
    assert result.objective == approx(cd.HinfNorm(weight * cd.Loop(plant).S).value(result), rel=1e-3)
