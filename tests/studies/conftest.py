import csv
import time

import pytest

from conicast.problems.studies import Study, running


@pytest.fixture(scope="session")
def small():
    """A quick study in which some draws are infeasible."""
    return Study(
        channel={"size": [2, 2, 4, 2], "separation_db": 3},
        methods=["central", "relaxation"],
        settings={"refine": False, "candidates": 5},
        grid={"sinr_db": [-3, 6]},
        draws=12,
        seed=4,
    )


@pytest.fixture
def unplotted(monkeypatch):
    """Skips the plots, which take longer than a small study's solves."""
    monkeypatch.setattr(running, "plot_study", lambda *_: None)


@pytest.fixture(scope="session")
def read():
    """The lines of a CSV file, without the columns that depend on the clock."""

    def lines(path):
        with open(path, newline="", encoding="utf-8-sig") as file:
            return [
                {key: cell for key, cell in line.items() if key not in ("seconds", "checksum")}
                for line in csv.DictReader(file)
            ]

    return lines


@pytest.fixture(scope="session")
def until():
    """Waits for a condition, and returns its value."""

    def wait(condition):
        deadline = time.monotonic() + 120
        while not (value := condition()):
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.005)
        return value

    return wait
