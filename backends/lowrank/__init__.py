"""conicast's own interior-point solver, for coefficients that are kept as low-rank factors."""

from conicast.backends.lowrank.backend import BACKEND

__all__ = ["BACKEND"]
