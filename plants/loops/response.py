"""A loop's and a channel's frequency responses, from those of the models in them."""

import numpy as np

from plants.controllers.controller import Controller
from plants.frequency.feedback import Feedback, LoopSample, around
from plants.frequency.transfer import closed_loop_poles, response_of
from plants.loops.channel import Channel
from plants.loops.loop import Loop
from plants.measures.resolvent import Complex


def channel_response(channel: Channel, controller: Controller, points: Complex) -> Complex:
    """The channel's transfer matrix at each value of s or z."""
    models = [model.control_response(points) for model in channel.wiring.models]
    return channel.response(points, models, response_of(controller)(points))


def feedback_of(loop: Loop, controller: Controller) -> Feedback:
    """The loop as its margins see it. One that is broken at a diagram's signals has G = I, and T in the place of KS."""
    wiring, of_controller = loop.wiring, response_of(controller)
    dt = controller.dt if wiring.dt is None else wiring.dt
    if loop.inputs is not None:
        model, sign = wiring.models[0], -1.0 if wiring.is_textbook else 1.0
        poles = closed_loop_poles(model if sign > 0 else wiring.plant, controller, dt)
        return Feedback(around(model.control_response, of_controller, sign), poles, dt)
    path, identity = loop.T.parts[0].path, np.eye(len(loop.outputs), dtype=complex)

    def sample(points: Complex) -> LoopSample:
        T = path.response([model.control_response(points) for model in wiring.models], of_controller(points))
        return LoopSample(np.tile(identity, (len(points), 1, 1)), T)

    return Feedback(sample, closed_loop_poles(path.plant, controller, dt), dt)
