"""Primal decomposition. In each round the shared variables are fixed, every block finds its least
cost and the slope of that cost, and a master rule moves the variables downhill.
"""

from typing import Any, Protocol

import numpy as np
from attrs import asdict, evolve, field, frozen

from conicast.decomposition import evidence, monitor
from conicast.decomposition.coupled import Coupled
from conicast.decomposition.driver import Report, Stop
from conicast.decomposition.masters import Bundle, Move, Sample
from conicast.decomposition.monitor import GapTest, Knowledge, Observation
from conicast.decomposition.start import Opening, PerEntry, Start, start_at
from conicast.decomposition.team import Replies, Team, as_team
from conicast.decomposition.terms import Terms
from conicast.matrices import Array

STIFFEST = 1e6


class Master(Protocol):
    """How primal decomposition moves the shared variables."""

    def move(self, sample: Sample, memory: Any) -> Move:
        """The next levels. `memory` is that of the last move, and None at first."""

    def scalars(self, team: Team, first: bool) -> int:
        """What the rule sends in the first round, or in a later one."""


@frozen(kw_only=True, eq=False)
class Allocation(Start):
    """The state of primal decomposition. `replies` are the blocks' solutions at `level`."""

    team: Team
    first: Start
    known: Knowledge = field(factory=Knowledge)
    replies: Replies | None = None
    memory: Any = None


@frozen(kw_only=True)
class Primal:
    """Primal decomposition for a `Coupled` problem, or for a `Team` made from one.

    A block that cannot meet the levels pays a stiff penalty for leaving them, which gives a slope
    that points back to where it can. Such a round is never taken for a feasible point.

    Attributes:
        master: `Bundle()`, which needs no tuning, or `Subgradient(step)`.
        start: levels of the shared variables, the state of an earlier run, or an opening.
        test: the stopping test.
        budget: scalars a round, beyond which no more are spent on finding a feasible point.
    """

    master: Master = field(factory=Bundle)
    start: PerEntry | Start | Opening = 0.0
    test: GapTest = field(factory=GapTest)
    budget: float = np.inf

    def init(self, problem: Coupled | Team) -> Allocation:
        team = as_team(problem)
        start = self.start(team) if callable(self.start) else start_at(team, self.start)
        return Allocation(**asdict(start, recurse=False), team=team, first=start)

    def step(self, state: Allocation) -> tuple[Allocation, Report[Replies]]:
        team, links = state.team, state.team.links
        move = self._move(state)
        state = evolve(state, level=move.level, memory=move.memory)
        fixed = evidence.solve_at(team, state.level)
        replies = _with_strays(state, fixed)
        scalars = self.master.scalars(team, state.replies is None)
        if evidence.agree(replies, state.unit):
            attempt = evidence.Attempt(replies)
        else:
            spare = self.budget - state.scalars - scalars - links.poll(3)
            attempt = evidence.repair(fixed, state, spare)
        scale = monitor.cost_scale(replies, state.scale, state.first.scale)
        price = -replies.slopes if move.price is None else move.price
        seen = Observation(
            cost=replies.cost,
            point=attempt.point,
            residual=move.residual,
            scale=scale,
            price=price,
            stake=float(np.abs(price * replies.copies).sum()),
            relay=0 if move.price is None else scalars // 2,
        )
        known, watching = self.test.update(team, state.known, seen)
        overhead = state.scalars + attempt.scalars + watching
        after = evolve(
            state,
            price=-replies.slopes,
            penalty=_stiffened(state, known),
            scale=scale,
            scalars=0,
            known=known,
            replies=replies,
        )
        return after, monitor.report(team, known, seen, scalars, overhead)

    def stop(self, state: Allocation) -> Stop | None:
        return state.known.verdict

    def _move(self, state: Allocation) -> Move:
        if state.replies is None:
            return Move(state.level)
        sample = Sample(state.replies, state.level, state.unit, state.scale)
        return self.master.move(sample, state.memory)


def _with_strays(state: Allocation, fixed: Replies) -> Replies:
    """The replies, with a solution near the levels from each block that had none at them."""
    links = state.team.links
    terms = Terms(
        level=state.level[links.entry],
        price=state.price,
        penalty=evidence.STIFF * state.penalty[links.entry],
    )
    stuck = [number for number, reply in enumerate(fixed.each) if reply.status != "optimal"]
    strays = state.team.solve_some(terms, stuck) if stuck else {}
    each = tuple(strays.get(number, reply) for number, reply in enumerate(fixed.each))
    return evolve(fixed, each=each).require()


def _stiffened(state: Allocation, known: Knowledge) -> Array:
    """The penalty for straying grows for as long as no feasible point is known."""
    if known.best < np.inf:
        return state.first.penalty
    return np.minimum(2 * state.penalty, STIFFEST * state.first.penalty)
