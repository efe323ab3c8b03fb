"""The headline SOC table of docs/benchmarks.md: transfer beside every control, on cells the base never saw.

python benchmarks/headline.py --data FOLDER

Each fit's errors are cached under the weights and runs it used, so the command resumes.
"""

import argparse
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import socft
from socft.learning.evaluation.jobs import Job, run_job
from socft.learning.evaluation.methods import Adapted, Classical, FromScratch, Method
from socft.learning.evaluation.reduction import crossing
from socft.learning.evaluation.scoring import results
from socft.learning.fitting import Settings
from socft.logs.public import public_runs
from socft.logs.run import Run
from socft.registry import build, from_weights, task_named
from socft.store.folder import sha256
from socft.support.cache import cache_folder, fingerprint, whole_file
from socft.support.parallel import map_jobs

SEEDS = 3
SIZES = ("one", "three", "all")
PUBLISHED = "fnn"  # Vidal's; it beat his filtered one on validation runs of LG HG2 and Panasonic
STANDARD = "(UDDS|LA92|US06|HWFET)"
SOC = task_named("soc")


@dataclass(frozen=True)
class Cell:
    """`three` begins with the run that is used alone. `all` and `test` are patterns, and share no run."""

    three: tuple[str, str, str]
    all: str
    test: str


CELLS = {
    "lg-hg2": Cell(
        ("25C_Mixed1", "0C_Mixed1", "-10C_Mixed1"),
        r"(-10|0|10|25|40)C_Mixed\d",
        f"(-10|0|10|25|40)C_{STANDARD}",
    ),
    "panasonic-18650pf": Cell(
        ("25C_Cycle1", "0C_Cycle1", "-10C_Cycle1"),
        r"(-10|0|10|25)C_(Cycle\d|NN)",
        f"(-10|0|10|25)C_{STANDARD}",
    ),
    "calce-inr18650-20r": Cell(
        ("25C_DST-80", "0C_DST-80", "45C_DST-80"), r"\d+C_DST-\d+", r"\d+C_(FUDS|US06|BJDST)-80"
    ),
    "calce-a123-18650": Cell(("25C_DST", "0C_DST", "50C_DST"), r"\d+C_DST(_2)?", r"\d+C_(FUDS|US06)"),
    "turnigy-graphene-5ah": Cell(("25C_HWFET", "0C_HWFET", "40C_HWFET"), r"-?\d+C_HWFET", r"\d+C_LA92"),
    "a123-26650": Cell(
        ("25C_DYN_2", "-5C_DYN", "45C_DYN"), r"(-5|45)C_DYN(_2)?|25C_DYN(_2)?", r"(5|15|35)C_DYN|\d+C_UDDS"
    ),
    "dmegc-inr18650": Cell(
        ("25C_RandomWalk", "25C_RandomWalk_2", "25C_RandomWalk_3"),
        r"25C_RandomWalk(_\d|_[1-4]\d|_50)?",
        r"25C_RandomWalk_(5[1-4]|1[05][1-4])",
    ),
}


def methods(role: str, chosen: list[str]) -> list[Method]:
    base = socft.load("soc-base" if role == "target" else "soc-virtual")
    every = [
        Adapted(
            "adapted", sha256(base.weights), partial(from_weights, base.config, base.weights), Settings()
        ),
        FromScratch("scratch", "", partial(build, "observer"), task_named("soc"), Settings()),
        FromScratch("published", PUBLISHED, partial(build, PUBLISHED), task_named("soc"), Settings()),
        Classical("ekf", "", SOC.controls()["ekf"].fit),
    ]
    return [method for method in every if method.name in chosen]


def jobs_for(data: Path, name: str, chosen: list[str]) -> Iterator[tuple[str, Job]]:
    cell, public = CELLS[name], public_runs(data / "soc" / name, ["drive"])
    runs = {run.name: run for run in public.runs}

    def matching(pattern: str) -> list[Run]:
        return [run for run in public.runs if re.fullmatch(pattern, run.name)]

    three, test = [runs[each] for each in cell.three], matching(cell.test)
    for size, train in zip(SIZES, (three[:1], three, matching(cell.all)), strict=True):
        for method in methods(public.role, chosen):
            for seed in range(1 if isinstance(method, Classical) else SEEDS):
                yield size, Job(SOC, method, train, test, seed, may_fail=False)


