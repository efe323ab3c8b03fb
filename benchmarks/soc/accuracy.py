"""Transfer beside its controls, how much data it saves, and whether a card foretells the model's error."""

from pathlib import Path

import numpy as np
from benchmarks.pages import markdown, write_table
from benchmarks.soc.campaigns import LADDERS, cell_data, unseen_base
from benchmarks.soc.fits import EKF, SCRATCH, SOC, TWINS_ONLY, adapted, geometric_mean, mean_errors

import socft
from socft.api.labelled import Labelled
from socft.api.model import adapted as adapted_model
from socft.api.request import Request
from socft.learning.evaluation.reduction import crossing
from socft.learning.evaluation.scoring import outcomes, results
from socft.logs.run import CellData
from socft_cards.comparison import headline

SIZES = ("one run", "three runs", "all runs")
MANY_RUNS = ("lg-hg2", "panasonic-18650pf", "dmegc-inr18650")  # ten runs' worth or more to train on
SHORTEST_H = 1 / 3


def _runs(data: Path, cell: str, size: str):
    campaign = LADDERS[cell].campaign(cell, size)
    return campaign.runs(data, campaign.train), campaign.runs(data, campaign.drives)


def controls(data: Path) -> None:
    """Only fills the cache: these do not depend on the shipped weights."""
    for cell in LADDERS:
        for size in SIZES if cell in MANY_RUNS else SIZES[:2]:
            for method in (SCRATCH, EKF):
                mean_errors(method, *_runs(data, cell, size), seeds=1)


def accuracy(data: Path) -> None:
    rows, table = [], []
    for cell, ladder in LADDERS.items():
        own = adapted(socft.load(unseen_base(data, cell)))
        for size in SIZES[:2]:
            runs = _runs(data, cell, size)
            found = [
                mean_errors(method, *runs, seeds)
                for method, seeds in ((own, 3), (TWINS_ONLY, 3), (SCRATCH, 1), (EKF, 1))
            ]
            table.append(
                [*(each["wake"] for each in found), *(found[0][name] for name in ("full", "fault", "gap"))]
            )
            rows.append([ladder.title, len(runs[0])])
    means = [geometric_mean(column) for column in zip(*table, strict=True)]
    rows = [
        [*row, *(f"{x:.2f}" for x in errors)]
        for row, errors in zip([*rows, ["Geometric mean", ""]], [*table, means], strict=True)
    ]
    header = [
        "Cell",
        "Runs",
        "Adapted",
        "Twins only",
        "Scratch",
        "EKF",
        "Adapted: `full`",
        "`fault`",
        "`gap`",
    ]
    write_table("soc", "accuracy", markdown(header, rows))


def reduction(data: Path) -> None:
    rows, factors = [], []
    for cell in MANY_RUNS:
        own, (one, test) = adapted(socft.load(unseen_base(data, cell))), _runs(data, cell, SIZES[0])
        brief = SOC.subset(one, SHORTEST_H / SOC.amount(one), np.random.default_rng(0))
        campaigns = [brief, *(_runs(data, cell, size)[0] for size in SIZES)]
        hours = np.array([SOC.amount(runs) for runs in campaigns])
        transfer = np.array([mean_errors(own, runs, test)["wake"] for runs in campaigns])
        scratch = np.array([mean_errors(SCRATCH, runs, test, 1)["wake"] for runs in campaigns])
        found = crossing(hours, transfer, scratch)
        factors.append(found.factor or 1.0)
        points = (f"{a:.2f} / {b:.2f} ({h:.1f} h)" for a, b, h in zip(transfer, scratch, hours, strict=True))
        rows.append([LADDERS[cell].title, *points, f"{'≥ ' * found.is_bound}{factors[-1]:.1f}"])
    rows.append(["Median", "", "", "", "", f"{np.median(factors):.1f}"])
    write_table(
        "transfer", "reduction", markdown(["Cell", "20 minutes", *map(str.capitalize, SIZES), "Factor"], rows)
    )


def cards(data: Path) -> None:
    rows = []
    for cell, ladder in LADDERS.items():
        train, test = _runs(data, cell, "three runs")
        public = cell_data(data, cell)
        logs = Labelled(CellData(train, public.capacity_Ah, public.sources))
        model = adapted_model(socft.load(unseen_base(data, cell)), logs, Request(compare=False))
        scored = [
            x.within(model.config.interval, model.config.valid_range)
            for x in outcomes(model.network.estimate, SOC, test)
        ]
        found = {row.scenario: row for row in results(scored, SOC, "")}
        said, wake = headline(model.evaluation).errors.mae, found["wake"]
        half_width = 100 * np.mean([x.half_width.mean() for x in scored if x.scenario == "wake"])
        figures = said, wake.errors.mae, said / wake.errors.mae, half_width
        coverages = wake.coverage, min(row.coverage for row in found.values())
        rows.append([ladder.title, *(f"{x:.2f}" for x in figures), *(f"{100 * x:.0f} %" for x in coverages)])
    header = [
        "Cell",
        "The card says",
        "On new runs",
        "Ratio",
        "Half-width",
        "It holds",
        "In the worst scenario",
    ]
    write_table("soc", "cards", markdown(header, rows))
