"""The compiled C code is given the inputs of a simulation, and must give its outputs."""

import ctypes
import shutil
import subprocess

import control
import numpy as np
import pytest
from pytest import approx

import ctrldesign as cd

from .designs import cascade, fixed_pid, installed, pid, schedule, smith

pytestmark = [
    pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler"),
    pytest.mark.filterwarnings("ignore:The design has|Holding u"),
]
FLAGS = [
    "-std=c99",
    "-pedantic",
    "-Wall",
    "-Wextra",
    "-Werror",
    "-Wconversion",
    "-Wdouble-promotion",
    "-Wshadow",
]
CASCADE, SMITH = {"inputs": ["r", "y1", "y2"], "outputs": ["u"]}, {"inputs": ["r", "y"], "outputs": ["u"]}
s = control.tf("s")


class Board:
    """The exported code, which has passed its own test program."""

    def __init__(self, result, folder, **arguments):
        self.written = written = result.export(folder / "law.c", **arguments)
        files = [written.source, written.test, "-lm", "-o", folder / "law.so"]
        subprocess.run(["cc", *FLAGS, "-shared", "-fPIC", *files], check=True)
        self.code, self.state = ctypes.CDLL(str(folder / "law.so")), (ctypes.c_float * 4096)(*[np.nan] * 4096)
        assert self.code.law_test() == 0
        self.code.law_init(self.state)

    def call(self, function, *arrays):
        arrays = [(ctypes.c_float * 8)(*np.ravel(each)) for each in arrays]
        getattr(self.code, f"law_{function}")(self.state, *arrays)
        return arrays[-1][0]

    def step(self, y):
        return self.call("step", y, 0)


@pytest.mark.parametrize(("T", "Y"), [(1.0, 1.0), (1e-9, 1e-6), (86400.0, 1e6)])
@pytest.mark.parametrize(
    ("design", "signals"), [(pid, {}), (cascade, CASCADE), (smith, SMITH), (schedule, {})]
)
def test_the_code_is_the_simulated_law_in_saturation_too(design, signals, T, Y, tmp_path):
    result, time = design(T, Y), np.arange(800) * 0.05
    arguments = {"dt": 0.05 * T, "limits": (-0.5, 1.2), "rate": 2 / T, **signals}
    at = {"q": np.round(2 + np.sin(time / 5), 1)} if design is schedule else {}
    run = result.simulate(time * T, r=Y * np.select([time < 15, time < 28], [4, -2], 0.5), at=at, **arguments)
    board, found = Board(result, tmp_path, **arguments), []
    for k, y in enumerate(np.transpose([run.signals[name] for name in signals.get("inputs", "e")])):
        if at:
            board.call("schedule", at["q"][k])
        found.append(board.step(y))
    u = run.signals["u"]
    assert (u.min(), u.max(), np.abs(np.diff(u)).max()) == approx((-0.5, 1.2, 0.1))
    assert found == approx(u, abs=1e-5)


@pytest.mark.parametrize(
    ("design", "signals", "y"),
    [(pid, {}, 0), (cascade, CASCADE, [3, 3, 2]), (smith, SMITH, [3, 3]), (schedule, {}, 0)],
)
def test_a_start_is_bumpless(design, signals, y, tmp_path):
    board = Board(design(), tmp_path, dt=0.05, rate=10, **signals)
    board.call("start", y, 0.7)
    assert [board.step(y) for _ in range(100)] == approx([0.7] * 100, abs=1e-5)
    board.call("start", off := np.add(y, [0.3, 0, 0][: np.size(y)]), -2)
    assert board.step(off) == approx(-2, abs=1e-5)


# A schedule's states are not modal, so its fast filters answer the drift with a small ripple.
@pytest.mark.parametrize(("scheduled", "ripple"), [(False, 1e-4), (True, 0.06)])
def test_without_an_integrator_u_drifts_at_the_pace_of_the_slowest_pole(scheduled, ripple, tmp_path):
    text = f"k * lowpass(30, 0.7) * (s + 1) / (s + 0.01) * (s + 3) / (s + {'4*q' if scheduled else 4})"
    law = cd.Formula(text, scheduled_on=["q"] * scheduled, k=(0.9, 1, 1.1))
    plant = cd.Uncertain("q / (s + 1)", q=(0.5, 1.5))
    board = Board(installed(cd.Loop(plant), structure=law), tmp_path, dt=0.01)
    board.call("start", 0, 1)
    assert [board.step(0) for _ in range(200)] == approx(np.exp(-1e-4 * np.arange(200)), abs=ripple)


def test_a_start_rejects_a_bad_sample(tmp_path):
    board = Board(pid(), tmp_path, dt=0.05)
    board.call("start", 1e31, 1)
    assert board.step(0) == 0


def test_a_rate_that_rounding_would_swallow_is_warned_of(tmp_path):
    assert np.float32(80) + np.float32(3e-6) == 80
    with pytest.warns(UserWarning, match="change by 3e-06 in a step, and at 100 single"):
        pid().export(tmp_path / "law.c", dt=1e-4, limits=(0, 100), rate=0.03)


def test_u_stays_when_the_point_moves_and_the_error_is_zero(tmp_path):
    board = Board(schedule(), tmp_path, dt=0.05)
    before = [board.step(e) for e in [1.0] * 20 + [0.0] * 100][-1]
    for q in (1, 3, np.nan, 0, 1.7):
        board.call("schedule", q)
        assert board.step(0) == approx(before, rel=1e-6) and before > 0.5


