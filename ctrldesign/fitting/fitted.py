"""What the fit of a step test and the fit of a frequency response have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from nsopt_core.arrays import Array
from plants.delays.entries import delayed
from plants.findings import Finding, Severity
from plants.io import plant_to_dict
from plants.models.model import Model
from plants.models.plant import Plant

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(ABC):
    """A model that `fit` made of a measurement. Printing it gives the model, its error and any findings.

    Attributes
    ----------
    model : Plant or DelayPlant
    order : int
        The number of its poles.
    delay : float
        Its dead time; an array of outputs x inputs if the entries' dead times differ.
    error : float
        The rms error: for a step test in the output's unit, and for a response as a share of its gain.
    findings : list of Finding
        What is wrong with the fit, or qualifies it.
    gain, time_constants, initial_output, input_before, integrating
        For a step test. The model is gain exp(-s delay) / ((T1 s + 1) (T2 s + 1)), with s in the place of the last
        factor if it is integrating. The time constants of a model that oscillates are complex conjugates.

    Examples
    --------
    >>> import numpy as np, ctrldesign as cd
    >>> time = np.arange(30.0)
    >>> fitted = cd.fit(cd.StepTest(time, time >= 2, 1 - np.exp(-np.maximum(time - 5, 0) / 20)))
    >>> [finding.code for finding in fitted.findings]
    ['not-settled']
    """

    _rational: Plant  # the model without its delay
    delay: float | Array
    order: int
    error: float
    findings: list[Finding]

    @cached_property
    def model(self) -> Model:
        """The plant, with its delay."""
        return delayed(self._rational, self.delay) if np.any(self.delay) else self._rational

    @property
    def warnings(self) -> list[str]:
        """The sentences of the findings that are more than notes."""
        return [str(finding) for finding in self.findings if finding.severity is not Severity.NOTE]

    def plot(self) -> "Figure":
        """Draw the model over the data, with the error below them.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import numpy as np, ctrldesign as cd
        >>> omega = np.geomspace(0.1, 100, 50)
        >>> figure = cd.fit(cd.Measured(1 / (1 + 1j * omega), omega)).plot()
        """
        return self.figure(pyplot=True)

    def plant_file(self) -> dict[str, object]:
        """The model as a JSON object that `load` reads."""
        delays = np.atleast_2d(self.delay)
        if period := self._rational.dt:
            delays = np.round(delays / period)  # In a file, a discrete plant's delays count samples.
        return plant_to_dict(self._rational) | ({"IODelay": delays.tolist()} if delays.any() else {})

    def __repr__(self) -> str:
        return self.report()

    def report(self, spelt: Callable[[str], str] = str) -> str:
        """The summary and the findings, whose arguments `spelt` may put in the command line's terms."""
        remarks = [f"{each.severity.title()}: {spelt(each.sentence)}" for each in self.findings]
        wrapped = [fill(each, 100, subsequent_indent="  ", break_on_hyphens=False) for each in remarks]
        return "\n".join([self.summary(), *wrapped])

    @abstractmethod
    def summary(self) -> str:
        """The model and its error, in a few lines."""

    @abstractmethod
    def numbers(self) -> dict[str, object]:
        """The figures that describe this kind of model, as JSON values."""

    @abstractmethod
    def figure(self, pyplot: bool) -> "Figure":
        """The figure of `plot`. Only one made through pyplot is shown by `plt.show()`."""
