"""A channel as a table of its open loop's frequency response, from the responses of the wiring's models."""

import math
from collections.abc import Sequence

import numpy as np

from plants.loops.channel import Channel
from plants.loops.weighted import Band
from plants.loops.wiring import Path
from plants.lti.tabulation import Tabulation
from plants.measures.resolvent import Complex
from plants.measures.tabulated import OpenLoopPoles, ResponseTable


def can_tabulate(channel: Channel) -> bool:
    """Whether the channel is one closed loop between two weights, in which every block's poles count."""
    return len(channel.parts) == 1 and bool(channel.parts[0].path.counted.all())


def channel_table(
    channel: Channel,
    models: Sequence[Complex],
    tabulation: Tabulation,
    poles: OpenLoopPoles,
    band: Band = (0.0, math.inf),
) -> ResponseTable:
    """The table of a channel that `can_tabulate`.

    `models` has the response from u to y of each of `channel.wiring.models`, at `tabulation.points`.
    """
    ((path, right),) = channel.parts
    response = open_response(path, models)
    controls = response.shape[2] - path.into.shape[1], response.shape[1] - len(path.out_of)
    on_z, on_w = (
        None if weight.is_identity else weight.response(tabulation.points) for weight in (channel.left, right)
    )
    grid, degree, resolved = tabulation
    return ResponseTable(
        grid, response, controls, poles, left=on_z, right=on_w, band=band, degree=degree, resolved=resolved
    )


def open_response(path: Path, models: Sequence[Complex]) -> Complex:
    """The response from (w, u) to (z, y) of `path.plant`, from that of each model at the same points."""
    wiring, passed = path.wiring, path.wiring.passed(path.cut)
    gain, row, column = np.tile(wiring.joined.astype(complex), (len(models[0]), 1, 1)), 0, 0
    for response in models:
        outputs, inputs = response.shape[1:]
        gain += wiring.driven[:, row : row + outputs] @ response @ wiring.read[column : column + inputs]
        row, column = row + outputs, column + inputs
    controls = np.broadcast_to(wiring.driven[:, row:], (len(gain), *wiring.driven[:, row:].shape))
    sources = np.concatenate([gain @ path.into, controls], axis=2)
    signals = np.linalg.solve(np.eye(len(passed)) - gain * passed, sources)
    response = np.vstack([path.out_of, wiring.read[column:] * passed]) @ signals
    response[:, :, : path.into.shape[1]] += np.vstack([path.direct, wiring.read[column:] @ path.into])
    return response
