"""Three areas of a power grid trade over tie lines, without showing their plants to one another.

Each area is a linear program. The flows on a line, hour by hour, are shared by its two ends.
"""

import numpy as np

import conicast
from conicast import Model, Variable
from conicast.decomposition import ADMM, Coupled, Primal, run, split

HOURS = 4
DAY = np.array([0.6, 0.9, 1.0, 0.8])  # the load, as a share of its peak
AREAS = {  # the peak load in MW, and each plant's capacity in MW and price per MWh
    "hills": (300, [500, 200], [12, 35]),
    "coast": (600, [350, 300, 100], [20, 48, 90]),
    "city": (700, [250, 300], [30, 65]),
}
LINES = {("hills", "coast"): 180, ("hills", "city"): 150, ("coast", "city"): 120}  # MW

flows = {ends: Variable("-".join(ends), HOURS) for ends in LINES}


def area(name, peak, capacity, price):
    output = Variable(f"output of {name}", (HOURS, len(capacity)), nonneg=True)
    supply, constraints = output.sum(axis=1), {"capacity": output <= capacity}
    for (start, end), flow in flows.items():
        if name in (start, end):
            supply += flow if name == end else -flow
            constraints[f"{flow.name} forward"] = flow <= LINES[start, end]
            constraints[f"{flow.name} back"] = flow >= -LINES[start, end]
    constraints["balance"] = supply == peak * DAY
    return Model(minimize=(output @ price).sum(), subject_to=constraints)


grid = Coupled({name: area(name, *data) for name, data in AREAS.items()})

if __name__ == "__main__":
    print(f"whole   {conicast.solve(grid.whole(), 'highs').objective:.1f}")
    for scheme in (Primal(), ADMM()):
        done = run(scheme, split(grid, "highs"))
        name = type(scheme).__name__
        print(f"{name:7} {done.objective:.1f}  {done.status} in {done.rounds} rounds")
    print("MW from the hills to the city:", done.best["hills-city"].round())
