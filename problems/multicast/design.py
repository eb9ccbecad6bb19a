"""What a method returns, and the one gate that beamformers pass before they are delivered."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np
from attrs import field, frozen

from conicast.matrices import Array
from conicast.problems.multicast.network import Network

Status: TypeAlias = Literal["optimal", "feasible", "infeasible", "not_found", "failed"]
Goal: TypeAlias = Literal["minimize", "balance"]

OPTIMAL_DB = 1e-3
TARGET_SLACK_DB = 1e-6
LIMIT_SLACK = 1e-9


@frozen
class Progress:
    """One coordination round. Values are in watts when minimising and in dB when balancing."""

    round: int
    objective: float | None  # of the iterate, which need not be feasible
    best: float | None  # of the best feasible point so far
    residual: float | None
    scalars: int  # sent between stations in this round


@frozen(kw_only=True)
class Settings:
    """How to solve: the options that `minimize_power` and `balance_sinr` share."""

    method: str = "central"
    backend: str | None = None
    lp_backend: str = "highs"
    seed: int | np.random.Generator = 0
    candidates: int = 100
    refine: bool = True
    rounds: int | None = None
    theta: float | None = None
    step: float | None = None
    rho: float | None = None
    scheduler: Any = None
    callback: Callable[[Progress], None] | None = None


@frozen(kw_only=True, eq=False)
class Design:
    """Beamformers and what is known about them. Without beamformers, `message` says why.

    `status` is `optimal` (within 0.001 dB of the bound), `feasible`, `infeasible` (proved),
    `not_found` (not ruled out, but nothing found) or `failed`. What is not known is None.
    """

    status: Status
    goal: Goal
    method: str
    message: str = ""
    beamformers: Array | None = field(default=None, repr=False)
    """(G, A) in the square root of watts, rows in the sorted order of the group labels."""
    power: float | None = None
    """Watts in all."""
    weighted_power: float | None = None
    """What `minimize_power` minimises; `power` unless stations have weights."""
    station_power: Array | None = field(default=None, repr=False)
    sinr_db: Array | None = field(default=None, repr=False)
    """(U,) recomputed from the channels, with all interference counted."""
    min_sinr_db: float | None = None
    balanced_sinr_db: float | None = None
    """What `balance_sinr` maximises; `min_sinr_db` unless users have weights."""
    bound: float | None = None
    """On `weighted_power` from below, or on `balanced_sinr_db` from above."""
    gap_db: float | None = None
    ranks: tuple[int, ...] | None = None
    backend: str | None = None
    seconds: float = 0.0
    rounds: int = 0
    scalars: int = 0
    recovery_rounds: int = 0
    recovery_scalars: int = 0
    sdp_solves: int | None = None
    """The relaxations that centralised balancing solved to find its bound."""
    history: tuple[Progress, ...] = field(default=(), repr=False)
    conflict: tuple[int, ...] = ()
    """Users whose targets provably cannot be met together."""
    backoff_db: float | None = None
    """How far all targets must drop for the relaxation to be feasible."""
    left_out: tuple[int, ...] = ()
    """Users that admission control does not serve."""


def to_db(ratio: Any) -> Any:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def from_db(decibels: Any) -> Any:
    return 10 ** (decibels / 10)


def deliver(
    network: Network,
    beamformers: Array,
    goal: Goal,
    *,
    bound: float | None = None,
    sinr: Array | None = None,
    **facts: Any,
) -> Design:
    """Measure beamformers against the raw channels, and withhold them if they break a constraint.

    `sinr` replaces the measurement for schemes whose stations do not transmit together.
    `facts` are further fields of the design.
    """
    sinr_db = to_db(network.sinr(beamformers) if sinr is None else sinr)
    if fault := _fault(network, beamformers, sinr_db if goal == "minimize" else None):
        facts["message"] = f"the beamformers found were withheld: {fault}"
        return Design(status="failed", goal=goal, bound=bound, **facts)
    station_power = network.antenna_power(beamformers).sum(axis=1)
    weighted = float(network.station_weight @ station_power)
    balanced = float((sinr_db - to_db(network.user_weight)).min())
    gap_db = None
    if bound is not None:
        gap_db = float(to_db(weighted / bound)) if goal == "minimize" else bound - balanced
    return Design(
        status="optimal" if gap_db is not None and abs(gap_db) <= OPTIMAL_DB else "feasible",
        goal=goal,
        beamformers=beamformers,
        power=float(station_power.sum()),
        weighted_power=weighted,
        station_power=station_power,
        sinr_db=sinr_db,
        min_sinr_db=float(sinr_db.min()),
        balanced_sinr_db=balanced if goal == "balance" else None,
        bound=bound,
        gap_db=gap_db,
        **facts,
    )


def _fault(network: Network, beamformers: Array, sinr_db: Array | None) -> str | None:
    if not np.isfinite(beamformers).all():
        return "they are not finite"
    if (load := network.load(beamformers)) > 1 + LIMIT_SLACK:
        return f"they use {load:.10g} times a power limit"
    if sinr_db is not None and network.sinr_db is not None:
        shortfall = network.sinr_db - sinr_db
        if not shortfall.max() <= TARGET_SLACK_DB:
            return f"user {shortfall.argmax()} is {shortfall.max():.3g} dB short of its target"
    return None
