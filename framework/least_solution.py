"""The least nonnegative solution of many small systems of inequalities at once.

A row with a single positive coefficient, `a x_j >= demand + what the other unknowns take`, pushes
x_j up. Such rows have a least solution, which every feasible point exceeds in every entry. It is
found by Howard's policy iteration: give each unknown the row that pushes hardest, solve those rows
as equations, and repeat. In radio terms this is power control.
"""

import numpy as np

from conicast.matrices import Array

MAX_ROUNDS = 50


def least_solution(coefficients: Array, constant: Array) -> Array:
    """Lower bounds on every x >= 0 with `coefficients[c] @ x + constant >= 0`, for each system c.

    Args:
        coefficients: (systems, rows, unknowns). Rows that push no single unknown are ignored.
        constant: (rows,).

    Returns:
        (systems, unknowns), infinite where the pushing rows alone have no solution.
    """
    systems, _, count = coefficients.shape
    positive = coefficients > 0
    pushes = positive & ((positive.sum(axis=2) == 1) & (constant <= 0))[:, :, None]
    gain = (coefficients * pushes).sum(axis=2)
    per_gain = np.divide(1.0, gain, out=np.zeros_like(gain), where=gain > 0)
    coupling = np.maximum(-coefficients, 0.0) * per_gain[:, :, None]
    demand = -constant * per_gain

    least = np.zeros((systems, count))
    active = np.arange(systems)
    for _ in range(MAX_ROUNDS):
        push = (coupling @ least[active, :, None] + demand[:, :, None]) * pushes
        hardest = push.max(axis=1, initial=0.0)
        moving = (hardest > least[active] * (1 + 1e-12)).any(axis=1)
        if not moving.any():
            break
        active, push, hardest = active[moving], push[moving], hardest[moving]
        coupling, demand, pushes = coupling[moving], demand[moving], pushes[moving]
        chosen = np.arange(len(active))[:, None], push.argmax(axis=1)
        least[active] = _fixed_point(coupling[chosen], demand[chosen], hardest)
        bounded = np.isfinite(least[active, 0])
        active, coupling, demand, pushes = (a[bounded] for a in (active, coupling, demand, pushes))
    return least


def _fixed_point(coupling: Array, demand: Array, size: Array) -> Array:
    """Solve x = coupling @ x + demand in units of `size`; unknowns of size 0 stay 0.

    The solution is positive exactly when the spectral radius of `coupling` is below 1.
    """
    pushed = size > 0
    per_size = np.divide(1.0, size, out=np.zeros_like(size), where=pushed)
    system = (1 + 1e-15) * np.eye(size.shape[1]) - coupling * per_size[..., None] * size[:, None]
    try:
        solution = np.linalg.solve(system, (demand * per_size)[..., None])[..., 0] * size
    except np.linalg.LinAlgError:
        return size  # one plain step is a lower bound too
    solution[((solution <= 0) & pushed).any(axis=1)] = np.inf
    return np.asarray(solution)
