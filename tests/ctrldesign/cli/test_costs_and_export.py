from pathlib import Path

import pytest

SPEC = """
starts = 1
restarts = 0
[[objective]]
goal = "spectral-abscissa"
loop = "1/(s-1)"
[[constraint]]
goal = "hinf"
loop = "1/(s-1)"
channel = "KS"
at_most = 4
"""


def test_bound(run):
    Path("spec.toml").write_text(SPEC)
    assert "norm of KS for 1/(s-1) is 2." in run("bound spec.toml").out
    assert run("bound 1/(s-1) --json").json[0]["bound"] == pytest.approx(0, abs=1e-9)
    assert run("bound exp(-s)/(s+1)").refused("delays")


def test_lowest_order(run):
    assert (
        run("design double.json --objective stabilize --max-order 3 --json")
        .json["message"]
        .startswith("Order 1")
    )
    assert run("design double.json --lowest-order --structure pi").refused("Leave --structure out")


def test_tradeoff(run):
    Path("spec.toml").write_text(SPEC)
    points = run("tradeoff spec.toml --limits 3,5 --out out --json").json
    assert [point["objective"] for point in points] == pytest.approx([-2, -4], rel=1e-4)
    assert {path.name for path in Path("out").iterdir()} == {
        "tradeoff.csv",
        "tradeoff.png",
        "limit-3.json",
        "limit-5.json",
    }
    assert run("tradeoff spec.toml --limits 3 --against 2").refused(
        "--against", "1, the H-infinity norm of KS"
    )


def test_a_spec_holds_what_the_flags_do(run):
    tables = '[tradeoff]\nlimits = [3]\n[export]\nfile = "law.c"\ndt = 0.01\nlimits = [-1, 2]\n'
    Path("job").mkdir()
    Path("job/spec.toml").write_text(f"max_order = 2\n{SPEC}{tables}")
    assert "found at order 0, the lowest" in run("design job/spec.toml --export-dt 0.02").out
    assert all(words in Path("job/law.h").read_text() for words in ("LAW_DT 0.02f", "at least -1, at most 2"))
    assert run("tradeoff job/spec.toml --json").json[0]["objective"] == pytest.approx(-2, rel=1e-4)
    Path("job/spec.toml").write_text(SPEC + tables.replace("file", "fil"))
    assert run("design job/spec.toml").refused("spec.toml: export", "Did you mean file?")


def test_export_at_once_and_from_the_saved_result(run):
    design = "design lag.json --max-gain 2 --starts 1 --restarts 0 --out out --no-figures --export a/law.c"
    assert run(design).refused("--export-dt T")
    assert run(design, "--export-dt", "0.01", "--export-limits", "-1:2").status == 0
    assert run("export out b/law.c --dt 0.01 --limits -1:2").status == 0
    assert Path("a/law.c").read_text() == Path("b/law.c").read_text()
    assert run("export out c/law.c --dt 0.01 --check-on 1/(s-5)").refused("Nothing was exported")
    assert run("export out c/law.c --dt 0.01 --limits low").refused("LOW:HIGH")
    Path("lag.m").write_text("a = -1; A = a; B = 1; C = 1;")
    assert "at a = 0.5" in run("export out c/law.c --dt 0.01 --check-on lag.m --vary a=-1:0.5").out
    assert run("export out c/law.c --dt 0.01 --vary a=-1:0").refused("--check-on")
    assert "reduced model" in run("export out c/law.c --dt 0.01 --check-on lag.m --sparse").out


def test_a_refused_export_loses_no_design(run):
    done = run(
        "design 1/s --max-gain 4 --starts 1 --restarts 0 --out out --no-figures --export law.c --export-dt 1"
    )
    assert done.status == 1 and "Nothing was exported" in done.err
    assert Path("out/result.json").exists() and not Path("law.c").exists()
