"""The first round of the distributed methods: victims quote prices, and sources answer."""

import numpy as np
from attrs import frozen

from conicast.decomposition import Team, Terms
from conicast.decomposition.start import Start
from conicast.matrices import Array

HEDGE = 0.1


@frozen(eq=False)
class Quotes:
    """Each station solves as if alone and quotes what a watt of interference would cost each of
    its users. Each then solves at the prices quoted to it and names the interference it causes.

    `victim` marks the copies that are held by the station that suffers them, and `noise` gives
    the noise of that user for each entry.
    """

    victim: Array
    noise: Array

    def __call__(self, team: Team) -> Start:
        links, victim = team.links, self.victim
        noise, nothing = self.noise[links.entry], np.zeros(len(victim))
        alone = team.solve(Terms(level=nothing, fixed=victim)).require()
        worth = np.where(victim, alone.slopes * noise, 0.0)
        count = np.bincount(links.holder, victim, len(links.parts))
        mean = np.bincount(links.holder, worth, len(links.parts)) / np.maximum(count, 1)
        quote = (
            links.total(victim * ((1 - HEDGE) * worth + HEDGE * mean[links.holder])) / self.noise
        )
        price = np.where(victim, -1.0, 1.0) * quote[links.entry]
        priced = team.solve(Terms(level=nothing, price=price, fixed=victim)).require()
        level = links.total(priced.copies)
        unit = np.maximum(level, 1e-5 * priced.cost / max(links.size, 1) / quote)
        return Start(
            level=level,
            price=price,
            penalty=quote / unit,
            unit=unit,
            scale=priced.cost,
            scalars=links.exchange,
        )
