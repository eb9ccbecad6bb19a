"""How much faster a study runs on more workers. Run it on a quiet machine.

    python benchmarks/workers.py [--workers 2] [--scale 1]

Each time is that of a whole study: starting the workers, solving, the summary and the plots.
The target is 1.7 times one worker's throughput with two.
"""

import argparse
import os
import tempfile
from time import perf_counter

from conicast.problems.studies import Study, run_study

TARGET_PER_WORKER = 0.85
STUDIES = {
    "short solves, {2,4,8,12}": ([2, 4, 8, 12], 10_000),
    "refined solves, {2,4,24,24}": ([2, 4, 24, 24], 1000),
}


def measured(study, workers):
    """Solves a second, and the summary without its times."""
    with tempfile.TemporaryDirectory() as folder:
        started = perf_counter()
        summary = run_study(study, folder, workers=workers)
        rate = study.draws / (perf_counter() - started)
    return rate, [line | {"seconds": None} for line in summary]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--scale", type=float, default=1.0, help="of the number of draws")
    arguments = parser.parse_args()
    print(f"load average before the run: {os.getloadavg()[0]:.2f}")
    met = True
    for name, (size, draws) in STUDIES.items():
        study = Study(channel={"size": size}, settings={"sinr_db": 1}, draws=2)
        measured(study, 1)  # so that neither run pays for this process's imports
        study = study.replace(draws=round(draws * arguments.scale))
        (one, alone), (many, together) = (measured(study, n) for n in (1, arguments.workers))
        fast = many / one >= TARGET_PER_WORKER * arguments.workers
        met &= fast and alone == together
        print(
            f"{name}: {one:.1f} solves/s on 1 worker, {many:.1f} on {arguments.workers}: "
            f"{many / one:.2f} times ({'met' if fast else 'MISSED'}); "
            f"the numbers {'are the same' if alone == together else 'DIFFER'}"
        )
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main())
