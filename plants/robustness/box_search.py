"""The search of a box that runs beside a proof."""

from plants.closed_loops.closed_loop import Assessment, Criterion
from plants.uncertain.box import Parameters
from plants.uncertain.closed_loop import BoxClosedLoop, BoxEvidence
from plants.uncertain.search.peaks import QUICK, THOROUGH


class BoxSearch:
    """The worst case that has been found in a box, which a proof may send back to a place that it cannot prove."""

    def __init__(self, loop: BoxClosedLoop, goal: Criterion, seed: int = 0) -> None:
        self.loop, self._goal, self.plants = loop, goal, 0
        self.found = self._counted(loop.search(goal, THOROUGH, seed) if seed else loop.assess(goal))

    def improved(self, start: Parameters | None = None) -> float:
        if start is not None:
            again = self._counted(self.loop.search(self._goal, QUICK, hints=[start]))
            self.found = max(self.found, again, key=lambda each: self._goal.badness(each.value))
        return float(self.found.value)

    def _counted(self, found: Assessment) -> Assessment:
        assert isinstance(found.evidence, BoxEvidence)
        self.plants += found.evidence.plants
        return found
