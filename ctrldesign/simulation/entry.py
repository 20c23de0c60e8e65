"""From the arguments of `Design.simulate` to its signals in time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ctrldesign.export.entry import Options
from ctrldesign.export.network import Block, Cut, cut_of, driven_by, junction, named, read_by, wirings_of
from ctrldesign.export.sampling import checked_period, crossovers, sampled_law
from ctrldesign.results.record import DesignRecord
from ctrldesign.results.report import filled
from ctrldesign.simulation.stepping import Course, run
from ctrldesign.simulation.surroundings import PlantLike, Surroundings, parameters_of, reading, with_plants
from nsopt_core.arrays import Array
from plants.checks import compatible_times, describe_time, real_array
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.loops.wiring import Wiring
from plants.messages import Argument
from plants.models.model import Model
from plants.uncertain.box import describe

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure

# A continuous law with limits or a schedule is sampled so fast that the hold costs this many radians at crossover.
FINE_ANGLE = 1e-3
FINE_POLE_ANGLE = 0.02  # and so that its fastest pole turns by no more than this in a period
FINE_SAMPLES = (2_000, 40_000)  # the fewest and the most
COARSE_ANGLE = 0.01  # If the most samples leave more than this at crossover, more are taken.


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """The signals that `Design.simulate` found. It prints their ranges.

    Attributes
    ----------
    time : ndarray
    signals : dict of ndarray
        Every signal by its name, such as "r", "e", "y" and "u". They are without the noise and the load.
    set_points, measurements, controls, parameters : tuple of str
        The names of r, of y, of u and of the operating point.
    dt : float or None
        The period with which the law ran; None if it was not sampled.
    notes : list of str
        What stood for the plant, where that is not the design's model itself.

    Examples
    --------
    >>> import control, numpy as np, ctrldesign as cd
    >>> run = cd.tune(control.tf(1, [1, 3, 3, 1]), "pi").simulate(np.linspace(0, 40, 401), load=1.0)
    >>> print(f"{run.signals['u'][-1]:.2f}", run.outputs.output_labels)
    -1.00 ['y', 'u']
    """

    time: Array
    signals: Mapping[str, Array]
    set_points: tuple[str, ...]
    measurements: tuple[str, ...]
    controls: tuple[str, ...]
    parameters: tuple[str, ...]
    dt: float | None
    notes: list[str]

    @property
    def outputs(self) -> "control.TimeResponseData":
        """The response in python-control. Its outputs are y and then u, and its inputs are the set points."""
        import control

        names, inputs = [*self.measurements, *self.controls], list(self.set_points)
        return control.TimeResponseData(
            self.time,
            np.array([self.signals[name] for name in names]),
            inputs=np.array([self.signals[name] for name in inputs]) if inputs else None,
            output_labels=names,
            input_labels=inputs or None,
            issiso=False,
            plot_inputs=False,
            title="Simulation",
            sysname="loop",
        )

    def plot(self, signals: str | Sequence[str] | None = None) -> "Figure":
        """A figure with a panel for each signal.

        Parameters
        ----------
        signals : str or list of str, optional
            By default y, u and an operating point that moves.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import control, numpy as np, ctrldesign as cd
        >>> run = cd.tune(control.tf(1, [1, 3, 3, 1]), "pi").simulate(np.linspace(0, 40, 401))
        >>> run.plot(["e", "u"]).savefig("run.png")
        """
        return figure_of(self, signals, pyplot=True)

    def __str__(self) -> str:
        law = f"sampled at {self.dt:.4g}" if self.dt else "in continuous time"
        lines = [
            filled(
                " ".join([f"From {self.time[0]:g} to {self.time[-1]:g}, with the law {law}.", *self.notes])
            )
        ]
        names = [*self.measurements, *self.controls]
        width = max(map(len, names))
        lines.append(f"  {'':{width}} {'least':>11} {'greatest':>11} {'last':>11}")
        for name, row in ((name, self.signals[name]) for name in names):
            lines.append(f"  {name:{width}} {row.min():11.4g} {row.max():11.4g} {row[-1]:11.4g}")
        return "\n".join(lines)


def figure_of(run: Simulation, signals: str | Sequence[str] | None, pyplot: bool) -> "Figure":
    from ctrldesign.simulation.figure import draw

    moving = [name for name in run.parameters if np.ptp(run.signals[name])]
    panels = [signals] if isinstance(signals, str) else signals or [*run.measurements, *run.controls, *moving]
    for name in set(panels) - run.signals.keys():
        raise InputError(f"There is no signal {name!r}. The simulation has {', '.join(run.signals)}.")
    return draw(
        run.time, run.signals, panels, dict(zip(run.measurements, run.set_points, strict=False)), pyplot
    )


class Scenario(NamedTuple):
    """The arguments of `Design.simulate` that say what happens to the law."""

    time: ArrayLike
    r: ArrayLike | None = None
    load: ArrayLike = 0.0
    noise: ArrayLike | Mapping[str, ArrayLike] = 0.0
    at: Mapping[str, ArrayLike] | None = None
    signals: Mapping[str, ArrayLike] | None = None
    plant: "PlantLike | None" = None
    initial_state: ArrayLike | None = None


class _Given(NamedTuple):
    """The signals that are given over time, by the name of the signal that each is, or is added to."""

    set_points: tuple[str, ...]
    sources: dict[str, Array]
    loads: dict[str, Array]  # on the law's outputs, as the plants receive them
    noise: dict[str, Array]  # on the law's inputs, as it reads them
    disturbances: dict[str, Array]  # on the plants' signals, for all that read them


def simulate(design: DesignRecord, scenario: Scenario, options: Options) -> Simulation:
    time = real_array("time", scenario.time)
    if time.ndim != 1 or len(time) < 2 or not (np.diff(time) > 0).all():
        raise InputError(
            Argument("time"), " is an array of rising times, such as numpy.linspace(0, 10, 1001)."
        )
    at = {
        name: _rows(f"at[{name!r}]", value, [name], time)[name]
        for name, value in _dict("at", scenario.at).items()
    }
    wiring = _wiring_at(design, at if scenario.plant is None else {})
    cut = cut_of(design, wiring, options.inputs, options.outputs)
    given, plants = _given(scenario, cut, wiring, time), cut.outside
    names = list(dict.fromkeys([*given.sources, *driven_by([*plants, *cut.inside])]))
    plants, nonlinear = (plants, []) if scenario.plant is None else with_plants(plants, scenario.plant, names)
    scheduled_on, varies = design.matrices.scheduled_on, list(at) if nonlinear else parameters_of(plants)
    known = [*scheduled_on, *parameters_of(plants), *wiring.operating_point]
    known += [name for each in nonlinear for name in each.system.params]
    for name in at.keys() - set(known):
        reads = f"They have {', '.join(dict.fromkeys(known))}." if known else "They have none."
        raise InputError(
            Argument("at"), f" names {name!r}, which is no parameter of the law or the plant. {reads}"
        )
    fixed = {name: value for name, value in wiring.operating_point.items() if name in scheduled_on}
    if scenario.plant is not None:
        fixed |= {
            k: v
            for b in plants
            if isinstance(b.content, Model)
            for k, v in b.content.operating_point.items()
            if k in scheduled_on
        }
    at = {name: np.full(len(time), value) for name, value in fixed.items()} | at

    # Junctions add what is given. Each reader of a signal with a load or with noise reads such a sum instead.
    loaded, noisy = (
        {name: f"{name} with load" for name in given.loads},
        {n: f"{n} with noise" for n in given.noise},
    )
    own = {name: f"{name} undisturbed" for name in given.disturbances}
    blocks = [reading(b, loaded)._replace(outputs=tuple(own.get(s, s) for s in b.outputs)) for b in plants]
    nonlinear = [
        each._replace(
            inputs=tuple(loaded.get(s, s) for s in each.inputs),
            outputs=tuple(own.get(s, s) for s in each.outputs),
        )
        for each in nonlinear
    ]
    rows = dict(given.sources)
    sums = [(loaded[n], n, row) for n, row in given.loads.items()] + [
        (noisy[n], n, row) for n, row in given.noise.items()
    ]
    for total, signal, row in sums + [(name, own[name], row) for name, row in given.disturbances.items()]:
        rows[f"the addition in {total}"] = row
        blocks.append(junction(total, {signal: 1.0, f"the addition in {total}": 1.0}))

    designed, moves = design.matrices.dt, any(np.ptp(at[name]) for name in scheduled_on if name in at)
    period = checked_period(options.dt, designed, static=True) or (1.0 if designed else None)
    time_base = Surroundings(blocks, nonlinear, (), ()).dt
    if time_base and not compatible_times(time_base, period or 0.0):
        raise InputError(
            f"The plant is in {describe_time(time_base)}, so the law must run at that ", Argument("dt"), "."
        )
    is_linear = options.limits is None and options.rate is None and not moves
    course = Course(time, np.array(list(rows.values())).reshape(-1, len(time)), at)
    if is_linear and (period is None or (designed and time_base and options.dt is None)):
        point, law, step = course.point_at(time[0]), None, period
        blocks += [_at(reading(block, noisy), point) for block in cut.inside]
        around = Surroundings(blocks, nonlinear, list(rows), names)
    else:
        step = period or _fine_period(design, time)
        law = sampled_law(design, cut, step, options.limits, options.rate, options.method)
        held = [law.names.get(signal, f"signal {signal.number} of the law") for signal in law.signals]
        around = Surroundings(
            blocks, nonlinear, [*held, *rows], [*(noisy.get(s, s) for s in cut.inputs), *names]
        )
    initial = None if scenario.initial_state is None else real_array("initial_state", scenario.initial_state)
    x = around.state(course.point_at(time[0]), initial, len(plants))
    with np.errstate(all="ignore"):
        shown = run(around, law, step, course, [name for name in varies if name in at], x)
    notes = list(around.notes)
    if scenario.plant is None and len(wirings_of(design)) > 1:
        which = wiring.name or (
            f"the one at {describe(point)}" if (point := wiring.operating_point) else "the first"
        )
        notes.append(f"Of the design's plants, {which} was simulated.")
    return Simulation(
        time=time,
        signals=at | dict(zip(names, shown[-len(names) :], strict=True)),
        set_points=given.set_points,
        measurements=tuple(s for s in cut.inputs if s not in given.sources),
        controls=cut.outputs,
        parameters=tuple(at),
        dt=step,
        notes=notes,
    )


def _at(block: Block, point: Mapping[str, float]) -> Block:
    return block._replace(content=block.content.at(point)) if isinstance(block.content, Controller) else block


def _wiring_at(design: DesignRecord, at: Mapping[str, Array]) -> Wiring:
    """The design's first loop; of a list of operating points, the one that is asked for."""
    wirings = wirings_of(design)
    for wiring in wirings:
        free = {name for model in wiring.models for name in parameters_of([Block(None, model, (), ())])}
        point = {
            name: value for name, value in wiring.operating_point.items() if name in at and name not in free
        }
        if len(wirings) == 1 or all(np.allclose(at[name], value, atol=0) for name, value in point.items()):
            return wiring
    points = "; ".join(describe(each.operating_point) for each in wirings)
    raise InputError(
        f"The design has plants at {points} only. For any other point, or one that moves, give an Uncertain or a "
        "nonlinear system as ",
        Argument("plant"),
        ".",
    )


