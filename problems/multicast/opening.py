"""The first round of the distributed methods: victims quote prices, and sources answer."""

import numpy as np
from attrs import frozen

from conicast.decomposition import Team, Terms
from conicast.decomposition.start import Start
from conicast.matrices import Array
from conicast.problems.multicast.coupled import level_name, victim_noise
from conicast.problems.multicast.network import Network

HEDGE = (
    0.1  # the share of a station's quotes that is spread evenly, since idle users may bind later
)


@frozen(eq=False)
class Quotes:
    """Each station solves as if alone, and quotes what a watt of interference would cost each of
    its users. Each then solves at the prices quoted to it, and names the interference it causes.

    Attributes:
        victim: (copies,) True where the holder serves the user in question.
        noise: (entries,) that user's noise, which only its own station uses.
        theta: if given, the victims name this many times their noise instead.
    """

    victim: Array
    noise: Array
    theta: float | None = None

    @classmethod
    def of(cls, network: Network, team: Team, theta: float | None = None) -> "Quotes":
        links, noises = team.links, victim_noise(network)
        serving = links.pack({level_name(*pair): pair[1] for pair in noises})
        holder = np.array([cell.station for cell in network.cells])[links.holder]
        noise = links.pack({level_name(*pair): noise for pair, noise in noises.items()})
        return cls(holder == serving[links.entry], noise, theta)

    def __call__(self, team: Team) -> Start:
        links, nothing = team.links, np.zeros(len(self.victim))
        replies = team.solve(Terms(level=nothing, fixed=self.victim)).require()
        quote = self._quotes(team, replies.slopes)
        price = np.where(self.victim, -1.0, 1.0) * quote[links.entry]
        if self.theta is None:
            replies = team.solve(Terms(level=nothing, price=price, fixed=self.victim)).require()
            level = links.total(replies.copies)
        else:
            level = self.theta * self.noise
        unit = np.maximum(level, 1e-5 * replies.cost / max(links.size, 1) / quote)
        return Start(
            level=level,
            price=price,
            penalty=quote / unit,
            unit=unit,
            scale=replies.cost,
            scalars=links.exchange + links.poll(1),
        )

    def _quotes(self, team: Team, slopes: Array) -> Array:
        links, victim = team.links, self.victim
        worth = np.where(victim, slopes * self.noise[links.entry], 0.0)
        mean = np.bincount(links.holder, worth) / np.bincount(links.holder, victim)
        hedged = (1 - HEDGE) * worth + HEDGE * mean[links.holder]
        return np.asarray(links.total(victim * hedged) / self.noise)
