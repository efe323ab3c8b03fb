"""Training windows for the observer: random cold starts, seen through random sensor errors.

Running sums S are taken once over each whole run. Those of a cold start at tick k0 are then
S[k] - λ^(k - k0) S[k0], so a window costs a few look-ups, however long it is.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch

from socft.errors import LogError
from socft.learning.network import Batch
from socft.logs.run import Array, Run
from socft.physics.circuit.lag import relax
from socft.soc.observer.features import TICK_S, WINDOWS_S, features, products, unbroken

POINTS = 20
LONGEST_TICKS = 1440
FROM_THE_START = 0.2  # the share of windows that begin with their run
FAULTY = 0.5
FAULT_SKEW = 0.5  # below 1, errors near their limits are commoner than small ones
FADE = np.exp(-TICK_S / np.array(WINDOWS_S))

# The columns of the table, which has a row for each tick.
TICK, SUMS, FIRST_ROW = slice(0, 4), slice(4, 20), slice(20, 24)
TEMPERATURE, COUNTED, SOC, USABLE = 24, 25, 26, 27


def tick_table(run: Run) -> Array:
    assert run.soc is not None
    ticks_s = np.arange(run.time_s[0], run.time_s[-1] + 1e-6, TICK_S)
    rows = np.minimum(np.searchsorted(run.time_s, ticks_s - 1e-6), len(run) - 1)
    values = products(run)
    # A row holds over the interval before it, so a tick inside that interval takes only a part of it.
    integral = np.cumsum(values * run.step_s[:, None], axis=0)[rows]
    integral -= values[rows] * (run.time_s[rows] - ticks_s)[:, None]
    means = np.diff(integral, axis=0, prepend=integral[:1]) / TICK_S
    sums = [relax(means, np.full(len(means), fade)) for fade in FADE]
    soc = np.interp(ticks_s, run.time_s, run.soc)
    columns = [
        means,
        *sums,
        values[rows],
        run.temperature_C[rows],
        integral[:, 1] / 3600,
        soc,
        np.interp(ticks_s, run.time_s, run.usable) == 1,
    ]
    return np.column_stack(columns).astype(np.float32)


@dataclass(frozen=True)
class Windows:
    table: Array
    first: Array  # of each stretch, in the table
    length: Array
    cell: Array
    chance: Array  # cumulative
    cells: list[str]

    @classmethod
    def of(cls, runs: Iterable[Run]) -> "Windows":
        tables, cell = [], []
        cells: dict[str, int] = {}
        for run in runs:
            for table in map(tick_table, unbroken(run)):
                if len(table) > 1 and table[:, USABLE].any():
                    tables.append(table)
                    cell.append(cells.setdefault(run.cell, len(cells)))
        if not tables:
            raise LogError(f"No run has {TICK_S:.0f} s of labelled rows without a gap. Pass a longer log.")
        length = np.array([len(table) for table in tables])
        # Long runs count for more than short ones, but a day of slow discharge must not drown the drives.
        chance = np.cumsum(np.minimum(length, np.sqrt(length * 500)))
        first = np.cumsum(length) - length
        return cls(np.concatenate(tables), first, length, np.array(cell), chance / chance[-1], list(cells))

    def joined(self, other: "Windows", share: float) -> "Windows":
        """Both tables, with `share` of the windows drawn from `other`."""
        return Windows(
            np.concatenate([self.table, other.table]),
            np.r_[self.first, other.first + len(self.table)],
            np.r_[self.length, other.length],
            np.r_[self.cell, other.cell + len(self.cells)],
            np.r_[self.chance * (1 - share), 1 - share + other.chance * share],
            self.cells + other.cells,
        )

    def draw(
        self,
        size: int,
        rng: np.random.Generator,
        faulty: float = FAULTY,
        from_the_start: float = FROM_THE_START,
    ) -> Batch:
        stretch = np.searchsorted(self.chance[:-1], (np.arange(size) + rng.random(size)) / size)
        length = self.length[stretch]
        start = (0.92 * rng.random(size) * (length - 1) * (rng.random(size) > from_the_start)).astype(int)
        ticks, span = _points(np.minimum(length - 1 - start, LONGEST_TICKS), rng)
        rows = self.table[(self.first[stretch] + start)[:, None] + ticks]
        awake_s = (ticks * TICK_S).astype(np.float32)
        gain, offset_C, offset_V, offset_K = _sensor_errors(size, faulty, rng)
        means = _misread(_cold_means(rows, ticks), gain[..., None], offset_C[..., None], offset_V[..., None])
        inputs = (means, rows[..., TEMPERATURE] + offset_K, awake_s)
        batch = {
            "hours": awake_s / 3600,
            "counted": (rows[..., COUNTED] - rows[:, :1, COUNTED]) * gain + offset_C * awake_s / 3600,
            "span": span,
            "soc": rows[..., SOC].copy(),
            "scored": span * rows[..., USABLE] / span.sum(axis=1, keepdims=True),
            "cell": self.cell[stretch],
        }
        tensors = {name: torch.from_numpy(values) for name, values in batch.items()}
        return tensors | {"features": features(*map(torch.from_numpy, inputs))}


def _points(ticks: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A few ticks of each window, closer together at its start, and how many ticks each stands for."""
    edges = np.linspace(0, 1, POINTS) ** 1.7 * ticks[:, None]
    span = np.diff(edges, axis=1)
    chosen = np.maximum(np.ceil(edges[:, :-1] + span * rng.random(span.shape)), 1)
    chosen = np.minimum(chosen, ticks[:, None]).astype(int)
    return np.c_[np.zeros(len(ticks), int), chosen], np.c_[np.ones(len(ticks)), span].astype(np.float32)


def _cold_means(rows: Array, ticks: Array) -> Array:
    sums = rows[..., SUMS].reshape(*ticks.shape, len(WINDOWS_S), 4)
    faded = np.exp(np.maximum(ticks, 1)[..., None, None] * np.log(FADE)[:, None]).astype(np.float32)
    means = np.concatenate([rows[..., None, TICK], (sums - faded * sums[:, :1]) / (1 - faded)], axis=2)
    means[:, 0] = rows[:, :1, FIRST_ROW]
    return means


def _sensor_errors(size: int, share: float, rng: np.random.Generator) -> Array:
    """Current gain, and offsets in C, V and K: a BMS's in `share` of the windows, else a laboratory's."""
    faulty = rng.random(size) < share
    limits = np.where(faulty, [[0.025], [0.046], [0.005], [6.0]], [[0.003], [0.001], [0.001], [2.0]])
    spread = rng.uniform(-1, 1, (4, size))
    errors = limits * np.sign(spread) * np.abs(spread) ** FAULT_SKEW
    errors[0] += 1
    return errors[..., None].astype(np.float32)


def _misread(means: Array, gain: Array, offset_C: Array, offset_V: Array) -> Array:
    volts, rate, volts_rate, rate_squared = np.moveaxis(means, -1, 0)
    read_rate = gain * rate + offset_C
    columns = [
        volts + offset_V,
        read_rate,
        gain * volts_rate + offset_C * volts + offset_V * read_rate,
        gain * gain * rate_squared + offset_C * (gain * rate + read_rate),
    ]
    return np.stack(columns, axis=-1)
