"""How much work a proof on blocks has left, and how long that will take."""

import math

from pylqs.solvers.blocks.proof import BlockProof
from pylqs.solvers.exact.forecast import Sampling, count_nodes

_FIRST_REVIEW = 5e8
# A forecast takes about this share of the work so far. It follows the tasks about so deep.
_SHARE, _DEPTH = 0.1, 60
# A box costs so many times more on its own than among neighbours, with which it shares corners.
_ALONE = 3.0
_NARROWEST, _WIDEST = 4, 128


class Outlook:
    """`work_needed` is NaN until the first review. It `is_confirmed` once it rests on two."""

    def __init__(self, proof: BlockProof) -> None:
        self.proof, self.work_needed, self.is_confirmed = proof, math.nan, False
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
        proof, frontier = self.proof, self.proof.frontier
        each = frontier.work / frontier.nodes
        n_affordable = _SHARE * proof.work / (_ALONE * each)
        breadth = int(min(max(n_affordable / _DEPTH, _NARROWEST), _WIDEST))
        depths = iter(range(int(max(2 * n_affordable / breadth, 16))))
        sampling = Sampling(
            proof.crew,
            breadth,
            int(proof.work) % 2**32,
            lambda: next(depths, None) is not None and proof.run.tick(),
        )
        work = each * count_nodes(sampling, proof.job(proof.target), frontier.tasks)
        self.is_confirmed = not math.isnan(self.work_needed)
        # The estimate is skewed, and one that is far above the last is more often luck than news.
        self.work_needed = (
            math.sqrt(work * self.work_needed) if work > self.work_needed > proof.work else work
        )
        self._next_review = (
            min(2.5 * proof.work, proof.work + max(3e9, 0.15 * proof.work))
            if self.is_confirmed
            else 1.3 * proof.work
        )
