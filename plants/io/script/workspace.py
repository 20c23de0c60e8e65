"""A script's variables as every format gives them, with what the script shows of which make the plant."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice, takewhile
from typing import Any

import numpy as np

from plants.io.conventions import is_likely_plant_name, is_plant_name, plant_likeness
from plants.io.limits import Tally, check_nesting
from plants.io.script.history import ROLE_NAME, SystemGuess
from plants.io.script.statements import Overrides, ScriptRun, Setting
from plants.io.script.systems.model import ExtractedMatrix, ScriptModel
from plants.io.script.values import Cells
from plants.io.text import pieces, plain
from plants.io.variables import LOOSE, Located, System, Unreadable, Variables, Workspace, bare, is_numeric

_OTHER_MEANINGS = re.compile(
    r"[%#].*(?:settl|rise|simulat|integrat|euler|step|constant|diamet|damp|drag|distan|depth|duty|diffus|modulus"
    r"|disturb|volt)"
    r"|[%#].*[\[(, ][cm]?m\b",  # a length
    re.IGNORECASE,
)
_OWN_MEANINGS = re.compile(r"[%#].*(?:sampl|discrete|feed-?through|direct)", re.IGNORECASE)
_MILLISECONDS = re.compile(r"[%#].*(?:(?<![a-z])ms(?:ec)?\b|millisec)")
_DISCRETE_PLANT = re.compile(r"[%#](?!.*control).*discrete\b", re.IGNORECASE)
_LISTED_WITH_MATRICES = re.compile(rf"(?i:{ROLE_NAME.pattern})|[xX]_?0|[QR]|n[xuy]?")
_STEP_SPECIFICATION = re.compile(
    r"p?os|p_?o|mp|t_?[pr]|.*overshoot.*", re.IGNORECASE
)  # Beside them, Ts settles.
_VANISHING_PERIOD = 1e-30
_MOST_POLES_COMPARED = 20  # by the characteristic polynomial, which repeated poles leave accurate


def parse(text: str) -> Variables:
    return Script(plain(text).replace("\u2019", "'").replace("\u2018", "'").replace("\u2026", "..."))


class Script(Workspace):
    """The variables that a script leaves. `overrides` replace the values that it assigns to those variables."""

    def __init__(self, text: str, overrides: Overrides | None = None) -> None:
        self._text, self._overrides, self._run = text, dict(overrides or {}), ScriptRun(text, overrides)
        self._history, self._origins = self._run.history, self._run.history.origins
        tally = Tally()
        super().__init__({name: exported(value, tally) for name, value in self._run.variables.items()})
        self._systems = [
            name
            for name, value in self._run.variables.items()
            if _is_dynamic(bare(value)) or (isinstance(bare(value), dict) and self._origins[name].guess)
        ]
        for name in self._systems:
            counts = self._run.channels.get(self._origins[name].model)
            if self._run.channels and isinstance(record := bare(self[name]), System):
                nmeas, ncon = (exported(count, tally) for count in counts or (None, None))
                self[name] = replace(self[name], value=System(record, nmeas=nmeas, ncon=ncon))
        # Controllers and weights alone are for a plant that comes from elsewhere.
        origins = [self._origins[name] for name in self._systems]
        has_plant = any(not (origin.is_designed or origin.is_named_designed) for origin in origins)
        unset = self._run.scope.unset("the plant")
        if unset and not has_plant and not any(name.lower() in ("a", "den", "plant") for name in self):
            self["plant"] = replace(unset, is_system=True)

    @property
    def settings(self) -> list[Setting]:
        return self._run.settings

    def with_values(self, values: Mapping[Setting, float]) -> "Script":
        """The script worked out again, with these values in the place of its own."""
        return Script(self._text, self._overrides | {setting[:2]: value for setting, value in values.items()})

    def set_aside(self) -> dict[str, str | None]:
        aside: dict[str, str | None] = {}
        first_forms: dict[int, str] = {}
        for name in sorted(
            self._systems, key=lambda name: (not self._is_readable(name), self._origins[name].number)
        ):
            origin = self._origins[name]
            first = first_forms.setdefault(origin.model, name)
            if first != name and (self._origins[first].number < origin.number or not self._is_readable(name)):
                aside[name] = first
            elif self._is_stale(name) or (origin.is_designed and not is_plant_name(name)):
                aside[name] = None
        rest = [name for name in self._systems if name not in aside]
        if stated := self._stated_plants():
            return {name: aside.get(name) for name in (LOOSE, *self._systems) if name not in stated}
        # An unknown function of a system that is still there more likely measures it than makes the plant.
        if any(map(self._is_readable, rest)):
            guesses = [name for name in rest if self._origins[name].guess is SystemGuess.PERHAPS]
            aside |= dict.fromkeys(
                name for name in guesses if not plant_likeness(name) or name.upper() in ("GM", "PM")
            )
        unnamed = [name for name in rest if name not in aside and not self._origins[name].is_named_designed]
        open_loops = [name for name in unnamed if not self.is_closed_loop(name)]
        designed_for = [name for name in unnamed if self._origins[name].number in self._history.designed_for]
        if len(open_loops) == 1 and is_plant_name(open_loops[0]):
            unnamed = open_loops
        elif len(designed_for) == 1 and all(
            plant_likeness(name) < plant_likeness(designed_for[0])
            for name in open_loops
            if name not in designed_for
        ):
            unnamed = designed_for
        if (len(unnamed) == 1 and unnamed[0] in open_loops and is_likely_plant_name(unnamed[0])) or (
            not unnamed and self._has_loose_plant()
        ):
            aside |= dict.fromkeys(name for name in rest if name not in (*aside, *unnamed))
        return aside | self._loose_aside([name for name in rest if name not in aside])

    def comes_from_matrices(self, name: str) -> bool:
        origin = self._origins.get(name.partition(".")[0])
        return origin is not None and self._history.number(self._spelled("A") or "") in origin.sources

    def is_closed_loop(self, name: str) -> bool:
        is_called_plant = is_plant_name(name) and not name.lower().startswith("sys")
        return name in self._origins and self._origins[name].is_unity_loop and not is_called_plant

    def field_has_role(self, struct: str, role: str, keys: Mapping[str, str]) -> bool | None:
        """Whether a struct's field belongs to its plant.

        A struct of parameters may hold a diameter D or a step dt beside the matrices computed from them.
        """
        value = bare(_field(self, name := f"{struct}.{keys[role]}"))
        if role not in ("D", "dt") or np.shape(value) != (1, 1) or value.item() in (0, -1):
            return True
        if name not in self._history.used_fields:
            return True
        if role == "dt" and "A" in keys:
            vanishing = {each: _VANISHING_PERIOD for each in self.settings if each.name == name}
            return _is_sampled_limit(_field(self.with_values(vanishing), f"{struct}.{keys['A']}")) or None
        return None

    def has_role(self, role: str, keys: Mapping[str, str]) -> bool | None:
        key, matrices = keys[role], [keys[each] for each in ("A", "B", "C", "num", "den") if each in keys]
        if key not in self._origins or not set(matrices) <= self._origins.keys():
            return True
        if not matrices:  # a dt beside structs
            return None if self._origins[key].number in self._history.used else True
        origin, value = self._origins[key], bare(self[key])
        partners = self._history.used_as_part[origin.number]
        if role == "C" and isinstance(value, np.ndarray) and self._feeds(key, matrices[:2]):
            if not self._fits(role, keys):
                return False  # a damping
            if value.size == 1:
                return None  # a capacitance, or the C of a single state
        if role == "C" and isinstance(value, System):
            return False  # a controller
        if role == "delay":
            return origin.number not in self._history.used or None
        if (
            key in self._run.results
            or partners.intersection(matrices)
            or role in ("A", "B", "C", "num", "den")
        ):
            return True
        if isinstance(value, System) or getattr(value, "is_system", False):
            return False
        if role == "dt" and self[matrices[0]].owner:
            return False
        if role == "dt":
            return self._is_sample_time(key, matrices)
        if self[key].owner:  # as from ssdata
            return True
        if origin.is_analysis:  # as from [V, D] = eig(A), which may have replaced the plant's own D
            return None if self._history.assigned.count(key) > 1 and role == "D" else False
        if np.size(value) > 1 and role in ("D", "E") and self._feeds(key, matrices[:2]):
            return None if self._fits(role, keys) else False  # a matrix of dampings or masses
        if role == "E" and origin.number in self._history.used_as_input:
            return False
        if role in ("D", "E") and is_numeric(value) and np.any(value) and self._is_result(role, keys):
            return None if self._fits(role, keys) else False
        if np.shape(value) != (1, 1):
            return not (key.islower() and matrices[0].isupper() and isinstance(value, Unreadable))
        if role == "nx" or (role == "D" and not value.any()):
            return True
        if self._feeds(key, matrices[:2]) or (role == "E" and np.size(bare(self[matrices[0]])) > 1):
            return False  # a diameter, a damping, a capacitance
        if (
            abs(origin.number - self._origins[matrices[0]].number) == 3
            and self[key].line == self[matrices[0]].line
        ):
            return True  # as from [A, B, C, D] = tf2ss(...)
        return True if role not in ("D", "E") or self._stands_with(key, matrices, (-1,)) else None

    def _is_sample_time(self, key: str, matrices: list[str]) -> bool | None:
        number, value = self._origins[key].number, bare(self[key])
        if isinstance(value, str) or (
            np.shape(value) == (1, 1) and (value.dtype == bool or value.item() in (0, -1))
        ):
            return True
        if _MILLISECONDS.search(self._remarks(key)[-1]) and is_numeric(value) and np.all(value >= 1):
            return None
        if self._feeds(key, matrices):
            limit = Script(self._text, self._overrides | {key: _VANISHING_PERIOD})
            return _is_sampled_limit(limit.get(matrices[0])) or None
        if number in self._history.discretizes or matrices[0] in self._history.used_as_step[number]:
            return False
        if key.lower() == "ts" and any(map(_STEP_SPECIFICATION.fullmatch, self)):
            return bool(_OWN_MEANINGS.search(self._remarks(key)[-1])) or None
        first = self._origins[matrices[0]].number
        if first in self._history.used_as_discrete:
            return not self._is_called_otherwise(key) or None
        is_listed = self._stands_with(key, matrices, (-1, 1))
        remarks, is_plausible = "\n".join(self._remarks(key)), not _looks_continuous(self[matrices[0]])
        if first in self._history.used_as_continuous:
            return None if is_listed or (is_plausible and _OWN_MEANINGS.search(remarks)) else False
        # Scripts for Simulink set the controller's period beside a continuous plant, and never use it.
        ends_list = all(map(ROLE_NAME.fullmatch, self._history.assigned[number:]))
        return (is_listed and (is_plausible or ends_list or bool(_DISCRETE_PLANT.search(remarks)))) or None

    def _is_result(self, role: str, keys: Mapping[str, str]) -> bool:
        """Whether a D or E is a result, as E = A - L*C, D = det(A) and errors e are.

        D = C*B is none: it is the feedthrough of a derivative.
        """
        sources = self._origins[keys[role]].sources
        from_a, from_b = (self._history.number(keys[each]) in sources for each in "AB")
        is_errors = keys[role] == "e" and keys["A"].isupper()
        return (from_a and not from_b) if role == "D" else from_a or from_b or is_errors

    def _fits(self, role: str, keys: Mapping[str, str]) -> bool:
        """Whether the C, D or E has the size for its role, as far as the other matrices are known."""
        A, B, C, D, E = (np.shape(bare(self.get(keys.get(each, "")))) for each in "ABCDE")
        if not (A and B):
            return True
        return {"C": A[0] in C, "D": not C or (C[0], B[1]) == D, "E": E == A}[role]

    def _feeds(self, key: str, matrices: list[str]) -> bool:
        return any(self._origins[key].number in self._origins[name].sources for name in matrices)

    def _stands_with(self, key: str, matrices: list[str], directions: tuple[int, ...]) -> bool:
        """Whether a variable serves nothing else, and is set next to the matrices, as in a list of them."""
        number, assigned = self._origins[key].number, self._history.assigned
        if number in self._history.used or self._is_called_otherwise(key):
            return False
        neighbours = (
            takewhile(_LISTED_WITH_MATRICES.fullmatch, assigned[number::step]) for step in directions
        )
        is_named = bool(_OWN_MEANINGS.search(self._remarks(key)[-1]))
        return is_named or any(name in matrices for names in neighbours for name in names)

    def _is_called_otherwise(self, key: str) -> bool:
        remarks = "\n".join(self._remarks(key))
        return bool(_OTHER_MEANINGS.search(remarks)) and not _OWN_MEANINGS.search(remarks)

    def _remarks(self, key: str) -> list[str]:
        """The line that sets a variable, after the line above if that is a comment."""
        line = self[key].line
        *above, own = islice(pieces(self._text, "\n"), max(line - 2, 0), line)
        return [*(text for text in above if text.lstrip().startswith(("%", "#"))), own]

    def _stated_plants(self) -> list[str]:
        """What the script itself calls its plant: the function's results, or what it gives to hinfsyn."""
        results = self._run.results
        unknown = [name for name in results if is_plant_name(name) and isinstance(bare(self.get(name)), dict)]
        stated = [name for name in results if name in self._systems or name in unknown]
        stated += [name for name, parts in self._run.unpacked.items() if parts[0] in results and name in self]
        stated += [LOOSE] * any(name.lower() in ("a", "den") for name in results)
        stated = [name for name in stated if name == LOOSE or not self._origins[name].is_designed]
        given = [name for name in self._systems if self._origins[name].model in self._run.channels]
        return stated or (given if all(map(self._is_readable, given)) else [])

    def _loose_aside(self, systems: list[str]) -> dict[str, str | None]:
        """The loose matrices as an entry of `set_aside`, if they only served to make one of the `systems`."""
        if not systems:
            return {}
        if not self._has_loose_plant():
            return {} if self._has_loose_transfer(systems) else {LOOSE: None}
        keys = [key for key in map(self._spelled, "ABC") if key]
        blocks = {
            self._origins[key].number for key in keys if key.upper() != "C" or self._is_output_matrix(key)
        }
        for name in systems:
            origin = self._origins[name]
            if blocks <= origin.blocks and not origin.is_closed:
                return {LOOSE: name if origin.is_plain else None}
            if blocks <= origin.sources and "C" in self._systems:  # Its name has gone to a controller.
                return {LOOSE: None}
        return {LOOSE: None} if any(self._origins[key].is_designed for key in keys[:2]) else {}

    def _has_loose_plant(self) -> bool:
        """Whether the loose variables are a plant. Scalars in formulas, and polynomials called A and B, are not."""
        A, B = self._spelled("A"), self._spelled("B")
        if not (A and B) or A in self._systems:
            return False
        shape = np.shape(bare(self[A]))
        if shape == (1, 1) or not shape:
            number = self._origins[A].number if A in self._origins else -1
            is_block = any(number in self._origins[name].blocks for name in self._systems)
            return is_block or (A == "A" and (not shape or number not in self._history.used))
        return shape[0] == shape[1]

    def _has_loose_transfer(self, systems: list[str]) -> bool:
        """Whether num and den are typed in, and no system but a closed loop takes their place."""
        origins = [self._origins[key] for key in map(self._spelled, ("num", "den")) if key]
        if len(origins) < 2 or any(origin.sources for origin in origins):
            return False
        numbers = {origin.number for origin in origins}
        made = [name for name in self._systems if numbers & self._origins[name].sources]
        if made:
            return all(name in made and self._origins[name].is_named_designed for name in systems) and all(
                self._origins[name].is_closed for name in made
            )
        return not (numbers & self._history.used and any(map(is_likely_plant_name, systems)))

    def _spelled(self, role: str) -> str | None:
        return next((name for name in (role, role.swapcase(), role.title()) if name in self._origins), None)

    def _is_output_matrix(self, name: str) -> bool:
        """Whether a C is an output matrix by its size, and so no controller or capacitance."""
        C, A = bare(self[name]), bare(self[self._spelled("A") or name])
        return isinstance(C, np.ndarray) and (C.size > 1 or np.size(A) == 1)

    def _is_readable(self, name: str) -> bool:
        return not isinstance(bare(self[name]), Unreadable)

    def _is_stale(self, name: str) -> bool:
        """Whether a matrix that ssdata gave was changed since."""
        number = self._origins[name].number
        return any(not 0 <= self._history.number(part) < number for part in self._run.unpacked.get(name, ()))


