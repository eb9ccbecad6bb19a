"""The compiled interior-point method, whose source is in kernel/.

Arrays are C-contiguous, and float64 unless stated. The last array of each group is an output.
"""

from collections.abc import Callable
from typing import TypeAlias

from conicast.backend import Stop
from conicast.matrices import Array

_Rows: TypeAlias = tuple[Array, Array, Array]
"""Constants (m + 1,), which rows are equalities (m,) bool, duals (m,)."""

_Scalars: TypeAlias = tuple[Array, Array, Array, Array, Array]
"""Rows and columns (2, entries) int32 by ascending row, coefficients (entries,), the diagonal of
the quadratic term, which scalars are non-negative (bool), values."""

_Stack: TypeAlias = tuple[Array, Array, Array, Array | None, Array]
"""Factors, weights, shift, linear (None for matrices), values."""

_Report: TypeAlias = Callable[[int, float, float, float, float], None]
"""Is told the iteration, the objective, the primal and dual errors and the gap."""

_Settings: TypeAlias = tuple[float, float, int, float, _Report | None]
"""The error to aim at, the error to accept, the limits in iterations and in seconds, a report."""

def solve(
    rows: _Rows, scalars: _Scalars, stacks: list[_Stack], settings: _Settings, /
) -> tuple[Stop, int, float]:
    """Fill the outputs, and return why it stopped, the iterations and the relative error."""
