"""A problem that the library does not have, with no algorithm code of its own.

Two stations each multicast to their own users. Together they must keep the interference at some
protected receivers under a cap.
"""

import numpy as np

import conicast
from conicast import Model, Variable, abs2, sum_squares
from conicast.decomposition import ADMM, Coupled, run

ANTENNAS, USERS, PROTECTED, CAP = 8, 12, 2, 4.0
rng = np.random.default_rng(1)


def channels(receivers):
    return rng.normal(size=(receivers, ANTENNAS, 2)) @ [1, 1j] / np.sqrt(2)


# What the stations must agree on: how they divide each receiver's cap.
first_share = Variable("first_share", PROTECTED, nonneg=True)
stations = {}
for name, allowance in {"north": first_share, "south": CAP - first_share}.items():
    w = Variable(f"w_{name}", ANTENNAS, complex=True)
    stations[name] = Model(
        minimize=sum_squares(w),
        subject_to={
            "snr": abs2(channels(USERS) @ w) >= 1,
            "protection": abs2(channels(PROTECTED) @ w) <= allowance,
        },
    )
problem = Coupled(stations)

randomised = conicast.approximate(problem.whole(), refine=False, candidates=1000)
refined = conicast.approximate(problem.whole())
split = run(ADMM(), problem.relax())

print(f"bound              {refined.bound:.4f}  with ranks {dict(refined.ranks)}")
print(f"randomised         {randomised.objective:.4f}")
print(f"refined            {refined.objective:.4f}")
print(f"relaxation by ADMM {split.objective:.4f}  {split.status} in {split.rounds} rounds")
