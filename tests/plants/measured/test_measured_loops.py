"""Verdicts, peaks and findings from data, against the plants that the data came from."""

import control
import numpy as np
import pytest
from pytest import approx

import ctrldesign as cd

s = control.tf("s")
OMEGA = np.geomspace(1e-3, 1e3, 900)
LAG = 1 / (s + 1) ** 3


def measured(plant, omega=OMEGA, delay=0.0, noise=0.0, **options):
    response = plant(1j * omega, squeeze=False) * np.exp(-1j * omega * delay)
    real, imaginary = noise * np.random.default_rng(0).standard_normal((2, *response.shape))
    return cd.Measured(response * (1 + real + 1j * imaginary), omega, **options)


def verdict(data, K):
    found = cd.HinfNorm(cd.Loop(data).S).assess(K)
    return found.stable, {each.code: each for each in found.findings}


def warnings(data, K):
    return {code for code, each in verdict(data, K)[1].items() if each.severity != "note"}


@pytest.mark.parametrize(
    ("plant", "unstable_poles", "integrators"),
    [
        (LAG, 0, 0),
        (-LAG, 0, 0),
        (1 / (s * (s + 1) ** 2), 0, 1),
        ((s + 0.3) / (s**2 * (s + 5)), 0, 2),
        (2 / ((s - 1) * (0.1 * s + 1)), 1, 0),
        ((s + 2) / (s**2 - 0.2 * s + 1), 2, 0),
        ((1 - s) / (s * (s**2 + 0.1 * s + 4)), 0, 1),
        (s / (s + 1) ** 2, 0, 0),
    ],
)
def test_the_verdict_is_that_of_the_poles(plant, unstable_poles, integrators):
    data = measured(plant, noise=0.005, unstable_poles=unstable_poles)
    for K in (0.3 + 0 * s, -3 + 0 * s, 12 + 0 * s, 2 + 0.5 / s, -0.4 - 0.1 / s, (3 * s + 1) / (0.1 * s + 1)):
        closed = np.linalg.eigvals(control.feedback(control.ss(plant), control.ss(K)).A)
        stable, findings = verdict(data, K)
        assert stable == (closed.real.max() < -1e-9)
        assert findings["measured-band"].facts["integrators"] == integrators


@pytest.mark.parametrize("units", [np.ones(2), np.array([1e-6, 1e3])])
def test_one_integrating_direction_of_a_matrix_is_one_integrator(units):
    plant = control.ss(
        np.diag([0, -1, -3]), [[1, 2], [1, 0], [0, 3]], units[:, None] * [[1, 1, 0], [2, 0, 1]], 0
    )
    data = measured(plant)
    for K in (np.eye(2), -np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[1, -0.4], [0.2, 0.5]])):
        stable, findings = verdict(data, K / units)
        assert stable == (np.linalg.eigvals(plant.A - plant.B @ (K / units) @ plant.C).real.max() < 0)
        assert findings["measured-band"].facts["integrators"] == 1


@pytest.mark.parametrize("unit", [1, 1e9, 1 / 86400])
def test_margins_and_the_bandwidth_are_the_plants_in_any_unit_of_time(unit):
    K, data = 1 + 0.4 * unit / s, measured(LAG, delay=0.3)
    loop = cd.Loop(cd.Measured(data.response, data.omega * unit))
    found, true_loop = cd.analyze(loop, K), cd.Loop(cd.delayed(LAG, 0.3))
    expected = cd.analyze(true_loop, 1 + 0.4 / s)
    for key in ("gain-margin-db", "phase-margin-deg", "disk-margin", "peak-sensitivity", "hinf"):
        assert found[key] == approx(expected[key], rel=1e-3)
    assert cd.Bandwidth(loop).value(K) == approx(unit * cd.Bandwidth(true_loop).value(1 + 0.4 / s), rel=1e-3)


def test_a_peak_is_that_of_the_samples_and_of_no_fit():
    data = measured(LAG, noise=0.03)
    on_samples = np.abs(1 / (1 + 3 * data.response)).max()
    assert on_samples > 1.02 * cd.HinfNorm(cd.Loop(LAG).S).value(3.0)
    assert cd.HinfNorm(cd.Loop(data).S).value(3.0) == approx(on_samples, rel=2e-3)


