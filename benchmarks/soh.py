"""The SOH tables of docs/state-of-health.md: measured cells that no baseline has seen, split by cell.

python benchmarks/soh.py --data FOLDER [--sets xjtu-2c ...] [--tables NAME ...] [--seeds 3] [--cache FILE]
"""

import argparse
import json
from functools import cache
from pathlib import Path

import numpy as np
import torch

import socft
from socft import registry
from socft.learning.evaluation.reduction import data_reduction
from socft.learning.evaluation.scoring import outcomes
from socft.learning.fitting import Settings, adapt_network
from socft.learning.loop import Trainer
from socft.learning.network import Stage
from socft.physics.dfn.degradation import degraded
from socft.registry import train_from_scratch
from socft.soh.controls import fit_ridge
from socft.soh.public import public_charges
from socft.soh.task import NORMAL_90, StateOfHealth
from socft.store.folder import sha256
from socft_cards.record import Curve, CurvePoint

# The cells held out, the numbers of cells trained on, and the lowest SOH kept.
SETS = {
    "calce-cs2": (1, (1, 2, 4), 0.7),
    "xjtu-2c": (2, (1, 2, 3, 6), 0.7),
    "tju-ncm-nca": (1, (1, 2), 0.7),
    # Each of these cells has one check-up, so one or two of them are not a life.
    "a123-lfp-71": (23, (6, 16, 48), 0.0),
}
HALF = {"calce-cs2": 2, "xjtu-2c": 3}
METHODS = {"adapted": "Adapted", "scratch": "Scratch", "window-fnn": "Azkue's network", "ridge": "Ridge"}
TEST_CHARGES_A_CELL = 50
LEAST_CASES = 10
TASK = StateOfHealth()


@cache
def pretrained_window_fnn():
    """Azkue's baseline: his network on one simulated cell type."""
    torch.manual_seed(0)
    network = registry.build("window-fnn")
    draw = network.sampler(degraded("Marquis2019"), network.batch_size, learn=True)
    Trainer(network, draw, Stage(tuple(network.groups()), 1500, network.learning_rate), 0).advance(1500)
    return network


def fitted(method, base, runs, seed):
    if method == "ridge":
        return fit_ridge(runs)
    if method in ("adapted", "window-fnn transfer"):
        start = base.network if method == "adapted" else pretrained_window_fnn()
        return adapt_network(start, runs, Settings(), seed).network.estimate
    architecture = base.config.architecture if method == "scratch" else method
    return train_from_scratch(architecture, {}, runs, Settings(), seed).network.estimate


def split(runs, held_out, size, seed):
    """Each seed holds out the next cells of one shuffled order, and trains on those that follow them."""
    cells = np.roll(
        np.random.default_rng(0).permutation(sorted({run.cell for run in runs})), -seed * held_out
    )
    lives = [[run for run in runs if run.cell == cell] for cell in cells]
    test = [run for life in lives[:held_out] for run in life[:: 1 + len(life) // TEST_CHARGES_A_CELL]]
    return [run for life in lives[held_out : held_out + size] for run in life], test


def figures(estimator, test):
    found = {}
    for scenario in ("partial", "window"):
        scored = outcomes(estimator, TASK, test, [scenario])
        # In an LFP cell the window is nearly a whole charge, and the few cases left would say nothing.
        if len(scored) >= LEAST_CASES:
            errors = np.array([each.error[0] for each in scored], dtype=float)
            found[scenario] = 100 * errors.mean()
            if scenario == "partial" and scored[0].spread is not None:
                found["coverage"] = 100 * np.mean(errors <= [NORMAL_90 * each.spread[0] for each in scored])
    return found


class Results:
    """Each fit's figures. Only the adapted ones depend on the base's weights, so the rest outlive them."""

    def __init__(self, arguments):
        self.arguments, self.base = arguments, socft.load(arguments.base)
        self.kept = (
            json.loads(arguments.cache.read_text()) if arguments.cache and arguments.cache.exists() else {}
        )
        self.runs = cache(
            lambda name: public_charges(arguments.data / "soh" / name, least_soh=SETS[name][2]).runs
        )

    def of(self, name, method, size, figure="partial"):
        return [
            self._fit(name, method, size, seed).get(figure, np.nan) for seed in range(self.arguments.seeds)
        ]

    def _fit(self, name, method, size, seed):
        weights = sha256(self.base.weights) if method == "adapted" else ""
        weights = self.base.config.architecture if method == "scratch" else weights
        key = f"{name} {method} {size} {seed} {weights}"
        if key not in self.kept:
            train, test = split(self.runs(name), SETS[name][0], size, seed)
            self.kept[key] = figures(fitted(method, self.base, train, seed), test)
            if self.arguments.cache:
                self.arguments.cache.write_text(json.dumps(self.kept))
        return self.kept[key]


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def both(results, name, method, size):
    partial, window = (np.mean(results.of(name, method, size, figure)) for figure in ("partial", "window"))
    return f"{partial:.2f}" + ("" if np.isnan(window) else f" / {window:.2f}")


def winners(results, name, size):
    """The controls that beat the adapted network, in each scenario that has a figure."""
    found = []
    for figure in ("partial", "window"):
        errors = {method: np.mean(results.of(name, method, size, figure)).round(2) for method in METHODS}
        if not np.isnan(errors["adapted"]):
            ahead = [title for method, title in METHODS.items() if errors[method] < errors["adapted"]]
            found.append(", ".join(ahead).replace("'s network", "") or "none")
    return " / ".join(found)


def headline(results, names):
    header("Set", "Cells", *METHODS.values(), "Controls that win", "Adapted, by seed", "Coverage")
    for name in names:
        for size in SETS[name][1]:
            seeds = ", ".join(f"{mae:.2f}" for mae in results.of(name, "adapted", size))
            coverage = f"{np.mean(results.of(name, 'adapted', size, 'coverage')):.0f} %"
            errors = (both(results, name, method, size) for method in METHODS)
            row(name, size, *errors, winners(results, name, size), seeds, coverage)


def reductions(results, names):
    header("Set", "Data reduction, in cells")
    for name in names:
        curves = [
            Curve(
                method=method,
                points=[
                    CurvePoint(amount=size, mae=results.of(name, method, size)) for size in SETS[name][1]
                ],
            )
            for method in ("adapted", "scratch")
        ]
        row(name, data_reduction(curves, TASK).sentence)


def three_way(results, names):
    header("Set", "Network", "Scratch, all cells", "Scratch, half", "Transfer, half")
    for name in (name for name in names if name in HALF):
        most, half = SETS[name][1][-1], HALF[name]
        pairs = {
            results.base.config.architecture: ("scratch", "adapted"),
            "Azkue's": ("window-fnn", "window-fnn transfer"),
        }
        for network, (scratch, transfer) in pairs.items():
            fits = (scratch, most), (scratch, half), (transfer, half)
            row(f"{name} ({most} against {half})", network, *(both(results, name, *fit) for fit in fits))


TABLES = {"headline": headline, "reduction": reductions, "three-way": three_way}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds soh/<set>")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--base", default="soh-base")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cache", type=Path, help="a JSON file of finished fits, to resume from")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    results = Results(arguments)
    print("MAE in points: on 30 % of the capacity / on the voltage window.")
    for table in arguments.tables:
        TABLES[table](results, arguments.sets)


if __name__ == "__main__":
    main()
