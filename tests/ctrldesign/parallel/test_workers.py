import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ctrldesign.parallel.processes import LocalProcesses
from ctrldesign.parallel.workers import WorkerLost, Workers
from plants.errors import InputError

# Tasks are lambdas and nested functions, which travel by value: a worker cannot import this file.


def is_gone(pid, patience=20):
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.02)
    return False


def test_one_worker_is_this_process_with_one_blas_thread_until_the_block_ends():
    def threads():
        return {library["num_threads"] for library in threadpool_info()}

    with threadpool_limits(2):
        before = threads()
        with Workers(1) as workers:
            assert list(workers.imap(lambda _: (os.getpid(), threads()), "a")) == [(0, (os.getpid(), {1}))]
        assert threads() == before


def test_processes_draw_items_lazily_pass_errors_on_and_end_with_the_block():
    drawn = []

    def items():
        for item in range(12):
            drawn.append(item)
            yield item

    with Workers(2) as workers:
        answers = {}
        for index, answer in workers.imap(
            lambda i: (i * i, os.getpid(), os.getenv("MKL_NUM_THREADS")), items()
        ):
            answers[index] = answer
            assert len(drawn) <= len(answers) + 2
        with pytest.raises(ZeroDivisionError):
            list(workers.imap(lambda i: time.sleep(60 / i), [0, 1]))
        with pytest.raises(InputError, match="cannot be pickled"):
            list(workers.imap(str, [threading.Lock()]))
    squares, pids, threads = zip(*(answers[index] for index in range(12)), strict=True)
    assert list(squares) == [i * i for i in range(12)]
    assert set(threads) == {"1"}
    assert len(set(pids) - {os.getpid()}) == 2
    assert not any(map(psutil.pid_exists, pids))


def test_a_dead_worker_costs_only_its_own_task(tmp_path, monkeypatch):
    monkeypatch.setattr("ctrldesign.parallel.processes.ATTEMPTS", 2)

    def task(folder, item):
        with open(folder / item, "a") as log:
            log.write(".")
        if item == "always" or (item == "once" and (folder / item).read_text() == "."):
            os._exit(1)
        return item

    with Workers(2) as workers:
        answers = dict(workers.imap(partial(task, tmp_path), ["once", "always", "a", "b"], lambda _: "lost"))
        assert answers == {0: "once", 1: "lost", 2: "a", 3: "b"}
        assert [len((tmp_path / item).read_text()) for item in ("once", "always", "a", "b")] == [2, 2, 1, 1]
        with pytest.raises(WorkerLost, match="memory"):
            list(workers.imap(os._exit, [1]))


UNGUARDED_SCRIPT = """
import os, signal, time
from ctrldesign.parallel.processes import LocalProcesses
from ctrldesign.parallel.workers import Workers

def task(_):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(60)

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with Workers(2) as workers:
        list(workers.imap(task, range(4)))
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("ending", ["kill", "ctrl-c"])
def test_no_worker_outlives_a_script(tmp_path, ending):
    script = tmp_path / "script.py"
    script.write_text(UNGUARDED_SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], start_new_session=True, **pipes) as parent:
        pids = [int(parent.stdout.readline()) for _ in range(2)]
        if ending == "kill":
            parent.kill()
        else:
            os.killpg(parent.pid, signal.SIGINT)
            assert parent.communicate(timeout=30) == ("interrupted\n", "")
        assert all(map(is_gone, pids))


@pytest.mark.parametrize("count", [0, -1, 1.5, True, "2"])
def test_a_bad_count_is_refused(count):
    with pytest.raises(InputError, match="workers must be"):
        Workers(count)


def test_ending_just_after_a_task_is_given_prints_no_traceback(monkeypatch):
    from joblib.externals.loky.process_executor import _ExecutorManagerThread as Manager

    errors, is_shutting_down = [], Manager.is_shutting_down
    monkeypatch.setattr("threading.excepthook", errors.append)
    monkeypatch.setattr(Manager, "is_shutting_down", lambda self: time.sleep(0.1) or is_shutting_down(self))
    with closing(LocalProcesses(1)) as pool:
        answers = pool.imap(abs, enumerate(range(9)), abs)
        next(answers)
        answers.close()
    assert not errors


@pytest.mark.skipif(os.name != "posix", reason="Windows has taskkill")
def test_busy_workers_end_quietly_with_neither_psutil_nor_pgrep(monkeypatch, recwarn):
    monkeypatch.setattr("joblib.externals.loky.backend.utils.psutil", None)
    monkeypatch.setenv("PATH", "")
    with closing(LocalProcesses(1)) as pool:
        answers = pool.imap(lambda seconds: time.sleep(seconds) or os.getpid(), enumerate([0, 600]), abs)
        _, pid = next(answers)
        answers.close()
    assert is_gone(pid) and not recwarn.list
