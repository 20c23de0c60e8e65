from pathlib import Path


def test_it_prints_both_forms_saves_and_draws(run):
    finished = run("tune lag.json pi --out out --format svg")
    assert finished.status == 0 and all(f"{name} = " in finished.out for name in ("kp", "ki", "Kp", "Ti"))
    assert {"steps.svg", "bode.svg", "nyquist.svg", "channels.svg"} <= {
        path.name for path in Path("out").iterdir()
    }
    measures = run("analyze lag.json --controller out/result.json --json").json
    assert measures["stable"] and 1.39 < measures["peak-sensitivity"] <= 1.4 + 1e-8
    assert "add --loop" in run("analyze lag.json --controller out/result.json --no-loop").out


def test_limits_that_cannot_be_met_are_named_by_their_flags(run):
    finished = run("tune lag.json --structure pi --max-effort 1 --json")  # the steady input alone is 2
    assert finished.status == 1 and "(--max-effort)" in finished.json["message"]
    assert run("tune lag.json --overshoot 5").refused("--overshoot", "0.05")
