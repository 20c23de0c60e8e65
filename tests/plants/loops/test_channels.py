"""Channels and the goals on them, against python-control's algebra, dense grids and finite differences."""

import math

import control
import numpy as np
import pytest

import ctrldesign as cd
from plants.controllers.parameterization import Sizing
from plants.controllers.pid import PID
from plants.models.scaling import natural_scales
from plants.problems.barrier_problem import TermBarriers
from plants.problems.problem import TermProblem, objective_term

s = control.tf("s")
DT = 0.2


def mimo(dt, through=False):
    """A stable 2 x 2 plant, and a PI that stabilises it."""
    A = [[-1, 2, 0], [-2, -1, 1], [0, 0.5, -3]]
    G = control.ss(
        A, [[1, 0.3], [0, 1], [1, -1]], [[1, 0, 0.4], [0.2, 1, 0]], through * np.array([[0.2, 0], [0.1, 0.3]])
    )
    ki = 0.5 * np.linalg.inv(G.dcgain())
    K = control.ss(np.zeros((2, 2)), ki, np.eye(2), 0.4 * ki + 0.1)
    return (G.sample(dt), K.sample(dt)) if dt else (G, K)


def in_time_base(weight, dt):
    """With s = (z - 1) / dt, which keeps an improper weight improper."""
    return weight((control.tf([1, -1], [dt], dt)) if dt else s)


def gains(function, G, K, low=1e-4, high=1e5):
    """The largest singular values of function(point, G(point), K(point)), on a dense grid."""
    w = np.geomspace(low, min(high, math.pi / G.dt) if G.dt else high, 3000)
    points = np.exp(1j * w * G.dt) if G.dt else 1j * w
    at_G, at_K = (np.moveaxis(system(points, squeeze=False), 2, 0) for system in (G, K))
    rate = ((points - 1) / G.dt if G.dt else points)[:, None, None]
    return np.linalg.norm(function(rate, at_G, at_K), 2, axis=(1, 2))


def S(G, K):
    return np.linalg.inv(np.eye(G.shape[1]) + G @ K)


M = np.array([[1.0, 2], [0, -1]])
CHANNELS = {
    "S": (lambda loop, s: loop.S, lambda s, G, K: S(G, K)),
    "T": (lambda loop, s: loop.T, lambda s, G, K: G @ K @ S(G, K)),
    "KS": (lambda loop, s: loop.KS, lambda s, G, K: K @ S(G, K)),
    "GS": (lambda loop, s: loop.GS, lambda s, G, K: S(G, K) @ G),
    "Si": (lambda loop, s: loop.Si, lambda s, G, K: S(K, G)),
    "Ti": (lambda loop, s: loop.Ti, lambda s, G, K: K @ G @ S(K, G)),
    "matrices": (lambda loop, s: M * loop.KS * M.T / 2, lambda s, G, K: M @ K @ S(G, K) @ M.T / 2),
    "divided": (lambda loop, s: loop.S / M, lambda s, G, K: S(G, K) @ np.linalg.inv(M)),
    "entry": (lambda loop, s: loop.T[1, :], lambda s, G, K: (G @ K @ S(G, K))[:, 1:]),
    "integrator": (lambda loop, s: (s / 1.5 + 10) / s * loop.S, lambda s, G, K: (s / 1.5 + 10) / s * S(G, K)),
    "bound": (lambda loop, s: loop.S / (s / (s + 2)), lambda s, G, K: (s + 2) / s * S(G, K)),
    "cancels": (lambda loop, s: s / (s + 1) * (loop.T / s), lambda s, G, K: G @ K @ S(G, K) / (s + 1)),
    "improper": (lambda loop, s: (s + 1) * loop.T, lambda s, G, K: (s + 1) * G @ K @ S(G, K)),
    "model": (
        lambda loop, s: (loop.T - 1 / (s + 1)) / s,
        lambda s, G, K: (G @ K @ S(G, K) - np.eye(2) / (s + 1)) / s,
    ),
    "stack": (
        lambda loop, s: cd.stack(loop.S / s, loop.GS * M, s * loop.T, loop.Ti),
        lambda s, G, K: np.hstack([S(G, K) / s, S(G, K) @ G @ M, s * G @ K @ S(G, K), K @ G @ S(K, G)]),
    ),
    "right": (
        lambda loop, s: loop.S * control.combine_tf([[1 / s, 0 * s], [1 / (s + 1), (s + 2) / s]]),
        lambda s, G, K: S(G, K) @ np.block([[1 / s, 0 * s], [1 / (s + 1), (s + 2) / s]]),
    ),
}


