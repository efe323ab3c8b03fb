"""The features of the default voltage network, and a pool of rows to train it on."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from socft.errors import LogError
from socft.learning.network import Batch
from socft.logs.run import GAP_S, Array, Run
from socft.physics.circuit.lag import lagged, relax

LOAD_LAGS_S = (1.5, 6.0, 24.0, 96.0, 384.0, 1536.0)
# The square of the load: recently, it warms the core; over hours, it is energy that was lost.
HEAT_LAGS_S = (150.0, 4000.0)
HYSTERESIS_RATE = 15.0  # for each capacity that passes
MEMORY_SIZE = len(LOAD_LAGS_S) + len(HEAT_LAGS_S) + 1
MOST_ROWS = 2_000_000


def features(drive: Array, step_s: Array) -> Array:
    """[rows, 3 + MEMORY_SIZE]: the drive, then its lagged load, its lagged heat and its hysteresis."""
    load = np.where(step_s <= GAP_S, drive[:, 1], 0.0)
    hysteresis = relax(np.sign(load), np.exp(-HYSTERESIS_RATE * np.abs(load) * step_s / 3600))
    memory = [lagged(load, step_s, LOAD_LAGS_S), lagged(load**2, step_s, HEAT_LAGS_S), hysteresis]
    return np.column_stack([drive, *memory]).astype(np.float32)


def next_memory(memory: Tensor, step_s: Tensor, load: Tensor) -> Tensor:
    """The last columns of `features`, one row later."""
    load = load * (step_s <= GAP_S)
    lags = step_s / torch.tensor([*LOAD_LAGS_S, *HEAT_LAGS_S])
    kept = torch.exp(-torch.cat([lags, HYSTERESIS_RATE * load.abs() * step_s / 3600], dim=1))
    target = torch.cat([*[load] * len(LOAD_LAGS_S), *[load * load] * len(HEAT_LAGS_S), load.sign()], dim=1)
    return target + kept * (memory - target)


@dataclass(frozen=True)
class RowPool:
    """Usable rows of many runs. Each holds its features and then its voltage."""

    rows: Array
    starts: Array
    counts: Array
    shares: Array  # cumulative: how often each run is drawn
    cells: Array  # each run's cell, by order of appearance

    @classmethod
    def of(cls, drives: Iterable[tuple[Run, Array]]) -> "RowPool":
        """However many runs there are, it keeps no more than MOST_ROWS rows, taken at random."""
        rng, most, total = np.random.default_rng(0), MOST_ROWS, 0
        parts, weights, cells = [], [], []
        numbers: dict[str, int] = {}
        for run, drive in drives:
            usable = rng.permutation(np.flatnonzero(run.usable))
            chosen = usable[:most]
            part = np.column_stack([features(drive, run.step_s)[chosen], run.voltage_V[chosen]])
            parts.append(part.astype(np.float32))
            # A slow cycle lasts ten times as long as a drive, and does not teach ten times as much.
            weights.append(np.sqrt(len(usable)))
            cells.append(numbers.setdefault(run.cell, len(numbers)))
            total += len(part)
            while total > MOST_ROWS and most > 1:
                most = 3 * most // 4
                parts = [part[:most].copy() for part in parts]
                total = sum(map(len, parts))
        if not parts:
            raise LogError("No row with a known SOC is left to train on. Pass a longer log, or another.")
        counts = np.array([len(part) for part in parts])
        shares = np.cumsum(weights) / np.sum(weights)
        return cls(np.concatenate(parts), np.cumsum(counts) - counts, counts, shares, np.array(cells))

    def draw(self, size: int, rng: np.random.Generator) -> Batch:
        runs = np.searchsorted(self.shares[:-1], (np.arange(size) + rng.random(size)) / size)
        rows = torch.from_numpy(self.rows[self.starts[runs] + rng.integers(self.counts[runs])])
        return {
            "features": rows[:, :-1],
            "voltage_V": rows[:, -1],
            "cell": torch.from_numpy(self.cells[runs]),
        }
