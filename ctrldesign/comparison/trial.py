"""One solver's run on one problem, which ends in a record whatever the solver does."""

import ctypes
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from traceback import extract_tb

from ctrldesign.comparison.barrier import BarrierPath
from ctrldesign.comparison.cases import Case
from ctrldesign.comparison.record import FAILED, Record
from ctrldesign.comparison.solvers import LabelledSolver
from nsopt_core.minimization import minimize
from nsopt_core.result import Iterate
from nsopt_core.running.stopwatch import Stopwatch


class _TimedOut(BaseException):
    """Raised inside a solver that is no longer waited for. `except Exception` does not catch it."""


@dataclass(frozen=True, eq=False)
class Trial:
    problem: int
    solver: int
    case: Case
    labelled: LabelledSolver
    seed: int
    max_iter: int
    max_time: float
    violation_tol: float

    def run(self) -> tuple[int, int, Record]:
        record = _with_time_limit(self.max_time, self._attempt)
        if record is None:
            record = self._failure(f"It overran the limit of {self.max_time:g} s a run.", self.max_time)
        return self.problem, self.solver, record

    def lost(self) -> tuple[int, int, Record]:
        return self.problem, self.solver, self._failure("Every worker that was given this run died.", 0.0)

    def _attempt(self) -> Record:
        stopwatch = Stopwatch()
        try:
            return self._solve()
        except (Exception, SystemExit) as error:  # noqa: BLE001  (whatever a solver raises, the others go on)
            frame = extract_tb(error.__traceback__)[-1]
            message = f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"
            return self._failure(message, stopwatch())

    def _solve(self) -> Record:
        case, best = self.case, _BestIterate(self.violation_tol)
        minimize(case.make(), case.x0, bounds=case.bounds, max_iter=0)  # first use is not the solver's cost
        problem = case.make()
        stopwatch = Stopwatch()
        if isinstance(self.labelled.solver, BarrierPath):
            result = self.labelled.solver.minimize(problem, case.x0, self.max_iter, best.consider)
        else:
            result = minimize(
                problem,
                case.x0,
                self.labelled.solver,
                bounds=case.bounds,
                max_iter=self.max_iter,
                callback=best.consider,
                seed=self.seed,
                violation_tol=self.violation_tol,
                verify=False,  # each solver is measured alone
            )
        seconds = stopwatch()
        found = best.iterate
        return Record(
            problem=case.name,
            solver=self.labelled.label,
            status=result.status.value,
            objective=float(found.fun) if found else math.inf,
            violation=float(found.violation) if found else math.inf,
            feasible=bool(found and found.violation <= self.violation_tol),
            iterations=result.nit,
            evaluations=result.nfev,
            cpu_seconds=seconds,
            x=found.x.reshape(case.shape) if found else None,
            history=result.history,
        )

    def _failure(self, message: str, seconds: float) -> Record:
        return Record(
            problem=self.case.name,
            solver=self.labelled.label,
            status=FAILED,
            message=message,
            cpu_seconds=seconds,
        )


class _BestIterate:
    """A callback that keeps the best iterate.

    The profiles count iterates alone, whereas `Result.x` may be the start, a trial point or a sample.
    """

    def __init__(self, violation_tol: float) -> None:
        self._tolerance = violation_tol
        self._rank = (math.inf, math.inf)
        self.iterate: Iterate | None = None

    def consider(self, iterate: Iterate) -> None:
        rank = (max(iterate.violation, self._tolerance), iterate.fun)
        if rank < self._rank:
            self._rank, self.iterate = rank, iterate


def _with_time_limit(seconds: float, task: Callable[[], Record]) -> Record | None:
    """The result of `task()`, or None if it takes longer than `seconds`.

    A thread is the one thing that can be given up alike in this process, a local worker and a Dask worker.
    """
    outcome: list[Record | BaseException] = []
    finished = threading.Event()

    def work() -> None:
        try:
            outcome.append(task())
        except BaseException as error:  # noqa: BLE001  (raised again below)
            outcome.append(error)
        finally:
            finished.set()

    thread = threading.Thread(target=work, daemon=True)
    deadline = time.monotonic() + seconds
    try:
        thread.start()
        # Short waits, since on Windows a long one does not hear Ctrl-C.
        while not finished.wait(max(0.0, min(0.5, deadline - time.monotonic()))):
            if time.monotonic() >= deadline:
                return None
    finally:
        if thread.ident and not finished.is_set():
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident), ctypes.py_object(_TimedOut)
            )
            finished.wait(0.5)
    if isinstance(outcome[0], BaseException):
        raise outcome[0]
    return outcome[0]
