"""Training windows for the gauge: random cold starts, on cells and sensors that are not always sound.

Running sums S are taken once over each whole run. Those of a cold start at tick k0 are then S[k] less what is
left of S[k0], so a window costs a few look-ups, however long it is.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch

from socft.errors import LogError
from socft.learning.network import Batch
from socft.logs.run import GAP_S, Array, Run
from socft.physics.circuit.lag import lagged, relax
from socft.soc.gauge.signals import CENTRE_V, HYSTERESIS_RATES, QUIET_C, TICK_S, WINDOWS_S
from socft.store.outputs import TICK_MS

POINTS = 20
LONGEST_TICKS = 900
UNLOGGED_SOC = 0.01  # in one window with such a jump, the filter would learn to distrust its count
FROM_THE_START = 0.18  # the share of windows that begin with their run
# Kinds of window: the share of each, then the least and the most of its errors. Those are the current's gain;
# offsets in C, V and K; and resistance, as a share of the cell's own. A cell that has lost capacity looks
# like one whose current is read too low.
KINDS = {
    "sound": (0.38, (0.997, -0.001, -0.001, -1.5, 0), (1.003, 0.001, 0.001, 1.5, 0)),
    "another unit": (0.14, (0.985, -0.001, -0.007, -6, -0.2), (1.015, 0.001, 0.007, 6, 0.3)),
    "slight errors": (0.04, (0.97, -0.01, -0.003, -3, 0), (1.03, 0.01, 0.003, 3, 0)),
    "faulty sensors": (0.28, (0.975, -0.046, -0.005, -6, -0.1), (1.025, 0.046, 0.005, 6, 0.1)),
    "worn": (0.11, (0.78, -0.005, -0.005, -5, 0.0), (0.97, 0.005, 0.005, 5, 0.9)),
    "another cell": (0.05, (0.5, 0, -0.35, 0, -0.6), (2.0, 0, 0.35, 0, 2.0)),
}
SLOW_GROWTH = 3.0  # the slow polarisation grows by up to this many times what the resistance does
KIND_SHARES, LEAST, MOST = (np.array(column) for column in zip(*KINDS.values(), strict=True))

# The columns of the table, which has a row for each tick.
TICK, SUMS, LAST_ROW, HYSTERESIS = slice(0, 4), slice(4, 20), slice(20, 24), slice(24, 26)
TEMPERATURE, SOC, USABLE, CLOCKS, RESISTANCE = 26, 27, 28, slice(29, 33), 33
USUAL_RESISTANCE = 0.05  # in volts for each C, for a run too steady to show its own


def stretches(run: Run) -> list[Run]:
    """The run, cut at each gap that is not a sleep: one beside a load, or over which the label moves."""
    assert run.soc is not None
    quiet = np.abs(run.c_rate) < QUIET_C
    slept = quiet & np.roll(quiet, 1) & (np.abs(np.diff(run.soc, prepend=run.soc[0])) < UNLOGGED_SOC)
    edges = [0, *np.flatnonzero((run.step_s > GAP_S) & ~slept), len(run)]
    return [run.rows(slice(start, stop)) for start, stop in pairwise(edges)]


def tick_table(run: Run) -> Array:
    assert run.soc is not None
    slept = run.step_s > GAP_S
    step_s = np.where(slept, 0.0, run.step_s)
    awake_s = np.cumsum(step_s)
    rows = np.flatnonzero(slept | (np.diff(np.rint(awake_s * 1000) // TICK_MS, prepend=-1) > 0))
    volts, rate = run.voltage_V - CENTRE_V, run.c_rate
    values = np.stack([volts, rate, volts * rate, rate * rate])
    integrals, last = np.cumsum(values * step_s, axis=1)[:, rows].T, values[:, rows].T
    open_s, woke = np.diff(awake_s[rows], prepend=0)[:, None], slept[rows, None]
    means = np.diff(integrals, axis=0, prepend=0) / np.maximum(open_s, 1e-3)
    means = np.where(woke | (open_s == 0), last, means)
    time_s = run.time_s[rows] - run.time_s[0]
    sums = lagged(np.where(woke, last * [1, 0, 0, 0], means), np.diff(time_s, prepend=0), WINDOWS_S)
    moved = np.diff(integrals[:, 1], prepend=0) / 3600
    hysteresis = [relax(np.sign(moved), np.exp(-speed * np.abs(moved))) for speed in HYSTERESIS_RATES]
    clocks = time_s / 3600, awake_s[rows] / 3600, integrals[:, 1] / 3600, np.cumsum(np.abs(moved))
    labels = run.temperature_C[rows], run.soc[rows], run.usable[rows]
    together, variance = (means[:, 2:] - means[:, :2] * means[:, 1:2]).sum(axis=0)
    resistance = np.full(len(rows), max((together + 0.05 * USUAL_RESISTANCE) / (variance + 0.05), 0.003))
    return np.column_stack([means, sums, last, *hysteresis, *labels, *clocks, resistance]).astype(np.float32)


@dataclass(frozen=True)
class Windows:
    table: Array
    first: Array  # of each stretch, in the table
    length: Array
    owner: Array  # the number that came with its run
    chance: Array  # cumulative

    @classmethod
    def of(cls, runs: Iterable[tuple[int, Run]], *, may_be_empty: bool = False) -> "Windows":
        tables, owners = [], []
        for owner, run in runs:
            for table in map(tick_table, stretches(run)):
                if len(table) > 1 and table[:, USABLE].any():
                    tables.append(table)
                    owners.append(owner)
        if not tables and may_be_empty:
            return cls(*[np.zeros(0, int)] * 5)
        if not tables:
            raise LogError(f"No run has {TICK_S:.0f} s of labelled rows without a gap. Pass a longer log.")
        length = np.array([len(table) for table in tables])
        # Long runs count for more than short ones, but a day of slow discharge must not drown the drives.
        chance = np.cumsum(np.minimum(length, np.sqrt(length * 250)))
        return cls(
            np.concatenate(tables), np.cumsum(length) - length, length, np.array(owners), chance / chance[-1]
        )

    def joined(self, other: "Windows", share: float) -> "Windows":
        """Both tables, with `share` of the windows drawn from `other`."""
        return Windows(
            np.concatenate([self.table, other.table]),
            np.r_[self.first, other.first + len(self.table)],
            np.r_[self.length, other.length],
            np.r_[self.owner, other.owner],
            np.r_[self.chance * (1 - share), 1 - share + other.chance * share],
        )

    def draw(self, size: int, rng: np.random.Generator) -> Batch:
        stretch = np.searchsorted(self.chance[:-1], (np.arange(size) + rng.random(size)) / size)
        length = self.length[stretch]
        start = (0.92 * rng.random(size) * (length - 1) * (rng.random(size) > FROM_THE_START)).astype(int)
        ticks, span = _points(np.minimum(length - 1 - start, LONGEST_TICKS), rng)
        rows = self.table[(self.first[stretch] + start)[:, None] + ticks]
        hours, awake_h, counted, passed = np.moveaxis(rows[..., CLOCKS] - rows[:, :1, CLOCKS], -1, 0)
        unseen = np.exp(-passed[..., None] * np.array(HYSTERESIS_RATES, np.float32))
        shares = (rng.permutation(size) + rng.random(size)) / size
        kind = np.searchsorted(np.cumsum(KIND_SHARES)[:-1], shares)
        gain, offset_C, offset_V, offset_K, resistance = _errors(kind, rng)
        means, resistance = _cold_means(rows, hours), resistance * rows[:, :1, RESISTANCE]
        slow = resistance * rng.uniform(0, SLOW_GROWTH, resistance.shape).astype(np.float32)
        batch = {
            "means": _misread(means, *(x[..., None] for x in (gain, offset_C, offset_V, resistance, slow))),
            "hysteresis": np.concatenate(
                [rows[..., HYSTERESIS] - unseen * rows[:, :1, HYSTERESIS], 1 - unseen], -1
            ),
            "temperature_C": (rows[..., TEMPERATURE] + offset_K)[..., None],
            "hours": hours,
            "awake_h": awake_h,
            "passed": passed,
            "counted": counted * gain + offset_C * awake_h,
            "span": span,
            "soc": rows[..., SOC],
            "scored": span * rows[..., USABLE] / span.sum(axis=1, keepdims=True),
            "foreign": kind == len(KIND_SHARES) - 1,
            "owner": self.owner[stretch],
        }
        return {name: torch.from_numpy(np.ascontiguousarray(values)) for name, values in batch.items()}


def _points(ticks: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A few ticks of each window, closer together at its start, and how many ticks each stands for."""
    edges = np.linspace(0, 1, POINTS) ** 1.6 * ticks[:, None]
    span = np.diff(edges, axis=1)
    chosen = np.maximum(np.ceil(edges[:, :-1] + span * rng.random(span.shape)), 1)
    chosen = np.minimum(chosen, ticks[:, None]).astype(int)
    return np.c_[np.zeros(len(ticks), int), chosen], np.c_[np.ones(len(ticks)), span].astype(np.float32)


