"""Reading time against file size, and the time and memory that a refusal takes.

python benchmarks/files.py scaling [--states 200]
python benchmarks/files.py refusals
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

from common import markdown_row, markdown_table  # isort: skip

import h5py
import numpy as np
from matio import save_to_mat
from openpyxl import Workbook
from scipy.io import mmwrite, savemat
from scipy.sparse import coo_array

from plants import load

Matrices = dict[str, np.ndarray]

# The peak that getrusage reports would include this process's, which a child inherits.
REFUSE = """
import sys, time, plants
try:
    plants.load(sys.argv[1])
except plants.InputError as error:
    peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
    print(time.process_time(), int(peak) * 1024, error, sep="\\t")
"""


def as_text(template: str, between: str, below: str) -> Callable[[Path, Matrices], object]:
    def body(matrix: np.ndarray) -> str:
        return below.join(between.join(map(repr, row)) for row in matrix.tolist())

    return lambda path, plant: path.write_text(
        "".join(template.format(name, body(matrix), *matrix.shape) for name, matrix in plant.items())
    )


def as_folder(suffix: str, save: Callable[[Path, np.ndarray], object]) -> Callable[[Path, Matrices], None]:
    def write(path: Path, plant: Matrices) -> None:
        path.mkdir()
        for name, matrix in plant.items():
            save(path / (name + suffix), matrix)

    return write


def as_workbook(path: Path, plant: Matrices) -> None:
    book = Workbook(write_only=True)
    for name, matrix in plant.items():
        sheet = book.create_sheet(name)
        for row in matrix.tolist():
            sheet.append(row)
    book.save(path)


WRITERS: dict[str, Callable[[Path, Matrices], object]] = {
    "v7.mat": lambda path, plant: savemat(path, plant, do_compression=True),
    "v73.mat": lambda path, plant: save_to_mat(path, plant, version="v7.3"),
    "plant.npz": lambda path, plant: np.savez(path, **plant),
    "plant.json": lambda path, plant: path.write_text(json.dumps({k: m.tolist() for k, m in plant.items()})),
    "plant.toml": as_text("{} = [[{}]]\n", ", ", "],\n["),
    "plant.m": as_text("{} = [{}];\n", " ", "\n"),
    "octave.txt": as_text("# name: {0}\n# type: matrix\n# rows: {2}\n# columns: {3}\n{1}\n\n", " ", "\n"),
    "csv": as_folder(".csv", lambda path, matrix: np.savetxt(path, matrix, delimiter=",")),
    "mtx": as_folder(".mtx", lambda path, matrix: mmwrite(path, coo_array(matrix))),
    "plant.xlsx": as_workbook,
}


def scaling(folder: Path, states: int) -> None:
    """A dense plant, and one with ten times its entries."""
    orders = states, round(states * 10**0.5)
    columns = [f"{unit}, {n} states" for n in orders for unit in ("MB", "CPU s")]
    print(markdown_table(["File", *columns, "Ratio of time per byte"]))
    for name, write in WRITERS.items():
        figures = []
        for n in orders:
            rng = np.random.default_rng(n)
            plant = {
                key: rng.normal(size=shape) for key, shape in (("A", (n, n)), ("B", (n, 3)), ("C", (3, n)))
            }
            write(path := folder / f"{n}-{name}", plant)
            seconds = []
            for _ in range(3):
                start = time.process_time()
                loaded = load(path)
                seconds.append(time.process_time() - start)
            np.testing.assert_allclose(loaded.A, plant["A"], rtol=1e-15)
            figures += [megabytes(path), min(seconds)]
        ratio = figures[3] / figures[2] / (figures[1] / figures[0])
        print(markdown_row([name, *(f"{figure:.3g}" for figure in figures), f"{ratio:.2f}"]), flush=True)


def megabytes(path: Path) -> float:
    return sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path])) / 1e6


def repacked_workbook(path: Path, rows: Iterable[bytes]) -> None:
    as_workbook(small := path.with_suffix(".zip"), {"A": np.zeros((1, 1))})
    with (
        zipfile.ZipFile(small) as old,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            head, tag, tail = old.read(name).partition(b"</sheetData>")
            with new.open(name, "w") as member:
                member.writelines([head, *(rows if tag else []), tag, tail])


def crowded_hdf5(path: Path) -> None:
    save_to_mat(path, {"x": np.ones((1, 1))}, version="v7.3")
    with h5py.File(path, "r+") as file:
        for index in range(5000):
            file.copy("x", f"s{index // 50}/x{index}")


def oversized() -> dict[str, Callable[[Path], object]]:
    def text(make: Callable[[], str]) -> Callable[[Path], object]:
        return lambda path: path.write_text(make())

    row, rest = ",".join("0" * 4001), {"B": np.ones((1, 1)), "C": np.ones((1, 1))}
    full_row = ",".join(["0.123456"] * 3999)
    huge, largest = np.broadcast_to(0.0, (6000, 6000)), np.broadcast_to(0.0, (4000, 4000))
    cells = {f"c{index}": np.zeros((1, 1000)).astype(object) for index in range(51)}
    return {
        "sparse-1e9.mtx": text(
            lambda: "%%MatrixMarket matrix coordinate real general\n1000000000 1000000000 0"
        ),
        "sparse-1e9.mat": lambda path: savemat(path, {"A": coo_array((10**9, 10))} | rest),
        "6000-states.mat": lambda path: savemat(path, {"A": huge} | rest, do_compression=True),
        "4001-states-struct.mat": lambda path: savemat(
            path, {"sys": {"A": np.random.default_rng(0).normal(size=(4001, 4001))} | rest}
        ),
        "6000-states-v73.mat": lambda path: save_to_mat(path, {"A": huge} | rest, version="v7.3"),
        "256-MB-unpacked.npz": lambda path: np.savez_compressed(path, A=largest, B=largest),
        "51000-cells.mat": lambda path: savemat(path, cells),
        "5000-fields-v73.mat": crowded_hdf5,
        "4001-states.json": text(lambda: '{"A": [' + f"[{row}]," * 4000 + f'[{row}]], "B": 1, "C": 1}}'),
        "one-long-row.json": text(lambda: '{"A": [' + "0.5," * 35_000_000 + "0]}"),
        "nested.json": text(lambda: "[" * 400_000),
        "4001-states.toml": text(lambda: "A = [" + f"[{row}]," * 4001 + "]"),
        "4001-states.m": text(lambda: "B = 1; C = 1; A = [" + f"{row}\n" * 4001 + "];"),
        "long.m": text(lambda: "x = x + 1;\n" * 1_000_000),
        "doubling.m": text(lambda: "B = 1; C = 1; A = 1;" + "A = [A A; A A];" * 50),
        "arithmetic.m": text(lambda: "B = 1; C = 1; A = ones(1000);" + "A = A * A / 1000;" * 1000),
        "4001-states.csv": text(lambda: f"{row}\n" * 4001),
        "4001-rows.csv": text(lambda: f"{full_row}\n" * 4001),
        "4001-rows.m": text(lambda: "B = 1; C = 1; A = [" + f"{full_row}\n" * 4001 + "];"),
        "4001-rows.xlsx": lambda path: repacked_workbook(
            path, [b"<row>" + b"<c><v>0.25</v></c>" * 3000 + b"</row>"] * 4001
        ),
        "256-MB-unpacked.csv": text(lambda: "".join(f"{name}\n" + f"{row[2:]}\n" * 4000 for name in "AB")),
        "one-long-row.csv": text(lambda: "0.5," * 35_000_000),
        "million-rows.csv": text(lambda: "0.5,1\n" * 1_000_000),
        "320-MB-unpacked.xlsx": lambda path: repacked_workbook(path, [b"<row/>" * 1000] * 53_400),
        "one-long-row.xlsx": lambda path: repacked_workbook(path, [b"<row>", b"<c/>" * 10**7, b"</row>"]),
    }


def refusals(folder: Path) -> None:
    """Each in a new process (on Linux), whose start and imports count."""
    print(markdown_table(["File", "MB", "CPU s", "Peak MB"]))
    for name, write in oversized().items():
        write(path := folder / name)
        answer = subprocess.run(
            [sys.executable, "-c", REFUSE, path], stdout=subprocess.PIPE, text=True
        ).stdout
        if "limit" not in answer:
            sys.exit(f"{name} was not refused for a limit: {answer}")
        seconds, peak, _ = answer.split("\t")
        figures = f"{megabytes(path):.3g}", f"{float(seconds):.2f}", f"{int(peak) / 1e6:.0f}"
        print(markdown_row([name, *figures]), flush=True)
        path.unlink()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=["scaling", "refusals"])
    parser.add_argument("--states", type=int, default=200, help="of the smaller plant")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.figure == "scaling":
            scaling(Path(scratch), arguments.states)
        else:
            refusals(Path(scratch))
