"""Counts, means and 95% confidence intervals, for each grid point and method."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import cycle, islice

from attrs import define

from conicast.problems.studies.keys import Table
from conicast.problems.studies.solving import ANSWERED, STATUSES
from conicast.problems.studies.study import Study

NORMAL = 1.959963984540054  # the 97.5th percentile
OF_ANSWERS = ("objective", "power", "min_sinr_db", "bound", "gap_db")
OF_ALL = ("rounds_run", "scalars", "left_out", "seconds")


@define
class Mean:
    """A running mean and sum of squared deviations, by Welford's updates."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, value: float | None) -> None:
        if value is not None:
            self.count += 1
            step = value - self.mean
            self.mean += step / self.count
            self.squares += step * (value - self.mean)

    def columns(self, name: str) -> Table:
        """The mean with Student's interval, which takes two values."""
        if self.count < 2:
            return _columns(name, self.mean if self.count else None, None, None)
        from scipy.special import stdtrit

        error = math.sqrt(self.squares / (self.count - 1) / self.count)
        half = float(stdtrit(self.count - 1, 0.975)) * error
        return _columns(name, self.mean, self.mean - half, self.mean + half)


class Tally:
    """What one method did at one grid point."""

    def __init__(self) -> None:
        self._statuses: Counter[str] = Counter()
        self._means: defaultdict[str, Mean] = defaultdict(Mean)
        self._rank_one = 0

    def add(self, outcome: Table, common: bool) -> None:
        """`common` says that every method answered on this draw."""
        self._statuses[outcome["status"]] += 1
        self._rank_one += outcome["max_rank"] == 1
        for name in ("mean_rank", *OF_ALL, *(OF_ANSWERS if outcome["status"] in ANSWERED else ())):
            self._means[name].add(outcome[name])
        if common:
            self._statuses["common"] += 1
            self._means["common_objective"].add(outcome["objective"])

    def columns(self) -> Table:
        columns: Table = {status: self._statuses[status] for status in STATUSES}
        for name in OF_ANSWERS:
            columns |= self._means[name].columns(name)
        columns["common_draws"] = self._statuses["common"]
        columns |= self._means["common_objective"].columns("common_objective")
        columns |= _percent("rank_one_percent", self._rank_one, self._means["mean_rank"].count)
        columns |= self._means["mean_rank"].columns("mean_rank")
        return columns | {name: self._means[name].mean for name in OF_ALL}


def summarize(study: Study, outcomes: Iterator[Table]) -> list[Table]:
    """One line for each grid point and method, from outcomes in the order of their indices."""
    tallies = [[Tally() for _ in study.methods] for _ in study.points]
    for at_point in cycle(tallies):
        if not (together := list(islice(outcomes, len(study.methods)))):
            break
        common = all(outcome["status"] in ANSWERED for outcome in together)
        for tally, outcome in zip(at_point, together, strict=True):
            tally.add(outcome, common)
    return [
        {**point, "method": label, "draws": study.draws, **tally.columns()}
        for point, at_point in zip(study.points, tallies, strict=True)
        for label, tally in zip(study.methods, at_point, strict=True)
    ]


def unanswered(line: Table) -> int:
    """How many draws the means of a summary's line leave out."""
    return int(line["draws"] - sum(line[status] for status in ANSWERED))


def _percent(name: str, hits: int, count: int) -> Table:
    """A share with Wilson's interval, which stays honest near 0 and 100%."""
    if not count:
        return _columns(name, None, None, None)
    half = NORMAL * math.sqrt(hits * (count - hits) / count + NORMAL**2 / 4)
    low, high = ((hits + NORMAL**2 / 2 + side) / (count + NORMAL**2) for side in (-half, half))
    low, high = 0.0 if hits == 0 else low, 1.0 if hits == count else high
    return _columns(name, 100 * hits / count, 100 * low, 100 * high)


def _columns(name: str, mean: float | None, low: float | None, high: float | None) -> Table:
    return {name: mean, f"{name}_low": low, f"{name}_high": high}
