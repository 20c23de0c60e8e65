"""Holds the reader of MATLAB text to Octave and its control package: Octave's value, or a refusal.

python benchmarks/octave.py generated [--count 4000] [--first 0] [--record FILE]
python benchmarks/octave.py folder FOLDER

The second form runs the scripts of a folder in Octave, so give it only scripts that you trust.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from select import select
from subprocess import DEVNULL, PIPE
from typing import Any

from common import markdown_row, markdown_table  # isort: skip

import numpy as np
from script_generator import HELPERS, generate

from plants import InputError, Plant, load
from plants.io.script import parse
from plants.io.text import read_text
from plants.io.variables import bare

POINT = 0.37 + 1.21j  # where transfer functions are compared, with 3 times this
RTOL = 1e-7
BATCH = 250  # scripts for one process
PATIENCE = 2  # seconds for one script in Octave

# Prints a line of JSON for each script: its matrices, and the time base and two values of each system.
RUNNER = r"""
function text = numbers_(x)
  x = double(full(x));
  text = sprintf('{"shape": [%d, %d], "numbers": "%s"}', size(x), sprintf('%.17g ', real(x), imag(x)));
end
function text = described_(x)
  text = 'null';
  try
    if isa(x, 'lti')
      values = [];
      for point = POINT * [1 3]
        if isa(x, 'ss')
          [a, b, c, d, e] = dssdata(x);
          values = [values, c * ((point * e - a) \ b) + d];
        else
          [n, d] = tfdata(x);
          values = [values, cellfun(@(n, d) polyval(n, point) / polyval(d, point), n, d)];
        end
      end
      text = sprintf('{"dt": %.17g, "response": %s}', x.tsam, numbers_(values));
    elseif (isnumeric(x) || islogical(x)) && ndims(x) == 2 && numel(x) < 1000
      text = numbers_(x);
    end
  end
