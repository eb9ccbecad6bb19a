"""How close each balancing method comes to the bound, and in how many solves or rounds.

python benchmarks/balancing.py [draws] [folder of cases]

The folder holds network files and expected.csv, whose column sinr_bound_db gives their bounds.
"""

import csv
import itertools
import sys
from pathlib import Path

import numpy as np

from conicast.problems.multicast import balance_sinr, load_network, macro_network, rayleigh_network

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"
THETAS = [0.1, 0.5, 2.0]
FAMILIES = {
    "{2,6,12,12}": lambda seed: rayleigh_network(2, 6, 12, 12, seed=seed).replace(power_limit=10),
    "{3,6,6,6}, 1, 5 and 20 W": lambda seed: rayleigh_network(3, 6, 6, 6, seed=seed).replace(
        power_limit=[1, 5, 20]
    ),
    "{3,6,15,8} macro, 20 W": lambda seed: macro_network(3, 6, 15, 8, seed=seed).replace(
        power_limit=20
    ),
}


def known_bounds(folder):
    with (folder / "expected.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["sinr_bound_db"]]
    print("case: error of the bound on lowrank (picos), gap, SDP solves; loss of admm, its rounds")
    for row in rows:
        name, expected = row["case"], float(row["sinr_bound_db"])
        network = load_network(folder / f"{name}.npz")
        central, admm = (balance_sinr(network, method=each) for each in ("central", "admm"))
        errors = f"{central.bound - expected:+.4f}"
        if name.startswith("paper_"):
            errors += f" ({balance_sinr(network, backend='picos').bound - expected:+.4f})"
        print(
            f"  {name}: {errors}, {central.gap_db:.4f} dB, {central.sdp_solves}; "
            f"{central.min_sinr_db - admm.min_sinr_db:.3f} dB, {admm.rounds}"
        )


def gaps(label, bounds, designs):
    losses = np.subtract(bounds, [design.min_sinr_db for design in designs])
    line = f"  {label}: mean {losses.mean():.3f} dB, worst {losses.max():.3f} dB"
    if designs[0].method == "central":
        line += f", median {np.median([each.sdp_solves for each in designs]):g} solves"
    if designs[0].method == "admm":
        rounds = np.median([[each.rounds, each.recovery_rounds] for each in designs], axis=0)
        line += f", median {rounds[0]:g} + {rounds[1]:g} rounds"
    print(line, flush=True)


def compare(title, networks, variants):
    print(f"{title}: below the bound, over {len(networks)} draws")
    central = [balance_sinr(network) for network in networks]
    bounds = [design.bound for design in central]
    gaps("central", bounds, central)
    for options in variants:
        label = " ".join(f"{name}={value}" for name, value in options.items())
        gaps(label, bounds, [balance_sinr(network, **options) for network in networks])


def higher_rank_draws():
    for seed in itertools.count():
        network = rayleigh_network(2, 4, 24, 24, seed=seed).replace(power_limit=10)
        if max(balance_sinr(network, refine=False, candidates=0).ranks) > 1:
            yield network


def main(draws=30, folder=CASES):
    if Path(folder).is_dir():
        known_bounds(Path(folder))
    admm, local = {"method": "admm"}, [{"method": "local", "theta": each} for each in THETAS]
    for title, family in FAMILIES.items():
        networks = [family(seed) for seed in range(int(draws))]
        compare(title, networks, [admm, *local, {"method": "uncoordinated"}])
    networks = list(itertools.islice(higher_rank_draws(), int(draws)))
    compare("{2,4,24,24} of higher rank", networks, [{"refine": False}, admm])


if __name__ == "__main__":
    main(*sys.argv[1:])
