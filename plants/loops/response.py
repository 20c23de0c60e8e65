"""A loop's and a channel's frequency responses, from those of the models in them."""

from collections.abc import Callable

import numpy as np

from plants.checks import SampleTime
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
    """The loop as its margins see it."""
    dt = controller.dt if loop.wiring.dt is None else loop.wiring.dt
    return Feedback(loop_sampler(loop, controller), loop_poles(loop, controller, dt), dt)


def loop_sampler(loop: Loop, controller: Controller) -> Callable[[Complex], LoopSample]:
    """The loop at values of s or z. One that is broken at a diagram's signals has G = I, and T in the place of KS."""
    wiring, of_controller = loop.wiring, response_of(controller)
    if loop.inputs is not None:
        return around(wiring.models[0].control_response, of_controller, -1.0 if wiring.is_textbook else 1.0)
    path, identity = loop.T.parts[0].path, np.eye(len(loop.outputs), dtype=complex)

    def sample(points: Complex) -> LoopSample:
        T = path.response([model.control_response(points) for model in wiring.models], of_controller(points))
        return LoopSample(np.tile(identity, (len(points), 1, 1)), T)

    return sample


def loop_poles(loop: Loop, controller: Controller, dt: SampleTime) -> Complex:
    """The closed loop's poles in the s-plane, with each model as its dense approximation."""
    wiring = loop.wiring
    if loop.inputs is None:
        return closed_loop_poles(loop.T.parts[0].path.plant, controller, dt)
    return closed_loop_poles(wiring.plant if wiring.is_textbook else wiring.models[0], controller, dt)
