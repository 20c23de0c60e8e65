"""What a goal can be asked of: a model, or a loop, channel or diagram around models."""

from typing import TypeAlias

import numpy as np

from plants.loops.channel import Channel
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.loops.wiring import Path, Wiring
from plants.lti.foreign import System
from plants.models.model import Model
from plants.models.plant import as_model

Wired: TypeAlias = Loop | Channel | Diagram
Subject: TypeAlias = Model | Wired
SubjectLike: TypeAlias = "Model | Loop | Channel | Diagram | System"


def as_subject(value: object) -> Subject:
    """Checks what a user gives, and makes a plant of another library's system."""
    return value if isinstance(value, Wired) else as_model(value)


def plant_of(subject: Subject) -> Model:
    """The model that the controller sees: the subject itself, or its whole loop or diagram without the weights."""
    return subject if isinstance(subject, Model) else subject.wiring.plant


def whole_of(wiring: Wiring) -> Loop | Diagram:
    """The loop or diagram that has this wiring, with nothing cut."""
    return Diagram.of(wiring) if wiring.blocks else Loop.of(wiring)


def control_channel(wiring: Wiring) -> Channel:
    """The channel from an input that is added to the controller's output, to the controller's measurement."""
    into, out_of = wiring.from_controller, wiring.to_controller
    return Channel.of(Path(wiring, (), into, out_of, np.asarray(out_of @ into)), "u -> y")