def _cold_means(rows: Array, hours: Array) -> Array:
    """[windows, points, the tick and each fading window, four products]."""
    sums = rows[..., SUMS].reshape(*hours.shape, len(WINDOWS_S), 4)
    faded = np.exp(-np.maximum(hours * 3600, 1)[..., None, None] / np.array(WINDOWS_S, np.float32)[:, None])
    means = np.concatenate([rows[..., None, TICK], (sums - faded * sums[:, :1]) / (1 - faded)], axis=2)
    means[:, 0] = rows[:, :1, LAST_ROW]
    return means


def _errors(kind: Array, rng: np.random.Generator) -> Array:
    low, high = LEAST[kind].T, MOST[kind].T
    spread = rng.uniform(-1, 1, low.shape)
    # Faults near their limits are commoner than small ones.
    spread = np.where(
        kind == list(KINDS).index("faulty sensors"), np.sign(spread) * np.sqrt(np.abs(spread)), spread
    )
    return ((low + high + spread * (high - low)) / 2)[..., None].astype(np.float32)


def _misread(
    means: Array, gain: Array, offset_C: Array, offset_V: Array, resistance: Array, slow: Array
) -> Array:
    volts, rate, volts_rate, rate_squared = np.moveaxis(means, -1, 0)
    volts, volts_rate = volts + resistance * rate, volts_rate + resistance * rate_squared
    slow_V = (
        slow * rate[..., [3, 3, 3, 3, 4]] / 2 + slow * rate[..., [2, 2, 2, 3, 4]] / 2
    )  # as each window feels it
    volts, volts_rate = volts + slow_V, volts_rate + slow_V * rate
    read_rate = gain * rate + offset_C
    columns = [
        volts + offset_V,
        read_rate,
        gain * volts_rate + offset_C * volts + offset_V * read_rate,
        gain * gain * rate_squared + offset_C * (gain * rate + read_rate),
    ]
    return np.concatenate(columns, axis=-1)