@pytest.mark.parametrize("dt", [0, DT])
@pytest.mark.parametrize("name", CHANNELS)
def test_peak_gain_is_that_of_a_grid(name, dt):
    (G, K), (build, function) = mimo(dt), CHANNELS[name]
    channel = in_time_base(lambda s: build(cd.Loop(G), s), dt)
    assert cd.HinfNorm(channel).value(K) == pytest.approx(gains(function, G, K).max(), rel=1e-4)
    for band in ((0.01, 0.3), (0.5, 4.0), (3.0, math.inf)):
        expected = gains(function, G, K, band[0], min(band[1], 1e5)).max()
        assert cd.HinfNorm(channel, band=band).value(K) == pytest.approx(expected, rel=1e-4)
    point = 0.3 + 0.8j
    rate = np.full((1, 1, 1), (point - 1) / dt if dt else point)
    expected = function(rate, G(point)[None], K(point)[None])[0]
    assert channel.response(point, [G(point)], K(point)) == pytest.approx(expected)


def test_a_weight_that_the_loop_does_not_cancel():
    loop, lag = cd.Loop(1 / (s + 1)), 2.0
    for channel in (loop.S / s, s * loop.S, s**2 * loop.T, loop.S / (s**2 + 4)):
        assert cd.HinfNorm(channel).value(lag) == math.inf
    assert cd.HinfNorm(loop.S / s**2).value(1 + 1 / s) == math.inf
    assert cd.HinfNorm(loop.S / s**2).value((s + 1) * (2 * s + 1) / s**2) == pytest.approx(1)
    assert cd.HinfNorm(loop.S / (s**2 + 4)).value((s + 1) * 5 * s / (s**2 + 4)) == pytest.approx(0.25)
    # Outside a band it need not be.
    assert cd.HinfNorm(loop.S / s, band=(1, 9)).value(lag) == pytest.approx(math.sqrt(2 / 10))
    assert cd.HinfNorm(s**2 * loop.S, band=(0, 1)).value(lag) == pytest.approx(math.sqrt(2 / 10))
    assert cd.HinfNorm(loop.S, band=(5, 9)).value(-lag) == math.inf


def test_a_weights_poles_count_in_no_pole_goal():
    loop = cd.Loop(1 / (s + 1))
    assert cd.SpectralAbscissa(loop.S / (s + 1e-3) / s).value(2.0) == pytest.approx(-3)


@pytest.mark.parametrize("dt", [0, DT])
def test_h2_norm_and_integrated_error(dt):
    (G, K), lag = mimo(dt), in_time_base(lambda s: 1 / (s + 2), dt)
    loop, T = cd.Loop(G), control.feedback(G * K, np.eye(2))
    expected = control.norm(control.append(control.ss(lag), control.ss(lag)) * T, 2)
    assert cd.H2Norm(lag * loop.T).value(K) == pytest.approx(expected)
    ki = K.C @ K.B / (dt or 1)
    assert cd.IntegratedError(loop.GS).value(K) == pytest.approx(np.linalg.norm(np.linalg.inv(ki), 2))
    assert cd.IntegratedError(loop.S).value(K) == pytest.approx(2)
    assert cd.IntegratedError(loop.T).value(K) == cd.IntegratedError(loop.S).value(-K) == math.inf
    assert cd.IntegratedError(control.tf([3, 0], [1, 2])).value() == pytest.approx(1.5)


@pytest.mark.parametrize("dt", [0, 0.002, DT])
def test_step_goals_are_those_of_a_simulation(dt):
    G, K = mimo(dt, through=True)
    loop, K = cd.Loop(G), control.ss(K.A, 6 * K.B, K.C, K.D, K.dt)
    times = np.arange(0, 12, dt or 0.002)
    y = control.step_response(control.feedback(G * K, np.eye(2)), times).outputs
    assert y.max() > 1.01
    assert cd.StepPeak(loop.T).value(K) == pytest.approx(np.abs(y).max(), rel=1e-5)
    errors = np.abs(np.eye(2)[..., None] - y)[..., times > 1.2 - 1e-9]
    assert cd.StepPeak(loop.S, after=1.2).value(K) == pytest.approx(errors.max(), rel=1e-4)
    assert cd.Overshoot(-2 * loop.T).value(K) == pytest.approx(
        max(y[0, 0].max(), y[1, 1].max(), 1) - 1, abs=1e-5
    )
    assert cd.Overshoot(loop.S).value(K) == cd.StepPeak(loop.T).value(-K) == math.inf


