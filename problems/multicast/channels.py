"""Random networks."""

import numpy as np

from conicast.errors import InputError
from conicast.matrices import Array
from conicast.problems.multicast.design import from_db
from conicast.problems.multicast.network import Network


def rayleigh_network(
    stations: int,
    groups: int,
    users: int,
    antennas: int,
    *,
    separation_db: float = 1.0,
    noise: float = 1.0,
    seed: int | np.random.Generator = 0,
) -> Network:
    """The paper's model {B, G, U, A}: independent Rayleigh fading of unit variance.

    Channels to the users of other cells are weaker by `separation_db`. Users are dealt to groups,
    and groups to stations, in order and as evenly as the counts allow.
    """
    group, station = deal_users(stations, groups, users)
    if antennas < 1 or not np.isfinite(separation_db):
        raise InputError("antennas must be at least 1, and separation_db finite")
    parts = np.random.default_rng(seed).standard_normal((2, stations, users, antennas))
    gain = np.where(station == np.arange(stations)[:, None], 1.0, from_db(-separation_db))
    H = (parts[0] + 1j * parts[1]) * np.sqrt(gain / 2)[:, :, None]
    return Network(H, group=group, station=station, noise=noise)


def deal_users(stations: int, groups: int, users: int) -> tuple[Array, Array]:
    """Each user's group and station."""
    if not 1 <= stations <= groups <= users:
        raise InputError(
            f"{stations} stations, {groups} groups and {users} users do not fit: "
            "each station needs a group, and each group a user"
        )
    group = np.arange(users) * groups // users
    return group, group * stations // groups
