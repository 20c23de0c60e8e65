"""The findings about what was asked, whatever the controller."""

import numpy as np

from ctrldesign.synthesis.diagnosis import measurements_and_controls, split_plant
from ctrldesign.synthesis.request import Request
from ctrldesign.text import listed
from plants.findings import Finding
from plants.loops.channel import Channel
from plants.messages import Message
from plants.models.conditioned_plant import doubt_about
from plants.models.plant import Plant


def inaccurate_plants(request: Request) -> list[Finding]:
    """What an `AccuracyWarning` says of the plants, since Python shows that once and a saved result not at all."""
    models = (goal.subject.wiring.models if goal.subject else (goal.plant,) for goal in request.goals)
    plants = dict.fromkeys(model for each in models for model in each if isinstance(model, Plant))
    return [Finding("inaccurate-plant", doubt) for doubt in dict.fromkeys(map(doubt_about, plants)) if doubt]


def generalised_plant_given_whole(request: Request) -> Finding | None:
    for goal in request.goals:
        if counts := measurements_and_controls(goal):
            plant = goal.plant
            return Finding(
                "generalised-plant",
                f"{plant.name or 'The plant'} looks like a generalised plant, but the controller reads all its "
                f"{plant.outputs} outputs and drives all its {plant.inputs} inputs, z and w among them.",
                facts={"nmeas": counts[0], "ncon": counts[1]},
                advice=Message("say which are y and u with ", split_plant(*counts)),
            )
    return None


def idle_blocks(request: Request) -> Finding | None:
    """The usual cause is a misspelt signal, which becomes a source and cuts a block off."""
    wirings = [goal.subject.wiring for goal in request.goals if goal.subject and goal.subject.wiring.blocks]
    if not wirings:
        return None
    used = np.any([wiring.blocks_on_a_loop() for wiring in wirings], axis=0)
    for goal in request.goals:
        if isinstance(goal.subject, Channel) and goal.subject.wiring.blocks:
            for path, _ in goal.subject.parts:
                used |= path.involved[len(path.wiring.models) :]
    idle = [block.name for block, is_used in zip(request.blocks, used, strict=True) if not is_used]
    if not idle:
        return None
    return Finding(
        "idle-block",
        f"No goal tunes {listed(idle)}, which {'is' if len(idle) == 1 else 'are'} in no loop and on no channel that is "
        f"measured. {wirings[0].loose_ends}",
        facts={"blocks": len(idle)},
        advice="check the signals' names, or add a goal",
    )