def test_ten_samples_a_decade_give_the_peak_to_a_percent():
    plant, K = 1 / (s**2 * (0.05 * s + 1)), (2 * s + 1) / (0.1 * s + 1)
    found = cd.HinfNorm(cd.Loop(measured(plant, np.geomspace(1e-2, 1e3, 51))).S).value(K)
    assert found == approx(cd.HinfNorm(cd.Loop(plant).S).value(K), rel=0.01)


def test_an_integrated_error_needs_an_integrator():
    goal = cd.IntegratedError(cd.Loop(measured(LAG, noise=0.01)).GS)
    assert (goal.value(1 + 0.25 / s), goal.value(1.0)) == (approx(4), np.inf)


def cascade(inner, outer, fixed_gain):
    return cd.Diagram(
        [
            inner,
            outer,
            control.ss([], [], [], [[fixed_gain, -fixed_gain]], inputs=["r2", "y2"], outputs="u"),
            cd.Tunable("K", "pi", inputs="e", outputs="r2"),
            control.summing_junction(["r", "-y"], "e"),
        ]
    )


@pytest.mark.parametrize("fixed_gain", [0.5, 4, 40])
def test_a_diagram_counts_the_poles_of_its_own_loops_and_known_blocks(fixed_gain):
    inner = control.tf(1 / ((s - 1) * (0.1 * s + 1) ** 2), inputs="u", outputs="y2")
    outer = control.tf(1, [1, 0], inputs="y2", outputs="y")
    data = measured(inner, unstable_poles=1, input_names=["u"], output_names=["y2"])
    diagrams = [cascade(each, outer, fixed_gain) for each in (data, inner)]
    for K in (0.5 + 0.05 / s, 9 + 1 / s):
        for channel in (lambda d: d.channel("r", "y"), lambda d: d.loop("y2", open="y").S):
            found, expected = (cd.HinfNorm(channel(each)).value({"K": K}) for each in diagrams)
            assert found == approx(expected, rel=2e-3)


def test_a_sound_loop_has_only_the_note_on_its_assumptions():
    _, findings = verdict(measured(1 / (s * (s + 1)), noise=0.005, name="rig"), 0.5)
    assert [str(each) for each in findings.values()] == [
        "rig was measured from 0.001 to 1000 rad/s. Nyquist's criterion assumes 1 integrator, as its gain starts at "
        "-20 dB a decade, and no unstable pole, as none was given."
    ]


@pytest.mark.parametrize(
    ("band", "K", "codes"),
    [
        ((0.01, 1.2), 2.0, {"crossover-near-band-end"}),
        ((0.01, 0.5), 2.0, {"crossover-near-band-end", "stability-not-certain"}),
        ((0.01, 100), 0.001 / s, {"crossover-near-band-end", "stability-not-certain"}),
        ((0.01, 100), 1 + 0.01 * s / (s**2 + 1e-3 * s + 9), {"controller-sharper-than-grid"}),
    ],
)
def test_what_the_grid_cannot_show_is_a_finding(band, K, codes):
    assert warnings(measured(LAG, np.geomspace(*band, 200)), K) == codes


def test_a_loop_whose_gain_is_above_1_at_the_top_of_the_band_is_not_called_stable():
    loop = cd.Loop(measured(LAG, np.geomspace(0.01, 0.5, 100)))
    assert control.feedback(20 * LAG).poles().real.max() > 0
    found = cd.analyze(loop, 20.0)
    assert not found["stable"] and "may be UNSTABLE" in str(found)
    result = cd.design(loop, initial=20.0, max_iter=0, starts=1, restarts=0)
    assert not result.stable and "may be unstable" in result.warnings[0]


def test_a_verdict_in_doubt_is_not_worded_as_a_fact():
    loop, K = cd.Loop(measured(LAG, np.geomspace(0.01, 100, 200))), 0.001 / s
    result = cd.design(loop, initial=K, max_iter=0, starts=1, restarts=0)
    for text in (str(cd.analyze(loop, K)), result.message):
        assert "seems stable" in text and "NOT CERTAIN" in text and " is stable" not in text