@pytest.mark.parametrize("damping", [1e-4, 0.1, 0.9, 1.0, 3.0])
@pytest.mark.parametrize("rate", [1e-4, 1e4])
def test_overshoot_of_a_second_order_loop(damping, rate):
    loop = cd.Loop(control.ss(rate * np.array([[0, 1], [0, -2 * damping]]), [0, rate], [1, 0], 0))
    expected = math.exp(-math.pi * damping / math.sqrt(1 - damping**2)) if damping < 1 else 0
    assert cd.Overshoot(loop.T).value(1.0) == pytest.approx(expected, abs=1e-9)
    assert cd.StepPeak(loop.T).value(1.0) == pytest.approx(1 + expected)


def test_step_peak_of_stiff_and_deadbeat_loops():
    fast, slow = 1e8 / (s**2 + 2e3 * s + 1e8), 0.9 * 1e-4 / (s**2 + 1e-3 * s + 1e-4)
    peaks = [1 + math.exp(-math.pi * damping / math.sqrt(1 - damping**2)) for damping in (0.1, 0.05)]
    both = control.ss(fast) + control.ss(slow)
    assert cd.StepPeak(both).value() == pytest.approx(1 + 0.9 * peaks[1])
    assert cd.StepPeak(control.ss(fast) - control.ss(slow)).value() == pytest.approx(peaks[0], rel=1e-6)
    assert cd.StepPeak(control.tf([1, 2, -4, 0.5], [1, 0, 0, 0, 0], True)).value() == pytest.approx(3)


@pytest.mark.parametrize("dt", [0, DT])
def test_pole_goals_and_the_disk_margin(dt):
    G, K = mimo(dt, through=True)
    loop = cd.Loop(G)
    for law in (K, -K):
        frequencies, ratios, _ = control.damp(control.feedback(G * law, np.eye(2)), doprint=False)
        assert cd.Damping(loop).value(law) == pytest.approx(ratios.min())
        assert cd.NaturalFrequency(G).value(-law) == pytest.approx(frequencies.max())

    def balanced(M):
        """For two scalar blocks, the best scale makes the entries off the diagonal equal in size."""
        return M * np.sqrt(np.abs(M.mT) / np.abs(M))

    peaks = [
        gains(lambda s, G, K, side=side: balanced(side(G, K) - np.eye(2) / 2), G, K).max()
        for side in (S, lambda G, K: S(K, G))
    ]
    assert cd.DiskMargin(loop).value(K) == pytest.approx(1 / max(peaks), rel=1e-4)
    assert cd.DiskMargin(G).value(-K) == pytest.approx(1 / max(peaks), rel=1e-4)
    assert cd.DiskMargin(loop).value(-K) == 0


def test_margins_are_guaranteed():
    G = 1 / (s + 1) ** 3
    loop = cd.Loop(G)
    _, gain_db, phase_deg = control.disk_margins(2 * G, np.geomspace(0.1, 10, 3000))
    for bound in (cd.Margins(loop, gain_db=gain_db), cd.Margins(loop, gain_db=1, phase_deg=phase_deg)):
        assert bound.limit == pytest.approx(bound.goal.value(2.0), rel=1e-5)


GOALS = {
    **{
        name: lambda loop, s, name=name: cd.HinfNorm(CHANNELS[name][0](loop, s))
        for name in ("stack", "right", "model")
    },
    "band": lambda loop, s: cd.HinfNorm(s * s * loop.S, band=(0.1, 0.7)),
    "h2": lambda loop, s: cd.H2Norm(loop.S / s),
    "h2 stack": lambda loop, s: cd.H2Norm(cd.stack(loop.S / s, loop.Ti / (s + 1))),
    "integrated": lambda loop, s: cd.IntegratedError(M * loop.GS),
    "step": lambda loop, s: cd.StepPeak(loop.GS),
    "settling": lambda loop, s: cd.StepPeak(loop.S / (s + 1), after=3),
    "ramp": lambda loop, s: cd.StepPeak(loop.S / s),
    "overshoot": lambda loop, s: cd.Overshoot((4 * s + 1) / (s + 1) * loop.T),
    "damping": lambda loop, s: cd.Damping(loop),
    "frequency": lambda loop, s: cd.NaturalFrequency(loop),
    "disk": lambda loop, s: cd.DiskMargin(loop),
}


