import signal
import threading
import time

import pytest

import ctrldesign as cd
from ctrldesign.parallel import interrupts
from ctrldesign.synthesis import entry
from ctrldesign.synthesis.search.state import SearchState

PLANT = cd.Plant([[0, 1], [1, -2]], [0, 1], [1, 0], dt=0)


def ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)


def after_ctrl_c(function):
    def interrupted(*arguments, **keywords):
        ctrl_c()
        return function(*arguments, **keywords)

    return interrupted


@pytest.fixture(autouse=True)
def _usual_handler(monkeypatch):
    monkeypatch.setattr(interrupts, "QUIET_SECONDS", 0.0)
    with interrupts.handled_by(signal.default_int_handler, [signal.SIGINT]):
        yield
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def designed(**options):
    try:
        return cd.design(PLANT, workers=1, **options)
    except KeyboardInterrupt:
        pytest.fail("the controller was lost")


@pytest.mark.parametrize(
    ("owner", "step"),
    [(SearchState, "keep_initial_if_better"), (entry, "final_check"), (entry, "explanation")],
)
def test_a_second_ctrl_c_loses_nothing(monkeypatch, owner, step):
    monkeypatch.setattr(owner, step, after_ctrl_c(getattr(owner, step)))
    result = designed(starts=500, progress=ctrl_c)
    assert result.stable and result.runs < 500
    assert "interrupted" in result.message


def test_a_first_ctrl_c_in_the_final_check_loses_nothing(monkeypatch):
    monkeypatch.setattr(entry, "final_check", after_ctrl_c(entry.final_check))
    assert designed(starts=1, restarts=0).stable


def test_a_repeat_that_comes_after_the_work_does_not_reach_the_caller(monkeypatch):
    monkeypatch.setattr(interrupts, "QUIET_SECONDS", 0.5)
    late = threading.Timer(0.1, ctrl_c)
    try:
        designed(starts=500, progress=lambda *_: (late.start(), ctrl_c()))
        late.join()
        time.sleep(0.01)
    except KeyboardInterrupt:
        pytest.fail("the caller was interrupted before it could save")


def test_ctrl_c_gets_through_before_the_search_and_after_the_grace(monkeypatch):
    with pytest.raises(KeyboardInterrupt), interrupts.keeping_result():
        ctrl_c()
    monkeypatch.setattr(interrupts, "GRACE_SECONDS", 0.01)
    with interrupts.keeping_result():
        with pytest.raises(KeyboardInterrupt), interrupts.interruptible():
            ctrl_c()
        time.sleep(0.02)
        with pytest.raises(KeyboardInterrupt):
            ctrl_c()


def test_a_programs_own_handler_is_left_alone():
    heard = []
    with interrupts.handled_by(lambda *_: heard.append(True), [signal.SIGINT]):
        result = designed(starts=2, restarts=0, progress=ctrl_c)
    assert heard and result.runs == 2
