"""Following a remedy helps. Each is typed in as its finding or message words it."""

import json

import control
import numpy as np
import pytest

import ctrldesign as cd
from ctrldesign.cli import main
from plants.messages import literal

s = control.tf("s")
QUICK = {"starts": 1, "restarts": 0, "workers": 1}
LAGS = cd.Loop(1 / (s + 1) ** 3)
LAG = cd.Loop(1 / (s + 1))
SAMPLED = cd.Loop(cd.Plant(-1, 1, 1, dt=0).sample(0.1))
UNSTABLE = cd.Plant(1, 1, 1, dt=0)
CART = cd.Plant(
    [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]],
    [0, 1.82, 0, 4.55],
    np.eye(4),
    dt=0,
)
DIAGRAM = cd.Diagram(
    [
        control.tf(1, [1, 3, 3, 1], inputs="u", outputs="y"),
        control.summing_junction(["r", "-y"], "e"),
        cd.Tunable("K", inputs="e", outputs="u"),
    ]
)
STEADY_GAIN = np.array([[87.8, -86.4], [108.2, -109.6]])  # the column of Skogestad, Morari and Doyle (1988)
COLUMN = cd.Loop(cd.Plant(-np.eye(2) / 75, STEADY_GAIN / 75, np.eye(2), dt=0))
DECOUPLER = 0.7 * np.linalg.inv(STEADY_GAIN)
INVERSE = cd.Controller(np.zeros((2, 2)), DECOUPLER, np.eye(2), 75 * DECOUPLER, dt=0)
NO_INTEGRAL = cd.PID("pi", kp=(1, 3), ki=(3e-15, 1))


def typed(remedy, subject):
    """The keyword argument that a user would copy from the sentence."""
    names = {name: getattr(cd, name) for name in cd.__all__} | dict.fromkeys(
        ("loop", "plant", "diagram"), subject
    )
    return eval(f"dict({remedy})", names)


def codes(result):
    return [finding.code for finding in result.findings]


FLAWED = {  # the subject, the goal and the arguments of a design that has the finding
    "thin-margins: loop": (LAGS, cd.HinfNorm(LAGS.GS, band=(0, 0.01)), {"initial": 7.9}),
    "thin-margins: plant": (UNSTABLE, cd.H2Norm(cd.Plant(1, 1, 1, dt=0)), {"initial": -1.2, "max_gain": 20}),
    "thin-margins: diagram": (
        DIAGRAM,
        cd.HinfNorm(DIAGRAM.channel("r", "e"), band=(0, 0.01)),
        {"initial": {"K": 7.9}},
    ),
    "thin-margins: state feedback": (
        CART,
        cd.SpectralAbscissa(CART),
        {"initial": [[0.36, 0.77, -11.8, -1.9]], "max_gain": 60},
    ),
    "thin-margins: both ends": (
        COLUMN,
        cd.HinfNorm(COLUMN.S, band=(0, 1e-4)),
        {"initial": INVERSE, "structure": "pi"},
    ),
    "huge-gain: loop": (LAG, cd.HinfNorm(LAG.GS), {"initial": 2000}),
    "huge-gain: plant": (UNSTABLE, cd.SpectralAbscissa(UNSTABLE), {"initial": -2000}),
    "unstable-controller": (LAG, cd.HinfNorm(cd.stack(LAG.S, LAG.KS)), {"initial": 4 * (s + 1) / (s - 0.5)}),
    "stable-by-rounding: PI": (LAG, cd.HinfNorm(cd.stack(LAG.GS, LAG.KS)), {"structure": NO_INTEGRAL}),
    "stable-by-rounding: free": (LAG, cd.HinfNorm(LAG.S), {"initial": 1 + 3e-15 / s}),
    "stable-by-rounding: sampled": (
        SAMPLED,
        cd.HinfNorm(SAMPLED.S),
        {"initial": cd.Controller(1, 1e-11, 1, 1, dt=0.1)},
    ),
}


@pytest.mark.parametrize("case", FLAWED)
def test_each_remedy_of_a_finding_removes_it(case):
    (subject, goal, arguments), code = FLAWED[case], case.partition(":")[0]
    flawed = cd.design(goal, max_iter=0, solver="bfgs-sqp", **arguments, **QUICK)
    (finding,) = [each for each in flawed.findings if each.code == code]
    assert finding.remedies
    for remedy in finding.remedies:
        mended = cd.design(goal, **QUICK, **arguments | typed(remedy, subject))
        assert mended.stable and mended.feasible and code not in codes(mended), f"{remedy}\n{mended}"


def test_margins_that_fail_at_the_sensors_of_state_feedback_can_be_met_at_the_input():
    arguments = {"initial": [[0.36, 0.77, -11.8, -1.9]], "max_gain": 60, **QUICK}
    failed = cd.design(CART, cd.Margins(CART, 6, 45), max_iter=30, **arguments)
    assert not failed.feasible and 'at="input"' in failed.message
    assert cd.design(CART, cd.Margins(CART, 6, 45, at="input"), **arguments).feasible


