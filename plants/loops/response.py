"""A loop's and a channel's frequency responses, from those of the models in them."""

import numpy as np

from plants.controllers.controller import Controller
from plants.frequency.feedback import Feedback, LoopSample, around, solved
from plants.frequency.transfer import Response, closed_loop_poles, response_of
from plants.loops.loop import Loop
from plants.loops.wiring import Path
from plants.measures.resolvent import Complex


def path_response(path: Path, controller: Controller) -> Response:
    """As `Path.response`, at many points at once."""
    wiring = path.wiring
    blocks = [*map(response_of, wiring.models), response_of(controller)]

    def response(points: Complex) -> Complex:
        gain, row, column = np.tile(wiring.joined.astype(complex), (len(points), 1, 1)), 0, 0
        for block in blocks:
            values = block(points)
            outputs, inputs = values.shape[1:]
            gain += wiring.driven[:, row : row + outputs] @ values @ wiring.read[column : column + inputs]
            row, column = row + outputs, column + inputs
        signals = solved(
            np.eye(len(wiring.signals), dtype=complex) - gain * wiring.passed(path.cut), gain @ path.into
        )
        return path.out_of @ signals + path.direct

    return response


def feedback_of(loop: Loop, controller: Controller) -> Feedback:
    wiring = loop.wiring
    dt = controller.dt if wiring.dt is None else wiring.dt
    if loop.inputs is not None:
        model = wiring.models[0]
        sign = wiring.read[model.inputs, 0]
        poles = closed_loop_poles(model if sign > 0 else wiring.plant, controller, dt)
        return Feedback(around(response_of(model), response_of(controller), sign), poles, dt)
    path, identity = loop.T.parts[0].path, np.eye(len(loop.outputs), dtype=complex)
    T = path_response(path, controller)
    return Feedback(
        lambda points: LoopSample(np.tile(identity, (len(points), 1, 1)), T(points)),
        closed_loop_poles(path.plant, controller, dt),
        dt,
    )
