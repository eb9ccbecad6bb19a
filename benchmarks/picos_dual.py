"""The picos backend against the Lagrange dual of the relaxation, written by hand in PICOS.

    python benchmarks/picos_dual.py [--draws N]

Both go from arrays to the bound, on one thread, for 2 stations, 4 groups, 24 users and 24
antennas. The exit status is 1 if the backend takes more than 1.5 times as long.
"""

import argparse
import sys
import time

import numpy as np
import picos
from threadpoolctl import threadpool_limits

import conicast
from conicast.problems.multicast.models import power_model
from conicast.problems.multicast.network import Network

STATIONS, GROUPS, USERS, ANTENNAS = 2, 4, 24, 24
TARGET_DB = SEPARATION_DB = 1.0
GROUP = np.arange(USERS) * GROUPS // USERS
STATION = np.arange(GROUPS) * STATIONS // GROUPS


def channels(random):
    H = random.normal(size=(STATIONS, USERS, ANTENNAS, 2)) @ [1, 1j] / np.sqrt(2)
    own = np.arange(STATIONS)[:, None] == STATION[GROUP]
    return H * np.where(own, 1.0, 10 ** (-SEPARATION_DB / 20))[:, :, None]


def by_backend(H):
    network = Network(H, group=GROUP, station=STATION[GROUP], noise=1.0)
    return conicast.solve(conicast.relax(power_model(network, TARGET_DB)), "picos").objective


def by_hand(H):
    """max sum(y) with y >= 0 and, for each group g, I >= sum_u c_gu y_u h_gu h_gu^H."""
    problem, y = picos.Problem(), picos.RealVariable("y", USERS, lower=0)
    problem.maximize = picos.sum(y)
    for group, station in enumerate(STATION):
        signs = np.where(group == GROUP, 10 ** (-TARGET_DB / 10), -1.0)
        outer = np.einsum("u,ui,uj->iju", signs, H[station].conj(), H[station])
        total = (picos.Constant(outer.reshape(-1, USERS)) * y).reshaped((ANTENNAS, ANTENNAS))
        problem += total << picos.I(ANTENNAS)
    problem.solve(solver="cvxopt")
    return problem.value


def timed(method, H):
    started = time.process_time()
    return method(H), time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=5)
    random = np.random.default_rng(0)
    draws = [channels(random) for _ in range(parser.parse_args().draws + 1)]
    runs = np.array([[timed(method, H) for method in (by_backend, by_hand)] for H in draws])
    np.testing.assert_allclose(runs[:, 0, 0], runs[:, 1, 0], rtol=1e-5)
    ours, theirs = np.median(runs[1:, :, 1], axis=0)  # the first draw pays for imports
    print(f"backend {ours:.2f} s, by hand {theirs:.2f} s, ratio {ours / theirs:.2f}")
    return int(ours > 1.5 * theirs)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