def test_a_resonance_that_lifts_no_sample_leaves_the_verdict_in_doubt():
    plant, K = (s**2 + 0.02 * s + 1.7) / ((s**2 + 0.02 * s + 1.3) * s * (s + 1) ** 2), 1.5
    assert control.feedback(K * plant).poles().real.max() > 0
    assert "stability-not-certain" in warnings(measured(plant, 1.3 * 1.6 ** np.arange(-14, 10)), K)


def test_an_frd_treats_all_but_a_channel_as_before():
    channel, frd = cd.Loop(LAG).S, control.frd(LAG, [1, 2, 3])
    assert isinstance(frd * channel, type(channel))
    for name in ("__mul__", "__add__", "__sub__"):
        operator = getattr(type(frd), name)
        for other in (2, 1j, np.eye(1), LAG, frd):
            assert (operator(frd, other).frdata == operator.__wrapped__(frd, other).frdata).all()
        with pytest.raises(TypeError):
            operator(frd, object())


@pytest.mark.parametrize("told", [{"noise": 0.2}, {"coherence": 0.6}, {"scatter": 0.15}])
def test_a_crossover_in_the_noise_is_told_by_roughness_coherence_or_scatter(told):
    assert "crossover-in-noise" in warnings(measured(LAG, **told), 2.0)


@pytest.mark.parametrize("frequency", [10.0, 10.1, 10.2, 10.3])
def test_a_resonance_between_two_samples_is_found_and_decides_the_verdict(frequency):
    plant = 1 / ((s + 1) * ((s / frequency) ** 2 + 0.002 * s / frequency + 1))
    data = measured(plant, np.geomspace(1e-2, 1e3, 300))
    stable, findings = verdict(data, 0.1)
    assert not stable and not control.feedback(0.1 * plant).poles().real.max() < 0
    assert findings["resonance-undersampled"].facts["frequency"] == approx(frequency, rel=0.03)
    assert not warnings(measured(plant, np.union1d(OMEGA, frequency + np.linspace(-0.5, 0.5, 300))), -0.1)


@pytest.mark.parametrize(("K", "delay"), [(3.0, 0), (-1 - 1 / s, 0), (-0.2, 0.2)])
def test_an_unstable_pole_that_was_not_given_is_suspected(K, delay):
    _, findings = verdict(measured(1 / (s - 1), delay=delay, noise=0.01), K)
    (remedy,) = findings["stability-not-certain"].remedies
    assert (remedy.name, remedy.value) == ("unstable_poles", 1)


def test_a_first_sample_that_is_an_outlier_is_left_out():
    omega = np.linspace(0.02, 100, 5000)
    response = 1 / (1j * omega) ** 2 * np.append(-1, np.ones(4999))
    stable, findings = verdict(cd.Measured(response, omega), (2 * s + 1) / (0.1 * s + 1))
    assert stable and findings["measured-band"].facts["low"] == omega[1]


def test_sampling_the_data_is_sampling_the_plant():
    plant = 1 / ((s + 1) * (0.3 * s + 1))
    held = measured(plant).sample(0.2)
    assert held.response[0, 0] == approx(plant.sample(0.2)(np.exp(0.2j * held.omega)), rel=2e-3)


@pytest.mark.parametrize("goal", [cd.SpectralAbscissa, cd.StabilityRadius, lambda loop: cd.Overshoot(loop.T)])
def test_goals_on_poles_and_steps_point_to_a_fit(goal):
    with pytest.raises(cd.InputError, match=r"cannot be evaluated on rig.*cd\.fit"):
        goal(cd.Loop(measured(LAG, name="rig")))


@pytest.mark.parametrize("plant", [LAG, 1 / (s * (s + 1) ** 2), 1 / (s**2 * (0.05 * s + 1) ** 2)])
@pytest.mark.parametrize("K", [1 + 0.3 / s + 1.5 * s, 1 + 9 / s + 0.1 * s])
def test_a_derivative_needs_no_filter_in_an_analysis(plant, K):
    found, expected = (cd.analyze(cd.Loop(each), K) for each in (measured(plant), plant))
    for key in ("stable", "phase-margin-deg", "peak-sensitivity"):
        assert found[key] == approx(expected[key], rel=2e-3)
