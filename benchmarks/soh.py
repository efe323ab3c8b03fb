"""SOH on measured cell types that the base has not seen, from a new cell, a fifth of a life and a whole one.

python -m benchmarks.soh --data FOLDER [--types xjtu-2c ...] [--seeds 3] [--cache FILE]
"""

import argparse
import json
from functools import cache
from pathlib import Path

import numpy as np
import torch
from benchmarks.pages import markdown, write_table

import socft
from socft.learning.evaluation.scoring import outcomes
from socft.learning.fitting import Settings, adapt_network
from socft.registry import train_from_scratch
from socft.soh.controls import fit_proportion
from socft.soh.networks.sampling import families
from socft.soh.public import public_charges
from socft.soh.task import ByCycles
from socft.store.folder import sha256

# The cells whose capacities were measured alike, and the lowest SOH kept. Two sets never hold more than 0.9.
TYPES = {
    "calce-cs2": (["*"], 0.7),
    "xjtu-2c": (["*"], 0.7),
    "tju-ncm-nca": (["*"], 0.7),
    "bit-gotion-27ah": (["*"], 0.7),
    "sustech-18650": (["*"], 0.7),
    "nasa-pcoe": (["B000?", "B0018"], 0.7),
    "tju-ncm": (["CY45-05_1-1?"], 0.7),
    "tju-nca": (["CY25-1_*"], 0.7),
    "bit-ncr18650bd": (["*"], 0.7),
    "uestc-lfp-102ah": (["*"], 0.7),
    "rwth-ur18650e": (["*"], 0.6),
    "sdu-lr1865sz": (["*"], 0.55),
}
SHARES = {"New cell": 0.0, "First fifth": 0.2, "Whole life": 1.0}
METHODS = ("adapted", "scratch", "rule")
SCENARIOS = ("partial", "deep")
TEST_CHARGES = 40
TASK = ByCycles()


def fitted(method, base, runs, seed):
    if method == "rule":
        return fit_proportion(runs)
    if method == "adapted":
        return adapt_network(base.network, runs, Settings(), seed).network.estimate
    return train_from_scratch(base.config.architecture, {}, runs, Settings(), seed).network.estimate


def figures(estimator, test, scenarios, scale):
    """For each scenario: the MAE in points, and for a network its coverage and half-width."""
    found = {}
    for scenario in scenarios:
        if scored := outcomes(estimator, TASK, test, [scenario]):
            errors = np.array([each.error[0] for each in scored], dtype=float)
            widths = np.array([np.nan if each.spread is None else scale * each.spread[0] for each in scored])
            found[scenario] = [100 * float(part.mean()) for part in (errors, errors <= widths, widths)]
    return found


class Results:
    """Only the adapted figures depend on the base's weights, so the others outlive them in the cache."""

    def __init__(self, arguments):
        self.arguments, self.load = arguments, cache(socft.load)
        self.kept = (
            json.loads(arguments.cache.read_text()) if arguments.cache and arguments.cache.exists() else {}
        )
        self.data = cache(lambda name: public_charges(arguments.data / "soh" / name, *TYPES[name]))

    def base(self, name):
        return "soh-virtual" if self.data(name).role == "pretrain" else "soh-base"

    def of(self, name, method, share, scenarios=SCENARIOS):
        """The means over the seeds and the scenarios."""
        if method == "scratch" and share == 1 and not self.arguments.all:
            return np.full(3, np.nan)
        fits = [self._fit(name, method, share, seed) for seed in range(self.arguments.seeds)]
        found = [fit[scenario] for fit in fits for scenario in scenarios if scenario in fit]
        return np.mean(found, axis=0) if found else np.full(3, np.nan)

    def _fit(self, name, method, share, seed):
        base = self.load(self.base(name))
        key = f"{name} {method} {share} {seed} {sha256(base.weights) if method == 'adapted' else ''}"
        if key not in self.kept:
            lives = families(self.data(name).runs)[0]
            own = lives[seed * len(lives) // self.arguments.seeds]
            others = [run for life in lives if life is not own for run in life]
            train = TASK.subset(own, share, np.random.default_rng(seed))
            estimator, scale = fitted(method, base, train, seed), TASK.least_interval_scale(train)
            scenarios = TASK.scenarios if method == "adapted" else SCENARIOS
            self.kept[key] = figures(estimator, others[:: 1 + len(others) // TEST_CHARGES], scenarios, scale)
            if self.arguments.cache:
                self.arguments.cache.write_text(json.dumps(self.kept))
        return self.kept[key]


def geometric_mean(values):
    return np.exp(np.nanmean(np.log(values), axis=0))


def transfer(results, names):
    errors = np.array(
        [
            [[results.of(name, method, share)[0] for method in METHODS] for share in SHARES.values()]
            for name in names
        ]
    )
    rows = [
        [name, *(" / ".join(f"{mae:.2f}".replace("nan", "–") for mae in methods) for methods in of_type)]
        for name, of_type in [*zip(names, errors, strict=True), ("Geometric mean", geometric_mean(errors))]
    ]
    wins = (errors[..., 0] < np.nanmin(errors[..., 1:], axis=-1)).sum(axis=0)
    return markdown(
        ["Type", *SHARES], [*rows, ["Beats the controls", *(f"{count} of {len(names)}" for count in wins)]]
    )


def intervals(results, names):
    def cell(scenario, share):
        found = np.array([results.of(name, "adapted", share, [scenario]) for name in names])
        mae, _, half_width = geometric_mean(np.maximum(found, 1e-9))
        return f"{mae:.2f}, ±{half_width:.1f}, {np.nanmean(found[:, 1]):.0f} %"

    rows = [
        [f"`{scenario}`", *(cell(scenario, share) for share in SHARES.values())]
        for scenario in TASK.scenarios
    ]
    return markdown(["Scenario", *SHARES], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds soh/<set>")
    parser.add_argument("--types", nargs="+", choices=TYPES, help="print these alone, and write no page")
    parser.add_argument("--all", action="store_true", help="also train from scratch on whole lives")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cache", type=Path, help="a JSON file of finished fits, to resume from")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    results = Results(arguments)
    for measure in (transfer, intervals):
        print(table := measure(results, arguments.types or list(TYPES)), end="\n\n")
        if not arguments.types:
            write_table("soh", measure.__name__, table)


if __name__ == "__main__":
    main()
