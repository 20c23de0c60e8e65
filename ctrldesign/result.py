"""What `design` returns: a record of the design that can print, draw and save itself."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ctrldesign.results.record import DesignRecord, Outcome, accepting_warnings
from ctrldesign.text import Printer
from plants.checks import finite_number
from plants.errors import InputError

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from ctrldesign.export.entry import Checked, Export
    from ctrldesign.export.windup import LimitsLike, RateLike
    from ctrldesign.simulation.entry import PlantLike, Simulation
    from plants.loops.diagram import Names

__all__ = ["Design", "Outcome", "load_result"]


@accepting_warnings
@dataclass(frozen=True, eq=False, kw_only=True)
class Design(DesignRecord):
    __doc__ = f"""{DesignRecord.__doc__}
    Examples
    --------
    >>> import ctrldesign as cd
    >>> result = cd.design(cd.Plant(1, 1, 1, dt=0), max_gain=3, workers=1)
    >>> result.stable, result.gain.round(3)
    (True, array([[-3.]]))
    """

    @property
    def controller(self) -> "control.StateSpace":
        """The controller in python-control.

        Close a `Loop` by ``feedback(G * K)``, and a plant's loop by ``feedback(P, K, sign=1)`` or ``P.lft(K)``.
        """
        from plants.controllers.python_control import controller_system

        return controller_system(self.matrices, self.plants[0])

    def controller_at(self, /, **point: float) -> "control.StateSpace":
        """A scheduled controller at an operating point, in python-control.

        Parameters
        ----------
        **point : float
            The quantities that it is scheduled on. Those that are left out are nominal. The design promises nothing
            outside the plants' range.

        Returns
        -------
        control.StateSpace

        Examples
        --------
        >>> import ctrldesign as cd
        >>> loop = cd.Loop(cd.Uncertain("q / s", q=(1, 4)))
        >>> law = cd.Formula("k / q", scheduled_on="q", k=(1, 10))
        >>> result = cd.design(cd.Bandwidth(loop), structure=law)
        >>> result.controller_at(q=2).D.round(2)
        array([[5.]])
        """
        from plants.controllers.python_control import controller_system

        nominal, names = self.plants[0].operating_point, self.matrices.scheduled_on
        for name, value in point.items():
            finite_number(name, value)
            if name not in (*names, *nominal):
                reads = f"It reads {', '.join(names)}." if names else "It is not scheduled."
                raise InputError(f"The controller is not scheduled on {name}. {reads}")
        return controller_system(self.matrices.at({**nominal, **point}), self.plants[0])

    @property
    def blocks(self) -> "dict[str, control.StateSpace]":
        """For a `Diagram`, each tunable block by its name, with its signals named for `control.interconnect`."""
        from plants.controllers.python_control import named_system

        return {
            block.name: named_system(self.block_matrices[block.name], block.inputs, block.outputs, block.name)
            for block in self.tuned or ()
        }

    def plot(
        self,
        kind: str | None = None,
        *,
        eps: float | None = None,
        signals: str | Sequence[str] | None = None,
        horizon: float | None = None,
        hz: bool = False,
    ) -> "Figure":
        """A figure with a panel for each plant.

        Parameters
        ----------
        kind : str, optional
            "steps", "bode", "nyquist", "channels", "spectra", "pseudospectra", "singular-values", "step-responses",
            "history", or for a scheduled formula "schedule". By default, the one that shows the first objective.
        eps : float, optional
            The size of the perturbations in the pseudospectra; by default, that of the goals.
        signals : str or list of str, optional
            The signals that "steps" shows. By default they are the outputs that the goals concern, and the controls.
        horizon : float, optional
            The time that "steps" shows; by default, until the outputs have settled.
        hz : bool
            Show the frequencies in hertz, and not in rad/s.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import ctrldesign as cd
        >>> result = cd.design(cd.Plant(1, 1, 1, dt=0), max_gain=3, workers=1)
        >>> result.plot("spectra").savefig("spectra.pdf")
        """
        from ctrldesign.plots.figures import View, draw

        return draw(self, kind, eps, True, View(signals, horizon, hz))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the design with its plants and history as JSON, for `load_result` and the command line.

        Parameters
        ----------
        path : path
            A .json file.
        overwrite : bool
            Unless it is set, a different file at `path` moves to earlier/N beside it, with a warning.

        Examples
        --------
        >>> import ctrldesign as cd
        >>> result = cd.design(cd.Plant(1, 1, 1, dt=0), max_gain=3, workers=1)
        >>> result.save("result.json")
        """
        from ctrldesign.results.json_file import save_result

        save_result(self, path, overwrite)

    def export(
        self,
        path: str | os.PathLike[str],
        dt: float | None = None,
        *,
        limits: "LimitsLike" = None,
        rate: "RateLike" = None,
        inputs: "Names | None" = None,
        outputs: "Names | None" = None,
        method: str = "tustin",
        check_on: "Checked" = None,
        overwrite: bool = False,
    ) -> "Export":
        """Write the controller as C99 in single precision, with no allocation and no dependency.

        "law.c" and "law.h" declare ``law_init(state)``, ``law_start(state, y, u)`` for a bumpless start,
        ``law_step(state, y, u)``, and for a scheduled law ``law_schedule(state, at)``. For a `Loop`, y is the error
        e = r - y, or {r, y} after "pi2" and "pid2".
        "law_test.c" tries the code on the board. Every loop is first checked with the sampled, rounded
        controller; if one is unstable, an `InputError` says why and nothing is written.

        Parameters
        ----------
        path : path
            A .c file, which gives the functions their names. The header goes beside it.
        dt : float, optional
            The sample time, which a continuous controller with states needs.
        limits : (lower, upper), float or dict, optional
            On the control signal. Each end is a number, a list with one for each control, or None. One number limits
            the size, and a dict gives limits by the controls' names. Integrators then get anti-windup.
        rate : float, list or dict, optional
            The most by which the control signal may change in a unit of time.
        inputs, outputs : str or list of str, optional
            Signals of a `Diagram`. All the blocks between them become one step, and `limits` and `rate` may name any
            signal that it computes. Without them, each tunable block gets a step of its own.
        method : "tustin" or "zoh"
            How a continuous controller is sampled.
        check_on : Plant, Loop, Diagram or a list of them, optional
            Checked in the place of the design's own plants, where those cannot be sampled or were not saved whole.
        overwrite : bool
            Unless it is set, different files of those names move to earlier/N beside them, with a warning.

        Returns
        -------
        Export
            The paths, the discrete controller that the code runs, and what the check showed. Print it.

        Examples
        --------
        >>> import control, ctrldesign as cd
        >>> result = cd.tune(control.tf(1, [1, 3, 3, 1]), "pi")
        >>> print(result.export("law.c", dt=0.01, limits=(-2, 2)))
        Wrote law.c and law.h. Sampled at dt = 0.01 by Tustin's method and rounded to single precision, the
        loop is stable (spectral radius 0.99...). To try the code, run law_test.c.
        """
        from ctrldesign.export.entry import Options, checked_path, prepare
        from ctrldesign.folders import write_files

        options = Options(dt=dt, limits=limits, rate=rate, inputs=inputs, outputs=outputs, method=method)
        written, texts = prepare(self, checked_path(path), options, check_on)
        write_files(texts, overwrite)
        for warning in written.warnings:
            warnings.warn(warning, stacklevel=2)
        return written

    def simulate(
        self,
        time: "ArrayLike",
        r: "ArrayLike | None" = None,
        load: "ArrayLike" = 0.0,
        *,
        limits: "LimitsLike" = None,
        rate: "RateLike" = None,
        dt: float | None = None,
        noise: "ArrayLike | Mapping[str, ArrayLike]" = 0.0,
        at: "Mapping[str, ArrayLike] | None" = None,
        plant: "PlantLike | None" = None,
        initial_state: "ArrayLike | None" = None,
        signals: "Mapping[str, ArrayLike] | None" = None,
        inputs: "Names | None" = None,
        outputs: "Names | None" = None,
        method: str = "tustin",
    ) -> "Simulation":
        """Run the law that `export` writes against the plant, with exact delays.

        Each signal is a number or an array over `time`; a vector has a number or a row for each of its entries.

        Parameters
        ----------
        time : array_like
            The rising times at which the signals are given and reported. The loop is at rest before the first.
        r : array_like, optional
            The set point. By default it is 1 if nothing else moves the loop, and otherwise 0.
        load : array_like
            A disturbance that is added to u at the plant's input.
        limits, rate, dt, inputs, outputs, method
            As for `export`. Without `dt`, a continuous law is not sampled.
        noise : array_like or dict
            Added to the measurements as the law reads them. A dict names them.
        at : dict, optional
            The operating point, or any parameters of an uncertain plant, by name. The law and the plant follow them.
        plant : model, python-control system or list of them, optional
            In the place of the design's first plant. A nonlinear system gets `at` as its `params`. In a diagram, it
            replaces the blocks that drive the signals which its outputs name.
        initial_state : array_like, optional
            The plant's state at the first time.
        signals : dict, optional
            A diagram's sources by name, or disturbances that are added to its plants' signals.

        Returns
        -------
        Simulation
            Its `outputs` are y and then u, and its `signals` are all signals by name.

        Examples
        --------
        >>> import control, numpy as np, ctrldesign as cd
        >>> result = cd.tune(control.tf(1, [1, 3, 3, 1]), "pi")
        >>> run = result.simulate(np.linspace(0, 40, 401), r=1.0, limits=(0, 1.1), dt=0.1)
        >>> y, u = run.outputs.outputs
        >>> print(f"{y[-1]:.2f} {u.max():.2f}")
        1.00 1.10
        """
        from ctrldesign.export.entry import Options
        from ctrldesign.simulation.entry import Scenario, simulate

        options = Options(dt=dt, limits=limits, rate=rate, inputs=inputs, outputs=outputs, method=method)
        return simulate(self, Scenario(time, r, load, noise, at, signals, plant, initial_state), options)

    def __str__(self) -> str:
        from ctrldesign.results.report import report

        return report(self)

    def _repr_pretty_(self, printer: Printer, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from ctrldesign.results.html import html

        return html(self)


def load_result(path: str | os.PathLike[str]) -> Design:
    """Read the design that `Design.save` or the command line wrote.

    Parameters
    ----------
    path : path
        The .json file.

    Returns
    -------
    Design

    Examples
    --------
    >>> import ctrldesign as cd
    >>> result = cd.design(cd.Plant(1, 1, 1, dt=0), max_gain=3, workers=1)
    >>> result.save("result.json")
    >>> cd.load_result("result.json").objective == result.objective
    True
    """
    from ctrldesign.results.json_file import read_record

    return Design(**vars(read_record(path)))
