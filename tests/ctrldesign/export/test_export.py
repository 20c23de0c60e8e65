"""The C is compiled with every warning an error, and run beside python-control."""

import ctypes
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pytest

import ctrldesign as cd
from ctrldesign.export.realization import realized
from ctrldesign.export.windup import ActuatorLimits, anti_windup

s = control.tf("s")
FLAGS = "-std=c99 -pedantic -Wall -Wextra -Werror -Wconversion -Wdouble-promotion -Wshadow -O1 -shared -fPIC"


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def compiled(written, name="law", function=None):
    """Gives step(y) -> u, from rest."""
    if not (compiler := shutil.which("cc")):
        pytest.skip("there is no C compiler")
    library = written.source.resolve().with_suffix(".so")
    subprocess.run([compiler, *FLAGS.split(), written.source.resolve(), "-o", library], check=True)
    code, floats = ctypes.CDLL(str(library)), ctypes.c_float * 64
    state, u = floats(*[np.nan] * 64), floats()
    getattr(code, f"{name}_init")(state)

    def step(y):
        getattr(code, f"{function or name}_step")(state, floats(*np.ravel(y)), u)
        return np.array(u[: len(written.matrices.D)])

    return step


def installed(plant, K, **arguments):
    """A design that holds this controller."""
    return cd.design(plant, initial=K, starts=1, restarts=0, max_iter=0, workers=1, **arguments)


def pi_design(kp=1.0, ki=0.5):
    return installed(cd.Loop(1 / (s + 1) ** 2), None, structure=cd.PID("pi", kp=(kp, kp), ki=(ki, ki)))


def holding(K, dt=0):
    """The same for any stable K, on a plant that it hardly moves."""
    plant = cd.Plant(-0.5, np.full((1, K.noutputs), 1e-9), np.ones((K.ninputs, 1)), dt=dt)
    return replace(installed(plant, None), matrices=cd.Controller(K.A, K.B, K.C, K.D, dt))


@pytest.mark.parametrize("method", ["tustin", "zoh"])
def test_the_code_is_the_sampled_controller(method):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(5, 5)) - 3 * np.eye(5)
    K = control.ss(A, rng.normal(size=(5, 3)), rng.normal(size=(2, 5)), rng.normal(size=(2, 3)))
    written, y = holding(K).export("law.c", dt=0.05, method=method), rng.normal(size=(200, 3))
    expected = control.forced_response(K.sample(0.05, method), U=y.T).outputs.T
    assert np.array(list(map(compiled(written), y))) == pytest.approx(expected, abs=3e-6)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_crowded_and_repeated_poles_survive_single_precision(dt):
    K = control.ss(0.3 * (s + 2) ** 2 / ((s + 1) ** 3 * (s + 1.01) * (s**2 + 0.1 * s + 0.25)))
    sampled = K.sample(0.01, "tustin")
    written = holding(sampled if dt else K, dt).export("law.c", dt=0.01)
    expected = control.forced_response(sampled, U=np.ones(3000)).outputs
    assert np.ravel(list(map(compiled(written), np.ones(3000)))) == pytest.approx(expected, abs=2e-5)


def test_an_integrator_is_exact_and_loses_no_small_error():
    step = compiled(pi_design(kp=0.0).export("law.c", dt=1e-4))
    step(2e4)  # u is now 1, whose last digit is 1e-7
    start, end = step(0.0), [step(1e-4) for _ in range(10_000)][-1]
    assert end - start == pytest.approx(0.5 * 1e-4, rel=5e-3)


def test_anti_windup_holds_the_integrator_at_the_limit():
    step = compiled(pi_design().export("law.c", dt=0.1, limits=(-1, 2)))
    assert [step(10.0) for _ in range(500)][-1] == 2
    assert step(-0.5) == pytest.approx(2 - 0.5, abs=0.02)  # without it, the integrator would be at 250
    assert step(-100.0) == -1


def test_anti_windup_bounds_an_unstable_controller_and_leaves_a_free_control_alone():
    plant = cd.Plant(-np.eye(2), np.eye(2), np.eye(2), dt=0, input_names=["valve", "pump"])
    K = cd.Controller(np.diag([0.5, 0]), np.eye(2), -np.diag([4, 0.2]), -np.eye(2), 0)
    design = replace(installed(plant, K), matrices=K)
    step = compiled(design.export("law.c", dt=0.01, limits={"valve": 1}))
    assert [step([1, 1]) for _ in range(5000)][-1] == pytest.approx([-1, -11], rel=1e-3)
    assert [step([-1, 0]) for _ in range(300)][-1][0] == 1


