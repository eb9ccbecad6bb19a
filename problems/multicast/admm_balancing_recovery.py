"""From the stations' relaxed solutions to balanced beamformers, with local channels only."""

from collections.abc import Mapping, Sequence

import numpy as np

from conicast import Model, convexify
from conicast.decomposition import Coupled, split
from conicast.decomposition.start import Start
from conicast.matrices import Array
from conicast.problems.multicast.balancing_consensus import Negotiation
from conicast.problems.multicast.balancing_recovery import drawn
from conicast.problems.multicast.balancing_stations import Backhaul, Beams, within_limits
from conicast.problems.multicast.design import Settings, to_db
from conicast.problems.multicast.models import beam_name
from conicast.problems.multicast.network import Cell

CONTROL_ROUNDS = 15
DAMPING = 0.8
REFINE_ROUNDS = 150
ROUNDS_A_TANGENT = 2
MOMENTUM = 0.5
WINDOW = 8
"""Refinement ends when this many tangents together gain less than `STALL_DB`."""
STALL_DB = 5e-3


class Recovery:
    """The best beamformers so far. Work on them stops at the level `enough_db`."""

    def __init__(self, backhaul: Backhaul, enough_db: float) -> None:
        self._backhaul, self._enough_db = backhaul, enough_db
        self.best: Beams = []
        self.best_db, self.rounds = -np.inf, 0

    def randomize(self, relaxed: Beams, count: int, rng: np.random.Generator) -> None:
        """Try the principal eigenvectors, and then Gaussian draws if those fall short."""
        self._control([own[:, :1] for own in relaxed])
        if count and self.best_db < self._enough_db:
            self._control([drawn(own, count, rng)[:, 1:] for own in relaxed])

    def refine(
        self, blocks: Mapping[str, Model], start: Start, settings: Settings, rounds: int
    ) -> None:
        """Go on with ADMM on the convexified blocks, moving the tangents every few rounds."""
        if not -np.inf < self.best_db < self._enough_db or rounds < ROUNDS_A_TANGENT:
            return
        backhaul, cells = self._backhaul, self._backhaul.cells
        convex = Coupled({name: convexify(block) for name, block in blocks.items()})
        beams = previous = self.best
        heard, level_db, bests = backhaul.reception(beams), self.best_db, [self.best_db]
        with split(convex, settings.backend) as team:
            negotiation = Negotiation(team, backhaul, start, adaptive=settings.rho is None)
            for _ in range(min(rounds, REFINE_ROUNDS) // ROUNDS_A_TANGENT):
                negotiation.aim(level_db, heard, _tangent_points(cells, beams, previous))
                previous = beams
                for _ in range(ROUNDS_A_TANGENT):
                    if (replies := negotiation.step()) is None:
                        return
                    beams = [
                        within_limits(c, np.array([[replies[beam_name(g)]] for g in c.groups]))
                        for c in cells
                    ]
                    heard = backhaul.reception(beams)
                    self._keep(beams, heard.least_db)
                level_db = max(self.best_db, level_db + to_db(max(negotiation.gain, 0.1)))
                bests.append(self.best_db)
                stalled = len(bests) > WINDOW and bests[-1] - bests[-1 - WINDOW] < STALL_DB
                if stalled or self.best_db >= self._enough_db:
                    return

    def _control(self, beams: Beams) -> None:
        """Power control: each group turns itself up or down by how its worst user fares.

        The worse half of the candidates drops out in each round.
        """
        backhaul = self._backhaul
        for _ in range(CONTROL_ROUNDS):
            beams = backhaul.at_full_load(beams)
            heard = backhaul.reception(beams)
            least_db = heard.least_db
            self._keep(beams, least_db)
            kept = np.argsort(-least_db, kind="stable")[: (len(least_db) + 1) // 2]
            kept = kept[np.isfinite(least_db[kept])]
            if self.best_db >= self._enough_db or not kept.size:
                return
            beams = [
                own[:, kept] / _worst(cell, levels[kept])[:, :, None] ** (DAMPING / 2)
                for cell, own, levels in zip(backhaul.cells, beams, heard.levels, strict=True)
            ]

    def _keep(self, beams: Beams, least_db: Array) -> None:
        self.rounds += 1
        winner = int(least_db.argmax())
        if least_db[winner] > self.best_db or not self.best:
            self.best, self.best_db = [own[:, [winner]] for own in beams], float(least_db[winner])


def _worst(cell: Cell, levels: Array) -> Array:
    """(g, C) the least level in each group."""
    return np.asarray(np.where(cell.member[:, None], levels, np.inf).min(axis=2))


def _tangent_points(cells: Sequence[Cell], beams: Beams, previous: Beams) -> dict[str, Array]:
    return {
        beam_name(group): w[0]
        for cell, now, before in zip(cells, beams, previous, strict=True)
        for group, w in zip(cell.groups, now + MOMENTUM * (now - before), strict=True)
    }
