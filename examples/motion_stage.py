"""A 25 kg stage in metres and newtons, whose resonance moves with its position.

The controller is what the drive offers: a PI, a lead, a notch and a low-pass. The design finds their settings, with no
start, for the highest bandwidth at which the sensitivity stays below 6 dB in three positions.
"""

from pathlib import Path

import ctrldesign as cd

stage = cd.Uncertain("(1/(m*s^2) - 0.6/(m*(s^2 + 0.04*w*s + w^2))) * exp(-0.0003*s)", m=25, w=(1760, 2000))
loops = [cd.Loop(stage.at(w=w).with_labels(name=f"mode at {w} rad/s")) for w in (1760, 1880, 2000)]

law = cd.Formula(
    "kp * (1 + wi/s) * (1 + s/wz) / (1 + s/wp) * notch(wn, b, c) * lowpass(wl, 0.7)",
    kp=(1e4, 1e8),
    wi=60,
    wz=(10, 1000),
    wp=(300, 1e5),
    wn=(1000, 4000),
    b=(0.001, 0.7),
    c=(0.01, 2),
    wl=8000,
)
result = cd.design(
    [cd.Bandwidth(loop) for loop in loops], [cd.HinfNorm(loop.S) <= 2 for loop in loops], structure=law
)
print(result)

Path("out").mkdir(exist_ok=True)
result.plot("bode").savefig("out/motion_stage.png", dpi=150)
