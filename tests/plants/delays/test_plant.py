"""Plants with delays, and the goals on them, against their transfer functions written out by hand."""

import math

import control
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import lambertw

import ctrldesign as cd

s = control.tf("s")
W = np.concatenate([np.geomspace(1e-4, 1, 20_000), np.linspace(1, 60, 30_000)])
POINTS = np.array([0.3j, 0.2 + 2j, 11j])
COLUMN = control.tf([[[12.8], [-18.9]], [[6.6], [-19.4]]], [[[16.7, 1], [21, 1]], [[10.9, 1], [14.2, 1]]])


def at(system, points):
    return np.moveaxis(system(points, squeeze=False), -1, 0)


@pytest.mark.parametrize(
    ("G", "delay", "states"),
    [
        (COLUMN, [[1, 3], [7, 3]], 4),
        (COLUMN, 2, 4),
        (control.ss(COLUMN + np.ones((2, 2))), [[0, 3], [7, 0.5]], 4),
        (control.tf([[[1], [2]], [[3], [4]]], [[[1], [1]], [[1], [1]]]), [[1, 2], [3, 5]], 0),
        (control.tf([[[1], [2]], [[3], [6]]], [[[1, 0]] * 2] * 2), [[1, 2], [3, 4]], 1),
        (control.tf([[[1], [2]], [[3], [1]]], [[[1, -1], [1, 2]], [[1, -1], [1, 3]]]), [[1, 2], [3, 7]], 3),
        (control.tf([[[1], [2]], [[3], [1]]], [[[1, -1], [1, -1]], [[1, 2], [1, 3]]]), [[1, 2], [3, 7]], 3),
    ],
)
def test_each_entry_has_its_delay_and_no_pole_is_copied(G, delay, states):
    plant = cd.delayed(G, delay)
    expected = at(G, POINTS) * np.exp(-POINTS[:, None, None] * np.array(delay))
    assert plant.response(POINTS) == pytest.approx(expected, rel=1e-9)
    assert plant.states == states


def test_delays_of_inputs_and_outputs_add_up():
    both = cd.delayed(COLUMN, 0.5, inputs=[1, 2], outputs=[0, 4])
    assert both.response(POINTS) == pytest.approx(
        cd.delayed(COLUMN, [[1.5, 2.5], [5.5, 6.5]]).response(POINTS)
    )


