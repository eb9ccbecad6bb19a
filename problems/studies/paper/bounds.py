"""The exhibits on how near randomisation and refinement come to the relaxation's bound."""

import numpy as np

from conicast.problems.studies.paper.results import Claim, Findings, Results, span, table
from conicast.problems.studies.plots import OBJECTIVES, curve, figure, styles, x_axis

NONE_DB, SMALL_DB = 0.05, 1.0  # our reading of "the same" and of "a small gap"


def by_target(results: Results) -> Findings:
    _plot(results)
    few, many = results.mean("randomised", "gap_db").T
    rank_one = results.mean("randomised", "rank_one_percent")[:, 0]
    refined = results.mean("refined", "gap_db")[:, 1]
    return Findings(
        [
            Claim(
                "With 3 users a group the relaxation is usually optimal, at any target",
                "rank one on over 90% of draws",
                f"{span(rank_one, '.0f')}%, mean gap {span(few, '.3f')} dB",
                rank_one.min() > 90,
            ),
            Claim(
                "With 7 users a group randomisation leaves a small gap",
                f"mean gap under {SMALL_DB:g} dB",
                f"{span(many)} dB",
                many.max() < SMALL_DB,
            ),
        ],
        [f"With refinement, the mean gap with 7 users a group is {span(refined, '.3f')} dB."],
    )


def by_group_size(results: Results) -> Findings:
    """For either goal, of which the paper says the same."""
    _plot(results)
    users, gap = results.axis("users_per_group"), results.mean("randomised", "gap_db")
    few, many = gap[users <= 4], gap[users > 4]
    rows = [
        [method, *(f"{value:z.3f}" for value in results.mean(method, "gap_db"))]
        for method in results.study.methods
    ]
    return Findings(
        [
            Claim(
                "Up to 4 users a group, the design meets the bound",
                f"mean gap under {NONE_DB:g} dB",
                f"{span(few, '.3f')} dB",
                few.max() < NONE_DB,
            ),
            Claim(
                "Above 4 users a group, the gap is small",
                f"mean gap under {SMALL_DB:g} dB",
                f"{span(many)} dB",
                many.max() < SMALL_DB,
            ),
        ],
        [table(["Mean gap (dB), by users a group", *map(str, users)], rows)],
    )


def _plot(results: Results) -> None:
    """The mean objective beside its bound, and the gap, which is too small to see there."""
    study, quantity = results.study, OBJECTIVES[results.study.goal]
    variants = [*study.grid.values()][1] if len(study.grid) > 1 else [None]
    with figure(
        results.png, f"{study.title}\n{study.draws} draws, 95% intervals on the gap", (7.8, 4.1)
    ) as drawn:
        means, gaps = drawn.subplots(1, 2)
        x, style, bounds = x_axis(means, study), styles(), []
        for number, users in enumerate(variants):
            for method in study.methods:
                lines = [line for line in results.summary if line["method"] == method]
                lines, own = lines[number :: len(variants)], next(style)
                label = method if users is None else f"{method}, {users} users a group"
                curve(means, x, quantity.values(lines, "objective"), label, **own)
                gap, low, high = (
                    np.array([line[f"gap_db{end}"] for line in lines], float)
                    for end in ("", "_low", "_high")
                )
                gaps.plot(x_axis(gaps, study), gap, **own)
                gaps.vlines(x, low, high, own["color"], alpha=0.5)
            bounds.append(quantity.values(lines, "bound"))
        for bound in bounds:
            curve(means, x, bound, "relaxation's bound", color="k", ls="--", lw=1)
        means.set_ylabel(quantity.name)
        gaps.set_ylabel("Mean gap to the bound (dB)")
