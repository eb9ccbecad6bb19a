"""A design as a person reads it, and as a script does."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from attrs import asdict

from conicast.problems.multicast import Design, Network
from conicast.problems.multicast.design import to_db

Line = tuple[str, str]

MEANINGS = {
    "optimal": "within 0.001 dB of the bound",
    "feasible": "every constraint is met",
    "infeasible": "it is proved that no beamformers meet all the targets",
    "not_found": "not ruled out, but no beamformers were found",
    "failed": "no answer",
}


def record(network: Network, design: Design) -> dict[str, Any]:
    """Every field of the design but the beamformers, which go to a file."""
    facts = asdict(design, filter=lambda field, _: field.name != "beamformers")
    return facts | {"sharing_scalars": sharing_scalars(network)}


def rows(network: Network, design: Design) -> list[Line]:
    itemised = design.status == "infeasible" and design.backoff_db is not None
    remark = design.message if design.message and not itemised else MEANINGS[design.status]
    lines = [
        ("status", f"{design.status} ({remark})"),
        ("network", f"{describe(network)}; users and stations count from 0"),
    ]
    if design.beamformers is not None:
        lines += _achieved(network, design)
    return [*lines, *_bound(design), *_obstacles(design), *_effort(network, design)]


def describe(network: Network) -> str:
    counts = {
        "station": network.station_count,
        "group": network.group_count,
        "user": network.user_count,
        "antenna": network.antenna_count,
    }
    return ", ".join(_counted(count, noun) for noun, count in counts.items())


def sharing_scalars(network: Network) -> int:
    """2AU(B-1)B: the real numbers sent if every station gives its channels to every other."""
    stations = network.station_count
    return 2 * network.antenna_count * network.user_count * (stations - 1) * stations


def _achieved(network: Network, design: Design) -> Iterator[Line]:
    assert design.power is not None and design.station_power is not None
    slots = ", summed over the stations' time slots" if design.method == "orthogonal" else ""
    yield "power", _watts(design.power) + slots
    if design.goal == "minimize" and (network.station_weight != 1).any():
        yield "weighted", f"{design.weighted_power:.6g} W, which is what the bound is on"
    for station, watts in enumerate(design.station_power):
        limit = network.power_limit
        share = "" if limit is None else f", {100 * watts / limit[station]:.3g}% of its limit"
        yield f"station {station}", _watts(watts) + share if watts else "silent"
    yield "worst user", _worst_user(network, design)
    if design.balanced_sinr_db is not None and (network.user_weight != 1).any():
        yield "weighted", f"{_db(design.balanced_sinr_db)}, the least SINR / weight"


def _worst_user(network: Network, design: Design) -> str:
    assert design.sinr_db is not None
    served = np.delete(np.arange(network.user_count), design.left_out)
    user = served[design.sinr_db[served].round(6).argmin()]
    text = f"user {user} of group {network.group[user]}, SINR {_db(design.sinr_db[user])}"
    if design.method == "orthogonal":
        text += " averaged as a rate over the slots"
    if design.goal == "minimize":
        text += f", target {_db(network.targets_db()[user])}"
    return text


def _bound(design: Design) -> Iterator[Line]:
    if design.bound is not None and np.isfinite(design.bound):
        text = _watts(design.bound) if design.goal == "minimize" else _db(design.bound)
        yield "bound", text if design.gap_db is None else f"{text}, gap {_db(design.gap_db)}"
    elif design.beamformers is not None:
        yield "bound", "none proved"
    if design.ranks and max(design.ranks) > 1:
        yield "ranks", ", ".join(map(str, design.ranks))


def _obstacles(design: Design) -> Iterator[Line]:
    if design.conflict:
        yield "conflict", _users(design.conflict)
    if design.backoff_db is not None and np.isfinite(design.backoff_db):
        yield "back-off", f"all targets must drop by at least {_db(design.backoff_db)}"
    if design.left_out:
        yield "left out", _users(design.left_out)
    elif design.status == "infeasible" and design.conflict:
        yield "next", "--admit serves as many users as it can"


def _effort(network: Network, design: Design) -> Iterator[Line]:
    if design.rounds or design.scalars:
        yield "coordination", _messages(design.rounds, design.scalars)
    if design.recovery_rounds or design.recovery_scalars:
        yield "recovery", _messages(design.recovery_rounds, design.recovery_scalars)
    if design.method != "central" and (sharing := sharing_scalars(network)):
        sent = design.scalars + design.recovery_scalars
        yield "signalling", f"{_counted(sent, 'scalar')}, against {sharing:,} to share all channels"
    solver = f" on {design.backend}" if design.backend else ""
    yield "time", f"{design.seconds:.3f} s, {design.method}{solver}"


def _messages(rounds: int, scalars: int) -> str:
    return f"{_counted(rounds, 'round')}, {_counted(scalars, 'scalar')}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _users(users: Sequence[int]) -> str:
    return f"user{'s' if len(users) > 1 else ''} {', '.join(map(str, users))}"


def _watts(power: float) -> str:
    return f"{power:.6g} W ({to_db(power) + 30:z.2f} dBm)" if power > 0 else "0 W"


def _db(value: float) -> str:
    return f"{value:z.3f} dB"
