import shutil
from pathlib import Path

SAMPLE = Path(__file__).parents[1] / "results" / "result_format_1.json"


def test_every_figure_is_drawn_from_the_result_alone(run):
    finished = run("plot --out figures --format pdf", str(SAMPLE))
    assert finished.status == 0
    names = ["spectra", "pseudospectra", "singular-values", "step-responses", "history"]
    assert finished.out.split() == [str(Path("figures", f"{name}.pdf")) for name in names]
    assert all(path.read_bytes().startswith(b"%PDF") for path in Path("figures").iterdir())


def test_a_folder_stands_for_its_result(run):
    shutil.copy(SAMPLE, "result.json")
    assert run("plot . --eps 0").refused("eps")


def test_a_bare_plant_is_drawn(run):
    assert run("plot lag.json --eps 0.1").out == "lag-overview.png\n"
    assert Path("lag-overview.png").read_bytes().startswith(b"\x89PNG")
    assert run("plot timeless.json").refused("--discrete or --continuous")
