from pathlib import Path

import numpy as np
import pytest

from ctrldesign import analysis


def test_an_unstable_open_loop_is_a_finding_and_no_failure(run):
    finished = run("analyze unstable.json --json --eps 0.1")
    assert finished.status == 0
    expected = {
        "states": 2,
        "inputs": 1,
        "outputs": 1,
        "dt": 0.1,
        "stable": False,
        "hinf": "inf",
        "h2": "inf",
    }
    assert finished.json.items() >= expected.items()
    assert finished.json["pseudospectral-radius"] > finished.json["spectral-radius"] == pytest.approx(1.1)


def test_the_slow_measures_of_a_large_plant_wait_to_be_asked_for(run, monkeypatch):
    monkeypatch.setattr(analysis.entry, "MOST_STATES_FOR_NORMS", 1)
    quick = run("analyze lag.json --json").json
    assert [quick[key] for key in ("spectral-abscissa", "hinf", "h2", "stability-radius")] == [
        -1,
        *[None] * 3,
    ]
    assert "--every-measure" in run("analyze lag.json").out
    assert run("analyze lag.json --json --every-measure").json["hinf"] == pytest.approx(0.5)
    assert run("analyze unstable.json --json").json["hinf"] == "inf"


@pytest.mark.parametrize(("gain", "radius", "status"), [(-0.25, 0.5, 0), (0.25, 1.5, 1)])
def test_the_status_tells_whether_the_controller_stabilises(run, gain, radius, status):
    Path("K.json").write_text(f'{{"K": [[{gain}]]}}')
    finished = run("analyze other.json --controller K.json --json")
    assert (finished.status, finished.json["spectral-radius"]) == (status, radius)


@pytest.mark.parametrize(
    ("flag", "dt", "key", "value"),
    [
        ("--discrete", True, "spectral-radius", 0.5),
        ("--dt 2", 2, "spectral-radius", 0.5),
        ("--continuous", 0, "spectral-abscissa", 0.5),
        ("--sample 2", 2, "spectral-radius", np.e),
    ],
)
def test_time_flags(run, flag, dt, key, value):
    found = run(f"analyze timeless.json --json {flag}").json
    assert (found["dt"], found[key]) == (dt, pytest.approx(value))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("timeless.json", ("--discrete", "--continuous")),
        ("timeless.json --discrete --continuous", ("contradicts",)),
        ("lag.json --discrete", ("lag.json", "--sample")),
        ("lag.json --eps -1", ("eps",)),
        ("nowhere.json", ("nowhere.json",)),
    ],
)
def test_bad_input(run, line, words):
    assert run(f"analyze {line}").refused(*words)


def test_a_gain_from_another_time_base_gets_a_note(run):
    Path("K.json").write_text('{"K": [[-1]], "dt": 0.1}')
    assert "--sample" in run("analyze lag.json --controller K.json").err
