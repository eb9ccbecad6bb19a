"""Every backend against published optima: Netlib, SDPLIB and the multicast cases.

    python benchmarks/public_problems.py FOLDER [--sets netlib sdplib cases] [--backends ...]

FOLDER holds data/netlib, data/sdplib and cases, each with its table of values. The output is a
Markdown table of CPU seconds. The exit status is 1 if any backend made a false claim.
"""

import argparse
import csv
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import conicast
from conicast.backends import read_mps
from conicast.problems.multicast.models import power_model
from conicast.problems.multicast.network import Network

STATUSES = {"primal_infeasible": "infeasible", "dual_infeasible": "unbounded"}


def published(folder, read):
    """Each problem's name, model, true status or value, and the accuracy of that value."""
    with (folder / "optimal_values.csv").open() as table:
        for row in csv.DictReader(table):
            truth = STATUSES.get(row["status"]) or float(row["optimal_value"])
            yield row["name"], read(folder / row["file"]), truth, 1e-4


def cases(folder):
    with (folder / "expected.csv").open() as table:
        for row in csv.DictReader(table):
            data = np.load(folder / f"{row['case']}.npz")
            network = Network(data["H"], **{k: data[k] for k in ("group", "station", "noise")})
            bound = row["power_bound_w"]
            truth = bound if bound == "infeasible" else float(bound)
            yield row["case"], conicast.relax(power_model(network, data["sinr_db"])), truth, 1e-5


def judged(result, truth, accuracy):
    if result.status == "failed":
        return "not converged"
    if isinstance(truth, str) or result.status in ("infeasible", "unbounded"):
        right = result.status == truth
    else:
        right = abs(result.objective - truth) <= accuracy * abs(truth)
    if result.status == "inaccurate":
        return "inaccurate" if right else "not converged"
    return "solved" if right else "WRONG"


def run(model, backend, seconds):
    """The result, within a time limit if the backend has one; or None if it refuses the model."""
    for limit in (seconds, None):
        try:
            return conicast.solve(model, backend, time_limit=limit)
        except conicast.BackendError:
            continue
    return None


def cell(problem, backend, arguments):
    name, model, truth, accuracy = problem
    started = time.process_time()
    result = run(model, backend, arguments.seconds)
    if result is None:
        return "refused"
    if arguments.verbose and (result.message or judged(result, truth, accuracy) == "WRONG"):
        print(name, result, result.iterations, result.message, file=sys.stderr)
    return f"{judged(result, truth, accuracy)}, {time.process_time() - started:.2f} s"


def main():
    usable = [info.name for info in conicast.list_backends() if not info.problem]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", choices=("netlib", "sdplib", "cases"))
    parser.add_argument("--backends", nargs="+", default=usable)
    parser.add_argument("--only", nargs="+", help="names of problems to run")
    parser.add_argument("--skip", nargs="+", default=[], help="PROBLEM or PROBLEM:BACKEND")
    parser.add_argument("--seconds", type=float, default=120, help="for each run of a solver")
    parser.add_argument("--verbose", action="store_true", help="say why a solve fell short")
    arguments = parser.parse_args()
    sets = {
        "netlib": published(arguments.folder / "data" / "netlib", read_mps),
        "sdplib": published(arguments.folder / "data" / "sdplib", conicast.read_sdpa),
        "cases": cases(arguments.folder / "cases"),
    }
    print(f"| Problem | {' | '.join(arguments.backends)} |")
    print("|---" * (len(arguments.backends) + 1) + "|")
    wrong = False
    for problem in (each for chosen in arguments.sets or sets for each in sets[chosen]):
        name = problem[0]
        if name in arguments.skip or name not in (arguments.only or [name]):
            continue
        cells = [
            "not run"
            if f"{name}:{backend}" in arguments.skip
            else cell(problem, backend, arguments)
            for backend in arguments.backends
        ]
        wrong |= any("WRONG" in text for text in cells)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return int(wrong)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
