"""The exact least powers for given beam directions."""

import numpy as np

from conicast.least_solution import least_solution
from conicast.matrices import Array, squared_modulus
from conicast.problems.multicast.design import TARGET_SLACK_DB, from_db
from conicast.problems.multicast.network import Network


def least_powers(network: Network, directions: Array, target: Array) -> Array | None:
    """Scale directions (G, A) as little as gives each user its target, a ratio. None if none does.

    A solver meets targets only to its tolerance; this meets them to round-off.
    """
    heard = squared_modulus((network.H[network.group_station] @ directions[:, :, None])[:, :, 0])
    if not heard[network.member].all():
        return None
    rows = heard * np.where(network.member, 1 / target, -1.0)
    powers = least_solution(rows.T[None], -network.noise)[0]
    return np.sqrt(powers)[:, None] * directions if np.isfinite(powers).all() else None


def polished(network: Network, directions: Array) -> Array | None:
    """Beamformers that meet the network's targets and limits, if these directions allow any.

    Where a limit and the targets are both tight, the limit holds exactly and the targets give
    way, by less than delivery allows.
    """
    beamformers = least_powers(network, directions, from_db(network.targets_db()))
    if beamformers is None:
        return None
    load = network.load(beamformers)
    if load > from_db(0.9 * TARGET_SLACK_DB):
        return None
    return np.asarray(beamformers / np.sqrt(max(load, 1.0)))