def test_u_stays_also_with_a_weighted_set_point(tmp_path):
    text = "k*q * (0.5*r - y) + q/s * (r - y) - 0.1*q*s / (0.2/q*s + 1) * y"
    law = cd.Tunable(
        "pid", cd.Formula(text, scheduled_on="q", k=(0.9, 1, 1.1)), inputs=["r", "y"], outputs="u"
    )
    plant = cd.Uncertain("1 / (s + q)", q=(1, 3)).with_labels(input_names=["u"], output_names=["y"])
    board = Board(installed(cd.Diagram([plant, law])), tmp_path, dt=0.02, limits=5, **SMITH)
    board.call("start", [2, 2], 1.5)
    for q in (1, 3, 1.7):
        board.call("schedule", q)
        assert [board.step([2, 2]) for _ in range(5)] == approx([1.5] * 5, abs=1e-5)


def test_set_point_weights_run_with_the_integral_time_as_the_tracking_time(tmp_path):
    result, time = cd.tune(1 / (s + 1) ** 3, "pid2"), np.arange(400) * 0.05
    gains, arguments = result.parameters, {"dt": 0.05, "limits": (0, 1.1)}
    kp, ki, kd, tf, b, c = (np.asarray(gains[name]).item() for name in ("kp", "ki", "kd", "tf", "b", "c"))
    rest = ki / s, kd * s / (tf * s + 1)
    expected = control.ss(kp * b + rest[0] + c * rest[1]) * control.feedback(
        control.ss(1 / (s + 1) ** 3), kp + sum(rest)
    )
    assert result.simulate(time).signals["y"] == approx(
        control.step_response(expected, time).outputs, abs=1e-6
    )
    run, board = result.simulate(time, **arguments).signals, Board(result, tmp_path, **arguments)
    assert list(map(board.step, zip(run["r"], run["y"], strict=True))) == approx(run["u"], abs=2e-5)
    assert run["u"].max() == approx(1.1) and run["y"][-1] == approx(1, abs=0.01)
    header = board.written.header.read_text()
    assert "y[0]: the set point" in header
    assert float(header.split("time constant of")[1].split()[0].rstrip(".")) == approx(kp / ki, rel=0.03)


def test_a_schedule_is_checked_over_its_range(tmp_path):
    law = cd.Formula("k * q", scheduled_on="q", k=(0.999, 1, 1.001))
    result = installed(cd.Loop(cd.Uncertain("1 / s + 0 * q", q=(1, 5))), structure=law)
    with pytest.raises(cd.InputError, match=r"unstable.*at q = 5"):
        result.export(tmp_path / "law.c", dt=0.5)


def test_the_whole_law_is_the_sampled_diagram_with_its_algebraic_loop_solved(tmp_path):
    blocks = [
        control.tf(1, [1, 1], inputs="u", outputs="y"),
        control.tf([0.5, 1], [1, 1], inputs="u", outputs="w"),
        control.tf(1, [0.3, 1], inputs="y", outputs="smooth"),
        cd.Tunable("pi", fixed_pid("pi", kp=1, ki=1), inputs="e", outputs="u"),
        control.summing_junction(["r", "-smooth", "-w"], "e"),
    ]
    board = Board(installed(cd.Diagram(blocks)), tmp_path, dt=0.05, **SMITH)
    K = control.feedback((1 + 1 / s).sample(0.05, "tustin"), ((0.5 * s + 1) / (s + 1)).sample(0.05))
    r, y = np.random.default_rng(0).normal(size=(2, 100))
    smooth = control.forced_response((1 / (0.3 * s + 1)).sample(0.05, "tustin"), U=y).outputs
    expected = control.forced_response(K, U=r - smooth).outputs
    assert list(map(board.step, zip(r, y, strict=True))) == approx(expected, abs=1e-5)


def test_a_long_ring_buffer_is_checked_exactly(tmp_path):
    design = smith(delay=6.0)
    assert "radius 0.95" in design.export(tmp_path / "law.c", dt=0.05, **SMITH).message  # exp(-dt)
    assert "Nyquist" in design.export(tmp_path / "fast.c", dt=0.02, **SMITH).message
    wrong = design.wirings[0].with_model(design.wirings[0].models[0], smith(delay=7.5).wirings[0].models[0])
    with pytest.raises(cd.InputError, match="unstable"):
        design.export(tmp_path / "law.c", dt=0.05, check_on=cd.Diagram.of(wrong), **SMITH)


def test_a_bad_sample_leaves_the_ring_buffers_alone(tmp_path):
    board = Board(smith(delay=0.12), tmp_path, dt=0.05, **SMITH)
    expected = [board.step([1, 0]) for _ in range(10)]
    board.code.law_init(board.state)
    assert [(board.step([1, 0]), board.step([np.nan, 0])) for _ in range(10)] == [(u, u) for u in expected]


def test_the_test_program_finds_a_wrong_coefficient(tmp_path):
    written = cascade().export(
        tmp_path / "law.c", dt=0.05, limits={"u": 1, "r2": 3}, rate={"r2": 9}, **CASCADE
    )

    def verdict():
        command = ["cc", *FLAGS, "-DLAW_TEST_MAIN", written.source, written.test, "-o", tmp_path / "test"]
        subprocess.run(command, check=True)
        return subprocess.run([tmp_path / "test"], capture_output=True).returncode

    assert verdict() == 0
    written.source.write_text(written.source.read_text().replace("2.01f", "2.02f"))
    assert verdict() == 1
