import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

import ctrldesign as cd
from ctrldesign import synthesis
from ctrldesign.parallel.interrupts import HANGUP

QUICK = "--starts 1 --restarts 0"


def test_the_printed_the_saved_and_the_recomputed_values_agree(run):
    finished = run(f"design unstable.json --keep-stable other.json {QUICK} --json --out out --no-figures")
    assert (finished.status, finished.err) == (0, "")
    printed, saved = finished.json, json.loads(Path("out/result.json").read_text())
    assert saved.items() >= printed.items()
    assert (printed["format"], printed["stable"], printed["feasible"]) == (3, True, True)
    K = printed["controller"]
    assert (K["A"], K["B"], K["C"], K["dt"]) == ([], [], [], 0.1)
    A, B, C = (np.array(saved["plants"][0][name]) for name in "ABC")
    assert np.abs(np.linalg.eigvals(A + B @ K["D"] @ C)).max() == pytest.approx(
        printed["objective"], rel=1e-6
    )
    assert abs(1 + 2 * K["D"][0][0]) < 1
    again = run("analyze unstable.json --controller out/result.json --json").json
    assert again["spectral-radius"] == printed["objective"]


def test_without_out_nothing_is_written_and_the_report_says_so(run):
    before = set(os.listdir())
    finished = run(f"design unstable.json {QUICK}")
    assert "u = +K y" in finished.out and "--out" in finished.out
    assert set(os.listdir()) == before


def test_failure_has_status_1_and_is_still_saved(run):
    finished = run(f"design double.json {QUICK} --out out --no-figures")
    assert finished.status == 1
    assert "--order 1" in " ".join(finished.out.split())
    assert not cd.load_result("out/result.json").stable


def test_a_second_run_keeps_the_first_with_its_figures_and_says_where(run):
    run(f"design other.json {QUICK} --out out --format svg --save-controller out/K.csv")
    first = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    assert set(first) == {"result.json", "K.csv", "spectra.svg", "step-responses.svg", "history.svg"}
    finished = run(f"design unstable.json {QUICK} --out out --no-figures --save-controller out/K.csv --json")
    assert finished.status == 0
    assert str(Path("out/earlier/1")) in finished.err
    assert {path.name: path.read_bytes() for path in Path("out/earlier/1").iterdir()} == first
    assert set(os.listdir("out")) == {"result.json", "K.csv", "earlier"}
    assert cd.load_result("out/result.json").objective == finished.json["objective"]


@pytest.mark.parametrize("name", ["K.mat", "K.json", "K.csv"])
def test_a_saved_controller_is_exact_and_serves_as_a_start(run, name):
    line = f"design unstable.json --order 1 {QUICK} --max-iter 10 --json"
    first = run(f"{line} --save-controller {name}").json
    assert cd.load_controller(name).B.tolist() == first["controller"]["B"]
    assert run(f"{line} --initial {name}").json["objective"] <= first["objective"]


@pytest.mark.parametrize(
    "flag", ["--out lag.json/out", "--save-controller K.xls", "--save-controller lag.json/K.mat"]
)
def test_nowhere_to_save_is_found_before_the_search(run, monkeypatch, flag):
    monkeypatch.setattr(synthesis, "design", lambda **_: pytest.fail("searched"))
    assert run(f"design unstable.json {flag}").refused()


def test_the_controller_is_printed_even_if_saving_fails(run, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    finished = run(f"design unstable.json {QUICK} --out out")
    assert (finished.status, "K = " in finished.out, "No space" in finished.err) == (2, True, True)


@pytest.mark.parametrize("which", [signal.SIGINT, signal.SIGTERM, *HANGUP])
def test_an_interrupted_search_saves_its_best(run, monkeypatch, which):
    search = synthesis.design

    def interrupt(done, total, best):
        if done == 2:
            signal.raise_signal(which)

    def interrupted_twice(**given):
        result = search(**given | {"progress": interrupt})
        signal.raise_signal(which)
        return result

    def impatiently(text):
        signal.raise_signal(which)
        return text

    monkeypatch.setattr("ctrldesign.cli.destination.with_flags", impatiently)  # between saving and printing
    monkeypatch.setattr(synthesis, "design", interrupted_twice)
    assert run("design unstable.json --starts 5000 --workers 1 --out out --no-figures").status == 0
    saved = cd.load_result("out/result.json")
    assert saved.stable and saved.runs < 100
    assert "interrupt" in saved.message.lower()


def test_a_pid_is_reported_as_gains(run):
    finished = run(f"design lag.json --structure pi {QUICK}")
    assert all(word in finished.out for word in ("PI controller", "kp = ", "ki = "))


def test_state_feedback_under_a_pattern(run):
    found = run(f"design lag.json --state-feedback {QUICK} --json --structure", "1 0").json
    assert found["controller"]["D"][0][1] == 0
    assert found["objective"] == pytest.approx(-1.5, abs=1e-4)


def test_the_margin_is_kept(run):
    found = run(f"design unstable.json --keep-stable other.json --margin 0.9 {QUICK} --json").json
    assert abs(1 + 2 * found["controller"]["D"][0][0]) <= 0.1


def test_a_plant_name_is_only_text(run):
    name = "../[bold red]$x_$\\u001b[2J"
    Path("spec.toml").write_text(f'plants."{name}" = "other.json"\n[[objective]]\nplant = "{name}"')
    before = set(os.listdir())
    finished = run(f"design spec.toml {QUICK} --out out --format svg")
    assert "../[bold red]$x_$?[2J" in finished.out
    assert "../[bold red]$x_$?[2J" in Path("out/spectra.svg").read_text(encoding="utf-8")
    assert set(os.listdir()) - before == {"out"}


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("lag.json --objective spectral-radius", "spectral-abscissa"),
        ("lag.json --objective hinfinity", "hinf"),
        ("lag.json --objective pseudospectral-abscissa", "--eps"),
        ("lag.json --solver newton", "bfgs-sqp"),
        ("lag.json --order -1", "order"),
        ("lag.json --structure pdi", "pid"),
        ("lag.json unstable.json", "time"),
        ("timeless.json", "--continuous"),
    ],
)
def test_bad_input(run, line, word):
    assert run(f"design {line} --out out").refused(word)
    assert not Path("out/result.json").exists()
