"""The multicast problems, declared in beamformers as the paper writes them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from conicast import Constraint, Expression, Model, Variable, abs2, sum_squares
from conicast.matrices import Array
from conicast.problems.multicast.design import from_db
from conicast.problems.multicast.network import Cell, Network

Quantity = Expression | Array | float


def beam_name(group: int) -> str:
    return f"w{group}"


def beams(cell: Cell) -> list[Variable]:
    """The beamformers of a cell's groups."""
    return [Variable(beam_name(group), cell.H.shape[1], complex=True) for group in cell.groups]


def sinr_constraint(
    heard: Sequence[Expression], member: Array, target: Quantity, noise: Quantity
) -> Constraint:
    """Every user's SINR is at least `target`, a ratio.

    `heard[g][u]` is the power of group g at user u, who wants it where `member[g, u]`. `noise`
    includes any interference from groups that are not in `heard`.
    """
    wanted = total([power * mask for power, mask in zip(heard, member, strict=True)])
    unwanted = total([power * mask for power, mask in zip(heard, ~member, strict=True)])
    return wanted >= target * (noise + unwanted)


def total(terms: Sequence[Expression]) -> Expression:
    return sum(terms[1:], terms[0])


def limits(cell: Cell, w: Sequence[Expression], share: Quantity = 1.0) -> dict[str, Constraint]:
    """A station uses at most `share` of each of its power limits."""
    constraints = {}
    if cell.power_limit is not None:
        constraints[f"power{cell.station}"] = sum_squares(*w) <= share * cell.power_limit
    if cell.antenna_set_limit.size:
        used = cell.antenna_sets @ total([abs2(beam) for beam in w])
        constraints[f"antennas{cell.station}"] = used <= share * cell.antenna_set_limit
    return constraints


def network_constraints(
    network: Network, target: Quantity, share: Quantity = 1.0
) -> tuple[dict[str, Constraint], Expression]:
    """The SINR targets and power limits of a whole network, and its weighted power."""
    heard, costs = [], []
    caps: dict[str, Constraint] = {}
    for cell in network.cells:
        w = beams(cell)
        heard += [abs2(cell.H @ beam) for beam in w]
        costs.append(cell.weight * sum_squares(*w))
        caps |= limits(cell, w, share)
    member = network.member[np.concatenate([cell.groups for cell in network.cells])]
    sinr = sinr_constraint(heard, member, target, network.noise)
    return {"sinr": sinr, **caps}, total(costs)


def power_model(network: Network, sinr_db: ArrayLike | None = None) -> Model:
    """Minimise the weighted power that gives every user its target, within the power limits.

    The variables are `w0`, `w1`, ... in the order of the groups. The constraints are `sinr`, and
    `power<b>` and `antennas<b>` for each station b that has such limits.
    """
    constraints, power = network_constraints(network, from_db(network.targets_db(sinr_db)))
    return Model(minimize=power, subject_to=constraints)
