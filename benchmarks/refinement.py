"""How close refinement comes to the bound where the relaxation is not tight.

python benchmarks/refinement.py [draws]
"""

import itertools
import sys

import numpy as np

from conicast.problems import multicast

SETTINGS = [  # size, cell separation in dB, target in dB
    ((2, 4, 24, 24), 1, 1),
    ((2, 4, 24, 24), 1, 15),
    ((2, 4, 48, 24), 3, 1),
    ((2, 4, 48, 12), 10, 0),
]


def higher_rank_draws(size, separation_db, sinr_db):
    """Networks whose relaxation has a rank above one, each with the paper's design for it."""
    for seed in itertools.count():
        network = multicast.rayleigh_network(*size, separation_db=separation_db, seed=seed)
        plain = multicast.minimize_power(network, sinr_db, refine=False)
        if plain.ranks and max(plain.ranks) > 1:
            yield network, plain


def summary(designs):
    gaps = [design.gap_db for design in designs if design.gap_db is not None]
    milliseconds = 1e3 * np.median([design.seconds for design in designs])
    return (
        f"mean {np.mean(gaps):.3f} dB, worst {max(gaps):.3f} dB, "
        f"found {len(gaps)} of {len(designs)}, {milliseconds:.0f} ms"
    )


def main(draws=30):
    for size, separation_db, sinr_db in SETTINGS:
        cases = list(itertools.islice(higher_rank_draws(size, separation_db, sinr_db), draws))
        print(f"{size}, d = {separation_db} dB, target {sinr_db} dB")
        print("  randomised:", summary([plain for _, plain in cases]))
        print("  refined:   ", summary([multicast.minimize_power(n, sinr_db) for n, _ in cases]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
