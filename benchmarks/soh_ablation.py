"""What each part of the SOH estimator is worth, on the `pretrain` cells, which `soh-virtual` has not seen.

python benchmarks/soh_ablation.py --data FOLDER [--beside MODEL]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import torch

import socft
from socft import registry
from socft.learning.fitting import Settings, adapt_network
from socft.registry import train_from_scratch
from socft.soh.controls import fit_ridge
from socft.soh.public import public_charges
from soh import figures, header, row

# Cells that were aged, and had their capacity measured, alike.
SIBLINGS = {
    "Tongji NCM": ("tju-ncm", ["CY45-05_1-1[1-46-9]", "CY45-05_1-2?"]),
    "Tongji NCA": ("tju-nca", ["CY25-1_*"]),
    "NASA 24 °C": ("nasa-pcoe", ["B000?", "B0018"]),
    "NASA 43 °C": ("nasa-pcoe", ["B0029", "B003[012]"]),
    "RWTH": ("rwth-ur18650e", ["*"]),
}
TRAINING_CELLS = (1, 1, 1, 2, 2)
TEST_CHARGES = 50


def splits(runs):
    cells = np.random.default_rng(0).permutation(sorted({run.cell for run in runs}))
    for turn, size in enumerate(TRAINING_CELLS):
        known = np.roll(cells, -turn)[:size]
        test = [run for run in runs if run.cell not in known]
        yield [run for run in runs if run.cell in known], test[:: 1 + len(test) // TEST_CHARGES]


def adapted(start, runs, freeze="auto", trust=None):
    network = adapt_network(start, runs, Settings(freeze), 0).network
    if trust is not None:
        network.trust.fill_(trust)
    return network.estimate


def variants(beside):
    base = socft.load("soh-virtual")
    architecture, default = base.config.architecture, partial(adapted, base.network)
    torch.manual_seed(0)
    return {
        "The default": default,
        "All of what pretraining adds, not half": partial(default, trust=1.0),
        "No pretraining, no training": partial(adapted, registry.build(architecture)),
        "Tuned, with `--freeze head`": partial(default, freeze="head"),
        "From scratch": lambda runs: (
            train_from_scratch(architecture, {}, runs, Settings(), 0).network.estimate
        ),
        **({f"`{beside.config.architecture}`, adapted": partial(adapted, beside.network)} if beside else {}),
        "Ridge": fit_ridge,
    }


def mean_error(fit, folds):
    scored = [figures(fit(train), test) for train, test in folds]
    return np.mean([each[name] for each in scored for name in ("partial", "window") if name in each])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds soh/<set>")
    parser.add_argument("--beside", type=socft.load, help="another model to adapt")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    groups = [
        list(splits(public_charges(arguments.data / "soh" / name, cells, least_soh=0.7).runs))
        for name, cells in SIBLINGS.values()
    ]
    print("MAE in points from one or two cells: the mean of the partial and window scenarios.")
    header("Estimator", *SIBLINGS, "Geometric mean")
    for name, fit in variants(arguments.beside).items():
        errors = [mean_error(fit, folds) for folds in groups]
        row(name, *(f"{error:.2f}" for error in [*errors, np.exp(np.log(errors).mean())]))


if __name__ == "__main__":
    main()
