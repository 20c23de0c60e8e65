"""The Python in the README and the docs runs: each page in one namespace, beside the examples' data. So does the C."""

import re
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
C_BLOCK = re.compile(r"^```c\n(.*?)^```(?:.*?^```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.name
)
def test_python_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    monkeypatch.chdir(tmp_path)
    text, namespace = text_of(page), {"__name__": "__main__"}
    try:
        for block in BLOCK.finditer(text):
            lines_above = "\n" * text.count("\n", 0, block.start(1))  # so a traceback gives the page's line
            exec(compile(lines_above + block[1], str(page), "exec"), namespace)
    finally:
        plt.close("all")
    for code, shown in C_BLOCK.findall(text):
        check_c(code, shown)


def check_c(code, shown):
    """It compiles with the law.c that the page has exported. A program prints what the page shows."""
    if not (compiler := shutil.which("cc")):
        pytest.skip("the page's Python ran, but there is no compiler for its C")
    Path("main.c").write_text(code)
    command = [compiler, "-std=c99", "-Wall", "-Wextra", "-Werror", "main.c", "law.c"]
    is_program = "int main(" in code
    subprocess.run(command + (["-lm", "-o", "main"] if is_program else ["-c"]), check=True)
    if is_program:
        assert numbers(subprocess.check_output("./main", text=True)) == pytest.approx(
            numbers(shown), abs=0.25
        )


def numbers(text):
    return [float(each) for each in re.findall(r"-?[\d.]+", text)]
