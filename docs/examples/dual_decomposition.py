"""A scheme of your own: dual decomposition, in which only prices coordinate the blocks.

Each block buys its copies of the shared variables at a price, and the price of a copy rises for as
long as the block wants more than the other holders do. It needs strictly convex costs.
"""

import numpy as np
from attrs import frozen

import conicast
from conicast import Model, Variable, sum_squares
from conicast.decomposition import Coupled, Report, Stop, Terms, run, split


@frozen
class DualDecomposition:
    rate: float
    tolerance: float = 1e-5

    def init(self, team):
        return team, np.zeros(len(team.links.entry)), np.inf

    def step(self, state):
        team, price, _ = state
        links = team.links
        replies = team.solve(Terms(level=np.zeros_like(price), price=price)).require()
        excess = replies.copies - links.mean(replies.copies)[links.entry]
        residual = np.abs(excess).max()
        report = Report(
            objective=replies.cost,
            bound=replies.bound,  # the prices add up to 0, so this is the Lagrangian dual value
            residual=residual,
            scalars=links.exchange,
            feasible=(replies.cost, replies) if residual < self.tolerance else None,
        )
        return (team, price + self.rate * excess, residual), report

    def stop(self, state):
        return Stop("converged") if state[2] < self.tolerance else None


# Three clinics fit one linear model, and keep their patients' records to themselves.
rng = np.random.default_rng(0)
weights = Variable("weights", 3)
records = rng.normal(size=(3, 40, 3))
outcomes = records @ [1.0, -2.0, 0.5] + rng.normal(size=(3, 40))
clinics = zip(records, outcomes, strict=True)
problem = Coupled([Model(minimize=sum_squares(x @ weights - y)) for x, y in clinics])

if __name__ == "__main__":
    done = run(DualDecomposition(rate=50.0), split(problem))
    print(f"whole   {conicast.solve(problem.whole()).objective:.5f}")
    print(f"dual    {done.objective:.5f}  {done.status} in {done.rounds} rounds")
