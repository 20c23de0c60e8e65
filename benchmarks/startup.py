"""How long the command takes from start to end: python benchmarks/startup.py [--repeats N]"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common

HELICOPTER = str(Path(__file__).resolve().parents[1] / "examples" / "helicopter" / "design.toml")
DESIGN = ["design", HELICOPTER, "--out", "out"]
COMMAND = ["-m", "ctrldesign"]
CASES = [
    ("Importing NumPy and `scipy.linalg`", ["-c", "import scipy.linalg"]),
    ("`ctrldesign --help`", [*COMMAND, "--help"]),
    ('`ctrldesign tune "1/(s+1)^3"`', [*COMMAND, "tune", "1/(s+1)^3"]),
    ("The helicopter, without figures", [*COMMAND, *DESIGN, "--no-figures"]),
    ("The helicopter, with figures", [*COMMAND, *DESIGN]),
]


def timed(arguments: list[str], folder: str) -> tuple[float, float]:
    """Wall and CPU seconds, as a user has them: with bytecode cached and BLAS left to its defaults."""
    unset = ("PYTHONDONTWRITEBYTECODE", "_THREADS")
    environment = {name: value for name, value in os.environ.items() if not name.endswith(unset)}
    command = [sys.executable, *arguments]
    start, before = time.perf_counter(), os.times()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    wall, after = time.perf_counter() - start, os.times()
    return wall, after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    print(common.markdown_table(["Command", "Wall time (s)", "CPU time (s)"]))
    for title, arguments in CASES:
        with tempfile.TemporaryDirectory() as folder:
            _, *times = (timed(arguments, folder) for _ in range(1 + repeats))  # the first fills the caches
        medians = (f"{statistics.median(column):.2f}" for column in zip(*times, strict=True))
        print(common.markdown_row([title, *medians]), flush=True)


if __name__ == "__main__":
    main()
