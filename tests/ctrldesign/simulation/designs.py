"""Designs with known gains, in any units: `T` scales time and `Y` the measurements."""

from functools import cache

import control

import ctrldesign as cd


def installed(subject, **arguments):
    return cd.design(subject, starts=1, restarts=0, max_iter=0, workers=1, **arguments)


def fixed_pid(kind, **gains):
    return cd.PID(kind, **{name: (value, value) for name, value in gains.items()})


@cache
def pid(T=1.0, Y=1.0, delay=0.0):
    s = control.tf("s") * T
    G = Y / (s + 1) ** 3
    gains = fixed_pid("pid", kp=1.5 / Y, ki=0.6 / Y / T, kd=0.8 * T / Y, tf=0.1 * T)
    return installed(cd.Loop(cd.delayed(G, delay * T) if delay else G), structure=gains)


@cache
def cascade(T=1.0, Y=1.0, delay=0.0):
    outer = cd.DelayPlant(-0.2 / T, {delay * T: 0.2 / T}, 1, input_names=["y2"], output_names=["y1"])
    blocks = [
        outer if delay else outer.pade(1),
        cd.Plant(-2 / T, 2 / T, Y, dt=0, input_names=["u"], output_names=["y2"]),
        cd.Tunable("outer", fixed_pid("pi", kp=2, ki=0.4 / T), inputs="e1", outputs="r2"),
        cd.Tunable("inner", fixed_pid("pi", kp=1 / Y, ki=2 / T / Y), inputs="e2", outputs="u"),
        control.summing_junction(["r", "-y1"], "e1"),
        control.summing_junction(["r2", "-y2"], "e2"),
    ]
    return installed(cd.Diagram(blocks))


@cache
def smith(T=1.0, Y=1.0, delay=2.03):
    def lag(output, delay):
        return cd.DelayPlant(
            -1 / T, {delay * T: 1 / T}, Y, input_names=["u"], output_names=[output], name=output
        )

    blocks = [
        *(lag("y", delay), lag("late", delay), lag("early", 0).pade(1)),
        cd.Tunable("pi", fixed_pid("pi", kp=2 / Y, ki=2 / T / Y), inputs="e", outputs="u"),
        control.summing_junction(["r", "-y", "late", "-early"], "e"),
    ]
    return installed(cd.Diagram(blocks))


@cache
def schedule(T=1.0, Y=1.0):
    plant = cd.Uncertain(f"{Y} * q / (({T}*s + 1) * (0.5*{T}*s/q + 1))", q=(1, 3))
    law = (
        f"(k/q + interp(q, [1, 2, 3], [1, 0.6, 0.5]) / ({T}*s) + 0.1*sqrt(q)*{T}*s / (0.1*{T}/q*s + 1)) / {Y}"
    )
    return installed(cd.Loop(plant), structure=cd.Formula(law, scheduled_on="q", k=(0.9, 1, 1.1)))
