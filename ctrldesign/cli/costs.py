"""`ctrldesign bound` and `ctrldesign tradeoff`."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ctrldesign.cli import options
from ctrldesign.cli.flags import with_flags
from ctrldesign.cli.output import UNMET, note, progress_bar, say, say_json
from ctrldesign.cli.parameters import Argument, Exit, Option
from ctrldesign.cli.signals import interrupting_once, uninterrupted
from ctrldesign.text import number
from plants.errors import InputError

if TYPE_CHECKING:
    from ctrldesign.costs.curve import Tradeoff
    from plants.goals import Bound


def bound(
    plants: Annotated[
        list[str],
        Argument(metavar="PLANT... | SPEC.toml", help="Files, folders or transfer functions; or one spec."),
    ],
    objective: Annotated[str | None, Option(metavar="NAME", help="hinf (the default) or h2.")] = None,
    discrete: options.Discrete = False,
    continuous: options.Continuous = False,
    dt: options.Dt = None,
    sample: options.Sample = None,
    pick: options.Pick = None,
    state_feedback: options.StateFeedback = False,
    nmeas: options.Nmeas = None,
    ncon: options.Ncon = None,
    as_json: options.Json = False,
) -> None:
    """The least H-infinity or H2 norm of any controller.

    For a spec it is given for each such objective and constraint, taken alone.
    """
    from ctrldesign.cli.spec import design_arguments, goals_of, is_spec
    from plants.full_order import full_order_bound
    from plants.goals import H2Norm, HinfNorm

    flags = {"dt": options.stated_time(discrete, continuous, dt), "sample": sample, "pick": pick}
    flags |= {"state_feedback": state_feedback or None, "nmeas": nmeas, "ncon": ncon}
    sources = list(map(options.plant_source, plants))
    objective = objective or (None if any(map(is_spec, sources)) else "hinf")
    asked = design_arguments(sources, objective, {k: v for k, v in flags.items() if v is not None})
    goals = [goal for goal in goals_of(asked) if isinstance(goal, HinfNorm | H2Norm)]
    if not goals:
        raise InputError(
            "The full-order bound is that of an H-infinity or H2 norm, and no goal here is hinf or h2."
        )
    found = []
    for goal in goals:
        entry = {
            "goal": goal.name,
            "title": goal.description,
            "plant": goal.plant.name,
            "bound": None,
            "note": "",
        }
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                entry["bound"] = full_order_bound(goal)
            except InputError as error:
                entry["note"] = with_flags(error.message)
        found.append(entry | ({"note": str(caught[-1].message)} if caught else {}))
    if all(entry["bound"] is None for entry in found):
        raise InputError(str(found[0]["note"]))
    if as_json:
        say_json(found)
        return
    for entry in found:
        of = f" for {entry['plant']}" if entry["plant"] else ""
        least = "" if entry["bound"] is None else f"The least {entry['title']}{of} is {entry['bound']:.5g}. "
        say(f"{least}{entry['note']}".strip())


def tradeoff(
    spec: Annotated[Path, Argument(metavar="SPEC.toml", help="A spec with an objective and a constraint.")],
    limits: Annotated[
        str | None, Option(metavar="A,B,...", help="The limits to try in the place of the constraint's own.")
    ] = None,
    against: Annotated[
        str | None, Option(metavar="N,...", help="Which constraints get them, from 1, if there are several.")
    ] = None,
    order: Annotated[int | None, Option(metavar="K", help="The controller's states; 0 is a gain.")] = None,
    structure: Annotated[str | None, Option(metavar="FORM", help="As for design.")] = None,
    max_time: Annotated[float | None, Option(metavar="S", help="Seconds for the whole curve.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The same seed gives the same result (0).")] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Processes that share the runs.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the table, the figure, and a result for each limit.")
    ] = None,
    figure_format: options.Format = options.FigureFormat.png,
    as_json: options.Json = False,
) -> None:
    """Show what a constraint costs: a design for each of several limits.

    The exit status is 1 if no limit is met. Ctrl-C ends the search and keeps what has been found.
    """
    from ctrldesign.cli.destination import in_flags
    from ctrldesign.cli.spec import command_settings, design_arguments, is_spec
    from ctrldesign.costs import sweep
    from ctrldesign.costs.series import succeeded
    from ctrldesign.folders import prepare_folder
    from ctrldesign.results.json_file import summary

    if not is_spec(spec):
        raise InputError(
            f"{spec} is no spec. A trade-off takes a TOML spec with an objective and a constraint."
        )
    flags = {"order": order, "structure": structure, "max_time": max_time, "seed": seed, "workers": workers}
    asked = design_arguments([spec], None, {k: v for k, v in flags.items() if v is not None})
    goals, constraints, table = (
        asked.pop("goals"),
        asked.pop("subject_to"),
        command_settings(spec)["tradeoff"],
    )
    if not (values := _numbers("--limits", limits or table.get("limits", []))):
        raise InputError("Give the limits to try: --limits A,B,... or, in the spec, limits under [tradeoff].")
    chosen = _chosen(constraints, _numbers("--against", against or table.get("against", [])))
    if out is not None:
        prepare_folder(out)
    with interrupting_once():
        with progress_bar("Designing") as update:
            curve = sweep.tradeoff(
                *(goals, [each.goal for each in chosen], values),
                [each for each in constraints if each not in chosen],
                progress=lambda done, total, objective: update(done, total, number(objective)),
                **asked,
            )
        curve = replace(curve, designs=tuple(map(in_flags, curve)))
        try:
            saved = [] if out is None else _save(curve, out, figure_format)
        finally:
            if as_json:
                say_json(
                    [{"limit": limit} | summary(each) for limit, each in zip(values, curve, strict=True)]
                )
            else:
                say(str(curve))
        if not saved and not as_json:
            say("Nothing was saved. Add --out DIR for the designs and the figure.")
        for line in saved:
            (note if as_json else say)(line)
    if not any(map(succeeded, curve)):
        raise Exit(UNMET)


def _numbers(flag: str, given: object) -> list[float]:
    """The numbers in a flag's text, or in a spec's number or list."""
    entries = given if isinstance(given, list) else str(given).replace(",", " ").split()
    try:
        return [float(each) for each in entries]
    except (TypeError, ValueError):
        raise InputError(f"{flag} takes numbers with commas between them, not {given!r}.") from None


def _chosen(constraints: list[object], against: list[float]) -> "list[Bound]":
    """The bounds that get the limits. `against` holds their numbers, from 1."""
    from plants.goals import Bound

    bounds = [each for each in constraints if isinstance(each, Bound)]
    if not bounds:
        raise InputError("The spec has no limit to vary. Add a [[constraint]] with at_most or at_least.")
    numbers = against or [1.0] * (len(bounds) == 1)
    if not numbers or not set(numbers) <= set(range(1, len(bounds) + 1)):
        listed = "; ".join(
            f"{k}, the {each.description}{f' for {each.goal.plant.name}' if each.goal.plant.name else ''}"
            for k, each in enumerate(bounds, start=1)
        )
        raise InputError(f"Say with --against N which constraints get the limits: {listed}.")
    return [bounds[int(k) - 1] for k in dict.fromkeys(numbers)]


def _save(curve: "Tradeoff", folder: Path, suffix: str) -> list[str]:
    """Save the curve, its designs and its figure. Returns what to tell the user."""
    from tempfile import TemporaryDirectory

    from ctrldesign.folders import save_beside, save_together
    from ctrldesign.plots.style import figure_file, new_figure, paper_style

    with uninterrupted(), TemporaryDirectory() as scratch:
        contents = {folder / path.name: path.read_bytes() for path in curve.save(scratch)}
        # An earlier curve goes as a whole, or its designs would seem to belong to this one.
        names = [f"tradeoff.{each}" for each in ("csv", *options.FigureFormat)]
        archives = save_together(
            contents, keep=[*folder.glob("limit-*.json"), *(folder / name for name in names)]
        )
    with paper_style():
        figure = new_figure()
        figure.set_size_inches(4.8, 3.4)
        curve.plot(figure.add_subplot())
    table, drawing = folder / "tradeoff.csv", f"tradeoff.{suffix}"
    save_beside(table, contents[table], {drawing: figure_file(figure, suffix)})
    written = ", ".join([drawing, *(path.name for path in contents)])
    return [
        *(f"The earlier curve was moved to {archive}." for archive in archives),
        f"Wrote {written} in {folder}.",
    ]
