import os
import subprocess
import sys
from pathlib import Path

import pytest

import ctrldesign as cd
from ctrldesign.plots import figures

QUICK = "--starts 1 --restarts 0 --workers 1"


@pytest.mark.parametrize("name", ["K.csv", "K.json", "K.mat"])
def test_a_tuned_controller_is_analysed_under_the_law_of_its_file(run, name):
    assert run(f"tune 1/(s+1)^3 pi --save-controller {name}").status == 0
    assert cd.load_controller(name).convention == "u = K e"
    assert run(f"analyze 1/(s+1)^3 --controller {name} --json").json["stable"]
    assert not run(f"analyze 1/(s+1)^3 --controller {name} --no-loop --json").json["stable"]


def test_figures_follow_a_result_that_another_run_has_moved(run, monkeypatch):
    def overtaken(design, folder, suffix):
        assert run(f"design other.json {QUICK} --out out --no-figures").status in (0, 1)
        (path := folder / "spectra.png").write_text("of the first run")
        yield path

    monkeypatch.setattr(figures, "save_figures", overtaken)
    run(f"design unstable.json {QUICK} --out out")
    assert [path.as_posix() for path in Path("out").rglob("*.png")] == ["out/earlier/1/spectra.png"]
    assert cd.load_result("out/earlier/1/result.json").plants[0].name == "unstable"


CLOSED_TERMINAL = """
import os, signal, sys
from ctrldesign import synthesis
from ctrldesign.cli import main

terminal, own_end = os.openpty()
os.dup2(own_end, 1), os.dup2(own_end, 2)
search = synthesis.design

def close_terminal(done, total, best):
    if done == 2:
        os.close(terminal)
        signal.raise_signal(signal.SIGHUP)

synthesis.design = lambda **given: search(**given | {"progress": close_terminal})
sys.exit(main("design 1/(s-1) --max-gain 5 --starts 5000 --workers 1 --out out --no-figures".split()))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a terminal that can hang up")
def test_a_closed_terminal_ends_the_search_and_keeps_its_result(tmp_path):
    assert subprocess.run([sys.executable, "-c", CLOSED_TERMINAL], cwd=tmp_path, timeout=100).returncode == 0
    saved = cd.load_result(tmp_path / "out" / "result.json")
    assert saved.stable and saved.runs < 100


def test_a_file_for_the_error_is_closed_with_the_right_sign_around_a_bare_plant(tmp_path):
    plant = cd.Plant(1, 1, 1, dt=0)
    cd.save_controller(cd.Controller.static(3.0), path := tmp_path / "K.csv", convention="u = K e")
    K = cd.load_controller(path)
    for subject in (plant, cd.Loop(plant)):
        assert cd.analyze(subject, K)["spectral-abscissa"] == pytest.approx(1 - 3)
        started = cd.design(subject, initial=path, starts=1, restarts=0, max_iter=0, workers=1)
        assert started.objective == pytest.approx(1 - 3)
    on_error = cd.Plant(1, 1, -1, B1=1, C1=1, dt=0)  # Its y is already the error.
    assert cd.SpectralAbscissa(on_error).value(K) == pytest.approx(1 - 3)
