"""Split a coupled problem among agents, and run a scheme that makes them agree."""

from conicast.decomposition.admm import ADMM
from conicast.decomposition.bisection import Bisection
from conicast.decomposition.coupled import Coupled
from conicast.decomposition.driver import Report, Round, Run, Scheme, Stop, run
from conicast.decomposition.placement import AgentLost, Placement
from conicast.decomposition.questions import Finding, feasibility
from conicast.decomposition.team import Replies, Team, split
from conicast.decomposition.terms import Terms

__all__ = [
    "ADMM",
    "AgentLost",
    "Bisection",
    "Coupled",
    "Finding",
    "Placement",
    "Replies",
    "Report",
    "Round",
    "Run",
    "Scheme",
    "Stop",
    "Team",
    "Terms",
    "feasibility",
    "run",
    "split",
]
