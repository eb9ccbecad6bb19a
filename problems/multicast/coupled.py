"""The network as one block a station, coupled by the interference that they allow one another.

This is the paper's reformulation with a level theta for each station and each user of another.
"""

from collections.abc import Mapping
from typing import TypeAlias

from numpy.typing import ArrayLike

from conicast import Constraint, Expression, Model, Variable, abs2, sum_squares
from conicast.decomposition import Coupled
from conicast.matrices import Array
from conicast.problems.multicast.design import from_db
from conicast.problems.multicast.models import Quantity, beams, limits, sinr_constraint, total
from conicast.problems.multicast.network import Cell, Network

Levels: TypeAlias = Mapping[tuple[int, int], Quantity]
"""For a source and a victim station, the watts that the victim's users may hear from the source."""


def coupled_power_model(network: Network, sinr_db: ArrayLike | None = None) -> Coupled:
    """`power_model` as a coupled problem, with a block `station<b>` for each station with users.

    Stations b and c share `theta<b>_<c>`: the watts of interference from b at each user of c.
    """
    if sinr_db is not None or network.sinr_db is None:
        network = network.replace(sinr_db=network.targets_db(sinr_db))
    levels, users = level_variables(network), users_by_station(network)
    return Coupled({block_name(c): station_model(c, users, levels) for c in network.cells})


def block_name(cell: Cell) -> str:
    return f"station{cell.station}"


def users_by_station(network: Network) -> dict[int, Array]:
    """Who serves whom, which every station knows."""
    return {cell.station: cell.users for cell in network.cells}


def level_variables(network: Network) -> dict[tuple[int, int], Variable]:
    return {
        (source, victim): Variable(f"theta{source}_{victim}", len(users), nonneg=True)
        for source in users_by_station(network)
        for victim, users in users_by_station(network).items()
        if source != victim
    }


def station_model(cell: Cell, users: Mapping[int, Array], levels: Levels) -> Model:
    """A station's least weighted power for its own targets."""
    assert cell.sinr_db is not None
    constraints, power = station_constraints(cell, users, levels, from_db(cell.sinr_db))
    return Model(minimize=power, subject_to=constraints)


def station_constraints(
    cell: Cell, users: Mapping[int, Array], levels: Levels, target: Quantity, share: Quantity = 1.0
) -> tuple[dict[str, Constraint], Expression]:
    """A station's targets, interference caps and power limits, and its weighted power.

    `target` is a ratio for its own users. A pair of stations without a level ignore each other.
    """
    w = beams(cell)
    heard = [abs2(cell.H @ beam) for beam in w]
    noise: Quantity = cell.noise
    caps, caused = {}, total(heard)
    for (source, victim), level in levels.items():
        if victim == cell.station:
            noise = noise + level
        elif source == cell.station:
            caps[f"leak{victim}"] = caused[users[victim]] <= level
    sinr = sinr_constraint([power[cell.users] for power in heard], cell.member, target, noise)
    return {"sinr": sinr, **caps, **limits(cell, w, share)}, cell.weight * sum_squares(*w)