def test_single_precision_mends_a_controller_that_float32_spoils():
    dt = 1e-7  # the controller's pole at 1 - 2e-8 rounds to 1
    goal = cd.HinfNorm(cd.Loop(cd.Plant(-1, 1, 1, dt=0).sample(dt)).T)
    arguments = {"initial": cd.Controller(1 - 0.2 * dt, dt, 0.2, 0, dt=dt), **QUICK}
    (finding,) = cd.design(goal, max_iter=0, **arguments).findings
    mended = cd.design(goal, max_iter=20, **arguments, **typed(finding.remedies[0], None))
    assert finding.code == "needs-double-precision" and mended.stable and finding.code not in codes(mended)


@pytest.mark.filterwarnings("ignore")
def test_a_generalised_plant_is_split_as_advised():
    system = control.augw(1 / (s + 1), 1 / (s + 0.01), control.tf(1, 1))
    (remedy,) = cd.design(cd.HinfNorm(system), max_iter=0, **QUICK).findings[0].remedies
    plant = eval(str(remedy), {"Plant": cd.Plant, "system": system})
    assert cd.design(cd.HinfNorm(plant), **QUICK).findings == []


@pytest.mark.parametrize(
    ("goal", "arguments", "obstacle"),
    [
        (cd.Stabilize(1 / s**2), {}, ""),
        (cd.HinfNorm(cd.stack(LAG.S / s**2, LAG.KS)), {"order": 1}, "infinite-goal"),
        (cd.Stabilize(cd.Loop(s / ((s - 1) * (s + 2)))), {"structure": "pi"}, "cancelled-integrator"),
        (
            cd.Stabilize(cd.Loop(s / ((s - 1) * (s - 2) * (s + 3)))),
            {"structure": "pid"},
            "cancelled-integrator",
        ),
    ],
)
def test_the_order_that_a_failure_advises_succeeds(goal, arguments, obstacle):
    failed = cd.design(goal, **arguments, **QUICK)
    assert failed.obstacle == obstacle and not (failed.stable and failed.objective < np.inf)
    (order,) = [each.value for each in failed.message.arguments if each.name == "order"]
    mended = cd.design(goal, order=order, workers=1, starts=4, restarts=0, max_iter=50)
    assert mended.stable and mended.objective < np.inf and "Drop the i term" not in failed.message


def test_dropping_the_integral_is_advised_for_a_stable_plant_and_works():
    goal = cd.Stabilize(cd.Loop(s / ((s + 1) * (s + 2))))
    assert "Drop the i term" in cd.design(goal, structure="pi", **QUICK).message
    assert cd.design(goal, structure="p", **QUICK).stable


def test_adding_the_integral_makes_the_goal_finite():
    goal = cd.HinfNorm(cd.stack(LAG.S / s, LAG.KS))
    assert "Add the i term" in cd.design(goal, structure="p", **QUICK).message
    assert cd.design(goal, structure="pi", **QUICK).objective < np.inf


def test_lowest_order_advises_its_own_argument():
    failed = cd.lowest_order(subject_to=[1 / s**2], max_order=0, workers=1)
    (remedy,) = failed.message.arguments
    assert cd.lowest_order(subject_to=[1 / s**2], workers=1, **typed(remedy, None)).stable


def test_tune_advises_its_own_arguments():
    (finding,) = cd.tune(1 / (s + 1) ** 3, "pi", ms=8).findings
    assert finding.code == "thin-margins"
    assert cd.tune(1 / (s + 1) ** 3, "pi", **typed(finding.remedies[0], None)).findings == []


@pytest.mark.parametrize(("plant", "gain"), [("1/(s+1)^3", 7.9), ("1/(s+1)", 2000)])
def test_the_constraint_that_the_command_line_advises_goes_into_a_spec(plant, gain, tmp_path, capsys):
    def findings(constraint, *flags):
        objective = f'[[objective]]\ngoal = "hinf"\nloop = "{plant}"\nchannel = "GS"\nband = [0, 0.01]\n'
        (tmp_path / "spec.toml").write_text(
            f"initial = [[{gain}]]\nstarts = 1\nrestarts = 0\n{objective}{constraint}"
        )
        assert main(["design", str(tmp_path / "spec.toml"), "--json", *flags]) == 0, capsys.readouterr()
        return json.loads(capsys.readouterr().out)["findings"]

    ((remedy,),) = [finding["remedies"] for finding in findings("", "--max-iter", "0")]
    keys = "".join(f"{key} = {literal(value)}\n" for key, value in remedy["value"].items())
    assert findings(f'[[constraint]]\nloop = "{plant}"\n{keys}') == []
