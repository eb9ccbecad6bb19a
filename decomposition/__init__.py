"""Split a coupled problem among agents, and run a scheme that makes them agree."""

from conicast.decomposition.admm import ADMM
from conicast.decomposition.bisection import Bisection
from conicast.decomposition.coupled import Coupled
from conicast.decomposition.driver import Report, Round, Run, Scheme, Stop, run
from conicast.decomposition.masters import Bundle, Move, Subgradient
from conicast.decomposition.monitor import GapTest
from conicast.decomposition.on_dask import OnDask
from conicast.decomposition.placement import AgentLost, Placement
from conicast.decomposition.primal import Primal
from conicast.decomposition.questions import Finding, feasibility
from conicast.decomposition.start import Start
from conicast.decomposition.team import Replies, Team, split
from conicast.decomposition.terms import Terms

__all__ = [
    "ADMM",
    "AgentLost",
    "Bisection",
    "Bundle",
    "Coupled",
    "Finding",
    "GapTest",
    "Move",
    "OnDask",
    "Placement",
    "Primal",
    "Replies",
    "Report",
    "Round",
    "Run",
    "Scheme",
    "Start",
    "Stop",
    "Subgradient",
    "Team",
    "Terms",
    "feasibility",
    "run",
    "split",
]
