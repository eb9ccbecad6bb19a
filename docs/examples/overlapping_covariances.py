"""Three laboratories repair one covariance matrix, of which each has measured only a part.

Each wants the positive semidefinite matrix nearest to its own noisy estimate. Neighbours have two
quantities in common, and must agree on the 2 x 2 covariance of those.
"""

import numpy as np

import conicast
from conicast import Model, Variable, sum_squares
from conicast.decomposition import ADMM, Coupled, Primal, run

LABS, SIZE, COMMON = 3, 5, 2
rng = np.random.default_rng(0)
causes = rng.normal(size=(LABS * (SIZE - COMMON) + COMMON, 2))
overlaps = [Variable(f"overlap{n}", COMMON, symmetric=True) for n in range(LABS - 1)]
upper = np.triu_indices(COMMON)


def laboratory(n):
    seen = causes[n * (SIZE - COMMON) :][:SIZE]
    noise = rng.normal(scale=0.3, size=(SIZE, SIZE))
    estimate = seen @ seen.T + 0.3 * np.eye(SIZE) + noise + noise.T
    covariance, constraints = Variable(f"covariance{n}", SIZE, psd=True), {}
    if n > 0:
        constraints["left"] = covariance[:COMMON, :COMMON][upper] == overlaps[n - 1][upper]
    if n < LABS - 1:
        constraints["right"] = covariance[-COMMON:, -COMMON:][upper] == overlaps[n][upper]
    error = Variable(f"error{n}", SIZE, symmetric=True)
    constraints["error"] = (covariance - error - estimate)[np.triu_indices(SIZE)] == 0
    return Model(minimize=sum_squares(error), subject_to=constraints)


problem = Coupled([laboratory(n) for n in range(LABS)])

if __name__ == "__main__":
    print(f"whole   {conicast.solve(problem.whole()).objective:.5f}")
    for scheme in (Primal(), ADMM()):
        done = run(scheme, problem)
        name = type(scheme).__name__
        print(f"{name:7} {done.objective:.5f}  {done.status} in {done.rounds} rounds")
    print("the first overlap:", done.best["overlap0"].round(3).tolist())