def _field(variables: Any, path: str) -> Any:
    for name in path.split("."):
        variables = bare(variables).get(name) if isinstance(bare(variables), dict) else None
    return variables


def _is_square(A: Any) -> bool:
    return (
        isinstance(A, np.ndarray) and A.size > 0 and A.shape == A.shape[::-1] and bool(np.isfinite(A).all())
    )


def _is_sampled_limit(value: Any) -> bool:
    """Whether an A, worked out for a vanishing Ts, is that of a sampled system.

    Its poles then go to 1, or stay at 0 for a delay. They do not if Ts is a time constant.
    """
    if not _is_square(A := bare(value)):
        return False
    if len(A) > _MOST_POLES_COMPARED:
        return np.allclose(A, np.eye(len(A)))
    ones = round(np.trace(A).real)
    return 0 < ones <= len(A) and np.allclose(np.poly(A), np.poly(1.0 * (np.arange(len(A)) < ones)))


def _looks_continuous(value: Any) -> bool:
    """Whether an A has a pole to the left of -1, where sampling puts none."""
    if not _is_square(A := bare(value)):
        return False
    poles = np.linalg.eigvals(A) if len(A) <= _MOST_POLES_COMPARED else np.trace(A) / len(A)  # or their mean
    return bool(np.min(poles.real) < -1.001)


def _is_dynamic(value: Any) -> bool:
    """Whether a value may be a plant. A gain is none, nor is the variable s."""
    if not isinstance(value, ScriptModel):
        return isinstance(value, Unreadable) and value.is_system
    return not value.record.is_gain_or_variable


def exported(value: Any, tally: Tally, depth: int = 0) -> Any:
    check_nesting(depth)
    if isinstance(value, Located):
        if isinstance(part := value.value, ExtractedMatrix):
            block = part.model.record[part.role]
            return Located(block.value, value.line, part.model.record, None if part.is_known else block.basis)
        return replace(value, value=exported(value.value, tally, depth))
    if isinstance(value, ExtractedMatrix):
        return exported(Located(value, None), tally, depth)
    if isinstance(value, Cells):
        tally.add(variables=sum(map(len, value.rows)))
        return [
            exported(cell, tally, depth + 1) for cells in zip(*value.rows, strict=False) for cell in cells
        ]
    if isinstance(value, dict):
        tally.add(variables=len(value))
        return {name: exported(field, tally, depth + 1) for name, field in value.items()}
    return value.record if isinstance(value, ScriptModel) else value
