"""Random hard networks through both objectives, checked in plain NumPy and by a second backend.

python benchmarks/stress.py [count] [first seed]

Exits with 1 on a crash, a broken constraint, a wrong claim, or 0.5% or more of `failed`.
"""

import sys
from collections import Counter

import numpy as np

from conicast import relax, solve
from conicast.problems import multicast

SECOND = "clarabel"
TRAITS = (
    "idle", "one antenna", "twins", "nearly parallel", "isolated", "near-far", "low", "high",
    "mixed targets", "edge", "antenna limits", "real", "crowded",
)  # fmt: skip


def hard_network(seed):
    """A small network with one to three hard traits, in arbitrary units."""
    rng = np.random.default_rng(seed)
    traits = set(rng.choice(TRAITS, rng.integers(1, 4), replace=False).tolist())
    stations, groups = rng.integers(1, 4), rng.integers(1, 5)
    sizes = rng.integers(1, 8 if "crowded" in traits else 4, groups)
    group = rng.permutation(np.repeat(np.arange(groups), sizes))
    station, users = rng.integers(0, stations, groups)[group], len(group)
    antennas = 1 if "one antenna" in traits else rng.integers(2, 9)
    H = rng.normal(size=(stations + ("idle" in traits), users, antennas, 2)) @ [1, 1j]
    first, second = rng.integers(0, users, 2)
    if traits & {"twins", "nearly parallel"}:
        apart = 10 ** rng.uniform(-6, -1) * ("twins" not in traits)
        H[:, second] = H[:, first] + apart * H[:, second]
    if "real" in traits:
        H = H.real
    if "isolated" in traits:
        H = H * (station == np.arange(len(H))[:, None])[:, :, None]
    if "near-far" in traits:
        H = H * 10 ** rng.choice([0, 4, rng.uniform(0, 4)], users)[:, None]
    sinr_db = rng.uniform(-30, 40, users) if "mixed targets" in traits else rng.uniform(-3, 8)
    sinr_db = -30 if "low" in traits else 40 if "high" in traits else sinr_db
    gain, watts = 10 ** rng.uniform(-7, 1), 10 ** rng.uniform(-3, 3)
    limit = watts * 10 ** rng.uniform(-1, 4, len(H))
    network = multicast.Network(
        H * gain,
        group=group,
        station=station,
        station_base=0,
        noise=watts * gain**2 * rng.uniform(0.5, 2, users),
        sinr_db=sinr_db,
        power_limit=limit,
        antenna_limit=np.outer(limit, rng.uniform(0.5, 2, antennas) / antennas)
        if "antenna limits" in traits
        else None,
    )
    return network, traits, rng


def measured(network, W):
    """Each user's SINR in dB, and the largest share used of any limit."""
    labels = np.unique(network.group)
    station = np.array([network.station[network.group == label][0] for label in labels])
    heard = abs(np.einsum("gua,ga->gu", network.H[station], W)) ** 2
    own = network.group == labels[:, None]
    sinr = (heard * own).sum(axis=0) / (network.noise + (heard * ~own).sum(axis=0))
    power = np.array([(abs(W[station == b]) ** 2).sum(axis=0) for b in range(len(network.H))])
    loads = [0.0]
    if network.power_limit is not None:
        loads.append((power.sum(axis=1) / network.power_limit).max())
    if network.antenna_limit is not None:
        loads.append((power / network.antenna_limit).max())
    return 10 * np.log10(sinr), max(loads)


def second_opinion(network, sinr_db, tally):
    result = solve(relax(multicast.power_model(network, sinr_db)), SECOND)
    tally[f"{SECOND} {'decided' if result.status in ('optimal', 'infeasible') else 'did not'}"] += 1
    return result


def minimize_faults(network, design, tally):
    if design.beamformers is not None:
        sinr_db, load = measured(network, design.beamformers)
        if (sinr_db < network.sinr_db - 1e-6).any() or load > 1 + 1e-9:
            yield "breaks a constraint"
        if design.bound is not None and design.bound > design.power * (1 + 1e-5):
            yield "the bound is above the power"
    if design.status in ("optimal", "infeasible"):
        other = second_opinion(network, None, tally)
        if {design.status, other.status} == {"optimal", "infeasible"}:
            yield f"{design.status}, but {SECOND} says {other.status}"
        elif other.status == "optimal" and 10 * np.log10(design.power / other.objective) > 1.1e-3:
            yield f"optimal, but {SECOND} needs less power"


def balance_faults(network, design, tally):
    if design.beamformers is not None:
        sinr_db, load = measured(network, design.beamformers)
        if load > 1 + 1e-9 or abs(sinr_db.min() - design.min_sinr_db) > 1e-6:
            yield "breaks a limit or misreports its SINR"
        if design.bound is not None and sinr_db.min() > design.bound + 1e-6:
            yield "the SINR is above the bound"
    if design.status == "infeasible":
        yield "infeasible, though every user has a channel"
    if design.status == "optimal":
        other = second_opinion(network, design.min_sinr_db + 0.002, tally)
        if other.status == "optimal":
            yield f"optimal, but {SECOND} reaches more"


def trial(seed, tally):
    network, traits, rng = hard_network(seed)
    balanced = multicast.balance_sinr(network)
    if "edge" in traits and balanced.bound is not None:
        network = network.replace(sinr_db=balanced.bound + rng.choice([-0.01, 0.01]))
    elif rng.random() < 0.6:
        network = network.replace(power_limit=None, antenna_limit=None)
    minimized = multicast.minimize_power(network)
    for design in (balanced, minimized):
        tally[f"{design.goal} {design.status}"] += 1
        if design.status == "failed":
            print(f"seed {seed} {sorted(traits)}: {design.goal} failed: {design.message}")
    yield from balance_faults(hard_network(seed)[0], balanced, tally)
    yield from minimize_faults(network, minimized, tally)


def main(count=2000, first=0):
    tally = Counter()
    for seed in range(first, first + count):
        try:
            faults = list(trial(seed, tally))
        except Exception as error:
            faults = [f"crash: {error!r}"]
        tally["faults"] += len(faults)
        for fault in faults:
            print(f"seed {seed}: FAULT: {fault}")
    print(*(f"{number:6} {name}" for name, number in sorted(tally.items())), sep="\n")
    failed = max(tally["minimize failed"], tally["balance failed"])
    return int(tally["faults"] > 0 or failed >= 0.005 * count)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
