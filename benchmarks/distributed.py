"""How close the distributed methods come to the centralised optimum, and what they send.

python benchmarks/distributed.py [--draws 10] [--higher-rank 30] [--cases FOLDER]
"""

import argparse
from itertools import count, islice
from pathlib import Path

import numpy as np

from conicast.problems import multicast
from conicast.problems.multicast import macro_network, minimize_power, rayleigh_network

EARLY = {"admm": 10, "primal": 30}


def with_active_limit(seed):
    network = rayleigh_network(3, 6, 6, 6, seed=seed).replace(sinr_db=0.0)
    return network.replace(power_limit=minimize_power(network).station_power * [0.93, 5, 20])


def rayleigh(*size, sinr_db, **model):
    return lambda seed: rayleigh_network(*size, seed=seed, **model).replace(sinr_db=sinr_db)


def macro(*size, sinr_db):
    return lambda seed: macro_network(*size, seed=seed).replace(sinr_db=sinr_db)


SETTINGS = {
    "{2,4,8,12}": rayleigh(2, 4, 8, 12, sinr_db=1.0),
    "{3,6,12,12}": rayleigh(3, 6, 12, 12, sinr_db=1.0),
    "{2,4,16,24} at 25 dB": rayleigh(2, 4, 16, 24, sinr_db=25.0),
    "{3,6,18,8}, d = 6 dB": rayleigh(3, 6, 18, 8, sinr_db=1.0, separation_db=6.0),
    "{3,6,6,6}, active limit": with_active_limit,
    "{3,6,15,8} macro": macro(3, 6, 15, 8, sinr_db=3.0),
    "{7,14,28,16} macro": macro(7, 14, 28, 16, sinr_db=5.0),
}


def with_bounds(networks, rank_one):
    """The networks whose relaxation is feasible and has, or has not, rank one."""
    for network in networks:
        central = minimize_power(network, candidates=0, refine=False)
        if central.bound is not None and (max(central.ranks) == 1) == rank_one:
            yield network, central.bound


def excess(design, bound):
    return np.inf if design.power is None else 100 * (design.weighted_power / bound - 1)


def convergence(name, problems):
    for method, early in EARLY.items():
        stopped, unrefined, ended, rounds, traffic = [], [], [], [], [0.0]
        for network, bound in problems:
            design = minimize_power(network, method=method, rounds=early, refine=False)
            unrefined.append(excess(design, bound))
            if design.power is None or max(design.ranks) > 1:
                design = minimize_power(network, method=method, rounds=early)
            stopped.append(excess(design, bound))
            design = minimize_power(network, method=method)
            ended.append(excess(design, bound))
            rounds.append(design.rounds)
            if paper := 2 * network.user_count * (len(network.cells) - 1):
                traffic += [progress.scalars / paper for progress in design.history]
        percents = np.median(stopped), max(stopped), max(unrefined), max(ended)
        figures = " ".join(f"{percent:9.4f}" for percent in percents)
        print(f"{name:25} {method:7} {figures} {np.median(rounds):6.0f} {max(traffic):8.2f}")


def refinement(draws):
    networks = map(rayleigh(2, 4, 24, 24, sinr_db=1.0), count())
    problems = list(islice(with_bounds(networks, rank_one=False), draws))
    print(f"\n{{2,4,24,24}}, {draws} draws of higher rank: dB above the bound, and recovery")
    print(f"{'method':7} {'refined':7} {'found':>5} {'mean':>6} {'worst':>6} rounds scalars")
    for method in EARLY:
        for refine in (False, True):
            designs = [minimize_power(each, method=method, refine=refine) for each, _ in problems]
            pairs = zip(designs, problems, strict=True)
            gaps = [10 * np.log10(d.power / bound) for d, (_, bound) in pairs if d.power]
            rounds = np.median([design.recovery_rounds for design in designs])
            scalars = np.median([design.recovery_scalars for design in designs])
            figures = f"{np.mean(gaps):6.3f} {max(gaps):6.3f} {rounds:6.0f} {scalars:7.0f}"
            print(f"{method:7} {refine!s:7} {len(gaps):5} {figures}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10, help="of rank one, for each setting")
    parser.add_argument("--higher-rank", type=int, default=30, help="draws for the refinement")
    parser.add_argument("--cases", type=Path, help="a folder of further network files")
    options = parser.parse_args()
    print("Excess power in percent, early (10 ADMM or 30 primal rounds) and at the end; median")
    print("rounds; and the most scalars in a round, over the paper's count")
    print(f"{'setting':25} {'method':7}    median     worst unrefined   the end rounds  scalars")
    for name, draw in SETTINGS.items() if options.draws else ():
        convergence(name, list(islice(with_bounds(map(draw, count()), True), options.draws)))
    if options.cases:
        networks = map(multicast.load_network, sorted(options.cases.glob("*.npz")))
        convergence("files", list(with_bounds(networks, rank_one=True)))
    if options.higher_rank:
        refinement(options.higher_rank)


if __name__ == "__main__":
    main()
