"""Carries out the policy's waves of runs, here or on workers."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from ctrldesign.parallel.cluster import SchedulerLost
from ctrldesign.parallel.interrupts import interruptible
from ctrldesign.parallel.workers import WorkerLost, Workers
from ctrldesign.synthesis import limits
from ctrldesign.synthesis.run.local import run_once
from ctrldesign.synthesis.run.monitor import Ending
from ctrldesign.synthesis.run.plan import RunResult
from ctrldesign.synthesis.search.policy import Wave, next_wave
from ctrldesign.synthesis.search.state import SearchState
from ctrldesign.synthesis.search.stopping import expected_runs, starts_agree
from nsopt_core.result import Status

Progress = Callable[[int, int, float], object]


def run_search(search: SearchState, progress: Progress | None) -> None:
    """Ctrl-C or the loss of the workers ends it, with `search.best` the best so far."""
    began, workers, parallel = time.perf_counter(), Workers(1), False
    if search.best.rank.feasible and search.is_confirmed_optimum(search.best.rank.score):
        search.record(replace(search.best, ending=Status.CONVERGED), independent=True)
    try:
        with ExitStack() as stack, interruptible():
            while not search.cut_short and (wave := next_wave(search)):
                if not parallel and _worth_workers(search, time.perf_counter() - began, len(wave)):
                    workers = stack.enter_context(Workers(search.options.workers, search.options.scheduler))
                    parallel = True
                _run_wave(search, workers, wave, progress)
    except KeyboardInterrupt:
        search.cut_short = Ending.INTERRUPTED
    except WorkerLost:
        search.cut_short = Ending.WORKER_LOST
    except SchedulerLost:
        search.cut_short = Ending.SCHEDULER_LOST
    search.keep_initial_if_better()


def _run_wave(search: SearchState, workers: Workers, wave: Wave, progress: Progress | None) -> None:
    """Runs are recorded in their order, and any after those that agree are dropped."""
    waiting: dict[int, RunResult] = {}
    recorded = 0
    try:
        for index, run in workers.imap(partial(run_once, search.formulation), [plan for plan, _ in wave]):
            waiting[index], interrupted = run, run.ending is Ending.INTERRUPTED
            while recorded in waiting:
                search.record(waiting.pop(recorded), independent=wave[recorded][1])
                recorded += 1
                if recorded < len(wave) and not (interrupted or search.is_extended) and starts_agree(search):
                    waiting.clear()
                    return
            if progress is not None:
                _report(search, list(waiting.values()), len(wave) - recorded, progress)
            if interrupted:
                search.cut_short = Ending.INTERRUPTED
                break
            if time.time() >= search.options.deadline:
                search.cut_short = Status.MAX_TIME
                if workers.count == 1:  # other workers stop by themselves, and may have done better
                    break
    finally:
        for index in sorted(waiting):
            search.record(waiting[index], independent=wave[index][1])


def _worth_workers(search: SearchState, seconds: float, wave: int) -> bool:
    done = len(search.runs)
    if not done or wave < 2:
        return False
    ahead = seconds / done * max(wave, min(expected_runs(search) - done, 3 * done))
    return bool(search.options.scheduler) or ahead > limits.MIN_PARALLEL_SECONDS


def _report(search: SearchState, finished: list[RunResult], pending: int, progress: Progress) -> None:
    scores = [run.rank.score for run in (search.best, *finished) if run.rank.feasible]
    done, best = len(search.runs), search.formulation.request.reported(min(scores, default=math.nan))
    progress(done + len(finished), max(expected_runs(search), done + pending), best)