def stored_at(job: Job) -> Path:
    runs = [[(run.cell, run.name, len(run)) for run in part] for part in (job.train, job.test)]
    key = fingerprint(job.method.name, job.method.description, runs, job.seed)
    return cache_folder("headline") / f"{key[:24]}.json"


def measure(job: Job) -> None:
    errors = {row.scenario: row.errors.mae for row in results(run_job(job).outcomes, SOC, job.method.name)}
    with whole_file(stored_at(job)) as draft:
        draft.write_text(json.dumps(errors))


def maes(jobs: list[tuple[str, Job]], size: str, method: str, scenario: str = "wake") -> list[float]:
    wanted = [job for its_size, job in jobs if (its_size, job.method.name) == (size, method)]
    return [json.loads(stored_at(job).read_text())[scenario] for job in wanted]


def hours(jobs: list[tuple[str, Job]], size: str) -> float:
    return SOC.amount(next(job.train for its_size, job in jobs if its_size == size))


def print_heading(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n|---|{'---:|' * (len(names) - 1)}")


def print_errors(cells: dict[str, list[tuple[str, Job]]], chosen: list[str], scenario: str) -> None:
    print_heading("Cell", "Runs", "Hours", *chosen)
    for name, jobs in cells.items():
        for size in dict(jobs):
            found = [maes(jobs, size, method, scenario) for method in chosen]
            best = min(map(np.mean, found))
            texts = [
                (f"**{np.mean(each):.2f}**" if np.mean(each) == best else f"{np.mean(each):.2f}")
                + (f" ± {np.std(each, ddof=1):.2f}" if len(each) > 1 else "")
                for each in found
            ]
            count = len(next(job.train for its_size, job in jobs if its_size == size))
            print(f"| {name} | {count} | {hours(jobs, size):.1f} | {' | '.join(texts)} |")


def print_reductions(cells: dict[str, list[tuple[str, Job]]]) -> None:
    print_heading(
        "Cell",
        "Best from scratch",
        "With hours",
        "Transfer matches it with hours",
        "Factor",
        "Most that could be shown",
    )
    factors = []
    for name, jobs in cells.items():
        amounts = np.array([hours(jobs, size) for size in SIZES])
        curves = (
            np.array([np.mean(maes(jobs, size, each)) for size in SIZES]) for each in ("adapted", "scratch")
        )
        found = crossing(amounts, *curves)
        factors.append(found.factor or 1.0)
        needed = "never" if found.transfer_amount is None else f"{found.transfer_amount:.1f}"
        factor = f"{'≥ ' * found.is_bound}{factors[-1]:.1f}" if found.factor or found.is_bound else "none"
        cells_of_row = f"{found.error:.2f}", f"{found.scratch_amount:.1f}", needed, factor
        print(f"| {name} | {' | '.join(cells_of_row)} | {amounts[-1] / amounts[0]:.1f} |")
    print(f"| Median | | | | {np.median(factors):.1f} | |")


def main() -> None:
    every = ["adapted", "scratch", "published", "ekf"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds soc/")
    parser.add_argument("--cells", nargs="+", choices=CELLS, default=list(CELLS))
    parser.add_argument("--methods", nargs="+", choices=every, default=every)
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--scenario", choices=SOC.scenarios, default="wake")
    parser.add_argument("--redo", nargs="+", choices=every, default=[], help="methods whose code has changed")
    options = parser.parse_args()
    cells = {
        name: [pair for pair in jobs_for(options.data, name, options.methods) if pair[0] in options.sizes]
        for name in options.cells
    }
    jobs = [job for named in cells.values() for _, job in named]
    missing = [job for job in jobs if job.method.name in options.redo or not stored_at(job).exists()]
    map_jobs(measure, missing, description="Fitting")
    print_errors(cells, options.methods, options.scenario)
    if {"adapted", "scratch"} <= set(options.methods) and set(options.sizes) == set(SIZES):
        print_reductions(cells)


if __name__ == "__main__":
    main()
