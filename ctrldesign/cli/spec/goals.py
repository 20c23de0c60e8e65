"""The objectives and constraints of a spec.

A goal that is listed in `plants.goals.GOALS` needs nothing here: its keys are the arguments of its class.
"""

from collections.abc import Sequence
from dataclasses import replace
from inspect import Parameter, signature

from ctrldesign.cli.spec.forms import Table, as_list, check_keys, form_of, suggestion
from ctrldesign.cli.spec.subjects import FORMS, Subjects
from plants.errors import InputError
from plants.goals import GOALS, Bound, Goal, Margins, Stabilize, default_goal
from plants.io.reporting import quoted

SHARED_OPTIONS = ("eps", "margin")  # the top of the spec may give these for every goal


def read_goals(entry: Table, document: Table, subjects: Subjects, bounded: bool) -> Sequence[Goal | Bound]:
    """One objective, or if `bounded` one constraint, for each plant, loop or diagram that `entry` names."""
    form = form_of(entry, FORMS)
    if "channel" in entry and "channel" not in form.keys:
        raise InputError('A channel belongs to a loop. Write loop = "NAME or FILE" in the place of plant.')
    if entry.get("goal") == "margins":
        if not bounded:
            raise InputError(
                'margins is a constraint. To make them as large as can be, use goal = "disk-margin".'
            )
        options = _options(Margins, entry, document, ())
        return [Margins(subject, **options) for subject in form.read(subjects, entry)]

    kind = _goal_class(entry["goal"]) if "goal" in entry else None
    options = _options(kind or Goal, entry, document, ("at_most", "at_least") if bounded else ("weight",))
    measured = form.read(subjects, entry)
    if kind and kind.measures_channel and "channel" in form.keys and "channel" not in entry:
        raise InputError(f'The {kind.title} needs a channel, such as channel = "S".')
    goals = [kind(each, **options) if kind else replace(default_goal(each), **options) for each in measured]
    return [_bound(goal, entry) for goal in goals] if bounded else goals


def count_goals(entry: object) -> int:
    """How many goals `read_goals` would make, without reading any plant."""
    return len(as_list(entry.get(form_of(entry, FORMS).marker))) if isinstance(entry, dict) else 0


def _goal_class(name: object) -> type[Goal]:
    if not isinstance(name, str) or name.lower() not in GOALS:
        raise InputError(f"There is no goal {quoted(name)}.{suggestion(name, (*GOALS, 'margins'))}")
    return GOALS[name.lower()]


def _options(kind: type, entry: Table, document: Table, other_keys: Sequence[str]) -> Table:
    """The arguments of `kind` that the spec gives. Any key of `entry` that is unknown, or missing, is refused."""
    subject_keys = form_of(entry, FORMS).keys  # in a diagram `at` is a signal, and never the goal's argument
    _, *parameters = signature(kind).parameters.values()
    own = {each.name: each for each in parameters if each.name not in ("weight", "subject", *subject_keys)}
    check_keys(entry, ("goal", *subject_keys, *own, *other_keys))
    options = {key: document[key] for key in SHARED_OPTIONS if key in own and key in document}
    options |= {key: entry[key] for key in (*own, "weight") if key in entry}
    for key, parameter in own.items():
        if parameter.default is Parameter.empty and key not in options:
            needed = (
                "the size of the perturbations. Give --eps E (eps = E)" if key == "eps" else f"the key {key}"
            )
            raise InputError(f"The goal {entry['goal']} needs {needed}.")
    return options


def _bound(goal: Goal, entry: Table) -> Goal | Bound:
    given = [key for key in ("at_most", "at_least") if key in entry]
    if isinstance(goal, Stabilize):
        if given:
            raise InputError(f"stabilize takes a margin, not {given[0]}.")
        return goal
    key = "at_least" if goal.maximized else "at_most"
    if given != [key]:
        raise InputError(f"A constraint on the {goal.title} needs {key} = LIMIT, and no other bound.")
    return Bound(goal, entry[key])