def _given(scenario: Scenario, cut: Cut, wiring: Wiring, time: Array) -> _Given:
    blocks = [*cut.inside, *cut.outside]
    sources = [signal for signal in read_by(blocks) if signal not in driven_by(blocks)]
    measured = [signal for signal in cut.inputs if signal not in sources]

    def by_name(argument: str, values: object) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for name, value in _dict(argument, values).items():
            is_known = name in (*sources, *driven_by(blocks))
            if not (is_known or wiring.blocks):
                raise InputError(
                    Argument(argument), f" names {name!r}, but the loop has {', '.join(read_by(blocks))}."
                )
            entries = [name] if is_known else named(wiring, name, "A signal")
            found |= _rows(f"{argument}[{name!r}]", value, entries, time)
        return found

    signals = by_name("signals", scenario.signals)
    is_dict = isinstance(scenario.noise, Mapping)
    noise = by_name("noise", scenario.noise) if is_dict else _rows("noise", scenario.noise, measured, time)
    for name in noise.keys() - set(cut.inputs):
        raise InputError(Argument("noise"), f" names {name!r}, but the law reads {', '.join(cut.inputs)}.")
    loads = _rows("load", scenario.load, cut.outputs, time)
    loads = {name: row + signals.pop(name, 0.0) for name, row in loads.items()}
    for name in signals.keys() & set(driven_by(cut.inside)):
        raise InputError(
            Argument("signals"), f" names {name!r}, which is inside the law, where nothing can be added."
        )
    set_points = tuple(name for name in sources if name.partition("[")[0] == "r")
    set_points = set_points or tuple(name for name in sources if name in cut.inputs and len(sources) == 1)
    is_moved = signals or scenario.initial_state is not None or np.any([*loads.values(), *noise.values()])
    r = float(not is_moved) if scenario.r is None else scenario.r
    if not set_points and np.any(r):
        raise InputError(
            f"The diagram has no source that is called r. Give its sources ({', '.join(sources) or 'it has none'}) or "
            "its disturbances by name in ",
            Argument("signals"),
            ".",
        )
    values = dict.fromkeys(sources, np.zeros(len(time))) | _rows("r", r, set_points, time)
    return _Given(
        set_points,
        {name: signals.pop(name, row) for name, row in values.items()},
        *({name: row for name, row in each.items() if row.any()} for each in (loads, noise, signals)),
    )


