"""Keeps the import paths of modules that have moved, for programs and pickles that name them."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType


def keep_importable(package: str, moves: Mapping[str, str]) -> None:
    """Each key then gives the module that its value names. Both are relative to `package`."""
    sys.meta_path.append(_Aliases({f"{package}.{old}": f"{package}.{new}" for old, new in moves.items()}))


class _Aliases:
    def __init__(self, moves: dict[str, str]) -> None:
        self._moves = moves

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._moves else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._moves[module.__name__])
