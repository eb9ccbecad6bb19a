"""Bisection without radio: the fastest decay that one Lyapunov function proves for several systems.

The state x may switch at will among dx/dt = A_k x. If P >> I and A_k' P + P A_k + 2 rate P << 0 for
every k, then x decays like exp(-rate t). For a fixed rate that is a convex question, and the best
rate is a generalised eigenvalue problem.
"""

import numpy as np

from conicast import Model, Parameter, Variable, trace
from conicast.decomposition import Bisection, feasibility, run

SYSTEMS = np.array([[[-1.0, 2.0], [-1.0, -2.0]], [[-2.0, 3.0], [0.0, -1.0]]])

P, rate = Variable("P", 2, symmetric=True), Parameter("rate")
model = Model(
    minimize=trace(P),
    subject_to=[P >> np.eye(2), *(A.T @ P + P @ A + 2 * rate * P << 0 for A in SYSTEMS)],
)
search = run(Bisection(absolute=1e-4), feasibility(model, rate))

print(f"{search.status} after {search.rounds} solves")
print(f"the best rate is between {search.state.lower:.4f} and {search.state.upper:.4f}")

# The witness can be checked without the library.
witness = search.best["P"]
pencils = [np.linalg.solve(2 * witness, -(A.T @ witness + witness @ A)) for A in SYSTEMS]
print(f"its P proves the rate {np.linalg.eigvals(pencils).real.min():.4f}")
