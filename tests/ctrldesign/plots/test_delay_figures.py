"""Figures and reports of loops with delays show the exact roots and responses."""

import math

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import lambertw

import ctrldesign as cd


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    plt.close("all")


def test_a_neutral_loops_abscissa_is_that_of_its_chains():
    echoes = cd.DelayPlant(A=-1, B=0, C=0, D={1: 0.75, 2: -0.5})
    assert "0.1616" in cd.plots.spectrum(echoes, 1).get_title()  # 0.75 exp(-c) + 0.5 exp(-2 c) = 1
    assert cd.plots.singular_values(echoes, 1).get_title() == "unstable"


def test_nothing_moves_before_the_dead_time_even_in_an_unstable_loop():
    times, y = cd.plots.step_response(cd.DelayPlant(0, {1: 1}, 1), -2).lines[0].get_data()
    early = times <= 2
    assert y[early] == pytest.approx(np.maximum(times[early] - 1, 0), abs=1e-9)


def test_a_diagram_shows_its_exact_roots():
    G = cd.delayed(control.tf(1, [1, 0], inputs="u", outputs="y"), 1)
    gain = cd.Tunable("gain", cd.Structure(fixed=-1.0), inputs="y", outputs="u")
    result = cd.design(
        [
            cd.SpectralAbscissa(diagram := cd.Diagram([G, gain])),
        ],
        [cd.Overshoot(diagram.channel("u", "y")) <= 1],
    )
    third = complex(lambertw(-1, 2))
    assert np.abs(cd.analyze(diagram, result).poles - third).min() < 1e-9
    x, y = result.plot("spectra").axes[1].lines[-1].get_data()
    assert np.abs(x + 1j * y - third).min() < 1e-9
    times, y = result.plot("channels").axes[0].lines[0].get_data()
    assert not y[times < 1].any() and math.isclose(y.max(), 1.5, abs_tol=1e-3)
