"""One solve of a study, as a worker runs it."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

from attrs import evolve, frozen

from conicast import relax, solve
from conicast.errors import BackendError
from conicast.problems import multicast
from conicast.problems.multicast.methods import sinr_db_for_rate
from conicast.problems.multicast.models import beam_name
from conicast.problems.studies.keys import Table
from conicast.problems.studies.sources import Recipe

RELAXATION = "relaxation"
STATUSES = ("optimal", "feasible", "infeasible", "not_found", "failed")
ANSWERED = ("optimal", "feasible")

OUTCOME = {
    "status": str,
    "objective": float,
    "power": float,
    "min_sinr_db": float,
    "bound": float,
    "gap_db": float,
    "max_rank": int,
    "mean_rank": float,
    "rounds_run": int,
    "scalars": int,
    "recovery_rounds": int,
    "recovery_scalars": int,
    "left_out": int,
    "backend_used": str,
    "seconds": float,
    "channel_seed": int,
    "message": str,
}
"""What a solve reports, with the type of each value. What is not known is None."""


@frozen(eq=False)
class Task:
    """All that a worker needs for one solve. `index` counts by draw, grid point and method."""

    index: int
    goal: str
    channel: Recipe | multicast.Network
    options: Table


def solve_all(tasks: Sequence[Task]) -> list[Table]:
    return [_outcome(task) for task in tasks]


def failure(task: Task, message: str) -> Table:
    return _described(task, multicast.Design(**_NOTHING, status="failed", message=message))


_NOTHING: Table = {"goal": "minimize", "method": RELAXATION}


def _outcome(task: Task) -> Table:
    """A fault of this draw is its result. A fault of the installation stops the study."""
    started = perf_counter()
    try:
        design = _design(task)
    except (BackendError, ImportError, MemoryError):
        raise
    except Exception as error:
        return failure(task, f"{type(error).__name__}: {error}")
    return _described(task, evolve(design, seconds=perf_counter() - started))


def _design(task: Task) -> multicast.Design:
    network = task.channel.build() if isinstance(task.channel, Recipe) else task.channel
    if task.goal == "balance":
        return multicast.balance_sinr(network, **task.options)
    if task.options["method"] == RELAXATION:
        return _relaxation(network, task.options)
    return multicast.minimize_power(network, **task.options)


def _relaxation(network: multicast.Network, options: Table) -> multicast.Design:
    """The bound and the ranks alone, without the cost of finding beamformers."""
    changes = {key: value for key, value in options.items() if hasattr(network, key)}
    if "rate" in options:
        changes["sinr_db"] = sinr_db_for_rate(options["rate"], network.user_count)
    result = solve(relax(multicast.power_model(network.replace(**changes))), options.get("backend"))
    facts: Table = {**_NOTHING, "backend": result.backend}
    if result.status == "infeasible":
        return multicast.Design(status="infeasible", **facts)
    if result.status != "optimal":
        message = f"the relaxation is {result.status}: {result.message}"
        return multicast.Design(status="failed", message=message, **facts)
    ranks = tuple(result.rank(beam_name(group)) for group in range(network.group_count))
    return multicast.Design(status="optimal", bound=result.bound, ranks=ranks, **facts)


def _described(task: Task, design: multicast.Design) -> Table:
    ranks = design.ranks or ()
    values: dict[str, Any] = {
        "objective": design.balanced_sinr_db if task.goal == "balance" else design.weighted_power,
        "max_rank": max(ranks, default=None),
        "mean_rank": sum(ranks) / len(ranks) if ranks else None,
        "rounds_run": design.rounds,
        "left_out": len(design.left_out),
        "backend_used": design.backend,
        "seconds": round(design.seconds, 6),
        "channel_seed": task.channel.seed if isinstance(task.channel, Recipe) else None,
    }
    values |= {key: getattr(design, key) for key in OUTCOME.keys() - values.keys()}
    return {key: None if values[key] is None else OUTCOME[key](values[key]) for key in OUTCOME}
