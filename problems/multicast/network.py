"""A validated multi-cell multicast network, and one station's view of it."""

from functools import cached_property
from typing import Any

import numpy as np
from attrs import fields, frozen
from numpy.typing import ArrayLike

from conicast.errors import InputError
from conicast.matrices import Array, squared_modulus
from conicast.problems.multicast import validation


@frozen(eq=False)
class Cell:
    """All that one station knows: its channels to everyone, and its own users and limits."""

    station: int
    H: Array  # (U, A), to every user of the network
    users: Array  # (u,), the indices of its own users
    groups: Array  # (g,), the indices of its own groups
    member: Array  # (g, u), True where an own user belongs to an own group
    noise: Array  # (u,), watts
    sinr_db: Array | None  # (u,)
    user_weight: Array  # (u,)
    weight: float
    power_limit: float | None
    antenna_sets: Array  # (k, A), 1 for the antennas that share a limit
    antenna_set_limit: Array  # (k,), watts


@frozen(init=False, eq=False, repr=False)
class Network:
    """B stations with A antennas each, serving U single-antenna users in G multicast groups.

    Args:
        H: (B, U, A). User u receives `H[b, u] @ w` from station b; the paper's h is its conjugate.
        group: (U,) labels. Groups are numbered in the sorted order of their labels.
        station: (U,) serving stations, counted from 0 or 1. Optional if there is one station.
        noise: watts, a scalar or (U,).
        sinr_db: targets for `minimize_power`, a scalar or (U,).
        power_limit: watts per station, a scalar or (B,).
        antenna_limit: watts per antenna, a scalar or (B, A).
        antenna_group: (A,) or (B, A) labels of antennas that share an amplifier.
        antenna_group_limit: watts per antenna group, a scalar or (B, K), labels in sorted order.
        station_weight: the price of each station's power when minimising, a scalar or (B,).
        user_weight: balancing maximises the least SINR / weight. A scalar or (U,).
        station_base: 0 or 1, where idle stations leave open how `station` counts.

    The attributes are read-only arrays of the full shapes, with `station` counted from 0.
    """

    H: Array
    group: Array
    station: Array
    noise: Array
    sinr_db: Array | None
    power_limit: Array | None
    antenna_limit: Array | None
    antenna_group: Array | None
    antenna_group_limit: Array | None
    station_weight: Array
    user_weight: Array

    def __init__(
        self,
        H: ArrayLike,
        *,
        group: ArrayLike,
        station: ArrayLike | None = None,
        noise: ArrayLike,
        sinr_db: ArrayLike | None = None,
        power_limit: ArrayLike | None = None,
        antenna_limit: ArrayLike | None = None,
        antenna_group: ArrayLike | None = None,
        antenna_group_limit: ArrayLike | None = None,
        station_weight: ArrayLike = 1.0,
        user_weight: ArrayLike = 1.0,
        station_base: int | None = None,
    ) -> None:
        channels = validation.channels(H)
        stations, users, antennas = channels.shape
        shared, shared_limit = validation.antenna_groups(
            antenna_group, antenna_group_limit, stations, antennas
        )
        self.__attrs_init__(
            channels,
            validation.labels("group", group, users),
            validation.stations(station, station_base, stations, users),
            validation.positive("noise", noise, (users,)),
            validation.optional(validation.finite, "sinr_db", sinr_db, (users,)),
            validation.optional(validation.positive, "power_limit", power_limit, (stations,)),
            validation.optional(
                validation.positive, "antenna_limit", antenna_limit, (stations, antennas)
            ),
            shared,
            shared_limit,
            validation.positive("station_weight", station_weight, (stations,)),
            validation.positive("user_weight", user_weight, (users,)),
        )
        split = self.group_station[self.group_index] != self.station
        if split.any():
            user = int(split.argmax())
            raise InputError(
                f"station[{user}] puts group {self.group[user].item()!r} on a second station; "
                "all users of a group must have the same station"
            )

    def __repr__(self) -> str:
        return (
            f"Network({self.station_count} stations, {self.group_count} groups, "
            f"{self.user_count} users, {self.antenna_count} antennas)"
        )

    @property
    def station_count(self) -> int:
        return int(self.H.shape[0])

    @property
    def user_count(self) -> int:
        return int(self.H.shape[1])

    @property
    def antenna_count(self) -> int:
        return int(self.H.shape[2])

    @property
    def group_count(self) -> int:
        return len(self.group_labels)

    @cached_property
    def group_labels(self) -> Array:
        """(G,) the labels in sorted order, which is the order of the beamformers."""
        return np.array(sorted(set(self.group.tolist())))

    @cached_property
    def group_index(self) -> Array:
        """(U,) each user's group, counted from 0."""
        return self.group_labels.searchsorted(self.group)

    @cached_property
    def group_station(self) -> Array:
        """(G,) the station of each group."""
        station = np.empty(self.group_count, int)
        station[self.group_index[::-1]] = self.station[::-1]
        return station

    @cached_property
    def member(self) -> Array:
        """(G, U) True where a user belongs to a group."""
        return np.asarray(self.group_index == np.arange(self.group_count)[:, None])

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """The view of each station that has users."""
        return tuple(self._cell(station) for station in sorted(set(self.station.tolist())))

    @cached_property
    def unreachable_users(self) -> tuple[int, ...]:
        """Users whose channel from their own station is all zero."""
        own = self.H[self.station, np.arange(self.user_count)]
        return tuple(np.flatnonzero(~own.any(axis=1)).tolist())

    def targets_db(self, sinr_db: ArrayLike | None = None) -> Array:
        """(U,) the given targets, or else the network's own."""
        if sinr_db is not None:
            return validation.finite("sinr_db", sinr_db, (self.user_count,))
        if self.sinr_db is None:
            raise InputError("sinr_db is missing: give targets (--sinr-db) or rates (--rate)")
        return self.sinr_db

    def replace(self, **changes: Any) -> "Network":
        """A copy with some of the constructor's arguments changed."""
        kept = {field.name: getattr(self, field.name) for field in fields(Network)}
        if "station" not in changes:
            kept["station_base"] = 0
        return Network(**(kept | changes))

    def subset(self, users: ArrayLike) -> "Network":
        """The network with only the given users, as indices or a mask."""
        chosen = np.asarray(users)
        per_user = ("group", "station", "noise", "sinr_db", "user_weight")
        values = {name: getattr(self, name) for name in per_user}
        kept = {name: value[chosen] for name, value in values.items() if value is not None}
        return self.replace(H=self.H[:, chosen], station_base=0, **kept)

    def sinr(self, beamformers: Array) -> Array:
        """(U,) the SINR, as a ratio, that beamformers of shape (G, A) give each user."""
        heard = squared_modulus((self.H[self.group_station] @ beamformers[:, :, None])[:, :, 0])
        unwanted = (heard * ~self.member).sum(axis=0)
        return np.asarray((heard * self.member).sum(axis=0) / (self.noise + unwanted))

    def antenna_power(self, beamformers: Array) -> Array:
        """(B, A) the watts that beamformers of shape (G, A) put on each antenna."""
        owns = self.group_station == np.arange(self.station_count)[:, None]
        return np.asarray(owns @ squared_modulus(beamformers))

    def load(self, beamformers: Array) -> float:
        """The largest share of any power limit that beamformers use; 0 if there is no limit."""
        power, load = self.antenna_power(beamformers), 0.0
        for cell in self.cells:
            used = power[cell.station]
            if cell.power_limit is not None:
                load = max(load, used.sum() / cell.power_limit)
            load = (cell.antenna_sets @ used / cell.antenna_set_limit).max(initial=load)
        return float(load)

    def _cell(self, station: int) -> Cell:
        users = (self.station == station).nonzero()[0]
        groups = (self.group_station == station).nonzero()[0]
        sets, limits = np.zeros((0, self.antenna_count)), np.zeros(0)
        if self.antenna_limit is not None:
            sets, limits = np.eye(self.antenna_count), self.antenna_limit[station]
        if self.antenna_group is not None and self.antenna_group_limit is not None:
            shared = self.antenna_group[station] == np.unique(self.antenna_group)[:, None]
            present = shared.any(axis=1)
            sets = np.vstack([sets, shared[present]])
            limits = np.append(limits, self.antenna_group_limit[station, present])
        return Cell(
            station=station,
            H=self.H[station],
            users=users,
            groups=groups,
            member=self.group_index[users] == groups[:, None],
            noise=self.noise[users],
            sinr_db=None if self.sinr_db is None else self.sinr_db[users],
            user_weight=self.user_weight[users],
            weight=float(self.station_weight[station]),
            power_limit=None if self.power_limit is None else float(self.power_limit[station]),
            antenna_sets=sets,
            antenna_set_limit=limits,
        )


def name_users(users: tuple[int, ...]) -> str:
    return f"user{'s' * (len(users) > 1)} {', '.join(map(str, users))} (counted from 0)"