def test_a_term_of_rank_one_delays_one_signal():
    plant = cd.DelayPlant({0: -np.eye(3), 2: np.outer([1, 2, 3], [0.1, -0.2, 0.3])}, [1, 0, 0], [0, 0, 1])
    assert plant.pade(4).states == 3 + 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cd.delayed(1 / s, -1), "cannot be negative"),
        (lambda: cd.delayed(1 / s, math.nan), "NaN"),
        (lambda: cd.delayed(COLUMN, [1, 2]), "inputs= or outputs="),
        (lambda: cd.delayed(COLUMN, inputs=[1, 2, 3]), "one for each of the inputs"),
        (lambda: cd.delayed(control.tf(1, [1, 0], 0.1), 0.25), "not a multiple of dt = 0.1"),
        (lambda: cd.delayed(control.tf(1, [1, 0], 0.1), 1e9), "over 2,000 samples"),
        (lambda: cd.delayed(2.0), "neither a state nor a delay"),
        (
            lambda: cd.DelayPlant({0: np.eye(2), 1: np.eye(3)}, [1, 1, 1], [1, 1, 1]),
            "A with the delay 0 is 2 x 2",
        ),
        (lambda: cd.DelayPlant({"1": 1}, 1, 1, name="tank"), "tank: A delay of A must be a finite number"),
        (lambda: cd.DelayPlant({}, 1, 1), "A has no terms"),
        (lambda: cd.DelayPlant({1: -1}, 1, 1).sample(0.1), "has a delay in A"),
        (lambda: cd.Damping(cd.Loop(cd.delayed(1 / s, 1))), "Damping cannot be evaluated"),
        (lambda: cd.PseudospectralAbscissa(cd.delayed(1 / s, 1), eps=0.1), "PseudospectralAbscissa cannot"),
        (lambda: cd.StepPeak(1 / s * cd.Loop(cd.delayed(1 / s, 1)).S), "proper and stable"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(cd.InputError, match=message):
        make()


def test_sampling_is_exact_between_samples():
    sampled = cd.delayed(control.ss(-1, 1, 1, 0.5), inputs=0.7, outputs=0.45).sample(0.5).pade(1)
    system = control.ss(sampled.A, sampled.B, sampled.C, sampled.D, 0.5)
    t = 0.5 * np.arange(8)
    expected = np.where(t >= 1.15, 1.5 - np.exp(1.15 - t), 0.0)
    assert control.step_response(system, t).outputs == pytest.approx(expected, abs=1e-12)


def test_a_discrete_delay_is_so_many_states():
    plant = cd.delayed(control.tf(1, [1, -0.5], 0.1), 0.3)
    assert cd.SpectralRadius(plant).value(0.2) == pytest.approx(np.abs(np.roots([1, -0.5, 0, 0, -0.2])).max())


@pytest.fixture(scope="module")
def pid_loop():
    """A loop, its controller, and G and K on the grid."""
    G, K = 1 / (4 * s + 1), 1.5 + 0.6 / s + 0.5 * s / (0.1 * s + 1)
    return cd.Loop(cd.delayed(G, 1)), K, G(1j * W) * np.exp(-1j * W), K(1j * W)


def test_the_goals_on_a_loop_are_those_of_the_exact_response(pid_loop):
    loop, K, g, k = pid_loop
    S, weight = 1 / (1 + g * k), (s + 0.3) / (2 * s)
    for goal, expected in [
        (cd.HinfNorm(loop.S), np.abs(S).max()),
        (cd.HinfNorm(loop.KS), np.abs(k * S).max()),
        (cd.HinfNorm(loop.T, band=(3, 20)), np.abs(1 - S)[(W >= 3) & (W <= 20)].max()),
        (
            cd.HinfNorm(cd.stack(weight * loop.S, 0.1 * loop.KS)),
            np.abs(S * np.hypot(abs(weight(1j * W)), abs(k) / 10)).max(),
        ),
        (cd.HinfNorm((s + 1) * loop.GS), np.abs((1j * W + 1) * g * S).max()),
        (cd.HinfNorm(1 / s**2 * loop.S), math.inf),
        (cd.DiskMargin(loop), 1 / np.abs(S - 0.5).max()),
        (cd.IntegratedError(loop.GS), 1 / 0.6),
    ]:
        assert goal.value(K) == pytest.approx(expected, rel=5e-4 if getattr(goal, "band", None) else 1e-6)
    assert cd.HinfNorm(loop.S).value(10 * K) == math.inf


def test_the_h2_norm_of_a_delayed_channel_is_that_without_the_delay():
    plant = cd.DelayPlant(-2, 1, 1, B1={3: 1}, C1=1)
    assert cd.H2Norm(plant).value(-1) == pytest.approx(math.sqrt(1 / 6), rel=1e-8)
    loop = cd.Loop(cd.delayed(1 / (s + 1) ** 2, 1))
    square = quad(lambda w: abs(1 / ((1j * w + 1) ** 2 + np.exp(-1j * w))) ** 2, 0, 400, limit=500)[0]
    assert cd.H2Norm(loop.GS).value(1.0) == pytest.approx(math.sqrt(square / math.pi), rel=1e-6)


def test_step_goals_see_the_exact_response():
    loop = cd.Loop(cd.delayed(1 / s, 1))  # y = t - 1, then t - 1 - (t - 2)^2 / 2, which peaks at 1.5
    assert cd.Overshoot(loop.T).value(1.0) == pytest.approx(0.5, abs=1e-6)
    assert cd.StepPeak(1 / (0.001 * s + 1) * loop.T).value(1.0) == pytest.approx(1.5, abs=1e-5)
    assert cd.StepPeak(loop.S, after=1.25).value(1.0) == pytest.approx(0.75, abs=1e-6)


def test_a_neutral_loop_is_stable_only_with_a_gain_below_one():
    loop = cd.Loop(cd.delayed(1, 1))
    assert cd.HinfNorm(loop.S).value(0.9) == pytest.approx(10)
    assert cd.HinfNorm(loop.S).value(1.0) == cd.HinfNorm(loop.S).value(1.01 + 0.01 / s) == math.inf


def test_a_smith_predictor_has_the_poles_of_the_loop_without_delay():
    def block(delay, inputs, outputs):
        return cd.delayed(control.tf(1, [1, 1], inputs=inputs, outputs=outputs), delay)

    diagram = cd.Diagram(
        [
            *(block(5, "u", "y"), block(5, "u", "late"), block(0, "u", "early")),
            control.summing_junction(["r", "-y", "late", "-early"], "e"),
            cd.Tunable("gain", inputs="e", outputs="u"),
        ]
    )
    assert cd.SpectralAbscissa(diagram).value({"gain": 9.0}) == pytest.approx(-1, abs=1e-6)
    assert cd.HinfNorm(diagram.channel("r", "y")).value({"gain": 9.0}) == pytest.approx(0.9)
    cut = cd.SpectralAbscissa(diagram.loop("u", open=["late", "early"])).value({"gain": 9.0})
    assert cut == pytest.approx(-1 + lambertw(-45 * math.exp(5)).real / 5)


def test_only_a_dense_plant_is_delayed():
    with pytest.raises(cd.InputError, match=r"family.*function.*Uncertain\(lambda"):
        cd.delayed(cd.Uncertain(lambda b: cd.Plant(-1, b, 1, dt=0), b=(1, 2)), 1)
    with pytest.raises(cd.InputError, match="not this SparsePlant"):
        cd.delayed(cd.SparsePlant(np.diag([-1.0, -3.0]), [1, 1], [1, -1], dt=0), 1)


def test_a_pure_delay_under_a_gain_of_one_is_well_posed_and_unstable():
    found = cd.analyze(cd.Loop(cd.delayed(1.0, 1)), 1)
    assert not found["stable"] and found["spectral-abscissa"] == pytest.approx(0, abs=1e-9)
    assert np.abs(found.poles).min() == pytest.approx(np.pi)  # 1 + exp(-s) = 0
