"""How much work a proof on blocks has left, and how long that will take."""

import math

from pylqs.solvers.blocks.proof import BlockProof
from pylqs.solvers.exact.forecast import Sampling, count_nodes

_FIRST_REVIEW = 3e8
# A forecast takes about this share of the work so far. It follows the tasks about so deep.
_SHARE, _DEPTH = 0.1, 60
# A box costs so many times more on its own than among neighbours, with which it shares corners.
_ALONE = 3.0
_NARROWEST, _NARROW, _WIDEST = 2, 4, 128
# A first forecast between these, from seconds to an hour, is checked by a second.
_DOUBTFUL, _BEYOND_DOUBT = 3e9, 3e12


class Outlook:
    """`work_needed` is NaN until the first review. It steers the race, so no clock enters it."""

    def __init__(self, proof: BlockProof) -> None:
        self.proof, self.work_needed = proof, math.nan
        self._next_review, self._timed_seconds, self._timed_work = _FIRST_REVIEW, 1e-6, 1e3

    def advance(self) -> None:
        """Work on the proof for a while, and time that."""
        proof = self.proof
        started, before = proof.run.elapsed(), proof.work
        proof.advance(proof.frontier, proof.target)
        self._timed_seconds = 0.8 * self._timed_seconds + proof.run.elapsed() - started
        self._timed_work = 0.8 * self._timed_work + proof.work - before
        if not math.isnan(self.work_needed):
            self.work_needed = max(self.work_needed - (proof.work - before), 0.02 * proof.work)

    def seconds(self, rival_work: float) -> float:
        """The time that the proof still needs, or that a rival does if its work is known and is less."""
        work = rival_work if rival_work < self.work_needed else self.work_needed
        return work * self._timed_seconds / self._timed_work

    def is_due(self) -> bool:
        return self.proof.work >= self._next_review and self.proof.frontier.nodes > 0

    def review(self) -> None:
        proof, last = self.proof, self.work_needed
        self.work_needed = self._forecast(int(proof.work))
        if math.isnan(last) and _DOUBTFUL < self.work_needed < _BEYOND_DOUBT:
            last = self._forecast(int(proof.work) + 1)
        # The estimate is skewed, so one that is far above another is more often luck than news.
        if last > 0.3 * proof.work:
            self.work_needed = min(math.sqrt(self.work_needed * last), 3 * self.work_needed)
        self._next_review = min(2.5 * proof.work, proof.work + max(3e9, 0.15 * proof.work))

    def _forecast(self, seed: int) -> float:
        proof, frontier = self.proof, self.proof.frontier
        each = frontier.work / frontier.nodes
        n_affordable = _SHARE * proof.work / (_ALONE * each)
        breadth = int(min(max(n_affordable / _DEPTH, _NARROW if n_affordable > 10 else _NARROWEST), _WIDEST))
        depths = iter(range(int(max(2 * n_affordable / breadth, 16))))

        def may_go_on() -> bool:
            return next(depths, None) is not None and proof.run.tick()

        sampling = Sampling(proof.crew, breadth, seed % 2**32, may_go_on)
        return each * count_nodes(sampling, proof.job(proof.target), frontier.tasks)