def goal_at_a_pi(name, dt):
    G, K = mimo(dt, through=name != "stack")
    goal = in_time_base(lambda s: GOALS[name](cd.Loop(G), s), dt)
    scales = natural_scales([goal.plant], bool(dt))
    variables = PID("pi").variables(Sizing(scales, dt, 2))
    return goal, variables, variables.locate(goal.controller(K)) * (1 + 0.1 * np.cos(np.arange(8)))


@pytest.mark.parametrize("dt", [0, DT])
@pytest.mark.parametrize("name", GOALS)
def test_gradient(name, dt):
    goal, variables, x = goal_at_a_pi(name, dt)
    problem = TermProblem(variables, [objective_term(goal, 2)])
    expected = [(problem.evaluate(x + h).f - problem.evaluate(x - h).f) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    assert np.abs(expected).max() > 1e-3
    assert problem.evaluate(x).gradients[0] == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("dt", [0, DT])
@pytest.mark.parametrize("name", GOALS)
def test_barrier(name, dt):
    goal, variables, x = goal_at_a_pi(name, dt)
    problem = TermBarriers(variables, [objective_term(goal, 2)])
    problem.choose_pieces(x)
    cost = goal.from_cost(goal.value(cd.Controller.from_augmented(variables.gain(x), 2, dt)))
    assert problem.at(x).certify(1.00001 * cost).objective == pytest.approx(cost)
    assert problem.at(x).least == pytest.approx(cost, rel=1e-4)

    u = np.append(x, 1.2 * cost)
    gradient, hessian = problem.at(x).derivatives(u[-1])
    pairs = [[(problem.at(v[:-1]), v[-1]) for v in (u + h, u - h)] for h in 1e-4 * np.eye(len(u))]
    first = np.array([(a.at_level(up)[0] - b.at_level(down)[0]) / 2e-4 for (a, up), (b, down) in pairs])
    second = np.array(
        [(a.derivatives(up)[0] - b.derivatives(down)[0]) / 2e-4 for (a, up), (b, down) in pairs]
    )
    assert gradient == pytest.approx(first, abs=1e-4 * np.abs(first).max())
    assert problem.at(x).at_level(u[-1])[2] == pytest.approx(second[-1, -1], rel=1e-4)
    if name not in ("damping", "frequency"):  # whose Hessians are Gauss and Newton's, as all the poles' are
        assert hessian == pytest.approx(second, abs=1e-4 * np.abs(second).max())


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda loop: np.ones((2, 3)) * loop.S, "weight is 2 x 3, but S is 2 x 2"),
        (lambda loop: loop.S * np.ones((3, 2)), "a row for each input"),
        (lambda loop: loop.S / np.ones((2, 2)), "singular"),
        (lambda loop: loop.S / 0, "zero"),
        (lambda loop: math.nan * loop.S, "NaN"),
        (lambda loop: control.tf(1, [1, 0.5], 0.1) * loop.S, "time bases are mixed"),
        (lambda loop: loop.S / (s - 2), "unstable pole at 2"),
        (lambda loop: loop.S * loop.T, "cannot be multiplied"),
        (lambda loop: loop.S[2, 0], "no entry"),
        (lambda loop: cd.stack(loop.S, loop.T[:, 0]), "2 inputs"),
        (lambda loop: cd.stack(loop.S, cd.Loop(mimo(0)[0]).T), "different loops"),
        (lambda loop: cd.HinfNorm(loop), "Pick one"),
        (lambda loop: cd.HinfNorm(loop.S, band=(2, 1)), "band from 2 to 1 rad/s is empty"),
        (lambda loop: cd.HinfNorm(loop.S, band=3), "pair"),
        (lambda loop: cd.HinfNorm(cd.Loop(mimo(DT)[0]).S, band=(20, 30)), "empty"),
        (lambda loop: cd.StepPeak(loop.S, after=-1), "after"),
        (lambda loop: cd.DiskMargin(loop.S), "that of a loop"),
        (lambda loop: cd.Margins(loop, phase_deg=200), "phase_deg"),
        (lambda loop: cd.Damping(loop) <= 0.5, ">="),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(cd.InputError, match=words):
        build(cd.Loop(mimo(0)[0]))
