"""Tables of the channels in which a plant or a weight is known only by its measured frequency response.

The search and the final verdict read the same tables. Bands are in radians a unit of time, as the data's are.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.controller import Controller
from plants.loops.channel import Channel
from plants.loops.tables import channel_table
from plants.loops.weighted import Band
from plants.loops.wiring import Path, Wiring
from plants.lti.grids import frequency_grid, frequency_span
from plants.lti.interpolated import FINE_STEP
from plants.lti.peaks import Peak
from plants.lti.responses import continuous_poles
from plants.lti.tabulation import Tabulation, open_loop_poles
from plants.lti.transfer import on_boundary
from plants.measures.resolvent import Complex
from plants.measures.tabulated import Grid, OpenLoopPoles, ResponseTable
from plants.models.memo import Memo
from plants.models.model import Model
from plants.models.plant import dense

TABLES_KEPT = 16  # for each wiring
DAMPING = 1e-7  # known blocks are read this far to the right of the axis, to pass their undamped poles
RESONANCE_STEP = 0.05  # of the distance from a pole, between the frequencies around it
GUARDED = 10.0  # the search also counts a peak this far below the band, where it could otherwise hide one
STEADY: Band = (0.0, 0.0)


def has_data(wiring: Wiring) -> bool:
    """Whether one of its models was measured."""
    return any(model.data for model in wiring.models)


def common_band(wiring: Wiring) -> Band:
    """The frequencies at which all its measured models were measured."""
    return _overlap([model.data.band for model in wiring.models if model.data])


def counted_band(channel: Channel, band: Band, *, guarded: bool = False) -> Band:
    """The part of a goal's band that the data cover, or all of it if they cover none.

    The search's band is `guarded`: it goes on along the plants' asymptotes.
    """
    low, high = common_band(channel.wiring)
    covered = _overlap([band, (low / GUARDED, math.inf) if guarded else (low, high)])
    weighted = [each.band for weight in channel.weights for each in weight.measurements]
    either = [(min(low for low, _ in weighted), max(high for _, high in weighted))] if weighted else []
    return _overlap([covered if band[1] > low and band[0] < high else band, *either])


def data_table(channel: Channel, band: Band, dt: SampleTime, roots: Complex | None = None) -> ResponseTable:
    """The table of a channel with one part. It has further frequencies around these `roots` in the s-plane.

    Above the data a loop counts as stable only if its gain is below 1.
    """
    around = np.zeros(0) if roots is None else around_resonances(roots)
    tables = channel.wiring.plant.memo.get("data tables", lambda: Memo(TABLES_KEPT))
    return tables.get((channel, band, dt, around.tobytes()), lambda: _new_table(channel, band, dt, around))


def tabulated_peak(
    channel: Channel, controller: Controller, band: Band, dt: SampleTime, roots: Complex | None = None
) -> Peak:
    """The highest gain in the band, whether the loop is stable or not."""
    value, frequency = data_table(channel, band, dt, roots).read(controller.augmented).sweep.peaks()[0]
    return Peak(value, frequency / float(dt or 1))


def around_resonances(roots: Complex) -> Array:
    """Frequencies between which a straight line follows the response near each lightly damped root."""
    found = [np.zeros(0)]
    for root in roots[roots.imag > np.abs(roots.real)]:
        width = max(abs(root.real), DAMPING * root.imag)
        count = math.ceil(math.asinh(0.5 * root.imag / width) / RESONANCE_STEP)
        found.append(root.imag + width * np.sinh(RESONANCE_STEP * (np.arange(-count, count) + 0.5)))
    return np.concatenate(found)


def data_frequencies(wiring: Wiring, dt: SampleTime, channel: Channel | None = None) -> Array:
    """The frequencies of the data, and more around the resonances of the known blocks and weights."""
    weights = channel.weights if channel else []
    poles = [_poles(model) for model in wiring.models if not model.data]
    poles += [np.linalg.eigvals(weight.A) + 0j for weight in weights]
    roots = continuous_poles(np.concatenate([np.zeros(0, complex), *poles]), dt)
    measured = [each.frequencies for weight in weights for each in weight.measurements]
    grids = [model.data.frequencies for model in wiring.models if model.data]
    if not grids:
        corners = np.append(roots, [each[end] for each in measured for end in (0, -1)])
        spans = ((frequency_span(corners, dt, margin=margin), step) for margin, step in ((1e7, 5), (30, 1)))
        grids = [frequency_grid(*span, per_decade=math.log(10) / (step * FINE_STEP)) for span, step in spans]
    every = _merged(grids, [around_resonances(roots), *measured])
    # Below its lowest frequency a response is held, so an integrator's gain would stop rising.
    return every[every >= max(grid[0] for grid in grids)] if has_data(wiring) else every


def _new_table(channel: Channel, band: Band, dt: SampleTime, around: Array) -> ResponseTable:
    wiring, ((path, _),), period = channel.wiring, channel.parts, float(dt or 1)
    frequencies = _merged([data_frequencies(wiring, dt, channel)], [around])
    grid = _shared_grid((frequencies * period).tobytes(), bool(dt))
    responses = [
        _response(model, frequencies, dt) * counts
        for model, counts in zip(wiring.models, path.counted, strict=False)
    ]
    resolved = common_band(wiring)[1] * period * (1 + 1e-12)
    tabulation = Tabulation(grid, 1, resolved)
    poles = _poles_seen(path, responses, tabulation)
    return channel_table(channel, responses, tabulation, poles, (band[0] * period, band[1] * period))


@lru_cache(maxsize=4)  # tables that share a grid evaluate each controller once
def _shared_grid(frequencies: bytes, discrete: bool) -> Grid:
    return Grid(np.frombuffer(frequencies), discrete)


def _response(model: Model, frequencies: Array, dt: SampleTime) -> Complex:
    if model.data:
        return model.data.at(frequencies)
    return model.control_response(on_boundary(frequencies * (1 - 1j * DAMPING), dt))  # type: ignore[arg-type]


def _poles(model: Model) -> Complex:
    return model.memo.get("poles", lambda: np.linalg.eigvals(dense(model).A) + 0j)


def _poles_seen(path: Path, responses: Sequence[Complex], tabulation: Tabulation) -> OpenLoopPoles:
    """The poles of the plant that the controller sees: those of the blocks, as the diagram's own loops move them."""
    wiring, grid, own = path.wiring, tabulation.grid, []
    for model, counts in zip(wiring.models, path.counted, strict=False):
        if counts and model.data:
            own.append(OpenLoopPoles(model.data.unstable_poles, model.data.integrators))
        elif counts and grid.discrete:
            poles = _poles(model)[_poles(model) != 0]
            own.append(open_loop_poles(poles * np.exp(-DAMPING * np.abs(np.log(poles))), grid))
        elif counts:
            own.append(open_loop_poles(_poles(model) - DAMPING * np.abs(_poles(model)), grid))
    unstable, integrators = np.sum([(0.0, 0.0), *own], axis=0)
    if wiring.blocks is None:
        return OpenLoopPoles(unstable, integrators)
    gain = wiring.signal_gain([each[grid.frequencies <= tabulation.resolved] for each in responses])
    phase = np.unwrap(np.angle(np.linalg.det(np.eye(len(wiring.signals)) - gain * wiring.passed(path.cut))))
    return OpenLoopPoles(unstable - (round(phase[-1] / math.pi) - phase[0] / math.pi), integrators)


def _merged(grids: Sequence[Array], further: Sequence[Array]) -> Array:
    """The frequencies of them all, as far as `grids` reach."""
    if len(grids) == 1 and not any(map(len, further)):
        return grids[0]
    every = np.unique(np.concatenate([*grids, *further]))
    every = every[(min(grid[0] for grid in grids) <= every) & (every <= max(grid[-1] for grid in grids))]
    return every[np.append(np.diff(np.log(every)) > 1e-13, True)]


def _overlap(bands: Sequence[Band]) -> Band:
    return max((low for low, _ in bands), default=0.0), min((high for _, high in bands), default=math.inf)