def test_a_static_gain_needs_no_sample_time():
    written = installed(cd.Plant(1, 1, 1, dt=0), -3.0).export("law.c", limits=(None, 5))
    step = compiled(written)
    assert (step(2.0), step(-2.0)) == (-6, 5) and "continuous time" in written.message


def test_the_verdict_is_that_of_the_sampled_loop():
    design = installed(cd.Plant(0, 1, 1, dt=0), -4.0)  # the pole is 1 - 4 dt
    with pytest.raises(cd.InputError, match=r"Nothing was exported.*spectral radius 1\.04\)"):
        design.export("law.c", dt=0.51)
    assert not list(Path().iterdir())
    with pytest.warns(UserWarning, match="delay margin"):
        assert "spectral radius 0.96" in design.export("law.c", dt=0.49).message


def test_a_loop_too_slow_for_its_sample_time_is_not_told_to_sample_faster():
    with pytest.raises(cd.InputError, match=r"cannot be confirmed\. Sample more slowly"):
        pi_design().export("law.c", dt=1e-14)


def test_a_loop_whose_delay_margin_the_hold_takes_is_not_told_to_sample_more_slowly():
    design = installed(
        cd.Plant([[0, 1], [-1, -1e-6]], [0, 1], [1, 0], dt=0), -0.5
    )  # it bears a delay of 2e-6
    with pytest.raises(cd.InputError, match="Sample faster"):
        design.export("law.c", dt=1e-5)


def test_a_feedthrough_acts_one_period_late():
    design = installed(cd.Loop(cd.Plant(-1, 1, 1, 1, dt=0)), 2.0)  # so u[t] = -2 u[t-1] + ...
    with pytest.raises(cd.InputError, match=r"unstable.*faster does not help.*loop gain of 2,"):
        design.export("law.c", dt=1e-3)


def test_a_plant_that_the_design_itself_leaves_unstable_is_not_blamed_on_the_sampling():
    with pytest.raises(cd.InputError, match="before any sampling"):
        pi_design().export("law.c", dt=0.01, check_on=-1 / (s + 1))


def test_limits_given_as_a_pair_for_each_control_get_a_warning():
    design = installed(cd.Plant(-np.eye(2), np.eye(2), np.eye(2), dt=0), -np.eye(2))
    with pytest.warns(UserWarning, match="leave out 0.*all the lower ones"):
        assert len(design.export("law.c", limits=[(-5, 5), (-1, 10)]).warnings) == 2
    assert not design.export("other.c", limits=([-5, 0], [5, 10])).warnings


def test_a_pole_far_above_the_nyquist_frequency_gets_a_warning():
    design = holding(control.ss(s / (0.001 * s + 1)))
    with pytest.warns(UserWarning, match=r"-0\.667, so u rings"):  # (1 - 5) / (1 + 5)
        design.export("law.c", dt=0.01)
    assert not design.export("other.c", dt=0.002).warnings


def test_the_header_repeats_the_warnings_of_the_design():
    with pytest.warns(UserWarning, match="has 1 warning"):
        written = installed(cd.Loop(1 / (s + 1) ** 3), 7.0).export("law.c", dt=0.001)
    assert "From the design: The margins are thin" in written.header.read_text()


@pytest.mark.parametrize("dt", [0.001, 0.01])
def test_anti_windup_holds_several_slow_modes(dt):
    K = control.ss(1 / (s - 0.02) + s / (s**2 + 0.08**2) + s / (s**2 + 55**2))
    law = realized(cd.Controller(K.A, K.B, K.C, K.D, 0), dt, "zoh")
    L = anti_windup(law, ActuatorLimits(-np.ones(1), np.ones(1)), 0.0).gain
    assert np.abs(1 + np.linalg.eigvals(law.F - L @ law.C)).max() < 1


def test_a_delay_is_checked_exactly():
    design = installed(
        cd.Loop(cd.delayed(1 / s, 1)), 1.5
    )  # with the hold, stable up to about 1 + dt / 2 = pi / 3
    with pytest.warns(UserWarning, match="delay margin"):
        design.export("law.c", dt=0.07)
    with pytest.raises(cd.InputError, match="unstable"):
        design.export("law.c", dt=0.12)


def test_a_delay_in_the_state_is_refused_unless_another_plant_is_given():
    plant = cd.DelayPlant({0: -1, 1: 0.2}, 1, 1)
    design = installed(plant, -1.0)
    with pytest.raises(cd.InputError, match=r"delay in A.*check_on"):
        design.export("law.c", dt=0.01)
    assert "not on the design's own" in design.export("law.c", dt=0.01, check_on=plant.pade(4)).message


