import numpy as np
import pytest
from matplotlib import pyplot as plt

import ctrldesign as cd
from ctrldesign.plots.family import SAMPLE, WORST


@pytest.fixture(scope="module")
def family():
    return cd.Uncertain(lambda k: cd.Plant([[0, 1], [0, -1]], [0, k], [1, 0], dt=0), k=(1, 4))


@pytest.fixture(autouse=True)
def closing():
    yield
    plt.close("all")


def lines(ax, colour):
    return [line for line in ax.lines if line.get_color() == colour and len(line.get_xdata()) > 1]


def test_the_worst_poles_are_marked_among_the_others():
    family = cd.Uncertain(
        lambda p: cd.Plant([[-1 - (p - 0.3) ** 2, 2], [-2, -1]], [0, 1], [1, 0], dt=0), p=(0, 1)
    )
    ax = cd.plots.spectrum(family)
    assert lines(ax, WORST)[0].get_xdata() == pytest.approx([-1, -1]) and "p = 0.3" in ax.get_title()
    assert len(lines(ax, SAMPLE)[0].get_xdata()) > 40


def test_the_worst_step_overshoots_as_its_damping_says(family):
    ax = cd.plots.steps(cd.Loop(family), 1.0).axes[0]
    assert lines(ax, WORST)[0].get_ydata().max() == pytest.approx(1 + np.exp(-np.pi / np.sqrt(15)), rel=1e-3)
    assert len(lines(ax, SAMPLE)) > 10


def test_a_saved_result_draws_its_family(family, tmp_path):
    loop = cd.Loop(family)
    options = {"initial": 1.0, "starts": 1, "restarts": 0, "max_iter": 0, "workers": 1}
    cd.design(cd.HinfNorm(loop.T), **options).save(tmp_path / "result.json")
    loaded = cd.load_result(tmp_path / "result.json")
    assert lines(loaded.plot("channels").axes[0], WORST)[0].get_ydata().max() == pytest.approx(
        loaded.objective, 1e-3
    )
    for kind in ("channels", "bode", "nyquist"):
        legend = loaded.plot(kind).axes[0].get_legend()
        labels = " ".join(text.get_text() for text in legend.get_texts())
        assert "nominal" in labels and "worst: k = 4" in labels
