"""What the observer learns a new cell from: its measured runs, and simulated runs of its twins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from socft.learning.freezing import SMALL_GROUP_RATE
from socft.learning.network import Batch, Sampler, Stage
from socft.logs.run import Run
from socft.physics.cells.twin_fit import Twins, fit_twins
from socft.physics.cells.twins import twin_runs
from socft.physics.cells.virtual_cell import SOC_GRID
from socft.soc.observer.layers import Layers
from socft.soc.observer.windows import Windows

# With fewer, the network learns the twins by heart, and its error in the cold depends on the seed.
TWINS, RUNS_PER_TWIN = 96, 4
BATCH_SIZE = 32
TWIN_SHARE = 0.75  # of each batch, until there are more than FEW_HOURS of measurements
FEW_HOURS = 8.0
# More faulty windows than this would blur the millivolts of an LFP plateau.
FAULTY = 0.33
FROM_THE_START = 0.1
# A cell that no virtual one fits this well is of a kind that they do not cover.
WORST_TWIN_V = 0.05
WIDE_RANGE_K = 15.0
# On a plateau the error lies in how finely the network reads, which more steps mend. Elsewhere it lies in how
# one run differs from the next, which they do not.
PLATEAU_SLOPE_V, PLATEAU_STEPS, PLATEAU_TWIN_SHARE = 0.4, 2.5, 0.85
CANDIDATES, NEIGHBOURS = 600, 8


class TrainingData(NamedTuple):
    draw: Sampler
    twins: Twins | None


def training_data(
    runs: Sequence[Run], rng: np.random.Generator, *, with_twins: bool, draft: bool
) -> TrainingData:
    windows, count = Windows.of(runs), TWINS // 2 if draft else TWINS
    twins = fit_twins(runs, count, rng) if with_twins else None
    twins = twins if twins and twins.error_V < WORST_TWIN_V else None
    if twins:
        simulated = Windows.of(twin_runs(twins, runs, RUNS_PER_TWIN * count, rng))
        share = PLATEAU_TWIN_SHARE if _has_plateau(twins) else TWIN_SHARE
        windows = windows.joined(simulated, share / _plenty(runs) ** 0.5)

    def draw(rng: np.random.Generator) -> Batch:
        batch = windows.draw(BATCH_SIZE, rng, FAULTY, FROM_THE_START)
        del batch["cell"]
        return batch

    return TrainingData(draw, twins)


def automatic_plan(network: Layers, runs: Sequence[Run], twins: Twins | None) -> list[Stage]:
    """Training every layer forgets any temperature that it is not shown. The embedding alone does not."""
    steps, rate = round(network.adapt_steps * min(_plenty(runs) ** 0.4, 3)), network.adapt_learning_rate
    if twins:
        longer = PLATEAU_STEPS if _has_plateau(twins) else 1
        return [Stage(tuple(network.groups()), round(longer * steps), rate)]
    # Measured runs alone are soon learned by heart.
    if np.ptp([np.median(run.temperature_C) for run in runs]) > WIDE_RANGE_K:
        return [Stage(tuple(network.groups()), steps, rate / 4)]
    return [Stage(("embedding",), steps, SMALL_GROUP_RATE["embedding"] * rate / 4)]


def _has_plateau(twins: Twins) -> bool:
    return bool(np.median(np.gradient(twins.cells.open_circuit_V.mean(axis=0), SOC_GRID)) < PLATEAU_SLOPE_V)


def _plenty(runs: Sequence[Run]) -> float:
    """The data in units of FEW_HOURS, and at least 1. A slow discharge teaches no more than a drive."""
    return max(sum(min(run.hours, 2.5) for run in runs) / FEW_HOURS, 1.0)


def closest_embedding(network: Layers, batch: Batch) -> Tensor:
    """The mean embedding of the pretraining cells whose readings suit the batch best."""
    scored = batch["scored"] > 0
    every = 1 + int(scored.sum()) // 40
    features, soc = batch["features"][scored][::every], batch["soc"][scored][::every]
    with torch.no_grad():
        # A recipe lists its measured cells last.
        candidates = network.catalogue[-CANDIDATES:]
        readings = torch.cat([network.read(features, part[:, None])[0] for part in candidates.split(50)])
        errors = (readings - soc).abs().mean(dim=1)
        return candidates[errors.argsort()[:NEIGHBOURS]].mean(dim=0)