def test_a_box_is_checked_at_its_worst_and_a_saved_one_needs_its_function():
    family = cd.Uncertain(lambda b: cd.Plant(0, b, 1, dt=0), b=(1, 3))
    design = installed(family, -1.0)
    with pytest.raises(cd.InputError, match=r"spectral radius 1\.1 at b = 3"):
        design.export("law.c", dt=0.7)
    design.save("result.json")
    with pytest.raises(cd.InputError, match=r"saved.*check_on"):
        cd.load_result("result.json").export("law.c", dt=0.01)
    assert "0.99 at b = 1" in cd.load_result("result.json").export("law.c", dt=0.01, check_on=family).message


def test_a_sparse_plant_is_checked_in_full_unless_the_message_says_otherwise():
    A, B, C = np.diag([0.5, 0.2]), [1, 1], [1, 0]
    design = installed(cd.SparsePlant(A, B, C, dt=0.1), -0.1)
    assert "spectral radius 0.4" in design.export("law.c").message
    design.save("result.json")
    assert "reduced" in cd.load_result("result.json").export("saved.c").message
    assert "reduced" in installed(cd.SparsePlant(-A, B, C, dt=0), -0.1).export("other.c", dt=0.1).message


def cascade(inner, outer):
    return cd.Diagram(
        [
            inner,
            outer,
            cd.Tunable("outer", cd.PID("pi", kp=(2, 2), ki=(0.4, 0.4)), inputs="e1", outputs="r2"),
            cd.Tunable("in*/ner", cd.PID("pi", kp=(1, 1), ki=(2, 2)), inputs="e2", outputs="u"),
            control.summing_junction(["r", "-y1"], "e1"),
            control.summing_junction(["r2", "-y2"], "e2"),
        ]
    )


INNER = cd.Plant(-2, 2, 1, dt=0, input_names=["u"], output_names=["y2"])
OUTER = cd.Plant(-0.2, 0.2, 1, dt=0, input_names=["y2"], output_names=["y1"])


def test_each_block_of_a_diagram_has_its_own_step_and_plants_in_series_are_sampled_together():
    design = installed(cascade(INNER, OUTER), None)
    written = design.export("law.c", dt=0.1, limits={"u": 5})
    assert compiled(written, function="law_in_ner")(1.0)[0] == pytest.approx(1 + 2 * 0.05)
    assert compiled(written)([1.0, 100.0]) == pytest.approx([2 + 0.4 * 0.05, 5])
    both = control.ss([[-2, 0], [0.2, -0.2]], [[2], [0]], np.eye(2), 0, inputs="u", outputs=["y2", "y1"])
    parts = [each.sample(0.1, "tustin") for each in design.blocks.values()]
    sums = [control.summing_junction(["r", "-y1"], "e1"), control.summing_junction(["r2", "-y2"], "e2")]
    closed = control.interconnect([both.sample(0.1), *parts, *sums], inplist="r", outlist="y1")
    assert f"spectral radius {abs(closed.poles()).max():.6g}" in written.message
    assert "one by one" in written.header.read_text()


def test_a_box_and_a_delay_in_series_are_checked():
    family = cd.Uncertain(lambda a: replace(INNER, A=-a), a=(1, 2))
    assert "at a = " in installed(cascade(family, OUTER), None).export("law.c", dt=0.01).message
    late = cd.DelayPlant(-2, {0.05: 2}, 1, input_names=["u"], output_names=["y2"])
    design = installed(cascade(late, OUTER), None)
    both = cd.DelayPlant(
        [[-2, 0], [0.2, -0.2]], {0.05: [2, 0]}, np.eye(2), input_names=["u"], output_names=["y2", "y1"]
    )
    exact = design.export(
        "exact.c", dt=0.02, check_on=cascade(both, control.summing_junction(["u"], "spare"))
    )
    message = design.export("law.c", dt=0.02).message
    assert message.startswith(exact.message.partition(")")[0]) and "Pade" in message


def test_names_stay_harmless():
    odd = "*/ int x = ; /* ??/\n#error \\\nü"
    plant = cd.Plant(-1, 1, 1, dt=0, name=odd, input_names=[odd], output_names=[odd])
    written = installed(plant, -1.0).export("2nd law-ü.c", dt=0.1)
    assert compiled(written, "law_2nd_law")(1.0) == -1


