"""Monte Carlo studies of multicast networks, on all cores or on a cluster."""

from conicast.problems.studies.paper.exhibits import reproduce
from conicast.problems.studies.reading import load_study
from conicast.problems.studies.running import run_study
from conicast.problems.studies.study import Study

__all__ = ["Study", "load_study", "reproduce", "run_study"]
