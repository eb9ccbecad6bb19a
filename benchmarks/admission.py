"""How often admission control serves as many users as trying every subset does.

python benchmarks/admission.py [draws]
"""

import itertools
import sys
from collections import Counter

from conicast import relax, solve
from conicast.problems import multicast

SETTINGS = [  # size, target in dB, watts per station
    ((2, 4, 8, 3), 10, None),
    ((2, 4, 10, 4), 6, 4.0),
    ((3, 9, 9, 2), 3, 10.0),
    ((1, 2, 10, 3), 8, 8.0),
]


def most_servable(network):
    """The size of the largest subset for which beamformers are found."""
    for count in range(network.user_count, 0, -1):
        for users in itertools.combinations(range(network.user_count), count):
            subset = network.subset(list(users))
            if solve(relax(multicast.power_model(subset))).status == "infeasible":
                continue
            if multicast.minimize_power(subset).beamformers is not None:
                return count
    return 0


def main(draws=50):
    for size, sinr_db, power_limit in SETTINGS:
        behind = Counter()
        for seed in itertools.count():
            network = multicast.rayleigh_network(*size, seed=seed)
            network = network.replace(sinr_db=sinr_db, power_limit=power_limit)
            if left_out := multicast.minimize_power(network, admit=True).left_out:
                behind[most_servable(network) - (network.user_count - len(left_out))] += 1
            if behind.total() == draws:
                break
        print(f"{size}, {sinr_db} dB, limit {power_limit}: users short", sorted(behind.items()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