def test_a_saved_design_gives_the_same_code_and_edited_code_is_kept():
    design = pi_design()
    written = design.export("law.c", dt=0.1, limits=1)
    text = written.source.read_text()
    design.save("result.json")
    written.source.write_text("edited")
    with pytest.warns(UserWarning, match="earlier"):
        cd.load_result("result.json").export("law.c", dt=0.1, limits=1)
    assert (written.source.read_text(), Path("earlier/1/law.c").read_text()) == (text, "edited")


@pytest.mark.parametrize(
    ("path", "arguments", "words"),
    [
        ("law.c", {}, "needs a sample time"),
        ("law.c", {"dt": -1}, "positive"),
        ("law.txt", {"dt": 0.1}, r"end in \.c"),
        ('la"w.c', {"dt": 0.1}, "#include"),
        ("law.c", {"dt": 0.1, "limits": (1, -1)}, "below its upper"),
        ("law.c", {"dt": 0.1, "limits": (1, 2, 3)}, "a pair"),
        ("law.c", {"dt": 0.1, "limits": "12"}, "a pair"),
        ("law.c", {"dt": 0.1, "limits": -1}, "largest size"),
        pytest.param("w" * 300 + ".c", {"dt": 0.1}, "cannot be written", id="a long name"),
        ("law.c", {"dt": 0.1, "limits": {"v": 1}}, "the controls are"),
        ("law.c", {"dt": 0.1, "method": "euler"}, "tustin or zoh"),
    ],
)
def test_bad_input(path, arguments, words):
    with pytest.raises(cd.InputError, match=words):
        pi_design().export(path, **arguments)


def test_a_discrete_design_keeps_its_sample_time():
    with pytest.raises(cd.InputError, match=r"cannot run at 0\.2"):
        installed(cd.Plant(0.5, 1, 1, dt=0.1), -0.1).export("law.c", dt=0.2)


def run_program(main, *flags):
    """Compiles and runs a program that includes the exported sources. Gives the numbers that it prints."""
    if not (compiler := shutil.which("cc")):
        pytest.skip("there is no C compiler")
    includes = "".join(f'#include "{path}"\n' for path in Path().glob("*.c"))
    Path("main.txt").write_text(
        f"#include <stdio.h>\n#include <stdlib.h>\n{includes}int main(void) {{ {main} }}"
    )
    command = [compiler, "-std=c99", "-O2", *flags, "-x", "c", "main.txt", "-o", "main"]
    subprocess.run(command, check=True, capture_output=True)
    return [*map(float, subprocess.run([Path("main").resolve()], capture_output=True).stdout.split())]


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 3e38, -3e38])
def test_a_bad_sample_holds_u_and_leaves_no_trace(bad):
    written = pi_design(kp=0.5).export("law.c", dt=0.1, limits=(-1, 2))
    step, twin = (
        compiled(written),
        compiled(pi_design(kp=0.5).export("twin.c", dt=0.1, limits=(-1, 2)), "twin"),
    )
    before = [(step(e), twin(e)) for e in (1.0, 0.5)][-1][0]
    assert step(bad) == before
    assert [step(e) for e in (0.2, -0.3)] == [twin(e) for e in (0.2, -0.3)]


def test_two_exports_share_a_translation_unit_and_count_their_faults():
    pi_design().export("one.c", dt=0.1)
    pi_design().export("two.c", dt=0.1)
    installed(cd.Plant(1, 1, 1, dt=0), -3e10).export("gain.c")
    main = """
        one_state one; gain_state gain; float u, y[] = {2, strtof("nan", 0), 1e29f, 1};
        one_init(&one); gain_init(&gain);
        for (int k = 0; k < 2; ++k) { one_step(&one, &y[k], &u); printf("%g %u ", u, one.faults); }
        for (int k = 0; k < 4; ++k) { gain_step(&gain, &y[k], &u); printf("%g %u ", u, gain.faults); }
        gain_step(0, y, &u); printf("%g", u);
    """
    expected = [2.05, 0, 2.05, 1, -6e10, 0, -6e10, 1, -6e10, 2, -3e10, 2, -6e10]  # -3e10 * 1e29 overflows.
    assert run_program(main) == expected
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        run_program(main, "-ffast-math")
    assert b"define ONE_ALLOW_FAST_MATH" in refusal.value.stderr
    allowed = [f"-D{name}_ALLOW_FAST_MATH" for name in ("ONE", "TWO", "GAIN")]
    assert run_program(main, "-ffast-math", *allowed) == expected


def test_a_bad_first_sample_gives_a_u_within_the_limits():
    with pytest.warns(UserWarning, match="leave out 0"):
        written = pi_design().export("law.c", dt=0.1, limits=(1, 2))
    assert compiled(written)(np.nan) == 1
