"""What `tradeoff` returns: its designs, as a table, a figure and files."""

import csv
import io
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, overload

import numpy as np

from ctrldesign.costs.series import succeeded
from ctrldesign.folders import write_files
from ctrldesign.result import Design
from ctrldesign.results.html import table_html
from ctrldesign.results.json_file import result_text
from ctrldesign.results.report import Table
from ctrldesign.text import Alarm, Printer, counted, number, printable, table
from plants.goals import Goal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TABLE_NAME = "tradeoff.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Tradeoff(Sequence[Design]):
    """A `Design` for each limit, in the order in which the limits were given. It prints as a table.

    Attributes
    ----------
    limits : tuple of float
    designs : tuple of Design
    against : tuple of Goal
        The goals that are limited.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 0]))
    >>> curve = cd.tradeoff(cd.SpectralAbscissa(loop), cd.HinfNorm(loop.KS), [1, 2])
    >>> [round(objective, 3) for objective in curve.objectives]
    [-1.0, -2.0]
    """

    limits: tuple[float, ...]
    designs: tuple[Design, ...]
    against: tuple[Goal, ...]

    @overload
    def __getitem__(self, index: int) -> Design: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Design]: ...
    def __getitem__(self, index: int | slice) -> Design | Sequence[Design]:
        return self.designs[index]

    def __len__(self) -> int:
        return len(self.designs)

    @property
    def objectives(self) -> list[float]:
        """The objective for each limit; NaN where no stable design that meets the constraints was found."""
        return [design.objective if succeeded(design) else math.nan for design in self]

    @property
    def reached(self) -> list[float]:
        """For each limit, the value of the limited goal; of several, the worst."""
        worst = min if self.against[0].maximized else max
        return [worst(each.after for each in design.constraints[: len(self.against)]) for design in self]

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The objective against the limit. A limit that was not met is marked at the top edge.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw, for instance beside the curve of another structure. By default, in a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import control, ctrldesign as cd
        >>> loop = cd.Loop(control.tf(1, [1, 0]))
        >>> curve = cd.tradeoff(cd.SpectralAbscissa(loop), cd.HinfNorm(loop.KS), [1, 2])
        >>> curve.plot().savefig("tradeoff.pdf")
        """
        from ctrldesign.plots.tradeoffs import draw_tradeoff

        first = next(filter(succeeded, self), self[0])  # a failure may have no gain at all
        label = _terms(first) or (f"order {first.matrices.order}" if first.matrices.order else "static gain")
        return draw_tradeoff(self.limits, self.objectives, *self._titles(), label, ax)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write the table as tradeoff.csv, and each design as limit-LIMIT.json, for `load_result`.

        Parameters
        ----------
        folder : path
        overwrite : bool
            Unless it is set, different files of those names move to earlier/N in the folder, with a warning.

        Returns
        -------
        list of Path
            The files, the table first.

        Examples
        --------
        >>> import control, ctrldesign as cd
        >>> loop = cd.Loop(control.tf(1, [1, 0]))
        >>> curve = cd.tradeoff(cd.SpectralAbscissa(loop), cd.HinfNorm(loop.KS), [1, 2.5])
        >>> [path.name for path in curve.save("curve")]
        ['tradeoff.csv', 'limit-1.json', 'limit-2.5.json']
        """
        files = self._files(Path(folder).expanduser())
        write_files(files, overwrite)
        return list(files)

    def __str__(self) -> str:
        rows, align, footer = self._table()
        return "\n".join(filter(None, [self._heading(), table(rows, align, "  "), footer]))

    def __repr__(self) -> str:
        points = ", ".join(
            f"{limit:g}: {number(at)}" for limit, at in zip(self.limits, self.objectives, strict=True)
        )
        return f"Tradeoff({points})"

    def _repr_pretty_(self, printer: Printer, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return table_html(self._table()._replace(footer=f"{self._heading()} {self._table().footer}"))

    def _titles(self) -> tuple[str, str]:
        """The titles of the limit and of the objective."""
        limited = " and ".join(dict.fromkeys(goal.description for goal in self.against))
        objectives = list(dict.fromkeys(outcome.title for outcome in self[0].objectives))
        return (
            printable(f"{'least' if self.against[0].maximized else 'largest'} {limited} allowed"),
            printable(objectives[0] if len(objectives) == 1 else "worst objective"),
        )

    def _heading(self) -> str:
        limit, objective = self._titles()
        return f"The {objective}, against the {limit}:"

    def _columns(self) -> dict[str, Sequence[float]]:
        """The table's numbers. For a single loop's PID they include the gains, by which one picks a point."""
        columns = {"limit": self.limits, "reached": self.reached, "objective": self.objectives}
        if self[0].pid is None or self[0].pid.kp.size > 1:
            return columns
        for name in ("kp", "ki", "kd", "tf"):
            gains = [np.ravel(getattr(each.pid, name))[0] if succeeded(each) else math.nan for each in self]
            columns |= {name: [*map(float, gains)]} if np.nan_to_num(gains).any() else {}
        return columns

    def _is_slack(self, design: Design) -> bool:
        return succeeded(design) and not any(each.active for each in design.constraints[: len(self.against)])

    def _remarks(self) -> list[str]:
        def remark(design: Design) -> str:
            state = "UNSTABLE" if not design.stable else "VIOLATED" * (not design.feasible)
            state = state or "slack" * self._is_slack(design)
            cut = "search cut short" * bool(design.cut_short)
            warnings = counted(len(design.findings), "warning") * bool(design.findings)
            text = ", ".join(filter(None, [state, cut, warnings]))
            return text if succeeded(design) else Alarm(text)

        return [remark(design) for design in self]

    def _table(self) -> Table:
        columns, remarks = self._columns(), self._remarks()
        rows = [[*columns, ""]]
        rows += [
            [*(number(value, 5) for value in row[:-1]), row[-1]]
            for row in zip(*columns.values(), remarks, strict=True)
        ]
        notes = ["A slack limit is not reached, and so costs nothing."] * any(map(self._is_slack, self))
        notes += ["Each design's own report has its message and warnings."] * any(
            each.findings or each.cut_short or not succeeded(each) for each in self
        )
        return Table(rows, ">" * len(columns) + "<", " ".join(notes))

    def _files(self, folder: Path) -> dict[Path, str]:
        columns, stream = self._columns(), io.StringIO()
        names = [f"limit-{repr(limit).removesuffix('.0')}.json" for limit in self.limits]
        rows = zip(*columns.values(), self._remarks(), names, strict=True)
        csv.writer(stream, lineterminator="\n").writerows([[*columns, "remark", "file"], *rows])
        results = {folder / name: result_text(design) for name, design in zip(names, self, strict=True)}
        return {folder / TABLE_NAME: stream.getvalue()} | results


def _terms(design: Design) -> str:
    if design.tuned is not None:
        return ", ".join(block.structure.title(block.order) for block in design.tuned)
    if (pid := design.pid) is None:
        return ""
    return "".join(term for term, gain in zip("PID", (pid.kp, pid.ki, pid.kd), strict=True) if gain.any())
