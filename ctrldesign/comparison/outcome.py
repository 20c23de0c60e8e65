"""The runs of a comparison, read as profiles, tables and figures."""

import csv
import io
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ctrldesign.comparison.cases import Collection, RandomFamily
from ctrldesign.comparison.folder import Folder, Key, Settings
from ctrldesign.comparison.record import Record
from ctrldesign.folders import prepare_folder, save_together
from ctrldesign.strict_json import dumps
from ctrldesign.text import counted, csv_cell, number, printable, table
from nsopt_core import profiles
from nsopt_core.profiles import AVERAGES, COSTS, RELATIVE_TO, Cost, Profile, RelativeTo
from nsopt_core.result import History
from plants.errors import InputError
from plants.io import RESULT_FORMAT
from plants.messages import Argument, Message

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BETAS = (1.0, 5.0, 10.0, math.inf)
BEST_RTOL = 1e-12  # a value that agrees with the lowest to twelve digits is best too (section 6.3)
NEAR_ZERO = 1e-6  # A best value below this share of the start's is taken for an optimum of 0.

Targets = Literal["rolling", "fixed"]


class Comparison:
    """What `compare` returns. Print it for the table.

    Runs that were saved stay on disk and are read a problem at a time, so that memory stays flat.

    Attributes
    ----------
    solvers : list of str
        The labels.
    problems : list of int
        The problems' numbers, from 0. In an unfinished comparison, those that every solver has been through.
    reference, cost, betas, relative_to
        How the runs are scored; see `compare`.
    settings : dict
        All that decides the runs.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> comparison = cd.compare(problems=2, solvers="bfgs-sqp,sfpp", states=4, max_iter=5, workers=1)
    >>> comparison.solvers, comparison.problems
    (['bfgs-sqp', 'sfpp'], [0, 1])
    """

    def __init__(
        self,
        settings: Settings,
        records: Folder | dict[Key, Record],
        cases: RandomFamily | Collection | None,
        reference: str | None,
        cost: Cost,
        betas: Sequence[float] = BETAS,
        relative_to: RelativeTo = "target",
    ) -> None:
        self.settings = settings
        self.solvers: list[str] = list(settings["solvers"])
        self.problems = list(range(settings["problems"]))
        self.reference = reference or self._first_solver()
        self.cost, self.betas, self.relative_to = cost, _checked_betas(betas), relative_to
        self._records, self._cases = records, cases
        if self.reference not in (references := [*self.solvers, *AVERAGES]):
            raise InputError(f"reference must be one of {', '.join(references)}, not {reference!r}.")
        if relative_to not in RELATIVE_TO:
            raise InputError(
                Argument("relative_to"), f" must be {' or '.join(RELATIVE_TO)}, not {relative_to!r}."
            )
        if cost not in COSTS:
            raise InputError(f"cost must be {' or '.join(COSTS)}, not {cost!r}.")

    @classmethod
    def load(
        cls,
        folder: str | os.PathLike[str],
        *,
        reference: str | None = None,
        cost: Cost = "time",
        betas: Sequence[float] = BETAS,
        relative_to: RelativeTo = "target",
    ) -> "Comparison":
        """The comparison that `compare` saved in `folder`, as far as it has got.

        Parameters
        ----------
        folder : path
        reference, cost, betas, relative_to
            As for `compare`. They may differ from those of the run.

        Returns
        -------
        Comparison

        Examples
        --------
        >>> import ctrldesign as cd
        >>> _ = cd.compare(problems=1, solvers="sfpp", states=4, max_iter=5, workers=1, out="runs")
        >>> cd.Comparison.load("runs", cost="evaluations")
        Comparison(1 spectral-radius problem; sfpp)
        """
        records = Folder(folder)
        settings, cases = records.settings(), None
        if settings["family"]:
            cases = RandomFamily(
                settings["family"], settings["problems"], settings["seed"], settings["sizes"]
            )
        loaded = cls(settings, records, cases, reference, cost, betas, relative_to)
        columns = range(len(loaded.solvers))
        loaded.problems = [i for i in loaded.problems if all(records.get((i, j)) for j in columns)]
        if not loaded.problems:
            raise InputError(f"No problem in {folder} has been finished yet. Resume the comparison.")
        return loaded

    def runs(self, problem: int) -> dict[str, Record]:
        """Each solver's run on one problem.

        Parameters
        ----------
        problem : int
            Its number, from 0.

        Returns
        -------
        dict of str to Record
            By the solver's label: its status, best `x`, objective, violation, costs and history.

        Examples
        --------
        >>> import ctrldesign as cd
        >>> comparison = cd.compare(problems=2, solvers="bfgs-sqp,sfpp", states=4, max_iter=5, workers=1)
        >>> comparison.runs(0)["sfpp"].problem
        'spectral-radius-0-0'
        """
        if problem not in self.problems:
            raise InputError(f"There is no problem {problem!r}: they go from 0 to {self.problems[-1]}.")
        runs = {}
        for column, label in enumerate(self.solvers):
            if (record := self._records.get((int(problem), column))) is None:
                raise InputError(f"The run of {label} on problem {problem} has gone. Resume the comparison.")
            runs[label] = record
        return runs

    def profile(self, beta: float = math.inf, targets: Targets = "rolling") -> dict[str, Profile]:
        """Each solver's beta-RMP; see `nsopt_core.profiles.relative_minimization_profile`.

        Parameters
        ----------
        beta : float
            The budget, as a multiple of the reference's cost.
        targets : "rolling" or "fixed"
            The best value that any solver found within the budget, or at any cost.

        Returns
        -------
        dict of str to nsopt_core.profiles.Profile
            By the solver's label.

        Examples
        --------
        >>> import ctrldesign as cd
        >>> comparison = cd.compare(problems=2, solvers="bfgs-sqp,sfpp", states=4, max_iter=5, workers=1)
        >>> comparison.profile(beta=5)["sfpp"].scores.shape
        (2,)
        """
        is_in_panel = beta in self.betas and targets == "rolling"
        return self._panel[beta] if is_in_panel else self._rmps([beta], targets)[beta]

    def performance_profile(self, gamma: float = 0.01) -> dict[str, Profile]:
        """Dolan and Moré's profiles of the cost to come within a relative `gamma` of the best value.

        Parameters
        ----------
        gamma : float

        Returns
        -------
        dict of str to nsopt_core.profiles.Profile
            By the solver's label.

        Examples
        --------
        >>> import ctrldesign as cd
        >>> comparison = cd.compare(problems=2, solvers="bfgs-sqp,sfpp", states=4, max_iter=5, workers=1)
        >>> list(comparison.performance_profile(gamma=0.05))
        ['bfgs-sqp', 'sfpp']
        """
        options = {
            "violation_tol": self.settings["violation_tol"],
            "cost": self.cost,
            "relative_to": self.relative_to,
        }
        rows = [profiles.costs_to_reach(each, gamma, **options) for each in self._histories()]
        return profiles.performance_profile({label: [row[label] for row in rows] for label in self.solvers})

    def summary(self) -> dict[str, Any]:
        """The content of summary.json.

        Returns
        -------
        dict
            The settings, and under "solvers" each one's shares of best and feasible results, and its costs.

        Examples
        --------
        >>> import ctrldesign as cd
        >>> comparison = cd.compare(problems=2, solvers="bfgs-sqp,sfpp", states=4, max_iter=5, workers=1)
        >>> comparison.summary()["solvers"]["sfpp"]["failed"]
        0
        """
        solvers = {
            label: {
                "feasible": self._panel[math.inf][label].share(math.inf),
                "best": {f"{beta:g}": self._panel[beta][label].share(BEST_RTOL) for beta in self.betas},
                **totals,
            }
            for label, totals in self._totals.items()
        }
        heading = {"format": RESULT_FORMAT, "problems": len(self.problems), "solvers": solvers}
        scoring = {"reference": self.reference, "cost": self.cost, "relative_to": self.relative_to}
        return heading | scoring | {"settings": self.settings}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes summary.json, runs.csv and profiles.png.

        Parameters
        ----------
        folder : path
            It is made if need be.

        Examples
        --------
        >>> import ctrldesign as cd
        >>> comparison = cd.compare(problems=2, solvers="bfgs-sqp,sfpp", states=4, max_iter=5, workers=1)
        >>> comparison.save("summary")
        """
        from ctrldesign.plots.style import figure_file

        prepare_folder(folder := Path(folder))
        contents: dict[Path, bytes | str] = {
            folder / "summary.json": dumps(self.summary()),
            folder / "runs.csv": self._csv(),
            folder / "profiles.png": figure_file(self.plot(pyplot=False), "png"),
        }
        save_together(contents, keep=[])

    def plot(self, betas: Sequence[float] = BETAS, *, pyplot: bool = True) -> "Figure":
        """The panel of beta-RMPs: the paper's Figures 5 and 6.

        Parameters
        ----------
        betas : sequence of float, optional
            The budgets, as multiples of the reference's cost. By default they are the comparison's own.
        pyplot : bool
            Whether `plt.show()` shows the figure. One made without pyplot needs no closing.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import ctrldesign as cd
        >>> comparison = cd.compare(problems=2, solvers="bfgs-sqp,sfpp", states=4, max_iter=5, workers=1)
        >>> len(comparison.plot(betas=[1, 10]).axes)
        2
        """
        from ctrldesign.plots.profiles import rmp_panel

        panel = {
            beta: self.profile(beta) for beta in (self.betas if betas is BETAS else _checked_betas(betas))
        }
        title = f"{self._title()}. Budget: \N{GREEK SMALL LETTER BETA} {self._budget()}"
        return rmp_panel(panel, title, pyplot, self.relative_to)

    def plot_histories(self, problem: int, *, pyplot: bool = True) -> "Figure":
        """Each solver's objective and violation on one problem, side by side: the paper's Figure 1.

        Parameters
        ----------
        problem : int
            Its number, from 0.
        pyplot : bool
            Whether `plt.show()` shows the figure. One made without pyplot needs no closing.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import ctrldesign as cd
        >>> comparison = cd.compare(problems=2, solvers="bfgs-sqp,sfpp", states=4, max_iter=5, workers=1)
        >>> figure = comparison.plot_histories(0)
        """
        from ctrldesign.comparison.side_by_side import histories_figure

        reference = self.reference if self.reference in self.solvers else self._first_solver()
        return histories_figure(self.runs(problem), reference, self.cost, pyplot)

    def plot_spectra(self, problem: int, *, pyplot: bool = True) -> "Figure":
        """One problem's spectra or pseudospectra under each solver's gain: the paper's Figures 2 and 4.

        Parameters
        ----------
        problem : int
            Its number, from 0.
        pyplot : bool
            Whether `plt.show()` shows the figure. One made without pyplot needs no closing.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import ctrldesign as cd
        >>> comparison = cd.compare(problems=2, solvers="bfgs-sqp,sfpp", states=4, max_iter=5, workers=1)
        >>> figure = comparison.plot_spectra(0)
        """
        from ctrldesign.comparison.side_by_side import spectra_figure

        runs = self.runs(problem)
        if self._cases is None:
            raise InputError("Your own plants are not saved. Call compare again: it resumes, and has them.")
        if (control := self._cases.case(problem).control) is None:
            raise InputError(f"Problem {problem} is not a control problem, so it has no spectra.")
        return spectra_figure(control, runs, pyplot)

    def __str__(self) -> str:
        solvers = self.summary()["solvers"]
        key = "cpu_seconds" if self.cost == "time" else "evaluations"
        totals = {label: row[key] for label, row in solvers.items()}
        unit = (
            totals[self.reference]
            if self.reference in totals
            else AVERAGES[self.reference]([*totals.values()])
        )
        first, *others = budgets = [f"{beta:g}" for beta in self.betas]
        rows = [["Solver", f"Best: {first}", *others, "Feasible", "CPU s", "Cost", "Failed"]]
        for label, row in solvers.items():
            shares = [f"{share:.0%}" for share in (*row["best"].values(), row["feasible"])]
            costs = [f"{row['cpu_seconds']:.2f}", number(row[key] / (unit or math.nan), 3)]
            rows.append([printable(label), *shares, *costs, str(row["failed"])])
        choice = " or ".join(filter(None, [", ".join(budgets[:-1]), budgets[-1]])).replace(
            "inf", "any number of"
        )
        lines = [
            f"{self._title()}, at most {counted(self.settings['max_iter'], 'iteration')} a run",
            "",
            table(rows, "<" + ">" * (len(rows[0]) - 1)),
            "",
            "Best: the share of problems on which a solver has the lowest feasible objective, given",
            f"{choice} {self._budget()}. Cost: its total, in the same unit.",
        ]
        if self.relative_to == "target" and (count := self._optima_near_zero()):
            lines += [
                f"The best value is 0 or near it on {counted(count, 'problem')}, where relative differences mislead.",
                Message("Score by the distance from the start: ", Argument("relative_to", "start"), "."),
            ]
        for label, row in solvers.items():
            if row["failed"]:
                lines.append(printable(f"{label} first failed on {row['first_failure']}"))
        return Message(lines[0], *("\n" + line for line in lines[1:]))

    def __repr__(self) -> str:
        return f"Comparison({self._title()}; {', '.join(self.solvers)})"

    def _title(self) -> str:
        family = self.settings["family"]
        return counted(len(self.problems), f"{family} problem" if family else "problem")

    def _budget(self) -> str:
        cost = "CPU time" if self.cost == "time" else "evaluations"
        if self.reference in self.solvers:
            return f"times the {cost} of {self.reference}"
        return f"times the solvers' {self.reference} {cost}"

    def _first_solver(self) -> str:
        """The default reference."""
        return "bfgs-sqp" if "bfgs-sqp" in self.solvers else self.solvers[0]

    def _optima_near_zero(self) -> int:
        """The number of problems whose best value is negligible beside that of the start."""
        count = 0
        for problem in self.problems:
            if runs := [run for run in self.runs(problem).values() if run.feasible and run.history]:
                best = min(runs, key=lambda run: run.objective)
                assert best.history is not None
                count += bool(abs(best.objective) < NEAR_ZERO * abs(best.history.objective[0]))
        return count

    def _histories(self) -> Iterator[dict[str, list[History | None]]]:
        for problem in self.problems:
            yield {label: [run.history] for label, run in self.runs(problem).items()}

    def _rmps(self, betas: Sequence[float], targets: Targets) -> dict[float, dict[str, Profile]]:
        # A problem's scores depend on no other problem.
        options = {"reference": self.reference, "violation_tol": self.settings["violation_tol"]}
        scores = np.empty((len(betas), len(self.solvers), len(self.problems)))
        for k, histories in enumerate(self._histories()):
            for i, beta in enumerate(betas):
                one = profiles.relative_minimization_profile(
                    histories, beta, targets=targets, cost=self.cost, relative_to=self.relative_to, **options
                )
                scores[i, :, k] = [profile.scores[0] for profile in one.values()]
        return {
            beta: dict(zip(self.solvers, map(Profile, scores[i]), strict=True))
            for i, beta in enumerate(betas)
        }

    @cached_property
    def _panel(self) -> dict[float, dict[str, Profile]]:
        return self._rmps(sorted({*self.betas, math.inf}), "rolling")

    @cached_property
    def _totals(self) -> dict[str, dict[str, Any]]:
        summed = ("cpu_seconds", "iterations", "evaluations", "failed")
        totals: dict[str, dict[str, Any]] = {label: dict.fromkeys(summed, 0) for label in self.solvers}
        for problem in self.problems:
            for label, run in self.runs(problem).items():
                for name in summed:
                    totals[label][name] += getattr(run, name)
                if run.failed:
                    totals[label].setdefault("first_failure", f"{run.problem}: {run.message}")
        return totals

    def _csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for problem in self.problems:
            for run in self.runs(problem).values():
                row = {"index": problem} | run.scalars()
                if not text.tell():
                    writer.writerow(row)
                writer.writerow(map(csv_cell, row.values()))
        return text.getvalue()


def _checked_betas(betas: Sequence[float]) -> tuple[float, ...]:
    given = tuple(betas) if isinstance(betas, Iterable) else (betas,)
    if not given or not all(isinstance(beta, Real) and beta > 0 for beta in given):
        raise InputError(
            f"Each beta must be a positive number or inf, and at least one is needed, not {betas!r}."
        )
    return tuple(dict.fromkeys(map(float, given)))