def _dict(argument: str, value: object) -> Mapping[str, ArrayLike]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(
            Argument(argument), f" is a dict of numbers or arrays by name, not {type(value).__name__}."
        )
    return value or {}


def _rows(what: str, value: object, names: Sequence[str], time: Array) -> dict[str, Array]:
    """A row over time for each name, from a number, one such row, a number for each name, or a row for each."""
    array = real_array(what, value)
    if array.shape == (len(names),) and len(names) != len(time):
        array = array[:, None]
    try:
        return dict(zip(names, np.broadcast_to(array, (len(names), len(time))), strict=True))
    except ValueError:
        each = f", or one of those for each of {', '.join(names)}" * (len(names) > 1)
        raise InputError(
            f"{what} has the shape {array.shape}. Give a number or a value at each of the {len(time)} times{each}."
        ) from None


def _fine_period(design: DesignRecord, time: Array) -> float:
    """The period at which a continuous law is run where it is not linear. It divides an even grid's step."""
    span, crossover = time[-1] - time[0], max(crossovers(design), default=0.0)
    fastest = np.abs(np.linalg.eigvals(design.matrices.A)).max(initial=0.0)
    count = np.clip(span * max(crossover / (2 * FINE_ANGLE), fastest / FINE_POLE_ANGLE), *FINE_SAMPLES)
    count, intervals = max(count, span * crossover / (2 * COARSE_ANGLE)), len(time) - 1
    return float(span / (intervals * math.ceil(count / intervals)))
