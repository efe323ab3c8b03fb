"""Training batches that mimic adaptation: tables from some cells, questions about their siblings."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from socft.errors import LogError
from socft.logs.run import Array, Run
from socft.soh.charges import LEAST_POINTS
from socft.soh.networks.sampling import families, random_windows, some
from socft.soh.steps import Curves, Grid

EPISODES_PER_TYPE, LEAST_EPISODES = 2, 10
MOST_CHARGES = 100  # of one cell in one episode
# What a sibling cell, or another cycler channel, adds to a charge.
OFFSET_V, GAIN = 0.002, 0.003
# A window's rate and temperature are not quite those of its whole charge.
LOG_RATE, OFFSET_K = 0.02, 2.5

Summariser = Callable[[Curves], dict[str, Array]]


@dataclass(frozen=True)
class Episode:
    grid: Grid
    tables: dict[str, Array]
    questions: Curves

    def draw(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        """Random voltage windows of `count` charges, with the tables to read them by."""
        rows = rng.integers(len(self.questions.soh), size=count)
        charge, c_rate, temperature_C, soh, *_ = self.questions.where(rows)
        seen = random_windows(np.isfinite(charge), rng)
        slope = _slope(charge, self.grid.voltage_V)
        gain = 1 + GAIN * rng.standard_normal(count)
        charge = gain[:, None] * (charge + OFFSET_V * rng.standard_normal((count, 1)) * slope)
        return self.tables | {
            "grid_V": self.grid.voltage_V,
            "charge": np.where(seen, charge, 0.0),
            "seen": seen,
            "conditions": np.c_[
                c_rate * rng.lognormal(0, LOG_RATE, count), rng.normal(temperature_C, OFFSET_K)
            ],
            "soh": soh * gain,
        }


def _slope(charge: Array, voltage_V: Array) -> Array:
    """One-sided at the ends of each charge."""
    slopes = np.diff(charge) / np.diff(voltage_V)
    sides = np.array([np.c_[slopes[:, :1], slopes], np.c_[slopes, slopes[:, -1:]]])
    return np.nansum(sides, axis=0) / np.maximum(np.isfinite(sides).sum(axis=0), 1)


def episodes(
    runs: Sequence[Run], points: int, summarise: Summariser, rng: np.random.Generator
) -> list[Episode]:
    """Random splits of every cell type. A type whose runs are repeated gets that many times more."""
    repeats, types = Counter(runs), families(dict.fromkeys(runs))
    each, found = max(EPISODES_PER_TYPE, LEAST_EPISODES // len(types)), []
    for cells in types:
        for _ in range(each * repeats[cells[0][0]]):
            known_runs, asked_runs = _split(cells, rng)
            grid = Grid.fit(known_runs, points)
            known, asked = grid.read(known_runs), grid.read(asked_runs)
            if len(types) > 1:
                grid, known, asked = _disguised(grid, known, asked, rng)
            if (usable := np.isfinite(asked.charge).sum(axis=1) >= LEAST_POINTS).any():
                found.append(Episode(grid, summarise(known), asked.where(usable)))
    if not found:
        raise LogError("The charges share no voltage range, so none can be compared. Give longer charges.")
    return found


def _disguised(
    grid: Grid, known: Curves, asked: Curves, rng: np.random.Generator
) -> tuple[Grid, Curves, Curves]:
    """The same siblings as another cell type, so that the few measured types are not learned by heart."""
    steps_V = np.diff(grid.voltage_V)
    stretch = np.interp(np.linspace(0, 5, len(steps_V)), range(6), rng.normal(rng.normal(0, 0.15), 0.2, 6))
    voltage_V = grid.voltage_V[0] + np.r_[0, np.cumsum(steps_V * np.exp(stretch))]
    size, speed = rng.uniform(0.94, 1.1), rng.lognormal(0, 0.4)
    noise, label_noise = np.exp(rng.uniform(np.log([2e-5, 2e-4]), np.log([4e-4, 3e-3])))

    def disguise(curves: Curves) -> Curves:
        charge, soh = rng.normal(size * curves.charge, noise), rng.normal(size * curves.soh, label_noise)
        return curves._replace(charge=charge, soh=soh, c_rate=speed * curves.c_rate)

    # A window may reach below the voltage at which the known charges had settled.
    late = np.where(known.charge < rng.uniform(-0.1, 0.05), np.nan, known.charge)
    return replace(grid, voltage_V=voltage_V), disguise(known._replace(charge=late)), disguise(asked)


def _split(cells: Sequence[list[Run]], rng: np.random.Generator) -> tuple[list[Run], list[Run]]:
    if len(cells) == 1:
        runs = some(cells[0], 2 * MOST_CHARGES, rng)
        return runs[::2], runs[1::2] or runs
    order = rng.permutation(len(cells))
    # A cross-section of cells with one check-up each needs many of them to describe a life.
    most = max(3, MOST_CHARGES * len(cells) // (2 * sum(map(len, cells))))
    taken = min(int(np.ceil(most * rng.random() ** 1.5 + 1e-9)), len(cells) - 1)
    checkups = int(rng.choice([5, 12, MOST_CHARGES], p=[0.1, 0.15, 0.75]))
    known = [run for cell in order[:taken] for run in some(cells[cell], checkups, rng)]
    asked = [run for cell in order[taken:] for run in cells[cell]]
    return known, some(asked, MOST_CHARGES, rng)
