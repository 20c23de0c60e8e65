import numpy as np
import pytest

from plants.uncertain.search.climb import climb
from plants.uncertain.search.modes import least_stable
from plants.uncertain.search.peaks import THOROUGH, highest_peaks, remembering, sample_points


def test_a_climb_ends_on_a_face_and_never_leaves_the_cube():
    def function(x):
        assert ((x >= 0) & (x <= 1)).all()
        return x[0] - (x[1] - 0.3 * x[0]) ** 2 - 50 * (x[2] - x[1]) ** 2

    peak = climb(function, np.array([0.2, 0.9, 0.0]))
    assert peak.x == pytest.approx([1, 0.3, 0.3], abs=1e-3)
    assert peak.value == pytest.approx(1, abs=1e-7)


def test_a_narrow_peak_beats_the_broad_one_beside_the_middle():
    def function(x):
        return max(1 - np.sum((x - 0.45) ** 2), 1.2 - 30 * np.sum((x - [0.9, 0.1, 0.8]) ** 2))

    peaks = highest_peaks(remembering(function), sample_points(3, THOROUGH, 0), THOROUGH)
    assert [peak.value for peak in peaks[:2]] == pytest.approx([1.2, 1.0], abs=1e-4)


def test_the_best_of_32768_vertices_takes_few_evaluations():
    rng, calls = np.random.default_rng(0), []
    M = rng.normal(size=(4, 15))

    def function(x):
        calls.append(x)
        return np.linalg.norm(M @ (2 * x - 1))

    signs = 2 * (np.arange(2**15)[:, None] >> np.arange(15) & 1) - 1
    peaks = highest_peaks(remembering(function), sample_points(15, THOROUGH, 0), THOROUGH)
    assert peaks[0].value == pytest.approx(np.linalg.norm(signs @ M.T, axis=1).max())
    assert len(calls) < 4000


@pytest.mark.parametrize("seed", range(4))
def test_a_climb_reaches_the_top_though_rounding_swamps_a_short_difference(seed):
    rng = np.random.default_rng(seed)
    function = remembering(lambda x: -1 - 0.1 * np.sum((x - [0.3, 0.8, 0.6]) ** 2) + 1e-6 * rng.normal())
    assert climb(function, np.array([0.9, 0.1, 0.1])).value > -1 - 1e-4


def test_a_long_search_counts_the_climbs_of_every_mode_and_gives_up_those_that_lead_nowhere():
    """Twenty modes, each with a hill of its own, the last of which is the highest."""
    rng, calls = np.random.default_rng(0), []
    tops, turns = rng.uniform(0.2, 0.8, (20, 15)), rng.normal(size=(20, 15, 15))
    heights = np.linspace(-1.02, -1, 20)

    def poles(x):
        calls.append(x)
        distances = np.einsum("kij,kj->ki", turns, x - tops)
        return heights - np.sum(distances**2, axis=1) / 100 + 100j * np.arange(1, 21)

    peaks, _ = least_stable(remembering(poles), sample_points(15, THOROUGH, 0), THOROUGH)
    assert peaks[0].value == pytest.approx(-1, abs=1e-6)
    assert len(calls) < 6500
