"""Which of a file's structs and systems is the plant."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeGuard

import numpy as np

from plants.checks import compatible_times, describe_time
from plants.errors import InputError
from plants.io.assembly.building import Channels, build, stated_channels
from plants.io.assembly.picking import Names, PlantRequest
from plants.io.assembly.roles import CHANNELS, as_used, find_keys, has_matrices, is_transfer, matrix_count
from plants.io.assembly.state_space import refuse_delays, time_base
from plants.io.conventions import is_controller_name, is_likely_plant_name, is_plant_name, plant_likeness
from plants.io.reporting import listed, prefixed, quoted
from plants.io.variables import (
    LOOSE,
    UNNAMED,
    Matrices,
    System,
    Unreadable,
    Workspace,
    attempt,
    bare,
    matrix,
    same_numbers,
    structs,
)
from plants.messages import Argument, Message
from plants.models.model import Model
from plants.models.plant import MATRICES, Plant, dense

_MOST_TRIED = 20  # of a file's plants, in search of one to suggest
_SAME_RESPONSE_RTOL = 1e-7


def find_plant(variables: Mapping[str, Any], request: PlantRequest) -> Model:
    """The one plant that the variables hold, or that the request picks."""
    file = _File(variables, request)
    if request.pick.plant is not None:
        return file.plant(file.picked(request.pick.plant))
    candidates = file.candidates()
    if (
        request.state_feedback
        and candidates == [file.aside.get(LOOSE)]
        and file.has_our_states(candidates[0])
    ):
        candidates = [LOOSE]  # as beside G = tf(ss(A, B, C, D))
    name, plant = file.only_one(candidates)
    if not compatible_times(plant.dt, request.dt):
        for form in (form for form, original in file.aside.items() if original == name):
            other = attempt(file.plant, form)
            if isinstance(other, Model) and compatible_times(other.dt, request.dt):
                return other
    return plant


class _File:
    def __init__(self, variables: Mapping[str, Any], request: PlantRequest) -> None:
        self.variables, self.request, self.pick = variables, request, request.pick
        self.is_workspace = isinstance(variables, Workspace)
        self.aside = variables.set_aside() if isinstance(variables, Workspace) else {}
        self.scopes = {
            name or LOOSE: Names(
                each, partial(variables.field_has_role, name) if isinstance(variables, Workspace) else None
            )
            for name, each in structs(variables.get(UNNAMED, variables))
        }
        self.loose = self.scopes.setdefault(LOOSE, Names(variables))
        self.unread = {
            key if name == LOOSE else f"{name}.{key}": value
            for name, names in self.scopes.items()
            for key, value in names.variables.items()
            if isinstance(bare(value), Unreadable) and bare(value).is_system
        }

    def plant(self, name: str) -> Model:
        if name in self.unread:
            matrix(name, self.unread[name])  # This says why it could not be read.
        names, request = self.scopes[name], self.request
        with prefixed("" if name == LOOSE else name):
            channels = self._channels(names)
            request = replace(request, nmeas=channels.get("nmeas"), ncon=channels.get("ncon"))
            keys = find_keys(names, request, self.is_workspace)
            plant = build(names, keys, request, not isinstance(self.variables, Matrices))
        if name != LOOSE and not names.has("dt", self.pick.names) and not self.loose.has("A", {}):
            outer = self.loose.assign(("dt",), self.pick)  # One dt for all the plants in a file.
            for key in as_used(self.loose, outer, request).values():
                plant = plant.with_dt(time_base(key, self.loose.variables[key]))
        return plant

    def picked(self, name: str) -> str:
        if chosen := Names(self.scopes | self.unread).find(name):
            return chosen
        if key := self.loose.find(name):
            matrix(key, self.loose.variables[key])  # If it could not be read, this says why.
        whole = self._whole()
        holds = listed(whole) if set(whole) - {LOOSE} else self.loose.inventory()
        raise InputError(f"It has no plant called {quoted(name)}. It holds {holds}.")

    def candidates(self) -> list[str]:
        """The names of the structs that may be the plant; failing that, the one about which an error can say most."""
        whole, picked = self._whole(), self.pick.names
        names_matrices = any(picked.get(role) for role in ("A", "B", "C", "num", "den"))
        if LOOSE in whole and (not self.is_workspace or (names_matrices and self._holds_all_picked())):
            return [LOOSE]
        if "format" in self.loose:
            whole = [name for name in whole if name != "controller"]
        whole += [] if names_matrices else list(self.unread)
        for is_unlikely in (self._is_set_aside, self._is_constants, self._is_no_plant):
            whole = [name for name in whole if not is_unlikely(name)] or whole
        rest = [name for name in whole if not is_controller_name(name)]
        if (
            isinstance(self.variables, Workspace)
            and len(rest) == 1
            and (rest == [LOOSE] or is_likely_plant_name(rest[0]))
        ):
            whole = whole if self.variables.is_closed_loop(rest[0]) else rest
        if LOOSE in whole and self._are_ingredients(whole):
            whole.remove(LOOSE)
        whole = self._without_filters(whole)
        with_a = [name for name, names in self.scopes.items() if names.has("A", picked)]
        return whole or with_a[:1] or [max(self.scopes, key=lambda name: matrix_count(self.scopes[name]))]

    def only_one(self, candidates: list[str]) -> tuple[str, Model]:
        """The one plant that all the candidates describe, with its name; an error if they differ.

        A workspace often holds A, B, C, D and the objects made of them, which are one plant.
        """
        if len(candidates) == 1:
            return candidates[0], self.plant(candidates[0])
        first, *others = sorted(candidates, key=self.has_our_states)
        plant = attempt(self.plant, first)
        for name in others if isinstance(plant, Model) else ():
            if self.request.state_feedback and self.has_our_states(name):
                measured = _File(self.variables, replace(self.request, state_feedback=False))
                one, other = attempt(measured.plant, first), attempt(measured.plant, name)
            else:
                one, other = plant, attempt(self.plant, name)
            is_same = _same_response if self.has_our_states(name) else _same_matrices
            if not (
                (isinstance(one, Plant) and isinstance(other, Plant) and is_same(one, other))
                or (_has_delays(one) and _has_delays(other) and _same_response(one, other))
            ):
                break
            if not compatible_times(plant.dt, other.dt):
                raise InputError(
                    f"It holds the same matrices in {describe_time(plant.dt)} ({_shown(first)}) and in "
                    f"{describe_time(other.dt)} ({name}). Choose with ",
                    self.pick.advice(name),
                    ".",
                )
            labels = {
                key: getattr(other, key) for key in ("input_names", "output_names") if not getattr(plant, key)
            }
            plant = plant.with_dt(other.dt).with_labels(**labels)
        else:
            if isinstance(plant, Model):
                return first, plant
        raise self._question(candidates)

    def _question(self, candidates: list[str]) -> InputError:
        """The error that asks for a choice. It suggests the likeliest plant that loads, and says why a likelier does
        not.
        """
        order = sorted(
            candidates, key=lambda name: (not is_plant_name(name), name != LOOSE, -plant_likeness(name))
        )
        order = [name for name in order if not is_controller_name(name)] or order
        several, refusal = f"It holds several plants: {listed(map(_shown, candidates))}.", ""
        for name in order[:_MOST_TRIED]:
            outcome = attempt(self.plant, name)
            if isinstance(outcome, Model):
                return InputError(f"{several} Choose one with ", self.pick.advice(name), ".", refusal)
            refusal = refusal or " " + outcome.reason
        askable = [
            name for name in order[:_MOST_TRIED] if Message(attempt(self.plant, name).reason).arguments
        ]
        advice = Message(" Choose one with ", self.pick.advice(askable[0]), ".") if askable else ""
        return InputError(several, advice, refusal)

    def _channels(self, names: Names) -> Channels:
        """The nmeas and ncon that the user states, or else the plant's own struct, or else the variables outside it."""
        given = {role: count for role in CHANNELS if (count := getattr(self.request, role)) is not None}
        open_roles = tuple(role for role in CHANNELS if role not in given)
        stated = stated_channels(
            self.loose, tuple(role for role in open_roles if role not in names), self.pick
        )
        stated |= stated_channels(names, tuple(role for role in open_roles if role in names), self.pick)
        if len(stated) == 1 and not given and not set(CHANNELS) & self.pick.names.keys():
            (role,), (other,) = stated, set(CHANNELS) - stated.keys()
            raise InputError(
                f"It has {role} but no {other}. Leave {role} out with ",
                self.pick.advice(None, **{role: ""}),
                ", or add ",
                Argument(other, "N", python=f"{other}=N"),
                ".",
            )
        return stated | given

    def _whole(self) -> list[str]:
        picked = self.pick.names
        return [
            name
            for name, names in self.scopes.items()
            if has_matrices(names, picked) or (is_transfer(names, picked) and names.has("den", picked))
        ]

    def _holds_all_picked(self) -> bool:
        return all(name in self.loose for name in self.pick.names.values() if name)

    def _is_set_aside(self, name: str) -> bool:
        return name in self.aside or name.partition(".")[0].partition("(")[0] in self.aside

    def _is_constants(self, name: str) -> bool:
        """Whether a struct holds only scalars. An a and a b beside a model are coefficients, not a second plant."""
        names = self.scopes.get(name)
        if names is None or is_transfer(names, self.pick.names):
            return False
        return not matrix_count(names) and not names.has("C", self.pick.names)

    def _is_no_plant(self, name: str) -> bool:
        """Whether a candidate is only a gain, the variable s, or the num and den beside a saved object."""
        if name == LOOSE:
            return type(self.variables) is Workspace and is_transfer(self.loose, self.pick.names)
        system = self.scopes[name].variables if name in self.scopes else None
        return isinstance(system, System) and system.is_gain_or_variable

    def _without_filters(self, candidates: list[str]) -> list[str]:
        """The candidates without likely filters.

        Beside one state-space model, transfer functions with less of a plant's name are filters or the like.
        """
        scopes = {name: self.scopes[name] for name in candidates if name in self.scopes}
        transfers = [
            name
            for name, names in scopes.items()
            if is_transfer(names, self.pick.names)
            and not (isinstance(self.variables, Workspace) and self.variables.comes_from_matrices(name))
        ]
        rest = [name for name in candidates if name not in transfers]
        if not rest or not set(rest) <= scopes.keys() or any(map(self.has_our_states, rest)):
            return candidates
        if self.request.state_feedback:  # which a transfer function cannot have
            return rest
        has_usual_matrices = not self.is_workspace or self.aside.get(LOOSE) in rest
        likeness = 2 if LOOSE in rest else max(*map(plant_likeness, rest), has_usual_matrices)
        return rest if all(plant_likeness(name) < likeness for name in transfers) else candidates

    def has_our_states(self, name: str) -> bool:
        names = self.scopes.get(name)
        return (
            names is None
            or is_transfer(names, self.pick.names)
            or bool(getattr(names.variables.get("A"), "basis", None))
        )

    def _are_ingredients(self, candidates: list[str]) -> bool:
        """Whether the loose A and B only served to build a system that has more: its C, or a delay."""
        for names in (self.scopes[name] for name in candidates if name != LOOSE and name in self.scopes):
            pairs = [
                [bare(scope.variables.get(scope.find(role) or "")) for scope in (self.loose, names)]
                for role in "AB"
            ]
            if not self.pick.names and all(same_numbers(*pair) for pair in pairs):
                completes = names.has("C", {}) and not self.loose.has("C", {})
                if completes or attempt(refuse_delays, names):
                    return True
        return False


def _shown(name: str) -> str:
    return f"{name} (the loose variables)" if name == LOOSE else name


def _has_delays(outcome: object) -> TypeGuard[Model]:
    return isinstance(outcome, Model) and not isinstance(outcome, Plant)


def _same_matrices(first: Plant, second: Plant) -> bool:
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in MATRICES)


def _same_response(first: Model, second: Model) -> bool:
    """Whether two models have the same response at points off the axes, on the scale of every pole and delay."""
    plants = dense(first), dense(second)
    if len({(plant.D.shape, plant.D11.shape) for plant in plants}) > 1 or first.states > 200:
        return False
    sizes = np.abs(np.concatenate([np.linalg.eigvals(plant.A) for plant in plants]))
    radii = np.unique(np.round(np.log10(sizes[sizes > 1e-6 * sizes.max()] if sizes.any() else [1.0])))
    points = 10**radii * (0.6 + 1.1j)
    return all(
        np.allclose(one, other, rtol=_SAME_RESPONSE_RTOL, atol=1e-12 * np.abs(one).max())
        for one, other in zip(
            *(each.transfer(np.asarray(points, complex)) for each in (first, second)), strict=True
        )
    )
