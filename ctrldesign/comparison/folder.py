"""A comparison on disk: its settings, and a file for each finished run."""

import json
import os
from pathlib import Path
from typing import Any

from ctrldesign.comparison.record import Record
from ctrldesign.folders import prepare_folder
from ctrldesign.strict_json import dumps
from plants.errors import InputError
from plants.io import RESULT_FORMAT, check_format, read_json, write_atomically

SETTINGS_FILE = "comparison.json"

Key = tuple[int, int]  # the problem's index and the solver's
Settings = dict[str, Any]


class Folder:
    """A comparison's folder. It gives records by key as a dict would, but keeps none of them in memory."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    def settings(self) -> Settings:
        file = self.path / SETTINGS_FILE
        if not file.is_file():
            raise InputError(f"{self.path} holds no comparison: it has no {SETTINGS_FILE}.")
        document = read_json(file)
        check_format(document, file)
        settings = document.get("settings")
        if not isinstance(settings, dict) or not {"problems", "solvers", "violation_tol"} <= settings.keys():
            raise InputError(f"{file} is damaged. Run the comparison again in a new folder.")
        return settings

    def start_or_resume(self, settings: Settings) -> None:
        """Starts a comparison here, or checks that the one here is the same."""
        runs = self.path / "runs"
        if (self.path / SETTINGS_FILE).exists():
            if differences := _differences(self.settings(), settings):
                raise InputError(
                    f"{self.path} holds a comparison with other settings: {'; '.join(differences[:3])}. "
                    "Repeat its settings to resume it, or choose another folder."
                )
        elif runs.is_dir() and any(runs.iterdir()):
            raise InputError(f"{runs} holds files, but there is no {SETTINGS_FILE}. Choose another folder.")
        prepare_folder(self.path)
        prepare_folder(runs)
        write_atomically(self.path / SETTINGS_FILE, dumps({"format": RESULT_FORMAT, "settings": settings}))

    def get(self, key: Key) -> Record | None:
        """The record of a run; None if its file is missing or damaged, so that the run has to be made."""
        try:
            document = json.loads(self._file(key).read_bytes())
            if document["format"] > RESULT_FORMAT:
                check_format(document, self._file(key))
            return Record.from_dict(document)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def __setitem__(self, key: Key, record: Record) -> None:
        write_atomically(self._file(key), dumps({"format": RESULT_FORMAT} | record.to_dict()))

    def _file(self, key: Key) -> Path:
        return self.path / "runs" / f"{key[0]:04d}-{key[1]}.json"


def _differences(saved: Settings, asked: Settings) -> list[str]:
    differences = []
    for name, new in asked.items():
        old = saved.get(name)
        if name == "solvers" and list(old or ()) != list(new):
            differences.append(f"the solvers were {','.join(old or ())}")
        elif old == new:
            continue
        elif name == "solvers":
            differences += [
                f"{label} was {saved[name][label]}" for label in new if saved[name][label] != new[label]
            ]
        elif name == "digest":
            differences.append("the problems have changed")
        else:
            differences.append(f"{name} was {old}, not {new}")
    return differences