end
function text = run_(varargin)
  try
    evalc('source(getappdata(0, "script"))');
    failed_ = 'false';
  catch
    failed_ = 'true';
  end
  text_ = sprintf('{"failed_": %s', failed_);
  try
    plant_ = eval(getappdata(0, 'plant'));
  end
  for name_ = setdiff(who()', {'text_', 'failed_', 'varargin', 'ans'})
    text_ = [text_ sprintf(', "%s": %s', name_{1}, described_(eval(name_{1})))];
  end
  text = [text_ '}'];
end
""".replace("POINT", f"({POINT.real} + {POINT.imag}i)")


def in_octave(folder: Path, jobs: list[tuple[Path, str]], setup: str = "") -> list[dict[str, Any]]:
    """The variables after each script; plant_ is the value of the job's expression.

    One process runs them all, unless it hangs or crashes on one, which then counts as failed.
    """
    for function in re.finditer(r"(?ms)^function text = (\w+).*?^end$", RUNNER):  # Files outlive `clear all`.
        (folder / f"{function[1]}.m").write_text(function[0] + "\n")
    start = f"pkg load control; warning('off', 'all'); crash_dumps_octave_core(false); addpath('{folder}');"
    answers: list[dict[str, Any]] = []
    while len(answers) < len(jobs):
        calls = [
            f"cd('{path.parent}'); setappdata(0, 'script', '{path}'); setappdata(0, 'plant', '{plant}');"
            "printf('\\n@%s\\n', run_()); fflush(stdout);"
            for path, plant in jobs[len(answers) :]
        ]
        (runner := folder / "runner.m").write_text("\n".join([start, setup, *calls]))
        command, output = ["octave-cli", "--quiet", "--no-init-file", str(runner)], b""
        with subprocess.Popen(command, cwd=folder, stdin=DEVNULL, stdout=PIPE, stderr=DEVNULL) as octave:
            assert octave.stdout is not None
            try:
                while select([octave.stdout], [], [], PATIENCE if output else 5 * PATIENCE)[0] and (
                    more := os.read(octave.stdout.fileno(), 2**16)
                ):
                    output += more
            finally:
                octave.kill()
        answers += [json.loads(line[1:]) for line in output.splitlines() if line.startswith(b"@{")]
        answers += [{"failed_": True}] * (len(answers) < len(jobs))
    return answers


def as_array(described: dict[str, Any]) -> np.ndarray:
    real, imaginary = np.array(described["numbers"].replace("NA", "nan").split(), dtype=float).reshape(2, -1)
    return np.vectorize(complex, otypes=[complex])(real, imaginary).reshape(described["shape"], order="F")


def response(plant: Plant) -> np.ndarray:
    B, C = np.hstack([plant.B1, plant.B]), np.vstack([plant.C1, plant.C])
    D = np.block([[plant.D11, plant.D12], [plant.D21, plant.D]])
    return np.hstack(
        [C @ np.linalg.solve(s * np.eye(plant.states) - plant.A, B) + D for s in (POINT, 3 * POINT)]
    )


def close(ours: np.ndarray, theirs: np.ndarray) -> bool:
    size = np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
    return ours.shape == theirs.shape and np.allclose(ours, theirs, RTOL, RTOL * size + 1e-12, equal_nan=True)


def is_same_plant(plant: Plant, described: dict[str, Any] | None) -> bool:
    if not described or "response" not in described:
        return False
    dt = -1 if plant.dt is True else plant.dt or 0
    return described["dt"] in (dt, -2) and close(response(plant), as_array(described["response"]))


def wrong_matrices(text: str, theirs: dict[str, Any]) -> tuple[int, list[str]]:
    """How many matrices the reader claims to know, and which of them are not Octave's."""
    ours = {
        name: value.value
        for name, value in parse(text).items()
        if isinstance(bare(value), np.ndarray)
        and not value.basis
        and name.isidentifier()
        and value.value.size < 1000
    }
    wrong = [
        name
        for name in ours
        if "shape" not in (theirs.get(name) or {}) or not close(ours[name], as_array(theirs[name]))
    ]
    return len(ours), wrong


def generated(folder: Path, seeds: range, record: Path | None) -> None:
    for name, text in HELPERS.items():
        (folder / name).write_text(text + "\n")
    scripts = {seed: generate(seed) for seed in seeds}
    for seed, script in scripts.items():
        (folder / f"script{seed}.m").write_text(script.text)
    jobs = [(folder / f"script{seed}.m", script.plant) for seed, script in scripts.items()]
    counts, sample = Counter[str](), []

    def answers() -> Iterator[dict[str, Any]]:
        for start in range(0, len(jobs), BATCH):
            yield from in_octave(folder, jobs[start : start + BATCH], "prepare")
            print(f"{min(start + BATCH, len(jobs))} scripts: {dict(counts)}", file=sys.stderr)

    for (path, _), script, theirs in zip(jobs, scripts.values(), answers(), strict=True):
        if theirs["failed_"] or not theirs.get("plant_"):
            counts["Octave fails or hangs"] += 1
            continue
        known, wrong = wrong_matrices(script.text, theirs)
        wrong = [name for name in wrong if not (script.has_tf2ss and name in tuple("ABC"))]
        try:
            outcome = "Octave's plant" if is_same_plant(load(path), theirs["plant_"]) else "Another plant"
        except InputError:
            outcome = "Refused"
        counts.update({outcome: 1, "Matrices known": known, "Matrices wrong": len(wrong)})
        if wrong or outcome == "Another plant":
            print(f"{path.name}: {outcome}, {wrong}\n{script.text}", file=sys.stderr)
        values = as_array(theirs["plant_"]["response"])
        if np.isfinite(values).all():
            answer = {
                "dt": theirs["plant_"]["dt"],
                "real": values.real.tolist(),
                "imag": values.imag.tolist(),
            }
            sample.append({"script": script.text, "loads": outcome != "Refused"} | answer)
    print(markdown_table(["Outcome", "Count"]))
    for row in sorted(counts.items()):
        print(markdown_row(map(str, row)))
    if record:
        record.write_text("[\n" + ",\n".join(map(json.dumps, sample)) + "\n]\n")


def own_scripts(folder: Path, scripts: Path) -> None:
    """Loads each script, follows the advice to pick a plant, and looks for that plant among Octave's."""
    silent = (
        "figure plot subplot step impulse bode bodemag nyquist rlocus pzmap sigma margin legend title xlabel ylabel "
        "grid sgrid hold axis xlim ylim close clc pause printsys stepinfo saveas"
    )
    for name in silent.split():  # Nothing is drawn.
        (folder / f"{name}.m").write_text(
            f"function varargout = {name}(varargin)\nvarargout = cell(1, nargout);\nend\n"
        )
    for name in ("pade.m", "tf2ss.m"):
        (folder / name).write_text(HELPERS[name] + "\n")
    print(markdown_table(["Script", "Loads", "Beside Octave"]))
    loose = 'ss(A, B, C, eval("D", "0"))'
    paths = sorted(scripts.resolve().glob("*.m"))
    for path, theirs in zip(paths, in_octave(folder, [(path, loose) for path in paths]), strict=True):
        options: dict[str, Any] = {}
        plant = None
        for _ in range(3):
            try:
                plant = load(path, **options)
                break
            except InputError as error:
                message = str(error)
                if "state_feedback=True" in message:
                    options["state_feedback"] = True
                elif advice := re.search(r'pick="((?:(?!NAME)[^"])+)"', message):
                    options["pick"] = advice[1]
        if plant is None:
            print(markdown_row([path.name, "no", message.partition(": ")[2][:150]]))
            continue
        loads, text = f"with {options}" if options else "yes", read_text(path)
        if not isinstance(plant, Plant) or re.match(r"(?:\s*+[%#].*+)*+\s*+function\b", text):
            print(markdown_row([path.name, loads, "not compared: a delay or a function"]))
            continue
        same = [name for name, value in theirs.items() if name != "failed_" and is_same_plant(plant, value)]
        same += ["A"] * ("shape" in (theirs.get("A") or {}) and close(plant.A, as_array(theirs["A"])))
        verdict = (
            f"equals {', '.join(same)}"
            if same
            else "Octave stops before it"
            if theirs["failed_"]
            else "DIFFERS"
        )
        wrong = [] if theirs["failed_"] else wrong_matrices(text, theirs)[1]
        wrong = [name for name in wrong if not ("tf2ss" in text and name in tuple("ABC"))]
        print(markdown_row([path.name, loads, verdict + f"; WRONG {wrong}" * bool(wrong)]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=["generated", "folder"])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--count", type=int, default=4000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--record", type=Path, help="write the scripts and Octave's answers, for the tests")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.source == "generated":
            generated(
                Path(scratch), range(arguments.first, arguments.first + arguments.count), arguments.record
            )
        else:
            own_scripts(Path(scratch), arguments.folder)
