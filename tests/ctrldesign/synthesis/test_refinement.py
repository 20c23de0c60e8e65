"""The refinement loop, on models whose answers are known in closed form."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import ctrldesign as cd
from ctrldesign.parallel.cluster import SchedulerLost
from ctrldesign.synthesis.search import schedule
from plants.closed_loops.approximated import ApproximatedModel, StandIn, close
from plants.closed_loops.closed_loop import Assessment, Member, Reads, replaced
from plants.closed_loops.ensemble import EnsembleClosedLoop
from plants.findings import Finding, Severity
from plants.models.plant import dense


@dataclass(frozen=True, eq=False)
class Growing(StandIn):
    plants: tuple
    improvable: bool

    def members(self, goal):
        return self.plants

    def improved(self, goal, controller, truth):
        if self.improvable and truth.evidence not in self.plants:
            return replace(self, plants=(*self.plants, truth.evidence))


class WorstOf(ApproximatedModel):
    """The worst of some plants or models, of which the search is first shown one."""

    kind, name = "refined", None
    answers = frozenset(Reads) - {Reads.H2_NORM}

    def __init__(self, *plants, improvable=True):
        self.plants, self.improvable = plants, improvable
        self.rank = 1 + max(plant.rank for plant in plants)

    @property
    def approximation(self):
        return dense(self.plants[0])

    def stand_in(self):
        return Growing(self.plants[:1], self.improvable)

    def close(self, whole, controller, discrete):
        return WorstOfLoop(whole, controller, discrete)

    def assess(self, goal, loop):
        found = [member.loop.assess(goal) for member in loop.members()]
        k = int(np.argmax([each.value for each in found]))
        tried = Finding("tried", "Each was tried.", severity=Severity.NOTE)
        return Assessment(
            found[k].value, all(each.stable for each in found), (tried,), {"k": k}, self.plants[k]
        )

    def to_dict(self, controller):
        return {"members": self.plants}

    @classmethod
    def from_dict(cls, entry):
        return cls(*entry["members"])

    def transfer(self, points):
        return self.plants[0].transfer(points)


class WorstOfLoop(EnsembleClosedLoop):
    def members(self, goal=None):
        return [
            Member({"k": k}, close(replaced(self.whole, {self.plant: plant}), self.controller, self.discrete))
            for k, plant in enumerate(self.plant.plants)
        ]

    def _assess(self, goal):
        return self.plant.assess(goal, self)


def sampled(a):
    return cd.Plant(a, 1, 1, dt=True)


def lag(pole):
    """Under u = k y, its peak gain is 1 / (-pole - k)."""
    return cd.Plant(pole, 1, 1, dt=0)


def effort():
    """Under u = k y, its peak gain is -k / (1 - k), which grows with -k."""
    return cd.HinfNorm(cd.Plant(-1, 1, 1, B1=1, C1=0, D12=1, dt=0))


@pytest.mark.parametrize(
    "family",
    [
        WorstOf(sampled(1.5), sampled(2), sampled(1.2)),
        WorstOf(WorstOf(sampled(1.5), sampled(2)), WorstOf(sampled(1.4), sampled(1.2))),
    ],
)
def test_the_design_is_for_the_model_and_not_its_first_stand_in(family):
    calls = []
    result = cd.design(family, workers=1, progress=lambda *call: calls.append(call))
    assert result.objective == pytest.approx(0.4, abs=1e-5)
    assert result.gain.item() == pytest.approx(-1.6, abs=1e-5)
    assert result.stable and result.plants == (family,)
    assert result.objectives[0].before == 2
    assert [done for done, _, _ in calls] == sorted(done for done, _, _ in calls)
    assert "Each was tried." in str(result)


@pytest.mark.parametrize(("worse", "improvable"), [(1.0, True), (-0.99999, True), (-0.9, False)])
def test_a_bound_holds_on_the_true_model(worse, improvable):
    family = WorstOf(lag(-1), lag(worse), improvable=improvable)
    result = cd.design(effort(), subject_to=cd.HinfNorm(family) <= 0.5, workers=1)
    assert result.feasible and result.constraints[0].after <= 0.5
    assert result.gain.item() == pytest.approx(-2 - worse, rel=1e-4 if improvable else 0.05)


def test_stability_is_the_true_models():
    result = cd.design(cd.Stabilize(WorstOf(sampled(0.5), sampled(3))), workers=1)
    assert not result.stable and not result.feasible
    assert "No static gain that stabilises this plant was found" in result.message
    assert cd.design(cd.Stabilize(WorstOf(sampled(0.5), sampled(2))), workers=1).stable


def test_the_initial_controller_is_kept_when_time_is_up():
    result = cd.design(WorstOf(sampled(1.5), sampled(2)), initial=-1.7, max_time=0, workers=1)
    assert result.objective == pytest.approx(0.3)
    assert result.message.startswith("The time limit")


@pytest.mark.parametrize("call", [1, 3])
def test_ctrl_c_during_an_evaluation_still_gives_true_values(call):
    family, calls = WorstOf(sampled(1.5), sampled(2)), iter(range(1, 1000))
    assess = family.assess

    def interrupted(goal, controller):
        if next(calls) == call:
            raise KeyboardInterrupt
        return assess(goal, controller)

    family.assess = interrupted
    result = cd.design(family, workers=1)
    assert result.message.startswith("The search was interrupted")
    assert result.objective == pytest.approx(2 + result.gain.item())


def test_no_round_begins_once_the_scheduler_is_lost(monkeypatch):
    waves, run_wave = [], schedule._run_wave

    def lost(*arguments):
        waves.append(run_wave(*arguments))
        raise SchedulerLost

    monkeypatch.setattr(schedule, "_run_wave", lost)
    result = cd.design(WorstOf(lag(1), lag(50)), workers=1, max_gain=10)
    assert len(waves) == 1 and result.message.startswith("The Dask scheduler went away")
    assert result.objective == pytest.approx(50 + result.gain.item())


def test_a_goal_is_refused_by_name():
    with pytest.raises(cd.InputError, match="H2 norm"):
        cd.H2Norm(WorstOf(lag(-1)))


def test_a_saved_result_opens_with_its_model(tmp_path):
    result = cd.design(WorstOf(sampled(1.5), sampled(2)), workers=1)
    result.save(tmp_path / "result.json")
    opened = cd.load_result(tmp_path / "result.json")
    assert str(opened) == str(result)
    assert opened.objectives[0].parameters == result.objectives[0].parameters
