"""Consensus ADMM. In each round, every block b and every shared entry do

    x_b   = argmin  cost_b + price_b @ x + penalty @ (x - level)**2 / 2
    level = the mean of the holders' x_b
    price_b += penalty * (x_b - level)

so the holders of an entry send one another one number, their copy.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from attrs import asdict, evolve, field, frozen

from conicast.decomposition import evidence, monitor
from conicast.decomposition.coupled import Coupled
from conicast.decomposition.driver import Report, Stop
from conicast.decomposition.monitor import GapTest, Knowledge, Observation
from conicast.decomposition.start import Opening, PerEntry, Start, curvature, positive, start_at
from conicast.decomposition.team import Replies, Team, as_team
from conicast.decomposition.terms import Terms
from conicast.errors import InputError
from conicast.matrices import Array


@frozen(kw_only=True, eq=False)
class Consensus(Start):
    """The state of ADMM. `replies` are the blocks' own solutions, which need not agree."""

    team: Team
    first: Start
    known: Knowledge = field(factory=Knowledge)
    replies: Replies | None = None


PenaltyRule: TypeAlias = Callable[[Consensus, Consensus], Array]
"""The next penalty of each entry, from the states before and after a round."""


@frozen
class AdaptivePenalty:
    """A penalty for each entry that needs no tuning and has no unit.

    For `rounds` rounds it moves toward the entry's price over its level. Afterwards all are
    doubled or halved now and then, to keep disagreement and movement in balance.
    """

    rounds: int = 15

    def __call__(self, before: Consensus, after: Consensus) -> Array:
        links, penalty = after.team.links, after.penalty
        if after.known.rounds < self.rounds:
            size = np.maximum(np.abs(after.level), 1e-2 * after.unit)
            target = 1.5 * curvature(links.largest(after.price), size, after.scale)
            return np.asarray(penalty * np.clip(np.sqrt(target / penalty), 1 / 3, 3))
        if after.known.rounds % 5:
            return penalty
        apart = (links.largest(after.price - before.price) ** 2 / penalty).sum()
        moved = penalty @ (after.level - before.level) ** 2
        return penalty * (2.0 if apart > 25 * moved else 0.5 if moved > 25 * apart else 1.0)


@frozen(kw_only=True)
class ADMM:
    """Consensus ADMM for a `Coupled` problem, or for a `Team` made from one.

    Attributes:
        penalty: a rule, or fixed values. The default needs no tuning.
        relaxation: from 0 to 2; above 1, each round overshoots. With fixed penalties the default
            is 1, which is the textbook method.
        start: levels of the shared variables, the state of an earlier run, or an opening.
        test: the stopping test.
        check: solve once more in each round at the agreed levels, to find feasible points early.
        budget: scalars a round, beyond which no more are spent on finding a feasible point.
    """

    penalty: PerEntry | PenaltyRule = field(factory=AdaptivePenalty)
    relaxation: float | None = None
    start: PerEntry | Start | Opening = 0.0
    test: GapTest = field(factory=GapTest)
    check: bool = True
    budget: float = np.inf

    def __attrs_post_init__(self) -> None:
        if self.relaxation is not None and not 0 < self.relaxation < 2:
            raise InputError(f"relaxation is {self.relaxation}; it must be between 0 and 2")

    def init(self, problem: Coupled | Team) -> Consensus:
        team = as_team(problem)
        start = self.start(team) if callable(self.start) else start_at(team, self.start)
        if not callable(self.penalty):
            start = evolve(start, penalty=positive("penalty", team, self.penalty))
        return Consensus(**asdict(start, recurse=False), team=team, first=start)

    def step(self, state: Consensus) -> tuple[Consensus, Report[Replies]]:
        team = state.team
        if callable(self.start) and not state.known.rounds:
            after, scalars = state, 0
            seen = Observation(
                cost=state.scale,
                point=None,
                residual=np.inf,
                scale=state.scale,
                price=state.price,
                stake=0.0,
            )
        else:
            after, scalars = self._update(state), team.links.exchange
            seen = _observe(state, after)
        overhead = state.scalars
        if self.check and seen.point is None:
            attempt = self._check(after, scalars + overhead)
            seen, overhead = evolve(seen, point=attempt.point), overhead + attempt.scalars
        known, watching = self.test.update(team, state.known, seen)
        after = evolve(after, known=known, scalars=0)
        if callable(self.penalty) and after.replies is not None and team.links.size:
            after = evolve(after, penalty=self.penalty(state, after))
        return after, monitor.report(team, known, seen, scalars, overhead + watching)

    def stop(self, state: Consensus) -> Stop | None:
        return state.known.verdict

    def _check(self, state: Consensus, spent: int) -> evidence.Attempt:
        links = state.team.links
        level = np.where(links.nonneg, np.maximum(state.level, 0.0), state.level)
        fixed = evidence.solve_at(state.team, level)
        if all(reply.status == "optimal" for reply in fixed.each):
            return evidence.Attempt(fixed)
        spare = self.budget - spent - links.poll(4)
        return evidence.repair(fixed, evolve(state, level=level), spare)

    def _update(self, state: Consensus) -> Consensus:
        links = state.team.links
        level, penalty = state.level[links.entry], state.penalty[links.entry]
        replies = state.team.solve(Terms(level=level, price=state.price, penalty=penalty)).require()
        relaxation = self.relaxation or (1.6 if callable(self.penalty) else 1.0)
        copies = level + relaxation * (replies.copies - level)
        mean = links.mean(copies)
        return evolve(
            state,
            level=mean,
            price=state.price + penalty * (copies - mean[links.entry]),
            scale=monitor.cost_scale(replies, state.scale, state.first.scale),
            replies=replies,
        )


def _observe(before: Consensus, after: Consensus) -> Observation:
    links, replies = before.team.links, after.replies
    assert replies is not None
    step = replies.copies - before.level[links.entry]
    return Observation(
        cost=replies.cost,
        point=replies if evidence.agree(replies, before.unit) else None,
        residual=float(np.sqrt(before.penalty[links.entry] @ step**2 / after.scale)),
        scale=after.scale,
        price=-replies.slopes,
        stake=float(np.abs(replies.slopes * replies.copies).sum()),
        pressure=[after.price - before.price],
    )
